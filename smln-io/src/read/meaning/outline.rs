//! A data set less its values: groups, variables, dimensions and attributes, as NetCDF has them.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use smln_core::internal::Grid;
use smln_stream::internal::invalid;
use smln_stream::{Dtype, Encoding, Labels, Packing};

use super::cf;
use crate::packed::manifest::Dimension;
use crate::read::common::attributes::{Attribute, Attributes};

/// The attributes that say how stored values stand for real ones.
const ENCODING: [&str; 8] =
    ["scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max", "_Unsigned"];
/// The attributes that name variables which say where values lie, and those that name others that go with them.
const LOCATING: [&str; 5] = ["coordinates", "bounds", "climatology", "grid_mapping", "cell_measures"];
const ACCOMPANYING: [&str; 2] = ["ancillary_variables", "formula_terms"];

/// What an array is called that has no name of its own.
pub const UNNAMED: &str = "data";

/// What a variable holds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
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
    pub kind: Kind,
    pub(crate) attributes: Attributes,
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
pub struct Outline {
    /// The root is the first.
    pub(crate) groups: Vec<Group>,
    /// In their file's order.
    pub variables: Vec<Variable>,
    /// Whether unwritten entries have NetCDF's default fill values.
    #[serde(skip)]
    pub(crate) is_netcdf: bool,
    /// Whether it is one array, and no group.
    #[serde(skip)]
    pub is_array: bool,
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

impl Variable {
    #[cfg(feature = "hdf5")]
    pub(crate) fn unreadable(name: String, kind: String) -> Self {
        Self {
            name,
            shape: Vec::new(),
            dimensions: Vec::new(),
            kind: Kind::Other(kind),
            attributes: Attributes::default(),
        }
    }

    pub(crate) fn own_name(&self) -> &str {
        split_name(&self.name).1
    }

    /// The type of its numbers.
    pub fn dtype(&self) -> Option<Dtype> {
        if let Kind::Numbers(dtype) = self.kind { Some(dtype) } else { None }
    }

    pub(crate) fn axis(&self, dimension: &str) -> Option<usize> {
        self.dimensions.iter().position(|name| name == dimension)
    }

    /// Whether it labels the dimension of its own name.
    pub(crate) fn is_coordinate(&self) -> bool {
        self.dimensions == [self.own_name()]
    }

    pub(crate) fn holds_times(&self) -> bool {
        self.attributes.text("units").is_some_and(|units| units.contains(" since "))
    }

    /// Its shape as a source has it, where a scalar has one axis.
    pub(crate) fn lens(&self) -> Vec<usize> {
        if self.shape.is_empty() { vec![1] } else { self.shape.clone() }
    }

    /// How its stored numbers stand for real ones. Every byte is a valid value, so bytes have no default fill value.
    pub(crate) fn packing(&self, is_netcdf: bool) -> Option<Packing> {
        let mut encoding = Encoding::from(self.dtype()?);
        let default = (is_netcdf && encoding.dtype.size() > 1).then(|| cf::default_fill(encoding.dtype));
        cf::apply(&mut encoding, &self.attributes, default);
        encoding.packing
    }

    /// Describes its values once they are unpacked to floats, with NaN for those that are missing.
    pub(crate) fn unpack(&mut self, dtype: Dtype) {
        self.kind = Kind::Numbers(dtype);
        self.attributes.remove(&ENCODING);
        self.attributes.set("_FillValue", Attribute::of(&[f64::NAN], dtype));
    }

    /// Takes the type that the attribute `_Unsigned` stands for. The bits stay.
    pub(crate) fn take_true_type(&mut self) {
        let Some(declared) = self.dtype() else { return };
        let dtype = cf::true_type(declared, &self.attributes);
        if dtype == declared {
            return;
        }
        self.kind = Kind::Numbers(dtype);
        self.attributes.remove(&["_Unsigned"]);
        for (_, attribute) in self.attributes.0.iter_mut().filter(|pair| ENCODING[2..].contains(&pair.0.as_str())) {
            let same_bits = attribute.cast(declared).filter(|cast| cast.to_json() == attribute.to_json());
            if let Some(Attribute::Numbers(bytes, _)) = same_bits {
                *attribute = Attribute::Numbers(bytes, dtype);
            }
        }
    }

