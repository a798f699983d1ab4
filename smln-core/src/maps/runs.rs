//! The X of a window. It has one non-zero in each half of a row, and sends runs of consecutive fibres to
//! consecutive columns, so that a kernel needs no sorting. It is in no file, and may change.

use super::{Role, below, draw, keys};
use crate::array::matrix::Matrix;
use crate::base::real::{Convert, Real};
use crate::simd::isa::LINE;

/// The fewest and the most fibres in a run.
const SHORTEST_RUN: usize = 64;
pub const LONGEST_RUN: usize = 256;
/// The random values that all runs take theirs from.
const VALUES: usize = 1 << 8;

/// Where a run starts in one half of X: at this column, with the values from this one on.
#[derive(Clone, Copy)]
pub struct RunStart {
    pub column: u32,
    pub value: u32,
}

/// The maps X of one axis, one for each window.
#[derive(Clone)]
pub struct RunMap<T> {
    key: u64,
    /// The columns in each half.
    half: usize,
    /// ±[½, 1½), so that two fibres that meet in both halves stay independent.
    values: Vec<T>,
}

/// A number in [0, 1), from the high 24 bits.
fn uniform(bits: u64) -> f64 {
    (bits >> 40) as f64 / f64::from(1 << 24)
}

impl<T: Real> RunMap<T> {
    /// Maps with `width` columns, rounded up to an even number.
    pub fn new(seed: u64, axis: usize, width: usize) -> Self {
        let mut keys = keys(seed, Role::Window, axis);
        let key = keys.next().unwrap_or_default();
        let value = |bits: u64| {
            let sign = if bits & 1 == 0 { 1.0 } else { -1.0 };
            T::nearest(sign * (0.5 + uniform(bits)))
        };
        Self { key, half: width.div_ceil(2), values: keys.take(VALUES + LONGEST_RUN + 2 * LINE).map(value).collect() }
    }

    /// The columns in each half.
    pub fn half(&self) -> usize {
        self.half
    }

    /// The fibres in a run. If they fit in a half, no two of them meet.
    pub fn run_len(&self) -> usize {
        (self.half / LINE * LINE).clamp(SHORTEST_RUN, LONGEST_RUN)
    }

    /// The values that [`RunStart`] counts in. A run that starts at any has room for its own.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// Where a run of a window starts in each half.
    pub fn starts(&self, window: usize, run: usize) -> [RunStart; 2] {
        let key = draw(self.key, window as u64);
        [0, 1].map(|half| {
            let bits = draw(key, (2 * run + half) as u64);
            RunStart { column: below(bits, self.half) as u32, value: (bits % VALUES as u64) as u32 }
        })
    }

    /// The value of the fibre `at` of a run of any length.
    pub fn value(&self, start: RunStart, at: usize) -> T {
        self.values[(start.value as usize + at) % VALUES]
    }

    /// A dense matrix with entries in [−1, 1), to start the search for a window's leading subspace from.
    pub fn dense(&self, window: usize, rows: usize, cols: usize) -> Matrix<T> {
        let key = draw(!self.key, window as u64);
        Matrix::from_fn(rows, cols, |i, j| T::nearest(2.0 * uniform(draw(key, (i * cols + j) as u64)) - 1.0))
    }
}
