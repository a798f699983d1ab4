//! The truncation at the end of the pass, which spends what is left of the tolerance.

use super::ledger::{Account, Epoch, Ledger};
use super::limits::GrowingScheme;
use crate::array::matrix::Matrix;
use crate::array::tensor::{Reduced, TensorView};
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::error::Result;
use crate::base::grid::Grid;
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Norm, check_in_range};
use crate::tucker::form::Tucker;
use crate::tucker::truncation::TruncationPath;
use crate::windows::stack::Stack;

/// The shares of the tolerance that truncation goes to in turn. Singular vectors shift as other axes are cut.
const STAGES: [f64; 2] = [0.93, 1.0];
/// In ε of the values' norm: the rounding that is allowed for, and that for the root of the number of cuts.
const ROUNDING: f64 = 32.0;
const ROUNDING_PER_CUT: f64 = 4.0;
/// Singular values from a Gram matrix are within this factor of the truth.
const SINGULAR_VALUE_MARGIN: f64 = 1.01;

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

/// The result of a pass with growing bases.
pub struct Bounded<T> {
    /// In storage order.
    pub tucker: Tucker<T>,
    /// In stored units.
    pub stored: KnownError,
    /// For normalised data, in its own units.
    pub original: Option<KnownError>,
    /// The shape of the core before it was truncated.
    pub widths: Vec<usize>,
    /// Whether memory kept a basis from growing.
    pub is_short_of_memory: bool,
    /// The most numbers that it needed of its room.
    pub most_numbers: f64,
}

/// All that the pass has kept, but for the core.
pub struct Collected<T> {
    pub scheme: GrowingScheme,
    /// Each with its axis, in the order of the epochs' lists.
    pub bases: Vec<(usize, Matrix<T>)>,
    pub ledger: Ledger,
    pub is_short_of_memory: bool,
    pub most_numbers: f64,
}

/// A truncation, and the norm that it has removed from the core.
struct Truncated<T> {
    tucker: Tucker<T>,
    removed: f64,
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
    fn overlaps(&self, ops: &dyn TensorOps<T>, tucker: &Tucker<T>) -> Vec<f64> {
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

    /// The error in one account's units, of a truncation that has `removed` a norm and has this `overlap` with the losses.
    fn error_in(&self, account: &Account, removed: f64, overlap: f64) -> KnownError {
        let truncated = account.cut.hypot(account.weight * removed);
        let estimate = account.projected.hypot(truncated);
        let bound = estimate.hypot(overlap * std::f64::consts::SQRT_2).min(account.projected + truncated);
        let rounding = (ROUNDING + ROUNDING_PER_CUT * (self.ledger.cuts as f64).sqrt()) * T::epsilon_f64();
        KnownError {
            estimate: estimate.relative_to(account.observed),
            bound: (bound + rounding * account.worked.max(account.observed)).relative_to(account.observed),
            per_unit: account.weight.relative_to(account.observed),
        }
    }

    /// The error in stored units, and then in the data's own if those differ.
    fn errors(&self, ops: &dyn TensorOps<T>, truncated: &Truncated<T>) -> Vec<KnownError> {
        let overlaps = self.overlaps(ops, &truncated.tucker);
        let stored = overlaps.iter().copied().fold(0.0, f64::hypot);
        let weighted = overlaps.iter().zip(&self.ledger.epochs).map(|(overlap, epoch)| overlap * epoch.weight);
        let overlaps = [stored, weighted.fold(0.0, f64::hypot)];
        self.ledger
            .accounts()
            .zip(overlaps)
            .map(|(account, overlap)| self.error_in(account, truncated.removed, overlap))
            .collect()
    }

    fn is_within(&self, ops: &dyn TensorOps<T>, truncated: &Truncated<T>, level: f64) -> bool {
        self.errors(ops, truncated).iter().all(|error| error.bound <= level)
    }

    /// The smallest truncation found whose bound is within `level`, as that of `largest` is.
    fn shrink(&self, ops: &dyn TensorOps<T>, largest: Truncated<T>, level: f64) -> Result<Truncated<T>> {
        let before = largest.removed;
        let budget = self.ledger.spare(level, |account| account.projected.hypot(account.cut)).minus_orthogonal(before);
        let path = TruncationPath::new(ops, largest.tucker, &self.scheme.skipped)?;
        let truncations = path.descend(budget);
        let at = |step: usize| {
            let truncation = &truncations[step];
            Truncated { tucker: path.at(ops, &truncation.ranks), removed: before.hypot(truncation.removed) }
        };
        let mut good = 0;
        let mut bad = truncations.len();
        while good + 1 < bad {
            let middle = good.midpoint(bad);
            if self.is_within(ops, &at(middle), level) {
                good = middle;
            } else {
                bad = middle;
            }
        }
        Ok(at(good))
    }

    /// Cuts the core to the ranks that are allowed, and then as far as the tolerance allows.
    pub fn truncate(self, ops: &dyn TensorOps<T>, core: Stack<T>) -> Result<Bounded<T>> {
        let widths = core.shape().to_vec();
        let mut factors = vec![None; widths.len()];
        factors[0] = core.factor(ops);
        for (axis, basis) in &self.bases {
            factors[*axis] = Some(basis.clone());
        }
        let whole = Tucker { core: core.into_core(), factors };
        check_in_range(whole.core.data())?;

        let limit =
            |axis: usize| if self.scheme.skipped.contains(&axis) { usize::MAX } else { self.scheme.ranks[axis] };
        let (tucker, removed) = whole.truncate_to(ops, &(0..widths.len()).map(limit).collect::<Vec<_>>(), Layout::C)?;
        let mut truncated = Truncated { tucker, removed: SINGULAR_VALUE_MARGIN * removed };
        for share in STAGES {
            let level = share * self.scheme.tolerance;
            if self.is_within(ops, &truncated, level) {
                truncated = self.shrink(ops, truncated, level)?;
            }
        }
        let errors = self.errors(ops, &truncated);
        Ok(Bounded {
            tucker: truncated.tucker,
            stored: errors[0],
            original: errors.get(1).copied(),
            widths,
            is_short_of_memory: self.is_short_of_memory,
            most_numbers: self.most_numbers,
        })
    }
}
