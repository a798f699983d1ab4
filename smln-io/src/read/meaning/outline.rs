//! A data set less its values: groups, variables, dimensions and attributes, as NetCDF has them.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};
use smln_core::internal::Grid;
use smln_stream::{Dtype, Encoding, Labels, Packing};

use super::cf;
use crate::packed::manifest::Dimension;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::values::from_integers;

/// The attributes that scale stored values, those that name missing ones, and those that bound valid ones.
pub const SCALING: [&str; 3] = ["scale_factor", "add_offset", "_Unsigned"];
pub const FILLS: [&str; 2] = ["_FillValue", "missing_value"];
pub const VALID_RANGE: [&str; 3] = ["valid_range", "valid_min", "valid_max"];
/// Other conventions' names for a fill value, in lower case and without underscores.
const OTHER_FILLS: [&str; 8] =
    ["fillvalue", "fillval", "missingvalue", "codemissingvalue", "nodata", "nodatavalue", "badvalue", "undetect"];

/// What an array is called that has no name of its own.
pub const UNNAMED: &str = "data";

/// What a variable holds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum VariableKind {
    /// Real numbers.
    Numbers(Dtype),
    /// So many bytes in each entry. NetCDF's characters have one.
    Characters(usize),
    /// UTF-8 of any length.
    Text,
    /// What cannot be read, as a message calls it.
    Other(String),
}

/// An array of a data set.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    /// With the groups that it lies in, and slashes between.
    pub name: String,
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// A name for each axis, or none at all.
    pub dimensions: Vec<String>,
    /// What it holds.
    pub kind: VariableKind,
    pub(crate) attributes: Attributes,
    /// Whether its unwritten entries have NetCDF's default fill value, unless it declares another.
    #[serde(skip)]
    pub(crate) has_default_fill: bool,
    /// Whether its floats were integers in their file, and xarray has put NaN for their fill value.
    #[serde(default, skip_serializing)]
    pub(crate) was_integers: bool,
    /// Further stored values that are codes and no measurements, such as HDF5's own fill value.
    #[serde(skip)]
    pub(crate) markers: Vec<f64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Group {
    /// As a variable's. The root's is empty.
    pub name: String,
    pub attributes: Attributes,
    /// Those that the file declares, if its format does.
    pub dimensions: Vec<Dimension>,
}

/// A data set less its values.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SetOutline {
    /// The root is the first.
    pub(crate) groups: Vec<Group>,
    /// In their file's order.
    pub variables: Vec<Variable>,
    /// Whether it is one array, and no group.
    #[serde(skip)]
    pub is_array: bool,
    /// The variables that an earlier packing has left an error in.
    #[serde(skip)]
    pub(crate) lossy: HashSet<String>,
    /// What the user should know, each with the variable or the group that it is about.
    #[serde(skip)]
    pub(crate) notes: Vec<(String, String)>,
}

/// The group that a variable or a group lies in, and its name there.
pub fn split_name(name: &str) -> (&str, &str) {
    name.rsplit_once('/').unwrap_or(("", name))
}

/// The groups that it lies in, from its own to the root.
pub fn groups_around(name: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(split_name(name).0), |group| (!group.is_empty()).then(|| split_name(group).0))
}

/// The name of a group's member.
pub fn name_within(group: &str, member: &str) -> String {
    if group.is_empty() { member.into() } else { format!("{group}/{member}") }
}

impl Variable {
    pub(crate) fn new(name: String, shape: Vec<usize>, kind: VariableKind) -> Self {
        Self {
            name,
            shape,
            dimensions: Vec::new(),
            kind,
            attributes: Attributes::default(),
            has_default_fill: false,
            was_integers: false,
            markers: Vec::new(),
        }
    }

    pub(crate) fn unreadable(name: String, kind: String) -> Self {
        Self::new(name, Vec::new(), VariableKind::Other(kind))
    }

    pub(crate) fn group(&self) -> &str {
        split_name(&self.name).0
    }

    pub(crate) fn own_name(&self) -> &str {
        split_name(&self.name).1
    }

    /// The type of its numbers.
    pub fn dtype(&self) -> Option<Dtype> {
        if let VariableKind::Numbers(dtype) = self.kind { Some(dtype) } else { None }
    }

    pub(crate) fn axis(&self, dimension: &str) -> Option<usize> {
        self.dimensions.iter().position(|name| name == dimension)
    }

    /// Whether it labels the dimension of its own name.
    pub(crate) fn is_coordinate(&self) -> bool {
        self.dimensions == [self.own_name()]
    }

    /// Its shape as a source has it, where a scalar has one axis.
    pub(crate) fn lens(&self) -> Vec<usize> {
        if self.shape.is_empty() { vec![1] } else { self.shape.clone() }
    }

    /// Every byte is a valid value, so bytes have none.
    pub(crate) fn default_fill(&self) -> Option<f64> {
        let applies = self.has_default_fill && self.attributes.get("_FillValue").is_none();
        self.dtype().filter(|dtype| applies && dtype.size() > 1).map(cf::default_fill)
    }

