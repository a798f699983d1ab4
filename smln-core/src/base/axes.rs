//! Checks of axes, of lists that have an entry for each, and of a tolerance.

use super::error::{Error, Result};
use super::grid::{MAX_LENGTH, MAX_ORDER};

/// Checks that a list has an entry for each axis.
pub fn check_list(what: &'static str, axes: usize, found: usize) -> Result<()> {
    if found == axes { Ok(()) } else { Err(Error::ListLength { what, axes, found }) }
}

/// Checks that an axis exists.
pub fn check_axis(what: &'static str, axis: usize, axes: usize) -> Result<()> {
    if axis < axes { Ok(()) } else { Err(Error::NoSuchAxis { what, axis, axes }) }
}

/// A value for each axis, from as many or from one.
pub fn per_axis(what: &'static str, values: &[usize], axes: usize) -> Result<Vec<usize>> {
    if let [all] = values {
        return Ok(vec![*all; axes]);
    }
    check_list(what, axes, values.len())?;
    Ok(values.to_vec())
}

/// A positive rank for each axis.
pub fn per_axis_ranks(ranks: &[usize], axes: usize) -> Result<Vec<usize>> {
    let ranks = per_axis("rank", ranks, axes)?;
    ranks.iter().position(|&rank| rank == 0).map_or(Ok(ranks), |axis| Err(Error::ZeroRank { axis }))
}

/// Checks the number of axes and their lengths. Only a growing axis may be empty.
pub fn check_lens(lens: &[usize], growing: Option<usize>) -> Result<()> {
    let axes = lens.len();
    if !(2..=MAX_ORDER).contains(&axes) {
        return Err(Error::AxisCount { found: axes });
    }
    growing.map_or(Ok(()), |axis| check_axis("the growing axis", axis, axes))?;
    for (axis, &len) in lens.iter().enumerate() {
        if len == 0 && growing != Some(axis) {
            return Err(Error::Empty { axis });
        }
        if len > MAX_LENGTH {
            return Err(Error::Invalid(format!("axis {axis} has length {len}; the limit is {MAX_LENGTH}")));
        }
    }
    Ok(())
}

/// Checks a relative error that is asked for.
pub fn check_tolerance(tolerance: f64) -> Result<()> {
    if tolerance > 0.0 && tolerance < 1.0 {
        Ok(())
    } else {
        Err(Error::Invalid(format!("the tolerance is {tolerance}; it is a relative error, above 0 and below 1")))
    }
}

/// A stable sort for a list with an item for each axis. The standard one is far more code to compile for each use.
pub fn sort_few<V, K: PartialOrd>(items: &mut [V], key: impl Fn(&V) -> K) {
    for end in 1..items.len() {
        let mut at = end;
        while at > 0 && key(&items[at]) < key(&items[at - 1]) {
            items.swap(at, at - 1);
            at -= 1;
        }
    }
}
