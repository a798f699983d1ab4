//! The truncation at the end of the pass, which spends what is left of the tolerance.

use super::bound::{Collected, KnownError};
use crate::backend::basis::{Basis, mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::base::axes::sort_few;
use crate::base::error::Result;
use crate::base::grid::Grid;
use crate::base::real::Real;
use crate::simd::norm::{Norm, Values, check_in_range};
use crate::tucker::form::Tucker;
use crate::tucker::truncation::{Truncation, TruncationPath};

/// The share of what is certain to fit that a first, rough truncation may remove.
const ROUGH_SHARE: f64 = 0.9;
const FIRST_STAGE: Stage = Stage { share: 0.93, slack: 0.2 };
const LAST_STAGE: Stage = Stage { share: 1.0, slack: 0.005 };
/// Up to this rank, one vector is a large step.
const FEW_VECTORS: usize = 6;
/// Singular values from a Gram matrix are within this factor of the truth.
const SINGULAR_VALUE_MARGIN: f64 = 1.01;

/// One search for a smaller truncation.
struct Stage {
    /// The share of the tolerance that it goes to.
    share: f64,
    /// It ends when it could save no more than this share of the numbers.
    slack: f64,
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

/// A truncation, and the norm that it has removed from the core.
struct Truncated<T> {
    tucker: Tucker<T>,
    removed: f64,
    /// Its [overlap](Collected::overlaps) with each epoch's losses.
    overlaps: Vec<f64>,
}

/// The ever smaller forms of a [`Truncated`], with what is known of that.
struct Search<T> {
    path: TruncationPath<T>,
    removed: f64,
    overlaps: Vec<f64>,
}

impl<T: Real> Collected<T> {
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
            // A factor is put in order even if it keeps its rank.
            if rank < tucker.ranks()[axis] || tucker.factors[axis].is_some() {
                tucker.project(ops, axis, resize_columns(&vectors, rank));
                removed = removed.hypot(tail);
            }
        }
        tucker.core.data_mut().scale(unit);
        check_in_range(tucker.core.data())?;
        Ok(Truncated { overlaps: self.overlaps(ops, &tucker), tucker, removed: SINGULAR_VALUE_MARGIN * removed * unit })
    }

    /// The truncations from the ranks `first` on that could be within `level`, if nothing overlapped.
    fn descend(&self, search: &Search<T>, first: &[usize], level: f64) -> Vec<Truncation> {
        let spare = self.ledger.spare(level, |account| account.projected.hypot(account.cut));
        let mut truncations = search.path.descend_from(first, spare.minus_orthogonal(search.removed));
        for truncation in &mut truncations {
            truncation.removed = truncation.removed.hypot(search.removed);
        }
        truncations
    }

    fn truncated(&self, ops: &dyn TensorOps<T>, search: &Search<T>, truncation: &Truncation) -> Truncated<T> {
        let tucker = search.path.at(ops, &truncation.ranks);
        Truncated { overlaps: self.overlaps(ops, &tucker), removed: truncation.removed, tucker }
    }

    /// The ranks to start a search from. One of a few vectors, such as colour has, may halve the core and cost much of the
    /// tolerance. So those are dropped first, before many small steps have spent it.
    fn first_ranks(&self, ops: &dyn TensorOps<T>, search: &Search<T>) -> Vec<usize> {
        let tolerance = self.scheme.tolerance;
        let all = search.path.ranks();
        let smallest_from = |first: &[usize]| {
            let is_likely = |truncation: &Truncation| self.is_within(truncation.removed, &search.overlaps, tolerance);
            self.descend(search, first, tolerance).into_iter().take_while(is_likely).last()
        };
        let Some(mut best) = smallest_from(all) else { return all.to_vec() };
        let mut first = all.to_vec();
        for axis in (0..all.len()).filter(|axis| !self.scheme.skipped.contains(axis)) {
            if best.ranks[axis] > FEW_VECTORS {
                continue;
            }
            first[axis] = (best.ranks[axis] - 1).max(1);
            match smallest_from(&first).filter(|fewer| fewer.stored < best.stored) {
                Some(fewer) => best = fewer,
                None => first[axis] = best.ranks[axis],
            }
        }
        if first == all {
            return first;
        }
        let start = self.truncated(ops, search, &self.descend(search, &first, 0.0)[0]);
        if self.is_within(start.removed, &start.overlaps, tolerance) { first } else { all.to_vec() }
    }

    /// The smallest truncation found whose bound is within a stage's share, or else that at the ranks `first`.
    ///
    /// Overlaps are costly to find, and change slowly along the path. So those of the last try say which to try next.
    fn shrink(&self, ops: &dyn TensorOps<T>, search: Search<T>, first: &[usize], stage: Stage) -> Truncated<T> {
        let level = stage.share * self.scheme.tolerance;
        let truncations = self.descend(&search, first, level);
        let stored = |step: usize| truncations[step].stored as f64;
        let mut overlaps = search.overlaps.clone();
        let mut best = None;
        let mut good = 0;
        let mut bad = truncations.len();
        loop {
            let is_likely = |truncation: &Truncation| self.is_within(truncation.removed, &overlaps, level);
            let next = good + truncations[good + 1..bad].partition_point(is_likely);
            if next == good || (best.is_some() && stored(next) >= (1.0 - stage.slack) * stored(good)) {
                return best.unwrap_or_else(|| self.truncated(ops, &search, &truncations[good]));
            }
            let tried = self.truncated(ops, &search, &truncations[next]);
            overlaps.clone_from(&tried.overlaps);
            if self.is_within(tried.removed, &overlaps, level) {
                good = next;
                best = Some(tried);
            } else {
                bad = next;
            }
        }
    }

    /// Spends the rest of the tolerance, in two stages, since singular vectors shift as other axes are cut.
    fn shrink_in_stages(&self, ops: &dyn TensorOps<T>, rough: Truncated<T>) -> Result<Truncated<T>> {
        let Truncated { tucker, removed, overlaps } = rough;
        let search = Search { path: TruncationPath::of_ordered(ops, tucker, &self.scheme.skipped)?, removed, overlaps };
        let first = self.first_ranks(ops, &search);
        let Truncated { tucker, removed, overlaps } = self.shrink(ops, search, &first, FIRST_STAGE);

        let search = Search { path: TruncationPath::new(ops, tucker, &self.scheme.skipped)?, removed, overlaps };
        let first = search.path.ranks().to_vec();
        Ok(self.shrink(ops, search, &first, LAST_STAGE))
    }

    /// Cuts the core to the ranks that are allowed, and then as far as the tolerance allows.
    pub fn truncate(self, ops: &dyn TensorOps<T>, whole: Tucker<T>) -> Result<Bounded<T>> {
        check_in_range(whole.core.data())?;
        let mut truncated = self.cut_roughly(ops, whole, ROUGH_SHARE * self.certain_budget(self.scheme.tolerance))?;
        if self.is_within(truncated.removed, &truncated.overlaps, self.scheme.tolerance) {
            truncated = self.shrink_in_stages(ops, truncated)?;
        }
        let errors = self.errors(truncated.removed, &truncated.overlaps);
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
