//! A data set in NetCDF's terms: its types, and the dimensions that its variables share.

use std::collections::HashMap;
use std::io;

use smln_stream::Dtype;

use crate::error::bad;
use crate::packed::manifest::Dimension;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::values::from_integers;
use crate::read::meaning::cf;
use crate::read::meaning::outline::{Group, SetOutline, Variable, VariableKind, groups_around, split_name};
use crate::read::sets::hdf5_objects::OF_NETCDF;
use smln_stream::internal::encode_as;

/// NetCDF has neither booleans nor half precision.
pub fn stored_type(dtype: Dtype) -> Dtype {
    match dtype {
        Dtype::Bool => Dtype::Int8,
        Dtype::Float16 => Dtype::Float32,
        other => other,
    }
}

/// A variable as NetCDF can hold it, in xarray's conventions.
fn as_stored(mut variable: Variable) -> Variable {
    match variable.kind {
        VariableKind::Numbers(dtype) => {
            variable.kind = VariableKind::Numbers(stored_type(dtype));
            if dtype == Dtype::Bool {
                variable.attributes.set("dtype", Attribute::Text("bool".into()));
            }
            variable.attributes.0.retain_mut(|(name, attribute)| {
                let is_untyped_marker = name == "missing_value" && matches!(attribute, Attribute::Json(_));
                match attribute.cast(stored_type(dtype)).filter(|_| name == "_FillValue" || is_untyped_marker) {
                    Some(cast) => *attribute = cast,
                    // NetCDF wants it in the variable's type. One that the type lacks stands for no value.
                    None if name == "_FillValue" => return false,
                    None => {}
                }
                true
            });
        }
        VariableKind::Characters(len @ 2..) => {
            variable.dimensions.push(format!("string{len}"));
            variable.shape.push(len);
        }
        VariableKind::Text => {
            let fill = variable.attributes.text("_FillValue").map(|fill| Attribute::Texts(vec![fill.into()]));
            if let Some(fill) = fill {
                variable.attributes.set("_FillValue", fill);
            }
        }
        _ => {}
    }
    variable
}

/// The bytes of what a stored variable has where nothing is written. Every byte is a valid value, so bytes have no default.
pub fn fill_value(variable: &Variable) -> Option<Vec<u8>> {
    match (variable.attributes.get("_FillValue"), &variable.kind) {
        (Some(Attribute::Numbers(bytes, _)), VariableKind::Numbers(dtype)) if bytes.len() == dtype.size() => {
            Some(bytes.clone())
        }
        (Some(Attribute::Text(text)), VariableKind::Characters(_)) if text.len() == 1 => {
            Some(text.clone().into_bytes())
        }
        (_, &VariableKind::Numbers(dtype)) if dtype.is_float() => {
            let mut bytes = Vec::new();
            encode_as(dtype, &[cf::default_fill(dtype)], &mut bytes);
            Some(bytes)
        }
        (_, &VariableKind::Numbers(dtype)) if dtype.size() > 1 => {
            from_integers(&[cf::default_integer_fill(dtype)], dtype)
        }
        _ => None,
    }
}

/// Removes the attributes that NetCDF would take for its own structure, and returns notes on them.
fn remove_reserved(owner: &str, attributes: &mut Attributes, is_scale: bool) -> Vec<String> {
    let is_scale = is_scale || attributes.text("CLASS") == Some("DIMENSION_SCALE");
    let reserved =
        [&OF_NETCDF[..], &["DIMENSION_LIST", "REFERENCE_LIST"], if is_scale { &["CLASS", "NAME"] } else { &[] }]
            .concat();
    // That one is only a record of the library that wrote a file.
    let lost = reserved.iter().filter(|name| **name != "_NCProperties" && attributes.get(name).is_some());
    let notes = lost
        .map(|name| format!("the attribute {name} of /{owner} is left out, since NetCDF reserves that name"))
        .collect();
    attributes.remove(&reserved);
    notes
}

