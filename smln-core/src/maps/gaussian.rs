//! Standard normal numbers by Box-Muller, in f32 arithmetic that vectorises and needs no libm.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use super::draw;
use crate::base::real::{Convert, Real};
use crate::simd::isa::{Isa, Kernel, dispatch};

/// Pairs made at a time. Column c of a row is number c % 16 of group c / 16.
const PAIRS: usize = 8;
/// Groups of pairs that go through the transform together.
const BATCH: usize = 8;

/// ln x for x in (0, 1).
#[inline(always)]
fn ln(x: f32) -> f32 {
    let exponent = (x.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()) as i32) >> 23;
    let mantissa = f32::from_bits(x.to_bits().wrapping_sub((exponent << 23) as u32));
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let zz = z * z;
    exponent as f32 * LN_2 + 2.0 * z * (1.0 + zz * (1.0 / 3.0 + zz * (0.2 + zz * (1.0 / 7.0))))
}

#[inline(always)]
fn pair(high: u32, low: u32) -> (f32, f32) {
    const STEP: f32 = 1.0 / (1 << 23) as f32;
    let radius = (-2.0 * ln(((high >> 9) as i32 as f32 + 0.5) * STEP)).sqrt();
    // An angle within a quarter turn; a sign and a swap take it round the circle.
    let angle = (((low >> 9) as i32 as f32 + 0.5) * STEP - 0.5) * FRAC_PI_2;
    let square = angle * angle;
    let sin = angle * (1.0 - square * (1.0 / 6.0 - square * (1.0 / 120.0 - square * (1.0 / 5040.0))));
    let cos = 1.0 - square * (0.5 - square * (1.0 / 24.0 - square * (1.0 / 720.0 - square * (1.0 / 40320.0))));
    let cos = f32::from_bits(cos.to_bits() | low << 31);
    if low & 2 == 0 { (radius * cos, radius * sin) } else { (radius * sin, radius * cos) }
}

struct GaussianRows<'a, T> {
    keys: &'a [u64],
    width: usize,
    target: &'a mut [T],
}

impl<T: Real> Kernel for GaussianRows<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        let groups = self.width.div_ceil(2 * PAIRS);
        let mut row = 0;
        let mut group = 0;
        for batch in self.target.as_chunks_mut::<{ 2 * PAIRS }>().0.chunks_mut(BATCH) {
            let mut bits = [[0; PAIRS]; BATCH];
            for bits in &mut bits[..batch.len()] {
                *bits = std::array::from_fn(|lane| draw(self.keys[row], (group * PAIRS + lane) as u64));
                (row, group) = if group + 1 == groups { (row + 1, 0) } else { (row, group + 1) };
            }
            let (mut first, mut second) = ([0.0; PAIRS * BATCH], [0.0; PAIRS * BATCH]);
            for (at, &bits) in bits.as_flattened().iter().enumerate() {
                (first[at], second[at]) = pair((bits >> 32) as u32, bits as u32);
            }
            for (at, numbers) in batch.iter_mut().enumerate() {
                for lane in 0..PAIRS {
                    numbers[lane] = T::nearest(first[at * PAIRS + lane].into());
                    numbers[PAIRS + lane] = T::nearest(second[at * PAIRS + lane].into());
                }
            }
        }
    }
}

/// The distance between the rows that [`fill_rows`] writes.
pub fn row_stride(width: usize) -> usize {
    width.next_multiple_of(2 * PAIRS)
}

/// Writes a row of `width` standard normal numbers for each key.
pub fn fill_rows<T: Real>(keys: &[u64], width: usize, target: &mut [T]) {
    assert_eq!(target.len(), keys.len() * row_stride(width));
    dispatch(GaussianRows { keys, width, target });
}
