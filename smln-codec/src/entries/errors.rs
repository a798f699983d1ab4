//! Compares decoded values with the original ones, and finds the corrections that a bound needs.

use smln_core::internal::{CHUNK, Parallel};

use super::finish::Finish;
use super::original::Original;
use super::values::BLOCK;
use crate::base::target::Accuracy;
use crate::base::work::{Work, fold_lanes, larger, sum_of, vectorised};

/// What a comparison found. Its sum of squares is in the tensor's units.
#[derive(Default)]
pub struct Errors {
    pub squares: f64,
    largest: f64,
    pub corrected: bool,
    /// The entries that no correction brings within the bound.
    pub patches: Vec<usize>,
}

impl Errors {
    /// Finishes a tensor, which may be empty for all zeros, in the precision V. If there is room for `corrections`, it
    /// first finds those that bring every entry within `bound`.
    pub fn measure<T: Work, V: Work>(
        original: &Original<'_>,
        finish: &Finish,
        tensor: &[T],
        corrections: &mut [T],
        bound: f64,
    ) -> Self {
        let entries = original.entries();
        let corrections = corrections.chunks_mut(CHUNK).chain(std::iter::repeat_with(Default::default));
        let parts = (0..entries).step_by(CHUNK).zip(corrections).map_parallel(|(start, corrections)| {
            let corrections = corrections.chunks_mut(BLOCK).chain(std::iter::repeat_with(Default::default));
            let mut errors = Self::default();
            vectorised!({
                let (mut truth, mut decoded) = ([V::zero(); BLOCK], [V::zero(); BLOCK]);
                let [bound, step, per_unit] = [bound, finish.correction, 1.0 / finish.unit].map(V::of);
                for (first, corrections) in (start..entries.min(start + CHUNK)).step_by(BLOCK).zip(corrections) {
                    let len = BLOCK.min(entries - first);
                    let (truth, decoded) = (&mut truth[..len], &mut decoded[..len]);
                    original.load(first, truth);
                    finish.approximate(tensor.get(first..).unwrap_or_default(), decoded);
                    errors.corrected |= find_corrections(truth, decoded, bound, step, corrections);
                    finish.correct(corrections, decoded);
                    errors.add(first, truth, decoded, bound, per_unit);
                }
            });
            errors
        });
        parts.into_iter().fold(Self::default(), Self::merged)
    }

    /// Counts the errors of a block that starts at `first`, and spoils `decoded`. An entry past the bound is patched.
    #[inline(always)]
    fn add<V: Work>(&mut self, first: usize, truth: &[V], decoded: &mut [V], bound: V, per_unit: V) {
        // A missing entry is NaN, and counts as no error.
        decoded.iter_mut().zip(truth).for_each(|(error, &truth)| *error = larger((*error - truth).abs(), V::zero()));
        let mut largest = fold_lanes(decoded, V::zero(), |error| error, larger);
        if largest > bound {
            for (position, error) in (first..).zip(&mut *decoded).filter(|(_, error)| **error > bound) {
                self.patches.push(position);
                *error = V::zero();
            }
            largest = fold_lanes(decoded, V::zero(), |error| error, larger);
        }
        self.largest = self.largest.max(largest.double());
        self.squares += sum_of(decoded, |error| (error * per_unit) * (error * per_unit)).double();
    }

    fn merged(mut self, other: Self) -> Self {
        self.squares += other.squares;
        self.largest = self.largest.max(other.largest);
        self.corrected |= other.corrected;
        self.patches.extend(other.patches);
        self
    }

    pub fn accuracy(&self, original: &Original<'_>, finish: &Finish) -> Accuracy {
        let exact = original.moments.exact();
        let rmse = (self.squares / exact.count.max(1) as f64).sqrt() * finish.unit;
        Accuracy { rmse, max_error: self.largest, ..exact }
    }
}

/// Returns whether any is not zero.
#[inline(always)]
fn find_corrections<T: Work, V: Work>(truth: &[V], decoded: &[V], bound: V, step: V, corrections: &mut [T]) -> bool {
    let per_step = step.recip();
    let mut any = false;
    for ((correction, &truth), &decoded) in corrections.iter_mut().zip(truth).zip(decoded) {
        let miss = truth - decoded;
        let is_outside = miss.abs() > bound;
        *correction = if is_outside { T::of((miss * per_step).nearest_whole().double()) } else { T::zero() };
        any |= is_outside;
    }
    any
}
