//! Checks that boxes and indices lie within a shape.

use smln_core::internal::Convert;
use smln_core::{Error as CoreError, Real, Shape};

use crate::error::{Result, invalid};

/// Checks that `end` is within an axis, or that the axis can grow to it.
fn check_end(shape: &Shape, axis: usize, end: usize) -> Result<()> {
    let len = shape.longest(axis);
    if end <= len { Ok(()) } else { Err(CoreError::OutOfRange { axis, index: end - 1, len }.into()) }
}

/// Checks that a box, by axis, lies in the shape, and returns its end on the growing axis.
pub fn check_box(shape: &Shape, at: &[usize], lens: &[usize]) -> Result<usize> {
    if at.len() != shape.lens().len() {
        return Err(CoreError::ListLength { what: "offset", axes: shape.lens().len(), found: at.len() }.into());
    }
    if lens.len() != at.len() {
        return Err(CoreError::Shape { what: "block", expected: shape.lens().to_vec(), found: lens.to_vec() }.into());
    }
    for axis in 0..at.len() {
        check_end(shape, axis, at[axis].saturating_add(lens[axis]))?;
    }
    Ok(shape.growing_axis().map_or(0, |axis| at[axis] + lens[axis]))
}

/// Checks sparse indices against the shape, and returns their end on the growing axis.
pub fn check_indices(shape: &Shape, indices: &[usize], count: usize) -> Result<usize> {
    shape.check()?;
    let axes = shape.lens().len();
    if indices.len() != count * axes {
        return Err(invalid(format!(
            "{count} entries on {axes} axes need {} indices, not {}",
            count * axes,
            indices.len()
        )));
    }
    for (at, &index) in indices.iter().enumerate() {
        check_end(shape, at % axes, index.saturating_add(1))?;
    }
    let ends = |axis: usize| indices.iter().skip(axis).step_by(axes).map(|index| index + 1).max();
    Ok(shape.growing_axis().and_then(ends).unwrap_or(0))
}

/// Checks that the values of sparse entries are finite.
pub fn check_finite_entries<T: Real>(indices: &[usize], values: &[T]) -> Result<()> {
    let Some(at) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
    let axes = indices.len() / values.len();
    Err(CoreError::NotFinite { index: indices[at * axes..][..axes].to_vec(), value: values[at].as_f64() }.into())
}
