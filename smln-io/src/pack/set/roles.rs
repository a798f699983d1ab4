//! Which variables are packed to a target, and which are kept exactly.

use std::collections::BTreeMap;

use smln_codec::Target;
use smln_core::internal::Grid;
use smln_stream::Dtype;
use smln_stream::internal::invalid;

use super::request::SetRequest;
use crate::error::Result;
use crate::read::meaning::outline::{Outline, Variable};
use crate::read::sets::data_set::MOST_HELD;

/// Fewer entries than these are not worth an error: on one axis, and on several.
const SMALL: (usize, usize) = (1 << 16, 1 << 11);
const FLAGS: [&str; 3] = ["flag_values", "flag_masks", "flag_meanings"];

pub const EXACT: Target = Target::MaxError(0.0);

fn is_large(variable: &Variable) -> bool {
    let axes = variable.shape.iter().filter(|&&len| len > 1).count();
    variable.shape.volume() >= if axes < 2 { SMALL.0 } else { SMALL.1 }
}

/// Whether it holds measurements, which plain integers need not: they may be counts or classes.
fn is_continuous(variable: &Variable) -> bool {
    variable.dtype().is_some_and(Dtype::is_float) || variable.attributes.get("scale_factor").is_some()
}

fn own_targets<'a>(outline: &'a Outline, request: &SetRequest) -> Result<BTreeMap<&'a str, Target>> {
    let mut targets = BTreeMap::new();
    for (name, target) in &request.targets {
        target.check()?;
        let variable = outline.find(name)?;
        if variable.dtype().is_none() {
            return Err(invalid(format!("variable {name} is text, so it takes no target")).into());
        }
        if targets.insert(variable.name.as_str(), *target).is_some() {
            return Err(invalid(format!("variable {name} has two targets; give one")).into());
        }
    }
    Ok(targets)
}

/// The target of each variable that goes through our coder. The others take Zarr's own codecs.
pub fn targets(outline: &Outline, request: &SetRequest) -> Result<BTreeMap<String, Target>> {
    request.target.map_or(Ok(()), Target::check)?;
    let (own, locating) = (own_targets(outline, request)?, outline.locating());
    let picked = request.variables.iter().map(|name| outline.find(name)).collect::<smln_stream::Result<Vec<_>>>()?;
    let is_data = |variable: &Variable| {
        let is_flags =
            variable.dtype() == Some(Dtype::Bool) || FLAGS.iter().any(|name| variable.attributes.get(name).is_some());
        is_large(variable) && !is_flags && !variable.holds_times() && !locating.contains(variable.name.as_str())
    };
    let has_continuous = outline.variables.iter().any(|variable| is_data(variable) && is_continuous(variable));
    let target = |variable: &Variable| {
        let is_lossy = is_data(variable) && (is_continuous(variable) || !has_continuous || picked.contains(&variable));
        let usual = request.target.filter(|_| is_lossy);
        // Any Zarr library can then read the coordinates.
        let is_coded = if locating.contains(variable.name.as_str()) {
            variable.shape.volume() > MOST_HELD
        } else {
            is_large(variable)
        };
        own.get(variable.name.as_str()).copied().or(usual).or(is_coded.then_some(EXACT))
    };
    let codable = outline
        .variables
        .iter()
        .filter(|variable| variable.dtype().is_some() && !variable.shape.is_empty() && !variable.shape.contains(&0));
    Ok(codable.filter_map(|variable| Some((variable.name.clone(), target(variable)?))).collect())
}
