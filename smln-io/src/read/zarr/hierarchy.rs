//! An open Zarr store, which is a folder or a zip archive, with all its arrays and groups.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};
use zarrs::array::{Array, ArrayMetadata};
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::ReadableStorageTraits;

use super::nodes::{Node, Store, folder_nodes, get, json, strings, zipped_nodes};
use super::subfolder::Subfolder;
use super::zipped::ZipStore;
use crate::error::{bad, broken_store};
use crate::packed::description::Description;
use crate::packed::manifest::{self, Backup, GroupNote, Manifest, VariableNote};
use crate::read::common::attributes::{Attributes, Typed};
use crate::read::common::json::parse;
use crate::read::numpy::npz::{Archive, member_names};

pub struct Hierarchy {
    pub path: PathBuf,
    pub store: Store,
    pub nodes: Vec<Node>,
    /// An archive may hold the store in a folder, which is no part of any name.
    root: String,
    pub manifest: Option<Manifest>,
    /// The places of the nodes by their folders, and those of the manifest's variables and groups by their names.
    node_places: HashMap<String, usize>,
    variable_places: HashMap<String, usize>,
    group_places: HashMap<String, usize>,
}

fn places<'a>(names: impl Iterator<Item = &'a String>) -> HashMap<String, usize> {
    names.cloned().zip(0..).collect()
}

impl Hierarchy {
    pub fn of_folder(path: &Path) -> io::Result<Self> {
        let mut folders = Vec::new();
        folder_nodes(path, "", &mut folders)?;
        if folders.is_empty() {
            return Err(bad("it is a folder, and not a Zarr store"));
        }
        Self::read(path, Arc::new(FilesystemStore::new(path).map_err(broken_store)?), &folders, String::new())
    }

    pub fn of_archive(path: &Path, archive: Archive) -> io::Result<Self> {
        let folders = zipped_nodes(&member_names(&archive));
        let root = folders.iter().min_by_key(|folder| folder.len()).cloned().unwrap_or_default();
        Self::read(path, Arc::new(ZipStore::new(archive, std::fs::File::open(path)?)), &folders, root)
    }

    fn read(path: &Path, store: Store, folders: &[String], root: String) -> io::Result<Self> {
        let nodes = folders.iter().map(|folder| Node::read(&store, folder)).collect::<io::Result<Vec<_>>>()?;
        let mut hierarchy = Self {
            path: path.into(),
            store,
            node_places: places(nodes.iter().map(|node| &node.folder)),
            nodes,
            root,
            manifest: None,
            variable_places: HashMap::new(),
            group_places: HashMap::new(),
        };
        let Some(mut manifest) = hierarchy.take_manifest()? else { return Ok(hierarchy) };
        hierarchy.forget_removed(&mut manifest)?;
        if !manifest.settled {
            for variable in &manifest.variables {
                let place = hierarchy.node_places.get(&hierarchy.folder_of(&variable.name));
                if let Some(array) = place.and_then(|&place| hierarchy.nodes[place].array.as_mut()) {
                    array["shape"] = json!(variable.shape);
                }
            }
        }
        hierarchy.variable_places = places(manifest.variables.iter().map(|variable| &variable.name));
        hierarchy.group_places = places(manifest.groups.iter().map(|group| &group.name));
        Ok(Self { manifest: Some(manifest), ..hierarchy })
    }

    /// From the root's attributes, or else from the copy that outlives those.
    fn take_manifest(&mut self) -> io::Result<Option<Manifest>> {
        let Some(&root) = self.node_places.get(&self.root) else { return Ok(None) };
        if let Some(noted) = self.nodes[root].attributes.as_object_mut().and_then(|all| all.shift_remove(manifest::KEY))
        {
            return Ok(Manifest::deserialize(noted).ok());
        }
        for node in self.nodes.iter().filter(|node| node.array.is_some() && node.folder != self.root) {
            let backup = json(&self.store, &format!("{}{}", node.folder, manifest::BACKUP))?;
            let manifest = backup.and_then(|backup| Backup::deserialize(backup).ok()?.data_set);
            // A store that lies within another has names of its own.
            let is_ours = |manifest: &Manifest| manifest.variables.iter().any(|note| note.name == self.name(node));
            if let Some(manifest) = manifest.filter(is_ours) {
                return Ok(Some(manifest));
            }
        }
        Ok(None)
    }

