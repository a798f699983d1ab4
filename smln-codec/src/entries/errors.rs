//! Compares decoded values with the original ones, and finds the corrections that a bound needs.

use smln_core::internal::{CHUNK, Parallel};

use super::finish::Finish;
use super::original::Original;
use super::values::BLOCK;
use crate::base::target::Accuracy;
use crate::base::work::{Work, fold_lanes, larger, sum_of, vectorised};

/// What a comparison found. Its sums are in the tensor's units.
#[derive(Default)]
pub struct Errors {
    pub squares: f64,
    sum: f64,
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
                let mut truth = [V::zero(); BLOCK];
                let mut decoded = [V::zero(); BLOCK];
                let [bound, step, per_unit] = [bound, finish.correction, 1.0 / finish.unit].map(V::of);
                for (first, corrections) in (start..entries.min(start + CHUNK)).step_by(BLOCK).zip(corrections) {
                    let len = BLOCK.min(entries - first);
                    let truth = &mut truth[..len];
                    let decoded = &mut decoded[..len];
                    original.load(first, truth);
                    finish.approximate(tensor.get(first..).unwrap_or_default(), decoded);
                    errors.corrected |= find_corrections(truth, decoded, bound, step, corrections);
                    finish.correct(corrections, decoded);
                    errors.add(first, truth, decoded, move |_| bound, per_unit);
                }
            });
            errors
        });
        parts.into_iter().fold(Self::default(), Self::merged)
    }

    /// Of the values that `decode` gives for a block and its position. An entry may be off by the `bound` of its value.
    pub fn of_decoded(
        original: &Original<'_>,
        unit: f64,
        bound: impl Fn(f64) -> f64 + Copy + Sync,
        decode: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Self {
        let of_block = |first: usize, truth: &mut [f64]| {
            let decoded = &mut [0.0; BLOCK][..truth.len()];
            decode(first, decoded);
            let mut errors = Self::default();
            vectorised!(errors.add(first, truth, decoded, bound, 1.0 / unit));
            errors
        };
        original.fold(of_block, Self::merged)
    }

    /// Counts the errors of a block that starts at `first`, and spoils `decoded`. An entry past its bound is patched.
    #[inline(always)]
    fn add<V: Work>(&mut self, first: usize, truth: &[V], decoded: &mut [V], bound: impl Fn(V) -> V, per_unit: V) {
        let mut needs_patches = false;
        for (error, &truth) in decoded.iter_mut().zip(truth) {
            // An entry in the mask is NaN, and has no error.
            *error = if truth.is_nan() { V::zero() } else { *error - truth };
            needs_patches |= error.abs() > bound(truth);
        }
        if needs_patches {
            for ((position, error), &truth) in (first..).zip(&mut *decoded).zip(truth) {
                if error.abs() > bound(truth) {
                    self.patches.push(position);
                    *error = V::zero();
                }
            }
        }
        self.largest = self.largest.max(fold_lanes(decoded, V::zero(), |error| error.abs(), larger).double());
        self.sum += sum_of(decoded, |error| error * per_unit).double();
        self.squares += sum_of(decoded, |error| (error * per_unit) * (error * per_unit)).double();
    }

    fn merged(mut self, other: Self) -> Self {
        self.squares += other.squares;
        self.sum += other.sum;
        self.largest = self.largest.max(other.largest);
        self.corrected |= other.corrected;
        self.patches.extend(other.patches);
        self
    }

    pub fn accuracy(&self, original: &Original<'_>, unit: f64) -> Accuracy {
        let exact = original.data.exact();
        let rmse = (self.squares / exact.count.max(1) as f64).sqrt() * unit;
        Accuracy { rmse, max_error: self.largest, ..exact }
    }

    /// The mean error of so many entries.
    pub fn bias(&self, entries: usize, unit: f64) -> f64 {
        self.sum / entries.max(1) as f64 * unit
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
