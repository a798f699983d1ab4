//! A cheap estimate of what coefficients cost, in bits, with their error priced in.

use crate::base::work::{Work, rough_log2, sum_of, vectorised};

/// A coefficient of c steps costs ½ log₂(1 + SPREAD · c²).
const SPREAD: f64 = 7.0;

/// Prices coefficients at one step.
#[derive(Debug, Clone, Copy)]
pub struct Prices {
    per_step: f32,
}

impl Prices {
    pub fn new(step: f64) -> Self {
        Self { per_step: (SPREAD.sqrt() / step) as f32 }
    }

    #[inline(always)]
    pub fn of<T: Work>(self, coefficient: T) -> f32 {
        let scaled = coefficient.single() * self.per_step;
        0.5 * rough_log2(1.0 + scaled * scaled)
    }

    /// Roughly in proportion to that, and faster.
    #[inline(always)]
    pub fn roughly<T: Work>(self, coefficient: T) -> f32 {
        let scaled = coefficient.single() * self.per_step;
        ((1.0 + scaled * scaled).to_bits() as i32 - 1.0_f32.to_bits() as i32) as f32
    }

    pub fn of_all<T: Work>(self, coefficients: &[T]) -> f64 {
        let sum = |part: &[T]| f64::from(vectorised!(sum_of(part, |coefficient| self.of(coefficient))));
        coefficients.chunks(1 << 12).map(sum).sum()
    }

    /// The price of dropping coefficients whose squares have this sum: the slope of the cost at zero.
    pub fn of_dropping(self, energy: f64) -> f64 {
        f64::from(self.per_step).powi(2) * energy / 4.0_f64.ln()
    }
}
