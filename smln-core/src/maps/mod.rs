//! The random maps. They are part of the sketch format: every entry is a pure function of the seed,
//! the map and its index, made from integer and IEEE arithmetic alone, and equal in f32 and f64.
//! `docs/formats.md` states them, and tests pin their values. Only the probes and those in `count`, `groups` and `runs`
//! are in no file. `kernels` applies the sparse ones.
//!
//! It may import `base`, `simd`, `array`, `backend`, `tucker` and `scheme`.

pub mod axis;
pub mod count;
pub mod fibre;
mod gaussian;
pub mod groups;
pub mod kernels;
pub mod runs;

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use crate::array::matrix::{MatRef, Matrix};
use crate::base::real::Real;
use crate::scheme::widths::NONZEROS;

/// Every entry of a sparse map is a multiple of 1/`STEPS`, so that bytes can be summed as integers.
pub const STEPS: u8 = 64;
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Which of an axis's maps a key is for.
#[derive(Clone, Copy)]
pub enum Role {
    /// The core map.
    Y = 0,
    /// The range map.
    X = 1,
    /// The error sketch's map.
    Theta = 2,
    /// A survey's maps.
    Survey = 3,
    /// The signs that they share.
    SurveySigns = 4,
    /// The range map of a window.
    Window = 5,
    /// The probes of rounded arithmetic.
    Probe = 6,
}

/// Independent keys for one map, from its own ChaCha8 stream.
fn keys(seed: u64, role: Role, axis: usize) -> impl Iterator<Item = u64> {
    let mut bytes = [0; 32];
    bytes[..8].copy_from_slice(&seed.to_le_bytes());
    let mut stream = ChaCha8Rng::from_seed(bytes);
    stream.set_stream((role as u64) << 32 | axis as u64);
    std::iter::repeat_with(move || stream.next_u64())
}

/// A matrix of standard normal numbers, whose columns probe one axis.
pub fn probes<T: Real>(seed: u64, axis: usize, rows: usize, cols: usize) -> Matrix<T> {
    let row_keys: Vec<u64> = keys(seed, Role::Probe, axis).take(rows).collect();
    let stride = gaussian::row_stride(cols);
    let mut values = vec![T::zero(); rows * stride];
    gaussian::fill_rows(&row_keys, cols, &mut values);
    MatRef::new(&values, rows, cols, stride).to_matrix()
}

/// The SplitMix64 finaliser.
#[inline(always)]
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// The `counter`th 64 random bits of `key`.
#[inline(always)]
fn draw(key: u64, counter: u64) -> u64 {
    mix(key.wrapping_add(counter.wrapping_mul(GOLDEN)))
}

/// A number below `bound`, from the high 32 bits.
#[inline(always)]
fn below(bits: u64, bound: usize) -> usize {
    (((bits >> 32) * bound as u64) >> 32) as usize
}

/// A random sign times a magnitude in [¼, ¾), from the low 6 bits. Varying the magnitude keeps two
/// rows that collide independent, and four of them make a row of about unit length.
#[inline(always)]
fn signed_magnitude(bits: u64) -> f32 {
    let magnitude = (16 + (bits as i32 >> 1 & 31)) as f32 / f32::from(STEPS);
    f32::from_bits(magnitude.to_bits() | (bits as u32) << 31)
}

/// The first column and the width of each quarter of a sparse map.
fn quarters(width: usize) -> Vec<(usize, usize)> {
    let count = NONZEROS.min(width);
    (0..count).map(|q| (q * width / count, (q + 1) * width / count - q * width / count)).collect()
}

#[cfg(test)]
mod tests;
