//! The precisions that transforms work in, and loops that use the machine's vectors.
//!
//! The decoder must give the same bits everywhere. So it uses only operations that IEEE 754 defines exactly, in a
//! fixed order, and never fuses a product with a sum.

use std::ops::{AddAssign, MulAssign, Range};

use smln_core::Real;
use smln_core::internal::{Isa, Kernel, dispatch};

/// The entries that a loop takes at once.
pub const LANES: usize = 16;
/// The lanes of f64 that [`Isa::add_products`] takes.
pub const DOUBLE_LANES: usize = 8;

/// `f32` or `f64`, with conversions that are plain casts.
pub trait Work: Real + bytemuck::Pod + AddAssign + MulAssign {
    /// The nearest to an f64.
    fn of(value: f64) -> Self;
    /// As an f64.
    fn double(self) -> f64;
    /// The nearest f32.
    fn single(self) -> f32;
    /// The nearest to a whole number.
    fn of_integer(value: i64) -> Self;
    /// Its whole part.
    fn integer(self) -> i64;
    /// The nearest whole number, ties to even.
    fn nearest_whole(self) -> Self;
    /// A whole number that is below a quarter of 2 to the power of the precision, faster than by a cast.
    fn small_integer(self) -> i64;
}

macro_rules! work {
    ($real:ty, $bits:ty) => {
        impl Work for $real {
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn double(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn single(self) -> f32 {
                self as f32
            }
            #[inline(always)]
            fn of_integer(value: i64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn integer(self) -> i64 {
                self as i64
            }
            #[inline(always)]
            fn nearest_whole(self) -> Self {
                self.round_ties_even()
            }
            #[inline(always)]
            fn small_integer(self) -> i64 {
                // Adding this leaves the number in the low bits.
                const SHIFT: $real = (3_u64 << (<$real>::MANTISSA_DIGITS - 2)) as $real;
                ((self + SHIFT).to_bits().wrapping_sub(SHIFT.to_bits()) as $bits).into()
            }
        }
    };
}

work!(f32, i32);
work!(f64, i64);

/// Runs a closure that is marked `#[inline(always)]` with the best instruction set at hand. See [`vectorised!`].
#[inline(always)]
pub fn with_vectors<R>(work: impl FnOnce() -> R) -> R {
    struct Closure<F>(F);

    impl<R, F: FnOnce() -> R> Kernel for Closure<F> {
        type Output = R;

        #[inline(always)]
        fn run<I: Isa>(self, _: I) -> R {
            (self.0)()
        }
    }

    dispatch(Closure(work))
}

/// Compiles an expression once for each instruction set. All that it calls must be inlined.
macro_rules! vectorised {
    ($body:expr) => {
        $crate::base::work::with_vectors(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorised;

/// The larger of two numbers, in one instruction. It is `b` if either is NaN.
#[inline(always)]
pub fn larger<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

/// The smaller, likewise.
#[inline(always)]
pub fn smaller<T: PartialOrd>(a: T, b: T) -> T {
    if a < b { a } else { b }
}

/// Folds `term` of every value with `join`, in lanes, so that the compiler can use vectors.
#[inline(always)]
pub fn fold_lanes<V: Copy, S: Copy>(values: &[V], start: S, term: impl Fn(V) -> S, join: impl Fn(S, S) -> S) -> S {
    let (lines, rest) = values.as_chunks::<LANES>();
    let mut lanes = [start; LANES];
    for line in lines {
        for (lane, &value) in lanes.iter_mut().zip(line) {
            *lane = join(*lane, term(value));
        }
    }
    let mut total = start;
    for &lane in &lanes {
        total = join(total, lane);
    }
    for &value in rest {
        total = join(total, term(value));
    }
    total
}

/// The sum of `term` of every value.
#[inline(always)]
pub fn sum_of<V: Copy, S: Work>(values: &[V], term: impl Fn(V) -> S) -> S {
    fold_lanes(values, S::zero(), term, |a, b| a + b)
}

/// A number with no pattern for each `index`, by SplitMix64's mixer.
#[inline(always)]
pub fn scramble(index: usize) -> u64 {
    let mixed = (index as u64).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

/// One of `count` even shares of the indices below `total`.
pub fn even_share(at: usize, count: usize, total: usize) -> Range<usize> {
    at * total / count..(at + 1) * total / count
}

/// One of some indices, with no pattern from one `seed` to the next.
pub fn pick(choices: Range<usize>, seed: usize) -> usize {
    choices.start + scramble(seed) as usize % choices.len()
}

/// The greatest power of two that is at most `size`, kept far enough from the ends of the range to be inverted.
pub fn power_of_two(size: f64) -> f64 {
    f64::from_bits(size.clamp(1e-300, 1e300).to_bits() & (0x7ff << 52))
}

/// The logarithm of a normal number above zero, to within 0.002.
#[inline(always)]
pub fn rough_log2(value: f32) -> f32 {
    let bits = value.to_bits() as i32;
    let fraction = (bits & 0x7f_ffff) as f32 / 8_388_608.0;
    ((bits >> 23) - 127) as f32 + fraction * (1.4235 + fraction * (0.1642 * fraction - 0.5877))
}
