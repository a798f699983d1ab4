//! The scalar type.

use std::fmt::Debug;

use num_traits::Float;

/// Any [`Float`] that threads can share. It is implemented for all of them.
pub trait Real: Float + Debug + Send + Sync + 'static {}

impl<T: Float + Debug + Send + Sync + 'static> Real for T {}

/// Between a scalar type and f64, in which sizes, weights and errors are reckoned.
pub trait Convert: Real {
    /// The nearest value of this type.
    #[inline(always)]
    fn nearest(value: f64) -> Self {
        Self::from(value).unwrap_or_else(Self::nan)
    }

    /// The nearest f64.
    #[inline(always)]
    fn as_f64(self) -> f64 {
        self.to_f64().unwrap_or(f64::NAN)
    }

    /// The distance from 1 to the next value of this type.
    fn epsilon_f64() -> f64 {
        Self::epsilon().as_f64()
    }
}

impl<T: Real> Convert for T {}
