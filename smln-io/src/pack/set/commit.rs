//! The metadata of a data set's store, and the order in which it is written. `docs/architecture.md` explains that.

use std::collections::HashSet;
use std::path::Path;

use serde_json::{Value, json};

use crate::error::{At, Result, bad};
use crate::files::atomic::put;
use crate::files::destination::Destination;
use crate::packed::manifest::{self, Backup, Manifest};
use crate::read::common::json::{parse_node, to_text};
use crate::read::meaning::outline::SetOutline;
use crate::write::set::zarr::{Nodes, group_metadata, write_node, write_root};

pub struct Metadata {
    root: Value,
    nodes: Nodes,
    /// The nodes whose own files are to be written.
    changed: HashSet<String>,
}

impl Metadata {
    /// With the groups of a new store.
    pub fn new(outline: &SetOutline) -> Self {
        let mut metadata = Self { root: Value::Null, nodes: Nodes::new(), changed: HashSet::new() };
        for group in &outline.groups {
            metadata.set(&group.name, group_metadata(group));
        }
        metadata
    }

    /// What the store in a folder has.
    pub fn read(folder: &Path, outline: &SetOutline) -> Result<Self> {
        let read = |name: &str| {
            let path = folder.join(name).join("zarr.json");
            std::fs::read(&path).and_then(|bytes| parse_node(&bytes).map_err(bad)).at(&path)
        };
        let groups = outline.groups.iter().map(|group| &group.name).filter(|name| !name.is_empty());
        let names = groups.chain(outline.variables.iter().map(|variable| &variable.name));
        let nodes = names.map(|name| Ok((name.clone(), to_text(&read(name)?)))).collect::<Result<_>>()?;
        let root = read("")?;
        if !root["attributes"].is_object() && !root["attributes"].is_null() {
            return Err(bad("its root's attributes are not a JSON object")).at(folder);
        }
        Ok(Self { root, nodes, changed: HashSet::new() })
    }

    pub fn set(&mut self, name: &str, metadata: Value) {
        if name.is_empty() {
            self.root = metadata;
        } else {
            self.nodes.insert(name.into(), to_text(&metadata));
            self.changed.insert(name.into());
        }
    }

    fn write_root(&mut self, folder: &Path, manifest: &Manifest) -> Result<()> {
        self.root["attributes"][manifest::KEY] = json!(manifest);
        write_root(folder, &to_text(&self.root), &self.nodes)
    }

    /// Writes each array's own metadata and its backup, and then a root that says so.
    fn settle(&mut self, folder: &Path, mut manifest: Manifest) -> Result<()> {
        manifest.settled = true;
        for (name, text) in self.nodes.iter().filter(|(name, _)| self.changed.contains(*name)) {
            write_node(folder, name, text)?;
        }
        for (at, note) in manifest.variables.iter().enumerate() {
            let backup = Backup { packed: note.packed.clone(), data_set: (at == 0).then(|| manifest.clone()) };
            if at == 0 || (note.packed.is_some() && self.changed.contains(&note.name)) {
                put(&folder.join(&note.name).join(manifest::BACKUP), to_text(&json!(backup)).as_bytes())?;
            }
        }
        self.write_root(folder, &manifest)
    }

    /// The new chunks only add to the old ones, so the store is as it was until its root is written. Once that is, the
    /// append has succeeded. It returns a note on what failed after that.
    pub fn commit(mut self, destination: &mut Destination<'_>, manifest: Manifest) -> Result<Option<String>> {
        destination.merge()?;
        if !destination.appends_in_place() {
            self.settle(&destination.folder, manifest)?;
            return destination.finish();
        }
        self.write_root(&destination.folder, &manifest)?;
        Ok(self.settle(&destination.folder, manifest).err().map(|error| {
            format!(
                "the append succeeded, but a reader that ignores consolidated metadata may not see it until the next \
                 one: {error}"
            )
        }))
    }
}
