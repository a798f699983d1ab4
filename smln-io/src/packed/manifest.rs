//! What `pack` notes of a data set, in an attribute of the root group.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smln_codec::Target;
use smln_stream::Dtype;

use super::description::{Description, is_default};

/// xarray hides a group's attributes whose names start so, and a data set then has only its own.
pub const KEY: &str = "_nc_smln";
/// The name of a [`Backup`] in an array's folder, where Zarr libraries pass over it.
pub const BACKUP: &str = "smln.json";

/// What must outlive the root's attributes, which xarray replaces when it adds to a store.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Backup {
    /// Of this array, if it is coded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packed: Option<Description>,
    /// Only the first array has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub data_set: Option<Manifest>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    /// False while an append updates the arrays' own metadata. The shapes here then overrule theirs.
    pub settled: bool,
    /// The dimension that appends go along.
    pub along: Option<String>,
    /// Whether it has only some of its input's variables.
    pub picked: bool,
    /// The names, groups and patterns that were left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub excluded: Vec<String>,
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
    /// If it is: the numbers of the chunks that have only Zarr's fill value, which other programs may drop.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub empty_chunks: Option<Vec<usize>>,
    /// And the target that it gets once appends have made it large.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub later_target: Option<Target>,
    /// Whether its unwritten entries have NetCDF's default fill value.
    #[serde(default, skip_serializing_if = "is_default")]
    pub has_default_fill: bool,
}