    /// A variable that is gone from the root's list of arrays too was removed on purpose.
    fn forget_removed(&self, manifest: &mut Manifest) -> io::Result<()> {
        if manifest.variables.iter().all(|note| self.array_named(&note.name).is_some()) {
            return Ok(());
        }
        let root = get(&self.store, &format!("{}zarr.json", self.root))?.and_then(|bytes| parse(&bytes).ok());
        if let Some(listed) = root.as_ref().and_then(|root| root["consolidated_metadata"]["metadata"].as_object()) {
            manifest.variables.retain(|note| listed.contains_key(&note.name) || self.array_named(&note.name).is_some());
        }
        Ok(())
    }

    fn folder_of(&self, name: &str) -> String {
        if name.is_empty() { self.root.clone() } else { format!("{}{name}/", self.root) }
    }

    pub fn array_named(&self, name: &str) -> Option<&Node> {
        self.at(&self.folder_of(name)).filter(|node| node.array.is_some())
    }

    /// The variables that `pack` wrote, and that are lost.
    pub fn missing_variables(&self) -> impl Iterator<Item = &str> {
        let names = self.manifest.iter().flat_map(|manifest| &manifest.variables).map(|note| note.name.as_str());
        names.filter(|name| self.array_named(name).is_none())
    }

    /// Where a variable stands among those that `pack` wrote.
    pub fn place_in_manifest(&self, name: &str) -> Option<usize> {
        self.variable_places.get(name).copied()
    }

    pub fn variable_note(&self, name: &str) -> Option<&VariableNote> {
        Some(&self.manifest.as_ref()?.variables[self.place_in_manifest(name)?])
    }

    pub fn group_note(&self, name: &str) -> Option<&GroupNote> {
        Some(&self.manifest.as_ref()?.groups[*self.group_places.get(name)?])
    }

    /// The name of an array or a group. The root's is empty.
    pub fn name<'a>(&self, node: &'a Node) -> &'a str {
        node.folder.strip_prefix(&self.root).unwrap_or(&node.folder).trim_end_matches('/')
    }

    pub fn at(&self, folder: &str) -> Option<&Node> {
        self.node_places.get(folder).map(|&place| &self.nodes[place])
    }

    /// What `pack` noted of an array, if that still has the chunks and the codec that it gave it.
    pub fn description(&self, node: &Node) -> Option<Description> {
        let in_data_set = || self.variable_note(self.name(node))?.packed.clone();
        Description::from_attributes(&node.attributes)
            .ok()
            .flatten()
            .or_else(in_data_set)?
            .adopted(node.array.as_ref()?)
    }

    /// Those of an array or a group, with the types that `pack` noted.
    pub fn attributes(&self, node: &Node) -> Attributes {
        let mut attributes = node.plain_attributes();
        attributes.remove(&[manifest::KEY, "_ARRAY_DIMENSIONS"]);
        if self.manifest.is_none() {
            return attributes;
        }
        let mut typed = Typed::from(attributes);
        if let Some(note) = self.variable_note(self.name(node)) {
            typed.types.extend(note.types.clone());
            typed.values.extend(note.attributes.clone());
        } else if let Some(note) = self.group_note(self.name(node)) {
            typed.types.extend(note.types.clone());
        }
        typed.into()
    }

    /// A name for each of an array's axes, or none at all.
    pub fn axis_names(&self, node: &Node, axes: usize) -> Vec<String> {
        let from_pyramid = || {
            let axes = self.at(node.group())?.pyramid()?["axes"].as_array()?;
            axes.iter().map(|axis| axis["name"].as_str().or(axis.as_str()).map(String::from)).collect()
        };
        let own = node.array.as_ref().and_then(|array| strings(&array["dimension_names"]));
        let names = own.or_else(|| strings(&node.attributes["_ARRAY_DIMENSIONS"])).or_else(from_pyramid);
        names.filter(|names| names.len() == axes).unwrap_or_default()
    }

    /// An array as zarrs reads it, with this metadata in place of its own.
    pub fn array(&self, node: &Node, metadata: &Value) -> io::Result<Array<dyn ReadableStorageTraits>> {
        let metadata = ArrayMetadata::try_from(metadata.to_string().as_str()).map_err(broken_store)?;
        let own: Store = Arc::new(Subfolder { store: self.store.clone(), folder: node.folder.clone() });
        let array = Array::new_with_metadata(own, "/", metadata);
        array.map_err(|error| {
            bad(format!("{}; if a codec is the cause, save it again with zstd, blosc or gzip", broken_store(error)))
        })
    }
}
