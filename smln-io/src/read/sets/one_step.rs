//! A data set of one step, whose time is a scalar, with a dimension for that step.

use std::collections::HashMap;

use smln_stream::{Filled, Info, Region, Source};

use super::data_set::{DataSet, Named};
use crate::error::Result;
use crate::read::meaning::index::{Index, Reach};
use crate::read::meaning::outline::{SetOutline, Variable};
use crate::read::meaning::roles::Role;

/// For each variable that gains the dimension, its place among the axes.
pub type NewAxes = HashMap<String, usize>;

/// The name of the dimension that a data set with a scalar time would get, and the variables that would gain it.
pub fn time_for(outline: &SetOutline) -> Option<(String, NewAxes)> {
    let index = Index::of(outline);
    let time = *index.scalar_times().first()?;
    let names_time =
        |variable: &Variable| index.named(variable.group(), &variable.attributes, Reach::Coordinates).contains(&time);
    let is_data = |variable: &Variable| index.role(variable) != Role::Coordinate;
    // Without a word on which variables it is the time of, it is that of all the data.
    let is_named = outline.variables.iter().any(names_time);
    let gains = |variable: &&Variable| {
        let is_time = index.is_scalar_time(index.bounded_by(variable).unwrap_or(variable));
        is_time || (is_data(variable) && if is_named { names_time(variable) } else { !variable.shape.is_empty() })
    };
    let axes = outline.variables.iter().filter(gains).map(|variable| (variable.name.clone(), 0)).collect();
    Some((time.own_name().into(), axes))
}

/// The variables that have a dimension in the whole, if a part is one step of that and lacks it.
pub fn axes_from(whole: &SetOutline, dimension: &str, part: &SetOutline) -> Option<NewAxes> {
    let index = Index::of(part);
    let lacks_it = part.variables.iter().all(|variable| variable.axis(dimension).is_none());
    let is_one_step = lacks_it && part.variables.iter().any(|variable| index.is_scalar_time(variable));
    let axis_of = |variable: &Variable| {
        let is_one_short = index.get(&variable.name)?.shape.len() + 1 == variable.shape.len();
        Some((variable.name.clone(), variable.axis(dimension).filter(|_| is_one_short)?))
    };
    is_one_step.then(|| whole.variables.iter().filter_map(axis_of).collect())
}

struct OneStep<'a> {
    set: Box<dyn DataSet + 'a>,
    outline: SetOutline,
    axes: NewAxes,
}

/// The same data set, with a dimension of length 1 in some variables.
pub fn with_dimension<'a>((name, set): Named<'a>, dimension: &str, axes: NewAxes) -> Named<'a> {
    let mut outline = set.outline().clone();
    outline.name_dimensions();
    for variable in &mut outline.variables {
        if let Some(&axis) = axes.get(&variable.name) {
            variable.shape.insert(axis, 1);
            variable.dimensions.insert(axis, dimension.into());
        }
    }
    (name, Box::new(OneStep { set, outline, axes }))
}

impl OneStep<'_> {
    /// A variable as the data set itself has it.
    fn inner(&self, variable: &Variable) -> Variable {
        let mut inner = variable.clone();
        if let Some(&axis) = self.axes.get(&variable.name) {
            inner.shape.remove(axis);
            inner.dimensions.remove(axis);
        }
        inner
    }
}

impl DataSet for OneStep<'_> {
    fn outline(&self) -> &SetOutline {
        &self.outline
    }

    fn numbers(&self, variable: &Variable) -> Result<Box<dyn Source + '_>> {
        let source = self.set.numbers(&self.inner(variable))?;
        // The source of a scalar has one axis already.
        let Some(&axis) = self.axes.get(&variable.name).filter(|_| variable.shape.len() > 1) else { return Ok(source) };
        let mut info = source.info().clone();
        info.shape = variable.shape.clone().into();
        if let Some(chunk) = &mut info.chunk {
            chunk.insert(axis, 1);
        }
        Ok(Box::new(WithAxis { source, info, axis }))
    }

    fn strings(&self, variable: &Variable) -> Result<Vec<Vec<u8>>> {
        self.set.strings(&self.inner(variable))
    }
}

struct WithAxis<'a> {
    source: Box<dyn Source + 'a>,
    info: Info,
    axis: usize,
}

impl Source for WithAxis<'_> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let without_axis = |list: &[usize]| [&list[..self.axis], &list[self.axis + 1..]].concat();
        let region = Region::new(without_axis(region.start()), without_axis(region.shape()));
        self.source.read(&region, bytes)
    }
}
