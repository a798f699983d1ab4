//! Magnitudes and norms. Squares of 1e25 leave f32's range, so everything is scaled first.

use super::isa::{Isa, Kernel, dispatch};
use crate::base::error::{Error, Result};
use crate::base::real::{Convert, Real};
use crate::base::threads::{CHUNK, Parallel};

const LANES: usize = 32;

struct MaxAbs<R>(R);

fn max_abs_one_by_one<T: Real>(values: &[T]) -> f64 {
    let sizes = values.iter().map(|&value| value.as_f64().abs());
    sizes.map(|size| if size.is_nan() { f64::INFINITY } else { size }).fold(0.0, f64::max)
}

impl<'a, T: Real, R: Iterator<Item = &'a [T]>> MaxAbs<R> {
    #[inline(always)]
    fn by_lanes<I: Isa, const N: usize>(self) -> f64 {
        // x·0 is NaN exactly when x is not finite, which a comparison would pass over.
        let mut largest = [T::zero(); N];
        let mut not_finite = [T::zero(); N];
        let mut of_short_rows = 0.0;
        for row in self.0 {
            if row.len() < N {
                of_short_rows = max_abs_one_by_one(row).max(of_short_rows);
                continue;
            }
            for start in (0..row.len()).step_by(N) {
                // The last group may overlap the one before.
                let group = &row[start.min(row.len() - N)..][..N];
                let mut next = largest;
                for lane in 0..N {
                    let size = group[lane].abs();
                    next[lane] = if size > largest[lane] { size } else { largest[lane] };
                    not_finite[lane] = I::mul_add(size, T::zero(), not_finite[lane]);
                }
                largest = next;
            }
        }
        max_abs_one_by_one([largest, not_finite].as_flattened()).max(of_short_rows)
    }
}

impl<'a, T: Real, R: Iterator<Item = &'a [T]>> Kernel for MaxAbs<R> {
    type Output = f64;

    #[inline(always)]
    fn run<I: Isa>(self, _: I) -> f64 {
        // Both running values must fit in AVX2's registers.
        if const { size_of::<T>() <= 4 } { self.by_lanes::<I, LANES>() } else { self.by_lanes::<I, { LANES / 2 }>() }
    }
}

/// The largest magnitude in some rows, or infinity if any value is not finite. It runs on this thread.
pub fn max_abs_of_rows<'a, T: Real>(rows: impl IntoIterator<Item = &'a [T]>) -> f64 {
    dispatch(MaxAbs(rows.into_iter()))
}

/// Whether `T` holds the squares of values of this size, and sums of them, with room below for rounding.
/// For a type of less range than f32, no size is taken as safe.
pub fn is_safe_size<T: Real>(size: f64) -> bool {
    (1e-4..1e10).contains(&size) && T::max_value().as_f64() > 1e38
}

/// Checks that values which were computed from finite ones have not overflowed.
pub fn check_in_range<T: Real>(values: &[T]) -> Result<()> {
    if values.max_abs().is_finite() { Ok(()) } else { Err(Error::Overflow { size: T::max_value().as_f64() }) }
}

/// A power of two near `size` whose reciprocal `T` also holds; 1 for zero.
pub fn binary_scale<T: Real>(size: f64) -> f64 {
    if size == 0.0 || !size.is_finite() {
        return 1.0;
    }
    let smallest = T::min_positive_value().as_f64().max(f64::MIN_POSITIVE);
    size.clamp(smallest, 1.0 / smallest).log2().floor().exp2()
}

struct Squares<'a, T>(&'a [T], f64);

impl<T: Real> Kernel for Squares<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn run<I: Isa>(self, _: I) -> f64 {
        let (groups, tail) = self.0.as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        for group in groups {
            for lane in 0..LANES {
                let value = group[lane].as_f64() * self.1;
                sums[lane] = I::mul_add(value, value, sums[lane]);
            }
        }
        sums.iter().sum::<f64>() + tail.iter().map(|&value| (value.as_f64() * self.1).powi(2)).sum::<f64>()
    }
}

struct Dot<'a, T>(&'a [T], &'a [T]);

impl<T: Real> Kernel for Dot<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn run<I: Isa>(self, _: I) -> f64 {
        let (a_groups, a_tail) = self.0.as_chunks::<LANES>();
        let (b_groups, b_tail) = self.1.as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        for (a, b) in a_groups.iter().zip(b_groups) {
            for lane in 0..LANES {
                sums[lane] = I::mul_add(a[lane].as_f64(), b[lane].as_f64(), sums[lane]);
            }
        }
        sums.iter().sum::<f64>() + a_tail.iter().zip(b_tail).map(|(a, b)| a.as_f64() * b.as_f64()).sum::<f64>()
    }
}

