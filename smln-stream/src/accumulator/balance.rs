//! Brings the parts of a factored term to unit size, so that no product of some of them can overflow
//! where the whole does not. Powers of two change no digit.

use smln_core::internal::{Convert, Values};
use smln_core::{Matrix, Real};

/// The power of two at or below a size; `None` for zero.
fn exponent(size: f64) -> Option<i32> {
    (size > 0.0).then(|| size.log2().floor() as i32)
}

/// `value · 2^exponent`, in steps that f64 holds.
fn shifted(mut value: f64, mut exponent: i32) -> f64 {
    while exponent != 0 {
        let step = exponent.clamp(-1000, 1000);
        value *= 2.0_f64.powi(step);
        exponent -= step;
    }
    value
}

/// Divides the values by the power of two below the largest, and returns its exponent.
fn to_unit<T: Real>(values: &mut [T]) -> Option<i32> {
    let exponent = exponent(values.max_abs())?;
    for value in values.iter_mut() {
        *value = T::nearest(shifted(value.as_f64(), -exponent));
    }
    Some(exponent)
}

/// Scales each column to unit size, and returns their exponents.
fn columns_to_unit<T: Real>(factor: &mut Matrix<T>) -> Vec<Option<i32>> {
    let mut columns = factor.view().t().to_matrix();
    let exponents = columns.data_mut().chunks_mut(factor.rows()).map(to_unit).collect();
    *factor = columns.view().t().to_matrix();
    exponents
}

/// Moves the sizes of the factors' columns into the core, and the core's own into the weight, which is returned.
/// `column_of(entry, axis)` is the column that an entry of the core multiplies.
pub fn balance<T: Real>(
    core: &mut [T],
    factors: &mut [Matrix<T>],
    weight: f64,
    column_of: &dyn Fn(usize, usize) -> usize,
) -> f64 {
    let exponents: Vec<_> = factors.iter_mut().map(columns_to_unit).collect();
    let gained =
        |entry: usize| (0..exponents.len()).map(|axis| exponents[axis][column_of(entry, axis)]).sum::<Option<i32>>();
    let size = |(entry, value): (usize, &T)| Some(exponent(value.as_f64().abs())? + gained(entry)?);
    let largest = core.iter().enumerate().filter_map(size).max().unwrap_or(0);
    for (entry, value) in core.iter_mut().enumerate() {
        *value = gained(entry).map_or(T::zero(), |gained| T::nearest(shifted(value.as_f64(), gained - largest)));
    }
    shifted(weight, largest)
}

/// Whether every product of some of a term's parts is far within the range of `T`, as is usual.
pub fn is_balanced<T: Real>(core: &[T], factors: &[Matrix<T>], weight: f64) -> bool {
    let sizes = factors.iter().map(Matrix::data).chain([core]).map(Values::max_abs).chain([weight.abs()]);
    let span: i32 = sizes.filter_map(exponent).map(i32::abs).sum();
    f64::from(span) < T::max_value().as_f64().log2() / 2.0
}
