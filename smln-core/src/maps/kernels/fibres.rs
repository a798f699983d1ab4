//! A window's part of Ω along an axis whose fibres are contiguous. Ω lies by columns, and each column sums
//! its own fibres. A run here is as long as half of X, so the fibres of a column are known without sorting.

use super::rows::TEST_COLUMNS;
use crate::base::buffer::with_tile;
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::maps::runs::{RunMap, RunStart};
use crate::simd::isa::{Isa, Kernel, dispatch, prefetch_row};

/// The bytes of a fibre that are asked for while the one before is summed. The hardware foresees the rest.
const AHEAD_BYTES: usize = 1 << 9;

/// Which columns of Ω a window's fibres go to.
#[derive(Clone, Copy)]
pub enum Columns {
    /// Those that X gives for the window of this number.
    Random { window: usize },
    /// One each, from this one on, since the tensor has no more fibres than Ω has columns.
    InOrder { first: usize },
}

/// One fibre, and the value that it is summed with.
struct Term<'a, T> {
    fibre: &'a [T],
    value: T,
}

/// One column of Ω.
struct Column<'a, T> {
    terms: &'a [Term<'a, T>],
    fresh: &'a mut [T],
    before: &'a [T],
    after: &'a mut [T],
    test: &'a mut [T],
}

impl<T: Real> Kernel for Column<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        let ahead = self.fresh.len().min(AHEAD_BYTES / size_of::<T>());
        self.fresh.fill(T::zero());
        for (at, term) in self.terms.iter().enumerate() {
            if let Some(next) = self.terms.get(at + 2) {
                prefetch_row(next.fibre.as_ptr(), ahead);
            }
            for (sum, &entry) in self.fresh.iter_mut().zip(term.fibre) {
                *sum = I::mul_add(term.value, entry, *sum);
            }
        }
        let sums = self.after.iter_mut().zip(self.before).zip(self.test);
        for (((after, &before), test), &fresh) in sums.zip(&*self.fresh) {
            *after = before + fresh;
            *test = *test + fresh;
        }
    }
}

/// The fibres of a window, one after another, and where they go.
pub struct Fibres<'a, T> {
    pub values: &'a [T],
    /// The length of one.
    pub len: usize,
    pub x: &'a RunMap<T>,
    pub columns: Columns,
}

impl<'a, T: Real> Fibres<'a, T> {
    fn term(&self, fibre: usize, value: T) -> Option<Term<'a, T>> {
        Some(Term { fibre: self.values.get(fibre * self.len..(fibre + 1) * self.len)?, value })
    }

    /// Lists the fibres of a column, given where each run starts.
    fn list_terms(&self, column: usize, starts: &[[RunStart; 2]], terms: &mut Vec<Term<'a, T>>) {
        terms.clear();
        let half = self.x.half();
        if let Columns::InOrder { first } = self.columns {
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

    /// Sets `after` to `before` plus the window's part of Ω, and `test` to that part folded to [`TEST_COLUMNS`].
    /// All three lie by columns.
    pub fn contract(&self, before: &[T], after: &mut [T], test: &mut [T]) {
        let half = self.x.half();
        let starts: Vec<_> = match self.columns {
            Columns::Random { window } => {
                let runs = (self.values.len() / self.len).div_ceil(half);
                (0..runs).map(|run| self.x.starts(window, run)).collect()
            }
            Columns::InOrder { .. } => Vec::new(),
        };
        // A task has the columns that fold to one of the test's. Each half of X has its own.
        let folds = TEST_COLUMNS / 2;
        let mut tasks: Vec<_> = test.chunks_mut(self.len).map(|test| (test, Vec::new())).collect();
        for (column, after) in after.chunks_mut(self.len).enumerate() {
            tasks[column / half * folds + column % half % folds].1.push((column, after));
        }
        tasks.for_each_parallel(|(test, columns)| {
            test.fill(T::zero());
            let mut terms = Vec::new();
            with_tile(self.len, |fresh| {
                for (column, after) in columns {
                    self.list_terms(column, &starts, &mut terms);
                    let before = &before[column * self.len..][..self.len];
                    dispatch(Column { terms: &terms, fresh, before, after, test });
                }
            });
        });
    }
}
