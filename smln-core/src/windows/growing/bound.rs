//! The bound on the error of a truncation, from the ledger's losses. `ledger` derives it.

use super::ledger::{Account, Epoch, Ledger};
use super::limits::GrowingScheme;
use crate::array::matrix::Matrix;
use crate::array::tensor::{Reduced, TensorView};
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::grid::Grid;
use crate::base::real::{Convert, Real};
use crate::simd::norm::Norm;
use crate::tucker::form::Tucker;

/// In ε of the values' norm: the rounding that may lie along the error. The rest is noise or lies along the result, and
/// so adds in squares. That grows as the root of the axes, and of the vectors and the cuts.
const ALIGNED_ROUNDING: f64 = 16.0;
const ROUNDING_PER_AXIS: f64 = 64.0;
const ROUNDING_PER_VECTOR: f64 = 4.0;

/// A relative error, over the observed entries.
#[derive(Debug, Clone, Copy)]
pub struct KnownError {
    /// As if the losses were orthogonal, which they nearly are.
    pub estimate: f64,
    /// It is no more than this.
    pub bound: f64,
    /// The most that a further error of norm 1, in stored units, adds to it.
    pub per_unit: f64,
}

/// All that the pass has kept, but for the core.
pub struct Collected<T> {
    pub scheme: GrowingScheme,
    /// Each with its axis, in the order of the epochs' lists.
    pub bases: Vec<(usize, Matrix<T>)>,
    /// The shape of the core.
    pub widths: Vec<usize>,
    pub ledger: Ledger,
    pub is_short_of_memory: bool,
    pub most_numbers: f64,
}

/// The norms that rounding adds to the error at most.
struct RoundingNorms {
    orthogonal: f64,
    aligned: f64,
}

/// A tensor with the same norms along its other axes as some slices of a result's core times its first factor.
fn slices_of<'a, T: Real>(ops: &dyn TensorOps<T>, tucker: &'a Tucker<T>, epoch: &Epoch) -> Reduced<'a, T> {
    let Some(factor) = &tucker.factors[0] else {
        let shape = [&[epoch.slices.len()], &tucker.ranks()[1..]].concat();
        let values = &tucker.core.data()[epoch.slices.start * shape[1..].volume()..][..shape.volume()];
        return Reduced::Borrowed(TensorView::fitting(values, &shape));
    };
    let rows = factor.view().part(epoch.slices.clone(), 0..factor.cols());
    let rows = if rows.rows() > rows.cols() { ops.qr_triangle(rows) } else { rows.to_matrix() };
    ops.mode_product(&tucker.core.view(), rows.view(), 0).into()
}

impl<T: Real> Collected<T> {
    /// For each epoch, the root of the most that `⟨L, R⟩` can be in its slices.
    pub fn overlaps(&self, ops: &dyn TensorOps<T>, tucker: &Tucker<T>) -> Vec<f64> {
        let in_basis = |(axis, basis): &(usize, Matrix<T>)| match &tucker.factors[*axis] {
            Some(factor) => multiply(ops, basis.view().t(), factor.view()),
            None => basis.view().t().to_matrix(),
        };
        let coordinates: Vec<Matrix<T>> = self.bases.iter().map(in_basis).collect();
        let of_epoch = |epoch: &Epoch| {
            let mut grown = (0..self.bases.len()).filter(|&at| epoch.widths[at] < coordinates[at].rows()).peekable();
            if grown.peek().is_none() {
                return 0.0;
            }
            let part = slices_of(ops, tucker, epoch);
            let of_basis = |at: usize| {
                let all = coordinates[at].view();
                let outside = ops.mode_product(
                    &part.view(),
                    all.part(epoch.widths[at]..all.rows(), 0..all.cols()),
                    self.bases[at].0,
                );
                epoch.lost[at].sqrt() * outside.norm().sqrt()
            };
            grown.map(of_basis).fold(0.0, f64::hypot)
        };
        self.ledger.epochs.iter().map(of_epoch).collect()
    }

    /// The factor that covers the rounding of the norms themselves, which are sums of very many squares.
    fn margin() -> f64 {
        1.0 + 0.1 * T::epsilon_f64().sqrt()
    }

    fn rounding(&self, account: &Account) -> RoundingNorms {
        let unit = T::epsilon_f64() * account.worked.max(account.observed);
        let axes = (self.widths.len() as f64).sqrt();
        let vectors = ((self.widths.iter().sum::<usize>() + self.ledger.cuts) as f64).sqrt();
        RoundingNorms {
            orthogonal: (ROUNDING_PER_AXIS * axes + ROUNDING_PER_VECTOR * vectors) * unit,
            aligned: ALIGNED_ROUNDING * unit,
        }
    }

    /// The error in one account's units, of a truncation that has `removed` a norm and has this `overlap` with the losses.
    fn error_in(&self, account: &Account, removed: f64, overlap: f64) -> KnownError {
        let truncated = account.cut.hypot(account.weight * removed);
        let estimate = account.projected.hypot(truncated);
        let bound = estimate.hypot(overlap * std::f64::consts::SQRT_2).min(account.projected + truncated);
        let rounding = self.rounding(account);
        KnownError {
            estimate: estimate.relative_to(account.observed),
            bound: (Self::margin() * bound.hypot(rounding.orthogonal) + rounding.aligned).relative_to(account.observed),
            per_unit: account.weight.relative_to(account.observed),
        }
    }

    /// The error in stored units, and then in the data's own if those differ, given each epoch's overlap.
    pub fn errors(&self, removed: f64, overlaps: &[f64]) -> Vec<KnownError> {
        let stored = overlaps.iter().copied().fold(0.0, f64::hypot);
        let weighted = overlaps.iter().zip(&self.ledger.epochs).map(|(overlap, epoch)| overlap * epoch.weight);
        let overlaps = [stored, weighted.fold(0.0, f64::hypot)];
        self.ledger
            .accounts()
            .zip(overlaps)
            .map(|(account, overlap)| self.error_in(account, removed, overlap))
            .collect()
    }

    pub fn is_within(&self, removed: f64, overlaps: &[f64], level: f64) -> bool {
        self.errors(removed, overlaps).iter().all(|error| error.bound <= level)
    }

    /// A norm that truncation can remove within `level`, however that meets the losses.
    pub fn certain_budget(&self, level: f64) -> f64 {
        let of_account = |account: &Account| {
            let rounding = self.rounding(account);
            let left = ((level * account.observed - rounding.aligned) / Self::margin())
                .minus_orthogonal(rounding.orthogonal)
                - account.projected;
            left.minus_orthogonal(account.cut) / account.weight
        };
        self.ledger.accounts().filter(|account| account.weight > 0.0).map(of_account).fold(f64::INFINITY, f64::min)
    }
}
