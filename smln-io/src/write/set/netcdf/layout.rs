//! A data set in NetCDF's terms: its types, and the dimensions that its variables share.

use std::io;

use smln_stream::Dtype;

use crate::error::bad;
use crate::packed::manifest::Dimension;
use crate::read::common::attributes::Attribute;
use crate::read::meaning::outline::{Group, Kind, Outline, Variable, groups_around, split_name};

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
        Kind::Numbers(dtype) => {
            variable.kind = Kind::Numbers(stored_type(dtype));
            if dtype == Dtype::Bool {
                variable.attributes.set("dtype", Attribute::Text("bool".into()));
            }
            for (name, attribute) in &mut variable.attributes.0 {
                let is_untyped_marker = name == "missing_value" && matches!(attribute, Attribute::Json(_));
                if let Some(cast) =
                    attribute.cast(stored_type(dtype)).filter(|_| name == "_FillValue" || is_untyped_marker)
                {
                    *attribute = cast;
                }
            }
        }
        Kind::Characters(len @ 2..) => {
            variable.dimensions.push(format!("string{len}"));
            variable.shape.push(len);
        }
        Kind::Text => {
            let fill = variable.attributes.text("_FillValue").map(|fill| Attribute::Texts(vec![fill.into()]));
            fill.into_iter().for_each(|fill| variable.attributes.set("_FillValue", fill));
        }
        _ => {}
    }
    variable
}

/// The variables, and the dimensions that they share.
pub struct Layout<'a> {
    pub groups: &'a [Group],
    pub variables: Vec<Variable>,
    /// Each with its group. Its place here is its number in the file.
    pub dimensions: Vec<(&'a str, Dimension)>,
    /// For each variable, the numbers of its dimensions.
    pub axes: Vec<Vec<usize>>,
}

impl<'a> Layout<'a> {
    pub fn new(outline: &'a Outline) -> io::Result<Self> {
        let variables: Vec<Variable> = outline.variables.iter().cloned().map(as_stored).collect();
        let declared =
            outline.groups.iter().flat_map(|group| group.dimensions.iter().map(|own| (&group.name[..], own.clone())));
        let mut layout = Self {
            groups: &outline.groups,
            dimensions: declared.collect(),
            axes: vec![Vec::new(); variables.len()],
            variables,
        };
        // The first variable to use a dimension gives it its length, and outer ones come first.
        let mut order: Vec<usize> = (0..layout.variables.len()).collect();
        order.sort_by_key(|&at| layout.variables[at].name.matches('/').count());
        for at in order {
            let Variable { dimensions, shape, .. } = layout.variables[at].clone();
            for (name, len) in dimensions.into_iter().zip(shape) {
                let number = layout.dimension(&outline.variables[at].name, name, len)?;
                layout.axes[at].push(number);
            }
        }
        Ok(layout)
    }

    /// The number of the nearest dimension of this name and length, which is declared if there is none.
    fn dimension(&mut self, variable: &'a str, name: String, len: usize) -> io::Result<usize> {
        let own = split_name(variable).0;
        let nearest = groups_around(variable)
            .find_map(|group| self.dimensions.iter().position(|known| known.0 == group && known.1.name == name));
        let number = match nearest {
            Some(number)
                if self.dimensions[number].1.len == len || !self.axes.iter().flatten().any(|&used| used == number) =>
            {
                number
            }
            Some(number) if self.dimensions[number].0 == own => {
                return Err(bad(format!(
                    "the dimension {name} has another length in {variable} than in other variables"
                )));
            }
            _ => {
                self.dimensions.push((own, Dimension { name, len, unlimited: false }));
                self.dimensions.len() - 1
            }
        };
        let dimension = &mut self.dimensions[number].1;
        // A length of 0 means an unlimited one.
        (dimension.len, dimension.unlimited) = (len, dimension.unlimited || len == 0);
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