/// The variables, and the dimensions that they share.
pub struct FileLayout<'a> {
    pub groups: Vec<Group>,
    pub variables: Vec<Variable>,
    /// Each with its group. Its place here is its number in the file.
    pub dimensions: Vec<(&'a str, Dimension)>,
    /// Those numbers, by group and name.
    numbers: HashMap<(&'a str, String), usize>,
    /// For each variable, the numbers of its dimensions.
    pub axes: Vec<Vec<usize>>,
    /// For each dimension, the variables that have it, each with the axis.
    pub users: Vec<Vec<(usize, usize)>>,
    /// On what is left out.
    pub notes: Vec<String>,
}

impl<'a> FileLayout<'a> {
    pub fn new(outline: &'a SetOutline) -> io::Result<Self> {
        let mut layout = Self {
            groups: outline.groups.clone(),
            variables: outline.variables.iter().cloned().map(as_stored).collect(),
            dimensions: Vec::new(),
            numbers: HashMap::new(),
            axes: vec![Vec::new(); outline.variables.len()],
            users: Vec::new(),
            notes: Vec::new(),
        };
        for group in &outline.groups {
            for dimension in &group.dimensions {
                layout.declare(&group.name, dimension.clone());
            }
        }
        // The first variable to use a dimension gives it its length, and outer ones come first.
        let mut order: Vec<usize> = (0..layout.variables.len()).collect();
        order.sort_by_key(|&at| layout.variables[at].name.matches('/').count());
        for at in order {
            let Variable { dimensions, shape, .. } = layout.variables[at].clone();
            for (axis, (name, len)) in dimensions.into_iter().zip(shape).enumerate() {
                let number = layout.dimension(&outline.variables[at].name, name, len)?;
                layout.axes[at].push(number);
                layout.users[number].push((at, axis));
            }
        }
        for at in 0..layout.variables.len() {
            let is_scale = layout.labelled_by(at).is_some();
            let Variable { name, attributes, .. } = &mut layout.variables[at];
            layout.notes.extend(remove_reserved(name, attributes, is_scale));
        }
        for group in &mut layout.groups {
            layout.notes.extend(remove_reserved(&group.name, &mut group.attributes, false));
        }
        Ok(layout)
    }

    fn declare(&mut self, group: &'a str, dimension: Dimension) -> usize {
        let number = self.dimensions.len();
        self.numbers.insert((group, dimension.name.clone()), number);
        self.dimensions.push((group, dimension));
        self.users.push(Vec::new());
        number
    }

    /// The number of the dimension that a group itself has under this name.
    pub fn number(&self, group: &str, name: &str) -> Option<usize> {
        let numbers: &HashMap<(&str, String), usize> = &self.numbers;
        numbers.get(&(group, name.into())).copied()
    }

    /// The number of the nearest dimension of this name and length, which is declared if there is none.
    fn dimension(&mut self, variable: &'a str, name: String, len: usize) -> io::Result<usize> {
        let own = split_name(variable).0;
        let number = match groups_around(variable).find_map(|group| self.number(group, &name)) {
            Some(number) if self.dimensions[number].1.len == len || self.users[number].is_empty() => number,
            Some(number) if self.dimensions[number].0 == own => {
                return Err(bad(format!(
                    "the dimension {name} has another length in {variable} than in other variables"
                )));
            }
            _ => self.declare(own, Dimension { name, len, unlimited: false }),
        };
        let dimension = &mut self.dimensions[number].1;
        dimension.len = len;
        // A length of 0 means an unlimited one.
        dimension.unlimited |= len == 0;
        Ok(number)
    }

    pub fn unlimited(&self, variable: usize) -> Vec<bool> {
        self.axes[variable].iter().map(|&number| self.dimensions[number].1.unlimited).collect()
    }

    /// The dimension that a variable is the coordinate of.
    pub fn labelled_by(&self, variable: usize) -> Option<usize> {
        let [number] = self.axes[variable][..] else { return None };
        let (group, dimension) = &self.dimensions[number];
        (split_name(&self.variables[variable].name) == (group, &dimension.name)).then_some(number)
    }
}
