//! What a packed data set holds.

use std::collections::HashMap;
use std::path::Path;

use crate::error::{At, Result, bad};
use crate::packed::copied::has_own_codecs;
use crate::packed::description::{Description, chunk_keys};
use crate::packed::manifest::{Manifest, VariableNote};
use crate::read::meaning::outline::{SetOutline, Variable};
use crate::read::sets::files::open_store;
use crate::read::zarr::array::is_lossy;
use crate::read::zarr::damage::check_variables;

/// How a variable lies in the store.
pub(super) enum Stored {
    Coded(Box<Description>),
    /// With Zarr's own codecs, in chunks of this shape.
    Copied(Vec<usize>),
    /// Another program wrote it.
    Foreign {
        is_lossy: bool,
    },
}

/// A group that `pack` wrote. Other programs may have added to it.
pub struct Contents {
    pub(super) manifest: Manifest,
    /// Its variables.
    pub outline: SetOutline,
    /// For each of them, how it is stored and its place in the manifest.
    stored: HashMap<String, (Stored, Option<usize>)>,
}

impl Contents {
    /// Nothing, if it is a store of one array.
    ///
    /// # Errors
    ///
    /// If `pack` did not write it, or it has lost a variable.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        let (mut store, outline) = open_store(path)?;
        if outline.is_array {
            return Ok(None);
        }
        check_variables(&store).at(path)?;
        let mut stored = HashMap::new();
        for node in &store.nodes {
            let Some(array) = &node.array else { continue };
            let name = store.name(node);
            let is_copied = store.variable_note(name).is_some()
                && has_own_codecs(array)
                && array["chunk_key_encoding"] == chunk_keys();
            let chunks = serde_json::from_value(array["chunk_grid"]["configuration"]["chunk_shape"].clone());
            let way = match (store.description(node), chunks) {
                (Some(description), _) => Stored::Coded(description.into()),
                (None, Ok(chunks)) if is_copied => Stored::Copied(chunks),
                _ => Stored::Foreign { is_lossy: is_lossy(&store, node) },
            };
            stored.insert(name.into(), (way, store.place_in_manifest(name)));
        }
        let manifest = store.manifest.take().ok_or_else(|| bad("it is not a store as `smln pack` left it")).at(path)?;
        Ok(Some(Self { manifest, outline, stored }))
    }

    /// The dimension that appends go along.
    pub fn along(&self) -> Option<&str> {
        self.manifest.along.as_deref()
    }

    pub(super) fn stored(&self, variable: &Variable) -> Option<&Stored> {
        self.stored.get(&variable.name).map(|(stored, _)| stored)
    }

    pub(super) fn note(&self, variable: &Variable) -> Option<&VariableNote> {
        Some(&self.manifest.variables[self.stored.get(&variable.name)?.1?])
    }

    /// Whether a variable was packed with an error.
    pub fn is_lossy(&self, variable: &Variable) -> bool {
        match self.stored(variable) {
            Some(Stored::Coded(description)) => description.is_lossy(),
            Some(&Stored::Foreign { is_lossy }) => is_lossy,
            _ => false,
        }
    }

    /// The variables that `pack` left an error in.
    pub fn lossy(&self) -> Vec<&Variable> {
        self.outline
            .variables
            .iter()
            .filter(|variable| self.packed(variable).is_some_and(Description::is_lossy))
            .collect()
    }

    /// How a variable was packed, unless it is stored with other codecs.
    pub fn packed(&self, variable: &Variable) -> Option<&Description> {
        if let Some(Stored::Coded(description)) = self.stored(variable) { Some(description) } else { None }
    }

    /// Whether a variable may have an error that `pack` did not measure.
    pub fn has_unknown_error(&self, variable: &Variable) -> bool {
        self.is_lossy(variable) && self.packed(variable).is_none_or(|packed| packed.is_changed)
    }
}