    pub(crate) fn labels(&self) -> Labels {
        let mut labels = Labels::default();
        (labels.dtype, labels.variable) = (self.dtype(), Some(self.name.clone()));
        labels.axis_names.clone_from(&self.dimensions);
        cf::add_units(&mut labels, &self.attributes);
        labels
    }
}

/// The names in some attributes, which may be of the form `area: cell_area`.
fn names_in<'a>(attributes: &'a Attributes, kinds: &'a [&str]) -> impl Iterator<Item = &'a str> {
    let words = kinds.iter().filter_map(|kind| attributes.text(kind)).flat_map(str::split_whitespace);
    words.map(|word| split_name(word.trim_end_matches(':')).1)
}

impl Outline {
    pub(crate) fn get(&self, name: &str) -> Option<&Variable> {
        self.variables.iter().find(|variable| variable.name == name)
    }

    /// The variable of this whole name, or the only one whose name ends so.
    pub fn find(&self, name: &str) -> smln_stream::Result<&Variable> {
        let mut tails = self.variables.iter().filter(|variable| variable.own_name() == name);
        let only_tail = tails.next().filter(|_| tails.next().is_none());
        self.get(name.trim_start_matches('/')).or(only_tail).ok_or_else(|| {
            let known: Vec<&str> = self.variables.iter().map(|variable| variable.name.as_str()).collect();
            invalid(format!("there is no variable named {name:?}; the variables are {}", known.join(", ")))
        })
    }

    /// The nearest variable of this name, as seen from another.
    pub(crate) fn beside(&self, other: &Variable, name: &str) -> Option<&Variable> {
        groups_around(&other.name).find_map(|group| self.get(format!("{group}/{name}").trim_start_matches('/')))
    }

    /// The names of the variables that say where others lie.
    pub(crate) fn locating(&self) -> BTreeSet<&str> {
        let mut names: BTreeSet<&str> =
            self.groups.iter().flat_map(|group| names_in(&group.attributes, &LOCATING[..1])).collect();
        names.extend(self.variables.iter().flat_map(|variable| names_in(&variable.attributes, &LOCATING)));
        let locates = |variable: &&Variable| variable.is_coordinate() || names.contains(variable.own_name());
        self.variables.iter().filter(locates).map(|variable| variable.name.as_str()).collect()
    }

    /// Keeps these variables with their coordinates, and perhaps with all else that they name.
    pub(crate) fn keep(&mut self, wanted: &[String], with_all: bool) -> smln_stream::Result<()> {
        let mut pending = wanted.iter().map(|name| self.find(name)).collect::<Result<Vec<_>, _>>()?;
        let kinds = if with_all { [&LOCATING[..], &ACCOMPANYING].concat() } else { LOCATING[..4].to_vec() };
        let mut kept = BTreeSet::new();
        while let Some(variable) = pending.pop() {
            if kept.insert(variable.name.clone()) {
                let names =
                    variable.dimensions.iter().map(String::as_str).chain(names_in(&variable.attributes, &kinds));
                pending.extend(names.filter_map(|name| self.beside(variable, name)));
            }
        }
        self.variables.retain(|variable| kept.contains(&variable.name));
        self.groups.retain(|group| kept.iter().flat_map(|name| groups_around(name)).any(|around| around == group.name));
        self.notes.retain(|(about, _)| kept.contains(about) || self.groups.iter().any(|group| group.name == *about));
        for group in &mut self.groups {
            group
                .dimensions
                .retain(|dimension| self.variables.iter().any(|variable| variable.axis(&dimension.name).is_some()));
        }
        Ok(())
    }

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

    /// The dimension along which more data would follow, if one is plainly that.
    pub(crate) fn time_dimension(&self) -> Option<&str> {
        let is_unlimited = |name: &str| {
            self.groups.iter().flat_map(|group| &group.dimensions).any(|known| known.unlimited && known.name == name)
        };
        let has_times = |name: &str| {
            self.variables
                .iter()
                .any(|variable| variable.is_coordinate() && variable.own_name() == name && variable.holds_times())
        };
        let merit =
            |name: &&str| (has_times(name), is_unlimited(name), ["time", "t"].contains(&name.to_lowercase().as_str()));
        let all = self.variables.iter().flat_map(|variable| variable.dimensions.iter().map(String::as_str));
        all.collect::<BTreeSet<_>>()
            .into_iter()
            .rev()
            .max_by_key(merit)
            .filter(|name| merit(name) != (false, false, false))
    }
}