/// The inner product, summed in f64 on this thread.
pub fn dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    dispatch(Dot(a, b))
}

/// Entrywise work on many numbers, over the pool.
pub trait Values<T> {
    /// The largest magnitude, or infinity if any value is not finite.
    fn max_abs(&self) -> f64;

    /// The Euclidean norm, summed in f64.
    fn norm(&self) -> f64;

    /// Multiplies in place.
    fn scale(&mut self, factor: f64);

    /// Divides by a power of two if squares could leave the type's range, and returns the divisor.
    fn rescale(&mut self) -> f64;

    /// Adds `weight · source`.
    fn add_scaled(&mut self, source: &[T], weight: T);
}

impl<T: Real> Values<T> for [T] {
    #[inline(never)]
    fn max_abs(&self) -> f64 {
        if self.len() <= CHUNK {
            return max_abs_of_rows([self]);
        }
        let mut sizes = vec![0.0; self.len().div_ceil(CHUNK)];
        self.chunks(CHUNK).zip(&mut sizes).for_each_parallel(|(chunk, size)| *size = max_abs_of_rows([chunk]));
        sizes.into_iter().fold(0.0, f64::max)
    }

    #[inline(never)]
    fn norm(&self) -> f64 {
        let chunk_norm = |chunk: &[T]| {
            let plain = dispatch(Squares(chunk, 1.0));
            if (1e-200..1e200).contains(&plain) {
                return plain.sqrt();
            }
            let unit = binary_scale::<f64>(max_abs_of_rows([chunk]));
            dispatch(Squares(chunk, 1.0 / unit)).sqrt() * unit
        };
        if self.len() <= CHUNK {
            return chunk_norm(self);
        }
        let mut parts = vec![0.0; self.len().div_ceil(CHUNK)];
        self.chunks(CHUNK).zip(&mut parts).for_each_parallel(|(chunk, part)| *part = chunk_norm(chunk));
        parts.into_iter().fold(0.0, f64::hypot)
    }

    #[inline(never)]
    fn scale(&mut self, factor: f64) {
        if factor != 1.0 {
            let factor: T = T::nearest(factor);
            self.chunks_mut(CHUNK).for_each_parallel(|chunk| {
                for value in chunk {
                    *value = *value * factor;
                }
            });
        }
    }

    fn rescale(&mut self) -> f64 {
        let size = self.max_abs();
        if is_safe_size::<T>(size) {
            return 1.0;
        }
        let divisor = binary_scale::<T>(size);
        self.scale(1.0 / divisor);
        divisor
    }

    #[inline(never)]
    fn add_scaled(&mut self, source: &[T], weight: T) {
        self.chunks_mut(CHUNK).zip(source.chunks(CHUNK)).for_each_parallel(|(sums, terms)| {
            for (sum, &term) in sums.iter_mut().zip(terms) {
                *sum = *sum + weight * term;
            }
        });
    }
}

/// Arithmetic on norms that forms no square.
pub trait Norm {
    /// The norm that is left once an orthogonal `part` is taken out: √(self² − part²), which undoes
    /// `hypot`. It is 0 where rounding makes the part the larger.
    fn minus_orthogonal(self, part: f64) -> f64;

    /// An error as a share of the data's `norm`. No error in nothing counts as none.
    fn relative_to(self, norm: f64) -> f64;
}

impl Norm for f64 {
    fn minus_orthogonal(self, part: f64) -> f64 {
        if self > part { self * ((1.0 - part / self) * (1.0 + part / self)).sqrt() } else { 0.0 }
    }

    fn relative_to(self, norm: f64) -> f64 {
        match (self, norm) {
            (0.0, _) => 0.0,
            (_, 0.0) => 1.0,
            _ => self / norm,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_of_every_row_counts() {
        for len in [1, LANES / 2 - 1, LANES / 2, LANES - 1, LANES, LANES + 1, 3 * LANES - 5] {
            for at in 0..3 * len {
                for (value, size) in [(-7.0, 7.0), (f32::NAN, f64::INFINITY), (f32::NEG_INFINITY, f64::INFINITY)] {
                    let mut values = vec![2.0; 3 * len];
                    values[at] = value;
                    assert_eq!(max_abs_of_rows(values.chunks(len)), size, "entry {at} of rows of {len}");
                    let doubles: Vec<f64> = values.into_iter().map(f64::from).collect();
                    assert_eq!(max_abs_of_rows(doubles.chunks(len)), size, "entry {at} of rows of {len}, in f64");
                }
            }
        }
    }
}
