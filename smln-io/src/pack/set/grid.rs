//! Whether the variables without time are the same in every part.

use smln_core::internal::Grid;
use smln_stream::internal::invalid;

use super::contents::Contents;
use crate::error::Result;
use crate::pack::compare::Comparer;
use crate::read::meaning::index::Index;
use crate::read::meaning::outline::Variable;
use crate::read::sets::data_set::{About, DataSet, MOST_HELD};
use crate::read::sets::joined::Joined;

/// A store's largest error may be passed by this share, since it is summed in another order here.
const ERROR_MARGIN: f64 = 1e-3;

/// The first later part whose values are not those of the first, but for the error that it has in the `store`.
fn differs_in<'a>(
    joined: &'a Joined<'_>,
    variable: &Variable,
    store: Option<&Contents>,
    comparer: &Comparer<'_>,
) -> Result<Option<&'a str>> {
    let lossy = store.and_then(|store| store.packed(variable)).filter(|packed| packed.is_lossy());
    if variable.dtype().is_none() || (lossy.is_none() && variable.shape.volume() <= MOST_HELD) {
        return joined.differs_in(variable);
    }
    let packing = lossy.and_then(|_| variable.packing());
    // Unpacking rounds both sides.
    let epsilon =
        packing.as_ref().filter(|packing| packing.scale != 1.0 || packing.offset != 0.0).map_or(0.0, |_| f32::EPSILON);
    for (part, (name, _)) in joined.parts.iter().enumerate().skip(1) {
        if !joined.has(variable, part) {
            return Ok(Some(name));
        }
        let mut first = joined.numbers_in(variable, 0..1, packing.clone())?;
        let found =
            comparer.dense(&mut *joined.numbers_in(variable, part..part + 1, packing.clone())?, &mut *first, None)?;
        let rounding = 4.0 * f64::from(epsilon) * found.range.0.abs().max(found.range.1.abs());
        let is_same = match lossy {
            Some(packed) => {
                let allowed = packed.accuracy.max_error * (1.0 + ERROR_MARGIN) + rounding;
                found.unmatched == 0 && (found.count == 0 || found.max_error <= allowed)
            }
            None => found.differing == 0,
        };
        if !is_same {
            return Ok(Some(name));
        }
    }
    Ok(None)
}

/// Refuses coordinates that differ, and returns notes on other variables that do.
pub fn check_grid(joined: &Joined<'_>, store: Option<&Contents>, memory: Option<u64>) -> Result<Vec<String>> {
    let index = Index::of(joined.outline());
    let comparer = Comparer { by_step: false, memory, monitor: &() };
    let first = &joined.parts[0].0;
    let mut notes = Vec::new();
    for variable in joined.outline().variables.iter().filter(|variable| joined.axis(variable).is_none()) {
        let Some(other) = differs_in(joined, variable, store, &comparer).about(variable)? else { continue };
        let name = &variable.name;
        if index.locates(variable) && !variable.shape.is_empty() {
            return Err(
                invalid(format!("the grids differ: variable {name} is not the same in {other} as in {first}")).into()
            );
        }
        notes.push(format!("{name} has no time axis and is not the same in {other}; only that of {first} is kept"));
    }
    Ok(notes)
}
