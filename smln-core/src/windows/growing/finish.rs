//! The truncation at the end of the pass, which spends what is left of the tolerance.

use super::ledger::{Account, Epoch, Ledger};
use super::limits::GrowingScheme;
use crate::array::matrix::Matrix;
use crate::array::tensor::{Reduced, TensorView};
use crate::backend::basis::{Basis, mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::axes::sort_few;
use crate::base::error::Result;
use crate::base::grid::Grid;
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Norm, Values, check_in_range};
use crate::tucker::form::Tucker;
use crate::tucker::truncation::TruncationPath;

/// The share of what is certain to fit that a first, rough truncation may remove.
const ROUGH_SHARE: f64 = 0.9;
/// Truncation then goes on in two stages, since singular vectors shift as other axes are cut.
const STAGES: [Stage; 2] = [Stage { share: 0.93, slack: 0.2 }, Stage { share: 1.0, slack: 0.005 }];
/// In ε of the values' norm: the rounding that may lie along the error. The rest is noise or lies along the result, and
/// so adds in squares. That grows as the root of the axes, and of the vectors and the cuts.
const ALIGNED_ROUNDING: f64 = 16.0;
const ROUNDING_PER_AXIS: f64 = 64.0;
const ROUNDING_PER_VECTOR: f64 = 4.0;
/// Singular values from a Gram matrix are within this factor of the truth.
const SINGULAR_VALUE_MARGIN: f64 = 1.01;

/// One search for a smaller truncation.
struct Stage {
    /// The share of the tolerance that it goes to.
    share: f64,
    /// It ends when it could save no more than this share of the numbers.
    slack: f64,
}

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
    /// The shape of the core.
    pub widths: Vec<usize>,
    pub ledger: Ledger,
    pub is_short_of_memory: bool,
    pub most_numbers: f64,
}

/// The norms that rounding adds to the error at most.
struct Rounding {
    orthogonal: f64,
    aligned: f64,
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

    /// The factor that covers the rounding of the norms themselves, which are sums of very many squares.
    fn margin() -> f64 {
        1.0 + 0.1 * T::epsilon_f64().sqrt()
    }

    fn rounding(&self, account: &Account) -> Rounding {
        let unit = T::epsilon_f64() * account.worked.max(account.observed);
        let axes = (self.widths.len() as f64).sqrt();
        let vectors = ((self.widths.iter().sum::<usize>() + self.ledger.cuts) as f64).sqrt();
        Rounding {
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

    /// A norm that truncation can remove within `level`, however that meets the losses.
    fn certain_budget(&self, level: f64) -> f64 {
        let of_account = |account: &Account| {
            let rounding = self.rounding(account);
            let left = ((level * account.observed - rounding.aligned) / Self::margin())
                .minus_orthogonal(rounding.orthogonal)
                - account.projected;
            left.minus_orthogonal(account.cut) / account.weight
        };
        self.ledger.accounts().filter(|account| account.weight > 0.0).map(of_account).fold(f64::INFINITY, f64::min)
    }

    /// ST-HOSVD to the ranks that are allowed, which may also remove the norm `budget`. The core shrinks on the way,
    /// so this takes far less work than a path from the whole of it does.
    fn cut_roughly(&self, ops: &dyn TensorOps<T>, mut tucker: Tucker<T>, budget: f64) -> Result<Truncated<T>> {
        let mut axes: Vec<usize> =
            (0..tucker.factors.len()).filter(|axis| !self.scheme.skipped.contains(axis)).collect();
        sort_few(&mut axes, |&axis| tucker.ranks()[axis]);
        let unit = tucker.core.data_mut().rescale();
        let share = budget / unit / (axes.len() as f64).sqrt() / SINGULAR_VALUE_MARGIN;
        let mut removed = 0.0_f64;
        for axis in axes {
            let Basis { vectors, sigma } = mode_basis(ops, tucker.core.data(), tucker.ranks().around(axis), 1)?;
            let mut rank = sigma.len();
            let mut tail = 0.0_f64;
            while rank > self.scheme.ranks[axis] || (rank > 1 && tail.hypot(sigma[rank - 1]) <= share) {
                rank -= 1;
                tail = tail.hypot(sigma[rank]);
            }
            if rank < tucker.ranks()[axis] {
                tucker.project(ops, axis, resize_columns(&vectors, rank));
                removed = removed.hypot(tail);
            }
        }
        tucker.core.data_mut().scale(unit);
        check_in_range(tucker.core.data())?;
        Ok(Truncated { tucker, removed: SINGULAR_VALUE_MARGIN * removed * unit })
    }

    /// The smallest truncation found whose bound is within `level`, as that of `largest` is.
    fn shrink(&self, ops: &dyn TensorOps<T>, largest: Truncated<T>, level: f64, slack: f64) -> Result<Truncated<T>> {
        let before = largest.removed;
        let budget = self.ledger.spare(level, |account| account.projected.hypot(account.cut)).minus_orthogonal(before);
        let path = TruncationPath::new(ops, largest.tucker, &self.scheme.skipped)?;
        let truncations = path.descend(budget);
        let at = |step: usize| {
            let truncation = &truncations[step];
            Truncated { tucker: path.at(ops, &truncation.ranks), removed: before.hypot(truncation.removed) }
        };
        let certain = self.certain_budget(level).minus_orthogonal(before);
        let mut good = truncations.partition_point(|truncation| truncation.removed <= certain).saturating_sub(1);
        let mut bad = truncations.len();
        let stored = |step: usize| truncations[step].stored as f64;
        while stored(bad - 1) < (1.0 - slack) * stored(good) {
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
    pub fn truncate(self, ops: &dyn TensorOps<T>, whole: Tucker<T>) -> Result<Bounded<T>> {
        check_in_range(whole.core.data())?;

        let mut truncated = self.cut_roughly(ops, whole, ROUGH_SHARE * self.certain_budget(self.scheme.tolerance))?;
        for Stage { share, slack } in STAGES {
            let level = share * self.scheme.tolerance;
            if self.is_within(ops, &truncated, level) {
                truncated = self.shrink(ops, truncated, level, slack)?;
            }
        }
        let errors = self.errors(ops, &truncated);
        Ok(Bounded {
            tucker: truncated.tucker,
            stored: errors[0],
            original: errors.get(1).copied(),
            widths: self.widths,
            is_short_of_memory: self.is_short_of_memory,
            most_numbers: self.most_numbers,
        })
    }
}
