//! Magnitudes and norms. Squares of 1e25 leave f32's range, so everything is scaled first.

use rayon::prelude::*;

use super::isa::{Isa, Kernel, dispatch};
use crate::base::real::{Real, real, wide};
use crate::base::threads::{CHUNK, spread};

const LANES: usize = 32;
/// Sizes whose squares, and sums of them, every float type holds with room below for rounding.
pub const SAFE_SIZES: std::ops::Range<f64> = 1e-4..1e10;

struct MaxAbs<'a, T>(&'a [T]);

impl<T: Real> Kernel for MaxAbs<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn run<I: Isa>(self, _: I) -> f64 {
        let (groups, tail) = self.0.as_chunks::<LANES>();
        // x·0 is NaN exactly when x is not finite, which a comparison would pass over.
        let (mut largest, mut not_finite) = ([T::zero(); LANES], [T::zero(); LANES]);
        for group in groups {
            let mut next = largest;
            for lane in 0..LANES {
                let size = group[lane].abs();
                next[lane] = if size > largest[lane] { size } else { largest[lane] };
                not_finite[lane] = I::mul_add(size, T::zero(), not_finite[lane]);
            }
            largest = next;
        }
        let lanes = [largest, not_finite];
        let sizes = lanes.as_flattened().iter().chain(tail).map(|&value| wide(value).abs());
        sizes.map(|size| if size.is_nan() { f64::INFINITY } else { size }).fold(0.0, f64::max)
    }
}

/// The largest magnitude, or infinity if any value is not finite.
pub fn max_abs<T: Real>(values: &[T]) -> f64 {
    if values.len() <= CHUNK {
        return dispatch(MaxAbs(values));
    }
    let mut sizes = vec![0.0; values.len().div_ceil(CHUNK)];
    spread(values.chunks(CHUNK).zip(&mut sizes), |(chunk, size)| *size = dispatch(MaxAbs(chunk)));
    sizes.into_iter().fold(0.0, f64::max)
}

/// A power of two near `size` whose reciprocal `T` also holds; 1 for zero.
pub fn binary_scale<T: Real>(size: f64) -> f64 {
    if size == 0.0 || !size.is_finite() {
        return 1.0;
    }
    let smallest = wide(T::min_positive_value()).max(f64::MIN_POSITIVE);
    size.clamp(smallest, 1.0 / smallest).log2().floor().exp2()
}

/// Multiplies in place.
pub fn scale<T: Real>(values: &mut [T], factor: f64) {
    if factor != 1.0 {
        let factor: T = real(factor);
        values.par_chunks_mut(CHUNK).for_each(|chunk| chunk.iter_mut().for_each(|value| *value = *value * factor));
    }
}

/// Divides by a power of two if squares could leave the type's range, and returns the divisor.
pub fn rescale<T: Real>(values: &mut [T]) -> f64 {
    let size = max_abs(values);
    if SAFE_SIZES.contains(&size) {
        return 1.0;
    }
    let divisor = binary_scale::<T>(size);
    scale(values, 1.0 / divisor);
    divisor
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
                let value = wide(group[lane]) * self.1;
                sums[lane] = I::mul_add(value, value, sums[lane]);
            }
        }
        sums.iter().sum::<f64>() + tail.iter().map(|&value| (wide(value) * self.1).powi(2)).sum::<f64>()
    }
}

/// The Euclidean norm, summed in f64.
pub fn norm<T: Real>(values: &[T]) -> f64 {
    let chunk_norm = |chunk: &[T]| {
        let plain = dispatch(Squares(chunk, 1.0));
        if (1e-200..1e200).contains(&plain) {
            return plain.sqrt();
        }
        let unit = binary_scale::<f64>(dispatch(MaxAbs(chunk)));
        dispatch(Squares(chunk, 1.0 / unit)).sqrt() * unit
    };
    let parts: Vec<f64> = values.par_chunks(CHUNK).map(chunk_norm).collect();
    parts.into_iter().fold(0.0, f64::hypot)
}

/// `target ← target + weight · source`.
pub fn add_scaled<T: Real>(target: &mut [T], source: &[T], weight: T) {
    target.par_chunks_mut(CHUNK).zip(source.par_chunks(CHUNK)).for_each(|(target, source)| {
        target.iter_mut().zip(source).for_each(|(sum, &term)| *sum = *sum + weight * term);
    });
}

/// √(a² − b²), or 0 where rounding makes `b` the larger.
pub fn leg(a: f64, b: f64) -> f64 {
    if a > b { a * ((1.0 - b / a) * (1.0 + b / a)).sqrt() } else { 0.0 }
}

/// `error / norm`, with no error in nothing counted as none.
pub fn relative(error: f64, norm: f64) -> f64 {
    match (error, norm) {
        (0.0, _) => 0.0,
        (_, 0.0) => 1.0,
        _ => error / norm,
    }
}
