//! A block's values, as floats or as bytes, and their conversion.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::isa::{Isa, Kernel, dispatch};
use super::norm::Values;
use super::sample::{Byte, Sample};
use super::transpose::transpose;
use crate::base::grid::spans;
use crate::base::real::Real;
use crate::base::threads::{CHUNK, Parallel};

/// The values of a block.
#[derive(Debug, Clone, Copy)]
pub enum Samples<'a, T> {
    /// In the working precision.
    Native(&'a [T]),
    /// Unsigned bytes.
    Bytes(&'a [Byte]),
}

/// Runs `$body` with `$values` bound to the slice inside `$samples`.
macro_rules! with_samples {
    ($samples:expr, |$values:ident| $body:expr) => {
        match $samples {
            $crate::simd::samples::Samples::Native($values) => $body,
            $crate::simd::samples::Samples::Bytes($values) => $body,
        }
    };
}
pub(crate) use with_samples;

struct ConvertAll<'a, S, T>(&'a [S], &'a mut [T]);

impl<S: Sample<T>, T> Kernel for ConvertAll<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        S::get_all(self.0, self.1);
    }
}

struct Minus<'a, S, T>(&'a [S], &'a mut [T]);

impl<S: Sample<T>, T: Real> Kernel for Minus<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        for (other, value) in self.1.iter_mut().zip(self.0) {
            *other = value.get() - *other;
        }
    }
}

struct ByteSquares<'a>(&'a [Byte]);

impl ByteSquares<'_> {
    /// The squares of this many just fit in 32 bits.
    const MOST: usize = 1 << 16;
}

impl Kernel for ByteSquares<'_> {
    type Output = u32;

    #[inline(always)]
    fn run<I: Isa>(self, _: I) -> u32 {
        let mut sum = 0;
        for byte in self.0 {
            sum += u32::from(byte.0) * u32::from(byte.0);
        }
        sum
    }
}

impl<'a, T: Real> Samples<'a, T> {
    /// Unsigned bytes, as they are.
    pub fn bytes(bytes: &'a [u8]) -> Self {
        Self::Bytes(bytemuck::cast_slice(bytes))
    }

    /// The number of values.
    #[allow(clippy::len_without_is_empty, reason = "a block is never empty")]
    pub fn len(&self) -> usize {
        with_samples!(self, |values| values.len())
    }

    /// Some of the values.
    pub fn part(self, range: Range<usize>) -> Self {
        match self {
            Self::Native(values) => Self::Native(&values[range]),
            Self::Bytes(values) => Self::Bytes(&values[range]),
        }
    }

    /// One value.
    pub fn get(&self, at: usize) -> T {
        with_samples!(self, |values| values[at].get())
    }

    /// Writes the values in the working precision.
    #[inline(never)]
    pub fn convert(self, target: &mut [T]) {
        assert_eq!(self.len(), target.len());
        with_samples!(self, |values| dispatch(ConvertAll(values, target)));
    }

    /// [`convert`](Self::convert) over the pool.
    pub fn convert_parallel(self, target: &mut [T]) {
        let chunks = target.chunks_mut(CHUNK).zip(spans(self.len(), CHUNK));
        chunks.for_each_parallel(|(target, range)| self.part(range).convert(target));
    }

    /// Replaces each of `others` by this value less it, and returns the norm of the differences.
    pub fn minus(self, others: &mut [T]) -> f64 {
        let mut norms = vec![0.0; self.len().div_ceil(CHUNK)];
        let chunks = others.chunks_mut(CHUNK).zip(spans(self.len(), CHUNK)).zip(&mut norms);
        chunks.for_each_parallel(|((others, range), norm)| {
            with_samples!(self.part(range), |values| dispatch(Minus(values, others)));
            *norm = others.norm();
        });
        norms.into_iter().fold(0.0, f64::hypot)
    }

    /// The Euclidean norm.
    pub fn norm(self) -> f64 {
        match self {
            Self::Native(values) => values.norm(),
            Self::Bytes(values) => {
                let total = AtomicU64::new(0);
                values.chunks(ByteSquares::MOST).for_each_parallel(|chunk| {
                    total.fetch_add(dispatch(ByteSquares(chunk)).into(), Ordering::Relaxed);
                });
                (total.into_inner() as f64).sqrt()
            }
        }
    }

    /// Writes the transpose of the `rows × cols` matrix whose rows lie `stride` apart.
    pub fn transpose(self, stride: usize, rows: usize, cols: usize, target: &mut [T], target_stride: usize) {
        with_samples!(self, |values| transpose(values, stride, rows, cols, target, target_stride));
    }
}
