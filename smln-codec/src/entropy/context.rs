//! Corrects the guess of each level's size by how its neighbours in earlier rows compared with theirs.
//!
//! Nothing depends on a row's own levels, so all of it is loops over whole rows.

use smln_core::internal::Grid;

use super::scales::{Scales, guess};
use crate::base::work::{LANES, Work};

/// The weight of a neighbour falls by this with each step away.
const DECAY: f32 = 0.5;
/// Added to every level, so that sums over empty stretches never decay to subnormal numbers, which are slow.
const FLOOR: f32 = 1.0 / 1_048_576.0;

/// Sums over the earlier rows along one axis, for each row of a slice.
struct Earlier {
    axis: usize,
    /// The rows in a slice.
    period: usize,
    sums: Vec<f32>,
}

/// Rows are padded to `width`. A pair of rows holds weighted levels, and then weighted guesses.
pub struct Context<'a> {
    scales: &'a Scales,
    /// Every axis but the last.
    outer: &'a [usize],
    index: Vec<usize>,
    row: usize,
    width: usize,
    column_logs: Vec<i32>,
    earlier: Vec<Earlier>,
    guesses: Vec<f32>,
    /// A pair, each half with a line of zeros on both sides.
    weighted: Vec<f32>,
    /// A pair.
    sums: Vec<f32>,
    expected: Vec<f32>,
}

impl<'a> Context<'a> {
    /// For `count` rows from the `first` on. It knows nothing of those before.
    pub fn new(scales: &'a Scales, shape: &'a [usize], first: usize, count: usize) -> Self {
        let (&len, outer) = shape.split_last().expect("a tensor has an axis");
        let width = len.next_multiple_of(LANES);
        let periods = outer.strides().into_iter().enumerate().rev();
        let periods = periods.filter(|&(axis, period)| period < count && outer[axis] > 1);
        Self {
            scales,
            outer,
            index: outer.unravel(first),
            row: first,
            width,
            column_logs: (0..width).map(|column| scales.log(outer.len(), column.min(len - 1))).collect(),
            earlier: periods
                .map(|(axis, period)| Earlier { axis, period, sums: vec![0.0; period * 2 * width] })
                .collect(),
            guesses: vec![0.0; width],
            weighted: vec![0.0; 2 * width + 3 * LANES],
            sums: vec![0.0; 2 * width],
            expected: vec![0.0; width],
        }
    }

    /// The expected size of each level of the next row, which has `len`. The padding expects zero.
    #[inline(always)]
    pub fn predict(&mut self, len: usize) -> &[f32] {
        let row_log: i32 = self.index.iter().enumerate().map(|(axis, &at)| self.scales.log(axis, at)).sum();
        for (target, &log) in self.guesses.iter_mut().zip(&self.column_logs) {
            *target = guess(row_log + log);
        }
        self.guesses[len..].fill(0.0);
        self.sums.fill(1.0);
        for earlier in self.earlier.iter().filter(|earlier| self.index[earlier.axis] > 0) {
            let sums = &earlier.sums[self.row % earlier.period * 2 * self.width..];
            for (total, sum) in self.sums.iter_mut().zip(sums) {
                *total += sum;
            }
        }
        let (levels, guesses) = self.sums.split_at(self.width);
        for (((expected, guess), levels), guesses) in
            self.expected.iter_mut().zip(&self.guesses).zip(levels).zip(guesses)
        {
            *expected = guess * (levels / guesses);
        }
        &self.expected
    }

    /// Takes in the row that was just predicted, and moves to the next.
    #[inline(always)]
    pub fn update<T: Work>(&mut self, row: &[T]) {
        if !self.earlier.is_empty() {
            self.weigh(row);
            self.smooth();
        }
        for earlier in &mut self.earlier {
            let sums = &mut earlier.sums[self.row % earlier.period * 2 * self.width..][..2 * self.width];
            if self.index[earlier.axis] > 0 {
                for (total, sum) in self.sums.iter_mut().zip(sums) {
                    *total += DECAY * *sum;
                    *sum = *total;
                }
            } else {
                sums.copy_from_slice(&self.sums);
            }
        }
        self.row += 1;
        self.outer.advance(&mut self.index);
    }

    #[inline(always)]
    fn weigh<T: Work>(&mut self, row: &[T]) {
        let (levels, guesses) = self.weighted[LANES..].split_at_mut(self.width + LANES);
        for (size, level) in levels.iter_mut().zip(row) {
            *size = level.abs().single() + FLOOR;
        }
        levels[row.len()..self.width].fill(0.0);
        for ((size, weighted), guess) in levels.iter_mut().zip(guesses).zip(&self.guesses) {
            let weight = 1.0 / (guess + 1.0);
            *size *= weight;
            *weighted = guess * weight;
        }
    }

    /// Spreads each entry over the two on either side of it.
    #[inline(always)]
    fn smooth(&mut self) {
        let width = self.width;
        for (half, sums) in self.sums.chunks_exact_mut(width).enumerate() {
            let around = &self.weighted[LANES + half * (width + LANES) - 2..][..width + 4];
            for at in 0..width {
                let near = around[at + 1] + around[at + 3];
                let far = around[at] + around[at + 4];
                sums[at] = around[at + 2] + DECAY * (near + DECAY * far);
            }
        }
    }
}
