//! What a tolerance allows of a fit, and of each axis.

use smln_core::internal::{Convert, Norm, RangeBasis};
use smln_core::{Layout, TensorOps, Tucker};

use super::later::Fit;
use crate::error::Result;
use crate::input::precision::Scalar;

/// In ε: a squared tolerance below this is not trusted to ‖A‖² − ‖core‖², and that difference's error.
pub const CANCELLATION: (f64, f64) = (1e6, 2e3);
/// In ε: a tolerance below this is checked by a pass of its own, and the rounding allowed for above it.
pub const ROUNDING: (f64, f64) = (1e4, 1e2);
/// Singular values from a Gram matrix, and so the norm that a fixed rank removes, are this accurate.
const TRUNCATION_SLACK: f64 = 1.002;

/// The search for one tolerance. It works by axis, so that the layout does not sway it.
pub struct Search<'a, T> {
    pub ops: &'a dyn TensorOps<T>,
    pub tolerance: f64,
    pub limits: Vec<usize>,
    pub frozen: Vec<usize>,
    pub layout: Layout,
    pub residual: bool,
    /// The relative error that each axis may leave out.
    pub share: f64,
    /// The share of the squared tolerance from which bases are refined.
    pub worth_refining: f64,
}

impl<T: Scalar> Search<'_, T> {
    pub fn is_near_rounding(&self) -> bool {
        self.tolerance < ROUNDING.0 * T::epsilon_f64()
    }

    /// The relative error that the projection and truncation together may have.
    pub fn allowed(&self) -> f64 {
        let rounding = if self.is_near_rounding() { 0.1 * ROUNDING.1 } else { ROUNDING.1 } * T::epsilon_f64();
        let cancellation = if self.residual { 0.0 } else { (CANCELLATION.1 * T::epsilon_f64()).sqrt() };
        (self.tolerance - rounding).minus_orthogonal(cancellation)
    }

    /// The rank that each place's spectrum calls for.
    pub fn needed_ranks(&self, ranges: &[Option<RangeBasis<T>>]) -> Vec<usize> {
        ranges.iter().map(|range| range.as_ref().map_or(1, |range| range.rank_for(self.share))).collect()
    }

    /// Whether one axis alone leaves out too much. No projection can leave out less than that.
    pub fn is_too_narrow(&self, ranges: &[Option<RangeBasis<T>>]) -> bool {
        let most = 0.8 * self.tolerance.max(2.0 * self.share);
        ranges.iter().flatten().any(|range| range.tail(range.width()) > most)
    }

    /// The vectors of a basis that its spectrum promises to be enough.
    pub fn promising_width(&self, range: &RangeBasis<T>) -> usize {
        let need = range.rank_for(self.share);
        range.rank_for(self.share / 4.0).clamp(need + need / 2 + 8, 3 * need + 8).min(range.width())
    }

    /// What lies outside a fit's bases, as a share of the tolerance.
    pub fn outside(&self, fit: &Fit<T>) -> f64 {
        fit.outside.relative_to(fit.norm) / self.tolerance
    }

    /// The smallest truncation of a fit within the relative error `allowed`, and its error. If there
    /// is none, it is the largest that the limits allow, less what is negligible beside its error.
    pub fn truncate(&self, fit: &Fit<T>, allowed: f64) -> Result<(Tucker<T>, f64)> {
        let (capped, removed) =
            fit.tucker.clone().arranged(self.layout).truncate_to(self.ops, &self.limits, Layout::C)?;
        let spent = fit.outside.hypot(removed * TRUNCATION_SLACK);
        let (tucker, more) =
            capped.truncate_within(self.ops, &self.frozen, (allowed * fit.norm).minus_orthogonal(spent))?;
        Ok((tucker.arranged(self.layout), fit.outside.hypot(removed).hypot(more).relative_to(fit.norm)))
    }
}
