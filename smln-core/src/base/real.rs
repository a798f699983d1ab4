//! The scalar type, and norms that stay in range.

use std::fmt::Debug;

use num_traits::Float;

/// Any [`Float`] that threads can share. It is implemented for all of them.
pub trait Real: Float + Debug + Send + Sync + 'static {}

impl<T: Float + Debug + Send + Sync + 'static> Real for T {}

/// The nearest `T`.
#[inline(always)]
pub fn real<T: Real>(value: f64) -> T {
    T::from(value).unwrap_or_else(T::nan)
}

/// The nearest `f64`.
#[inline(always)]
pub fn wide<T: Real>(value: T) -> f64 {
    value.to_f64().unwrap_or(f64::NAN)
}

/// The distance from 1 to the next `T`.
pub fn epsilon<T: Real>() -> f64 {
    wide(T::epsilon())
}