    /// Its markers, and those in attributes that other conventions than CF have.
    pub(crate) fn all_markers(&self) -> Vec<f64> {
        let is_marker = |name: &&String| {
            !FILLS.contains(&name.as_str()) && OTHER_FILLS.contains(&name.replace('_', "").to_lowercase().as_str())
        };
        let named = self.attributes.0.iter().map(|(name, _)| name).filter(is_marker);
        let values = self.markers.iter().copied().chain(named.filter_map(|name| self.attributes.number(name)));
        let as_stored = |value: f64| Attribute::of(&[value], Dtype::Float64).cast(self.dtype()?)?.numbers()?.0.pop();
        values.filter(|value| value.is_finite()).filter_map(as_stored).collect()
    }

    /// How its attributes say that stored numbers stand for real ones.
    pub(crate) fn declared_packing(&self) -> Option<Packing> {
        let mut encoding = Encoding::from(self.dtype()?);
        cf::apply(&mut encoding, &self.attributes, None);
        Some(encoding.packing.unwrap_or_else(|| Packing::none(encoding.dtype)))
    }

    /// The same, with its default fill value and its markers as missing too.
    pub(crate) fn packing(&self) -> Option<Packing> {
        let mut packing = self.declared_packing()?;
        for value in self.default_fill().into_iter().chain(self.all_markers()) {
            if !packing.missing.contains(&value) {
                packing.missing.push(value);
            }
        }
        Some(packing)
    }

    /// Describes its values once they are unpacked to floats, with NaN for those that are missing.
    pub(crate) fn unpack(&mut self, dtype: Dtype) {
        self.kind = VariableKind::Numbers(dtype);
        self.attributes.remove(&[&SCALING[..], &FILLS, &VALID_RANGE].concat());
        self.attributes.set("_FillValue", Attribute::of(&[f64::NAN], dtype));
    }

    /// Visits the attributes that hold stored values.
    pub(crate) fn stored_attributes(&mut self) -> impl Iterator<Item = &mut Attribute> {
        let is_stored = |name: &str| FILLS.contains(&name) || VALID_RANGE.contains(&name);
        self.attributes.0.iter_mut().filter(move |pair| is_stored(&pair.0)).map(|pair| &mut pair.1)
    }

    /// Takes the type that the attribute `_Unsigned` stands for. The bits stay.
    pub(crate) fn take_true_type(&mut self) {
        let Some(declared) = self.dtype() else { return };
        let dtype = cf::true_type(declared, &self.attributes);
        if dtype == declared {
            return;
        }
        // The new type has another default.
        let default = self.default_fill().and_then(|_| from_integers(&[cf::default_integer_fill(declared)], declared));
        if let Some(bytes) = default {
            self.attributes.set("_FillValue", Attribute::Numbers(bytes, declared));
        }
        self.kind = VariableKind::Numbers(dtype);
        self.attributes.remove(&["_Unsigned"]);
        for attribute in self.stored_attributes() {
            let same_bits = attribute.cast(declared).filter(|cast| cast.to_json() == attribute.to_json());
            if let Some(Attribute::Numbers(bytes, _)) = same_bits {
                *attribute = Attribute::Numbers(bytes, dtype);
            }
        }
    }

    pub(crate) fn labels(&self) -> Labels {
        let mut labels = Labels::default();
        labels.dtype = self.dtype();
        labels.variable = Some(self.name.clone());
        labels.axis_names.clone_from(&self.dimensions);
        cf::add_units(&mut labels, &self.attributes);
        labels
    }
}

impl SetOutline {
    /// The first of the variables that have the most entries.
    pub fn largest(&self) -> Option<&Variable> {
        self.variables
            .iter()
            .rev()
            .filter(|variable| !variable.shape.is_empty())
            .max_by_key(|variable| variable.shape.volume())
    }

    /// Names the axes that have no names. First axes as long as that of the largest variable are taken to be one.
    pub(crate) fn name_dimensions(&mut self) {
        let steps = self.largest().map(|largest| largest.shape[0]);
        for variable in self.variables.iter_mut().filter(|variable| variable.dimensions.is_empty()) {
            let name = |(axis, &len): (usize, &usize)| match axis {
                0 if Some(len) == steps => "dim_0".into(),
                _ => format!("{}_dim_{axis}", variable.own_name()),
            };
            variable.dimensions = variable.shape.iter().enumerate().map(name).collect();
        }
    }

    /// Renames a dimension where it has another length than in the largest variable of the group, as in the levels of
    /// an image pyramid. The dimension that `stays` is left alone.
    pub(crate) fn separate_dimensions(&mut self, stays: Option<&str>) {
        let mut variables: Vec<&mut Variable> = self.variables.iter_mut().collect();
        variables.sort_by_key(|variable| std::cmp::Reverse(variable.shape.volume()));
        let mut lens = HashMap::new();
        for variable in variables {
            let (group, own) = split_name(&variable.name);
            for (name, &len) in variable.dimensions.iter_mut().zip(&variable.shape) {
                if *lens.entry(name_within(group, name)).or_insert(len) != len && Some(name.as_str()) != stays {
                    *name = format!("{name}_{own}");
                }
            }
        }
    }
}
