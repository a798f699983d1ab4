//! A window's part of Ω along an axis whose fibres are contiguous. Ω lies by columns, and each column sums
//! its own fibres. A run here is as long as half of X, so the fibres of a column are known without sorting.

use super::rows::TEST_COLUMNS;
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::maps::runs::{RunMap, RunStart};
use crate::simd::isa::{Isa, Kernel, LINE, dispatch};
use crate::simd::norm::Values;

/// Each task holds a test, and memory is the limit before this many threads are.
const MOST_TASKS: usize = 8;

/// Which columns of Ω a window's fibres go to.
#[derive(Clone, Copy)]
pub enum OmegaColumns {
    /// Those that X gives for the window of this number.
    Random { window: usize },
    /// One each, from this one on, since the tensor has no more fibres than Ω has columns.
    InOrder { first: usize },
}

/// One fibre, and the value that it is summed with.
struct WeightedFibre<'a, T> {
    fibre: &'a [T],
    value: T,
}

/// One column of Ω.
struct OmegaColumn<'a, T> {
    terms: &'a [WeightedFibre<'a, T>],
    before: &'a [T],
    after: &'a mut [T],
    test: &'a mut [T],
}

impl<T: Real> OmegaColumn<'_, T> {
    /// Sums the fibres in registers, `N` entries at a time from `start` on. Returns where it stopped.
    #[inline(always)]
    fn add_from<I: Isa, const N: usize>(&mut self, mut start: usize) -> usize {
        while start + N <= self.after.len() {
            let mut sums = [T::zero(); N];
            for term in self.terms {
                let entries = &term.fibre[start..start + N];
                for lane in 0..N {
                    sums[lane] = I::mul_add(term.value, entries[lane], sums[lane]);
                }
            }
            self.after[start..start + N].copy_from_slice(&plus(sums, &self.before[start..start + N]));
            let test = plus(sums, &self.test[start..start + N]);
            self.test[start..start + N].copy_from_slice(&test);
            start += N;
        }
        start
    }
}

#[inline(always)]
fn plus<T: Real, const N: usize>(mut sums: [T; N], terms: &[T]) -> [T; N] {
    for lane in 0..N {
        sums[lane] = sums[lane] + terms[lane];
    }
    sums
}

impl<T: Real> Kernel for OmegaColumn<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(mut self, _: I) {
        let done = self.add_from::<I, { 2 * LINE }>(0);
        let done = self.add_from::<I, 4>(done);
        self.add_from::<I, 1>(done);
    }
}

/// The fibres of a window, one after another, and where they go.
pub struct WindowFibres<'a, T> {
    pub values: &'a [T],
    /// The length of one.
    pub len: usize,
    pub x: &'a RunMap<T>,
    pub columns: OmegaColumns,
}

impl<'a, T: Real> WindowFibres<'a, T> {
    fn term(&self, fibre: usize, value: T) -> Option<WeightedFibre<'a, T>> {
        Some(WeightedFibre { fibre: self.values.get(fibre * self.len..(fibre + 1) * self.len)?, value })
    }

    /// Lists the fibres of a column, given where each run starts.
    fn list_terms(&self, column: usize, starts: &[[RunStart; 2]], terms: &mut Vec<WeightedFibre<'a, T>>) {
        terms.clear();
        let half = self.x.half();
        if let OmegaColumns::InOrder { first } = self.columns {
            // A sign keeps the fibres independent in the test.
            let sign = self.x.value(RunStart { column: 0, value: 0 }, column).signum();
            terms.extend(column.checked_sub(first).and_then(|fibre| self.term(fibre, sign)));
            return;
        }
        let in_half = column % half;
        let side = column / half;
        for (run, starts) in starts.iter().enumerate() {
            let start = starts[side];
            let first = start.column as usize;
            let in_run = if in_half >= first { in_half - first } else { in_half + half - first };
            terms.extend(self.term(run * half + in_run, self.x.value(start, in_run)));
        }
    }

    /// Sets `after` to `before` plus the window's part of Ω, and adds that part to `test`, folded to
    /// [`TEST_COLUMNS`]. All three lie by columns.
    pub fn contract(&self, before: &[T], after: &mut [T], test: &mut [T]) {
        let half = self.x.half();
        let starts: Vec<_> = match self.columns {
            OmegaColumns::Random { window } => {
                let runs = (self.values.len() / self.len).div_ceil(half);
                (0..runs).map(|run| self.x.starts(window, run)).collect()
            }
            OmegaColumns::InOrder { .. } => Vec::new(),
        };
        // A task takes consecutive columns, whose fibres are neighbours in each run, and sums a test of its own.
        let columns_at_once = (2 * half).div_ceil(rayon::current_num_threads().min(MOST_TASKS));
        let of_task = |(task, after): (usize, &mut [T])| {
            let mut test = vec![T::zero(); TEST_COLUMNS * self.len];
            let mut terms = Vec::new();
            for (column, after) in (task * columns_at_once..).zip(after.chunks_mut(self.len)) {
                self.list_terms(column, &starts, &mut terms);
                let before = &before[column * self.len..][..self.len];
                // Each half of X folds to its own columns, so that a fibre cannot cancel itself.
                let folded = column / half * (TEST_COLUMNS / 2) + column % half % (TEST_COLUMNS / 2);
                let test = &mut test[folded * self.len..][..self.len];
                dispatch(OmegaColumn { terms: &terms, before, after, test });
            }
            test
        };
        for part in after.chunks_mut(columns_at_once * self.len).enumerate().map_parallel(of_task) {
            test.add_scaled(&part, T::one());
        }
    }
}
