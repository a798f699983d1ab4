//! Entrywise work on values with gaps, which are NaN, over the pool.

use super::isa::{Isa, Kernel, dispatch};
use super::norm::{Values, max_abs_of_rows};
use crate::base::real::Real;
use crate::base::threads::{CHUNK, Parallel};

/// The entries that go through a few loops together, in the first-level cache.
const RUN: usize = 1 << 11;

/// Writes the values with zeros in their gaps.
#[inline(always)]
fn without_gaps<T: Real>(values: &[T], target: &mut [T]) {
    for (target, &value) in target.iter_mut().zip(values) {
        *target = if value.is_nan() { T::zero() } else { value };
    }
}

struct MarkGaps<'a, T> {
    values: &'a [T],
    missing: &'a mut [bool],
}

impl<T: Real> Kernel for MarkGaps<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn run<I: Isa>(self, _: I) -> f64 {
        let mut known = [T::zero(); RUN];
        let mut largest = 0.0_f64;
        for (values, missing) in self.values.chunks(RUN).zip(self.missing.chunks_mut(RUN)) {
            for (is_missing, value) in missing.iter_mut().zip(values) {
                *is_missing = value.is_nan();
            }
            without_gaps(values, &mut known);
            largest = largest.max(max_abs_of_rows([&known[..values.len()]]));
        }
        largest
    }
}

/// Says of each value whether it is missing, and returns the largest magnitude of the others.
#[inline(never)]
pub fn mark_gaps<T: Real>(values: &[T], missing: &mut [bool]) -> f64 {
    let mut sizes = vec![0.0; values.len().div_ceil(CHUNK)];
    let chunks = values.chunks(CHUNK).zip(missing.chunks_mut(CHUNK)).zip(&mut sizes);
    chunks.for_each_parallel(|((values, missing), size)| *size = dispatch(MarkGaps { values, missing }));
    sizes.into_iter().fold(0.0, f64::max)
}

/// Norms over the entries that exist.
#[derive(Clone, Copy, Default)]
pub struct KnownNorms {
    /// Of the values.
    pub values: f64,
    /// Of their differences from a guess.
    pub error: f64,
}

impl KnownNorms {
    fn with(self, other: Self) -> Self {
        Self { values: self.values.hypot(other.values), error: self.error.hypot(other.error) }
    }
}

struct TakeKnown<'a, T> {
    values: &'a [T],
    guess: &'a mut [T],
    scratch: &'a mut [T],
}

impl<T: Real> Kernel for TakeKnown<'_, T> {
    type Output = KnownNorms;

    #[inline(always)]
    fn run<I: Isa>(self, _: I) -> KnownNorms {
        without_gaps(self.values, self.scratch);
        let values = self.scratch.norm();
        for ((guess, error), &value) in self.guess.iter_mut().zip(&mut *self.scratch).zip(self.values) {
            let filled = if value.is_nan() { *guess } else { value };
            *error = filled - *guess;
            *guess = filled;
        }
        KnownNorms { values, error: self.scratch.norm() }
    }
}

/// Replaces a guess by the values, except in their gaps.
#[inline(never)]
pub fn take_known<T: Real>(values: &[T], guess: &mut [T]) -> KnownNorms {
    let mut norms = vec![KnownNorms::default(); values.len().div_ceil(CHUNK)];
    values.chunks(CHUNK).zip(guess.chunks_mut(CHUNK)).zip(&mut norms).for_each_parallel(|((values, guess), norms)| {
        let mut scratch = [T::zero(); RUN];
        for (values, guess) in values.chunks(RUN).zip(guess.chunks_mut(RUN)) {
            *norms = norms.with(dispatch(TakeKnown { values, guess, scratch: &mut scratch[..values.len()] }));
        }
    });
    norms.into_iter().fold(KnownNorms::default(), KnownNorms::with)
}
