//! An open Zarr store, which is a folder or a zip archive, with all its arrays and groups.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};
use zarrs::array::{Array, ArrayMetadata};
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::ReadableStorageTraits;

use super::nodes::{Node, Store, folder_nodes, strings, zipped_nodes};
use super::zipped::ZipStore;
use crate::error::{bad, broken_store};
use crate::packed::description::Description;
use crate::packed::manifest::{self, Manifest};
use crate::read::common::attributes::{Attributes, Typed};
use crate::read::numpy::npz::{Archive, member_names};

pub struct Hierarchy {
    pub path: PathBuf,
    pub store: Store,
    pub nodes: Vec<Node>,
    /// An archive may hold the store in a folder, which is no part of any name.
    root: String,
    pub manifest: Option<Manifest>,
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
        let mut nodes = folders.iter().map(|folder| Node::read(&store, folder)).collect::<io::Result<Vec<_>>>()?;
        let noted = nodes.iter().find(|node| node.folder == root).map(|root| &root.attributes[manifest::KEY]);
        let manifest = noted.and_then(|noted| Manifest::deserialize(noted).ok());
        for variable in manifest.iter().filter(|manifest| !manifest.settled).flat_map(|manifest| &manifest.variables) {
            let node = nodes.iter_mut().find(|node| node.folder == format!("{root}{}/", variable.name));
            node.into_iter()
                .filter_map(|node| node.array.as_mut())
                .for_each(|array| array["shape"] = json!(variable.shape));
        }
        Ok(Self { path: path.into(), store, nodes, root, manifest })
    }

    /// The name of an array or a group. The root's is empty.
    pub fn name<'a>(&self, node: &'a Node) -> &'a str {
        node.folder.strip_prefix(&self.root).unwrap_or(&node.folder).trim_end_matches('/')
    }

    pub fn at(&self, folder: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| node.folder == folder)
    }

    /// What `pack` noted of an array, if that is still as it left it.
    pub fn description(&self, node: &Node) -> Option<Description> {
        let in_data_set = || self.manifest.as_ref()?.variable(self.name(node))?.packed.clone();
        let description = Description::from_attributes(&node.attributes).ok().flatten().or_else(in_data_set)?;
        (description.is_sound() && description.describes(node.array.as_ref()?)).then_some(description)
    }

    /// Those of an array or a group, with the types that `pack` noted.
    pub fn attributes(&self, node: &Node) -> Attributes {
        let (mut attributes, name) = (node.plain_attributes(), self.name(node));
        attributes.remove(&[manifest::KEY, "_ARRAY_DIMENSIONS"]);
        let Some(manifest) = &self.manifest else { return attributes };
        let (variable, group) = (manifest.variable(name), manifest.groups.iter().find(|group| group.name == name));
        let mut typed = Typed::from(attributes);
        typed.types.extend(
            variable.map(|note| note.types.clone()).or(group.map(|note| note.types.clone())).unwrap_or_default(),
        );
        typed.values.extend(variable.map(|note| note.attributes.clone()).unwrap_or_default());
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
        let array =
            Array::new_with_metadata(self.store.clone(), &format!("/{}", node.folder.trim_end_matches('/')), metadata);
        array.map_err(|error| {
            bad(format!("{}; if a codec is the cause, save it again with zstd, blosc or gzip", broken_store(error)))
        })
    }
}
