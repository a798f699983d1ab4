//! What a tolerance allows of a fit. Everything is in storage order.

use smln_core::internal::{Convert, Effort, Grid, Norm};
use smln_core::{Layout, TensorOps, Tucker};

use crate::driver::pass::later::Fit;
use crate::error::Result;
use crate::input::precision::Scalar;

/// In ε: the most by which ‖A‖² − ‖core‖² is taken to be wrong, as a share of ‖A‖².
const CANCELLATION: f64 = 500.0;
/// The share of the tolerance that cancellation may leave in doubt, and the same where the error itself is
/// lost in it.
const MOST_DOUBT: f64 = 0.35;
const MOST_DOUBT_OF_NO_ERROR: f64 = 0.1;
/// In ε: the rounding that is allowed for, and the tolerance below which a pass of its own checks the result.
pub const ROUNDING: f64 = 1e2;
const NEAR_ROUNDING: f64 = 1e4;
/// Singular values from a Gram matrix, and so the norm that a fixed rank removes, are this accurate.
const TRUNCATION_SLACK: f64 = 1.002;

/// How a fit is truncated to one tolerance.
pub struct Search<'a, T> {
    pub ops: &'a dyn TensorOps<T>,
    pub tolerance: f64,
    pub limits: Vec<usize>,
    /// The places that stay whole.
    pub frozen: Vec<usize>,
    pub layout: Layout,
    pub effort: Effort,
}

/// The relative error that cancellation could hide in a fit.
fn doubt<T: Scalar>(fit: &Fit<T>) -> f64 {
    (CANCELLATION * T::epsilon_f64()).sqrt() * fit.projected.relative_to(fit.norm)
}

impl<T: Scalar> Search<'_, T> {
    pub fn is_near_rounding(&self) -> bool {
        self.tolerance < NEAR_ROUNDING * T::epsilon_f64()
    }

    /// The relative error that a fit and its truncation together may have.
    pub fn allowed(&self, fit: &Fit<T>) -> f64 {
        let rounding = if self.is_near_rounding() { 0.1 * ROUNDING } else { ROUNDING } * T::epsilon_f64();
        (self.tolerance - rounding).max(0.0).minus_orthogonal(doubt(fit))
    }

    /// Whether cancellation takes so much of the tolerance that a pass with a better guess is worth it.
    pub fn is_in_doubt(&self, fit: &Fit<T>) -> bool {
        let is_lost = fit.outside.relative_to(fit.norm) < 2.0 * doubt(fit);
        let most = if is_lost { MOST_DOUBT_OF_NO_ERROR } else { MOST_DOUBT };
        doubt(fit) > most * self.tolerance && fit.outside < 0.5 * fit.projected
    }

    /// What lies outside a fit's bases, as a share of the tolerance.
    pub fn outside(&self, fit: &Fit<T>) -> f64 {
        fit.outside.relative_to(fit.norm) / self.tolerance
    }

    /// The smallest truncation of a fit within the relative error `allowed`, and its error. If there
    /// is none, it is the largest that the limits allow.
    pub fn truncate(&self, fit: Fit<T>, allowed: f64) -> Result<(Tucker<T>, f64)> {
        // An axis that must be cut gains nothing from more vectors than the core has fibres.
        let widths = fit.tucker.ranks();
        let cap = |(place, &limit): (usize, &usize)| {
            if limit < widths[place] { limit.min(widths.around(place).fibres()) } else { limit }
        };
        let caps: Vec<usize> = self.limits.iter().enumerate().map(cap).collect();
        let (capped, removed) = fit.tucker.truncate_to(self.ops, &caps, self.layout)?;
        let budget = (allowed * fit.norm).minus_orthogonal(fit.outside.hypot(removed * TRUNCATION_SLACK));
        let (tucker, more) = capped.truncate_removing(self.ops, &self.frozen, budget, self.effort)?;
        Ok((tucker, fit.outside.hypot(removed).hypot(more).relative_to(fit.norm)))
    }
}
