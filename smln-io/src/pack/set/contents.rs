//! What a packed data set holds.

use std::path::Path;

use super::roles::EXACT;
use crate::error::{At, Result, bad};
use crate::packed::description::Description;
use crate::packed::manifest::Manifest;
use crate::read::meaning::outline::{Outline, Variable};
use crate::read::sets::files::open_store;

/// A group that `pack` wrote, and that is still as it left it.
pub struct Contents {
    pub(super) manifest: Manifest,
    /// Its variables.
    pub outline: Outline,
}

impl Contents {
    /// Nothing, if it is a store of one array.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        let (store, outline) = open_store(path)?;
        if outline.is_array {
            return Ok(None);
        }
        let foreign = |detail: String| Err(bad(format!("it is not a store as `smln pack` left it{detail}"))).at(path);
        let Some(manifest) = store.manifest.clone() else { return foreign(String::new()) };
        for note in &manifest.variables {
            let node = store.nodes.iter().find(|node| store.name(node) == note.name);
            let is_same = node.is_some_and(|node| {
                node.shape().as_ref() == Some(&note.shape) && store.description(node).is_some() == note.packed.is_some()
            });
            if !is_same {
                return foreign(format!(": variable {} has changed or is gone", note.name));
            }
        }
        Ok(Some(Self { manifest, outline }))
    }

    /// The dimension that appends go along.
    pub fn along(&self) -> Option<&str> {
        self.manifest.along.as_deref()
    }

    /// The variables that were packed with an error.
    pub fn lossy(&self) -> Vec<&Variable> {
        let is_lossy = |variable: &&Variable| self.packed(variable).is_some_and(|packed| packed.targets != [EXACT]);
        self.outline.variables.iter().filter(is_lossy).collect()
    }

    /// How a variable was packed, unless it is stored with Zarr's own codecs.
    pub fn packed(&self, variable: &Variable) -> Option<&Description> {
        self.manifest.variable(&variable.name)?.packed.as_ref()
    }
}
