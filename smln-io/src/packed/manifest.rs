//! What `pack` notes of a data set, in an attribute of the root group.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smln_stream::Dtype;

use super::description::Description;

/// xarray hides a group's attributes whose names start so, and a data set then has only its own.
pub const KEY: &str = "_nc_smln";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    /// False while an append updates the arrays' own metadata. The shapes here then overrule theirs.
    pub settled: bool,
    /// The dimension that appends go along.
    pub along: Option<String>,
    /// Whether it has only some of its input's variables.
    pub picked: bool,
    pub groups: Vec<GroupNote>,
    /// In the input's order.
    pub variables: Vec<VariableNote>,
}

/// A named length that variables share, as NetCDF declares it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Dimension {
    pub name: String,
    pub len: usize,
    pub unlimited: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GroupNote {
    pub name: String,
    pub dimensions: Vec<Dimension>,
    /// Of the attributes that are numbers.
    pub types: BTreeMap<String, Dtype>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct VariableNote {
    pub name: String,
    pub shape: Vec<usize>,
    pub types: BTreeMap<String, Dtype>,
    /// Attributes that xarray would refuse in Zarr.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub attributes: Map<String, Value>,
    /// Unless it is stored with Zarr's own codecs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packed: Option<Description>,
}

impl Manifest {
    pub fn variable(&self, name: &str) -> Option<&VariableNote> {
        self.variables.iter().find(|variable| variable.name == name)
    }
}
