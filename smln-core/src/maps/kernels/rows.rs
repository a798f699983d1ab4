//! A window's step along an axis whose rows are contiguous: `Ω ← Ω + A₍ₖ₎X` and `A ×ₖ Yᵀ` in one reading.
//!
//! It needs no tiles. A few rows of one of Y's groups are taken through the whole window at a time. So their
//! rows of Ω stay in the first-level cache, and their sum is formed in registers.

use crate::array::matrix::MatMut;
use crate::base::buffer::with_tile;
use crate::base::grid::Dims;
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::maps::groups::GroupMap;
use crate::maps::runs::{LONGEST_RUN, RunMap, RunStart};
use crate::simd::isa::{Isa, Kernel, LINE, dispatch, prefetch};
use crate::simd::sample::Sample;
use crate::simd::samples::{Samples, with_samples};

/// The columns that a window's own Ω is folded to, to test a map on.
pub const TEST_COLUMNS: usize = 2 * LINE;
/// The most rows that are read together.
const ROWS_AT_ONCE: usize = 4;
/// The entries that one task takes, and the fewest tasks that there should be.
const TASK_ENTRIES: usize = 1 << 17;
const LEAST_TASKS: usize = 16;
/// How far ahead of its use a long row is asked for, and the longest row that is asked for whole.
const AHEAD_BYTES: usize = 1 << 11;
const SHORT_ROW_BYTES: usize = 1 << 13;

/// The contraction of a window with its X. All matrices have a row for each index of the axis.
pub struct WindowContraction<'a, T> {
    pub x: &'a RunMap<T>,
    /// The window's number.
    pub window: usize,
    /// Ω without the window.
    pub before: &'a [T],
    /// Is set to Ω with the window.
    pub after: &'a mut [T],
    /// Is set to the window's own part, folded to [`TEST_COLUMNS`].
    pub test: &'a mut [T],
}

/// One row's share of a [`WindowContraction`].
struct RowSums<'a, T> {
    before: &'a [T],
    after: &'a mut [T],
    test: &'a mut [T],
}

/// X as the kernel reads it.
#[derive(Clone, Copy)]
struct Runs<'a, T> {
    x: &'a RunMap<T>,
    /// For each run of each left index in turn.
    starts: &'a [[RunStart; 2]],
}

/// A run may pass the end of its half of X. The sums have room for that, and are wrapped round afterwards.
fn padded_half<T: Real>(x: &RunMap<T>) -> usize {
    (x.half() + x.run_len()).next_multiple_of(LINE)
}

/// The samples of the line at `at`, as numbers.
#[inline(always)]
fn line_at<S: Sample<T>, T: Real>(samples: &[S], at: usize) -> [T; LINE] {
    let mut line = [T::zero(); LINE];
    S::get_all(&samples[at..at + LINE], &mut line);
    line
}

/// `sums + factors · line`, lane by lane.
#[inline(always)]
fn add_products<I: Isa, T: Real>(mut sums: [T; LINE], factors: [T; LINE], line: [T; LINE]) -> [T; LINE] {
    for lane in 0..LINE {
        sums[lane] = I::mul_add(factors[lane], line[lane], sums[lane]);
    }
    sums
}

/// The same stretch of `R` rows.
struct RowStretch<'a, S, const R: usize> {
    source: &'a [S],
    /// Where it starts in the source, for each row.
    starts: [usize; R],
    len: usize,
    /// From each row's start to that of a stretch that will be read soon.
    ahead: usize,
}

impl<S, const R: usize> RowStretch<'_, S, R> {
    /// Asks for the memory ahead of each row, from `at` on.
    #[inline(always)]
    fn look_ahead(&self, at: usize, bytes: usize) {
        for start in self.starts {
            for offset in (0..bytes).step_by(64) {
                prefetch(self.source.as_ptr().wrapping_add(start + self.ahead + at).wrapping_byte_add(offset));
            }
        }
    }

    /// Writes the rows' weighted sum to `product`, or adds it.
    #[inline(always)]
    fn sum<I: Isa, T: Real>(&self, weights: &[T], product: &mut [T], accumulate: bool, looks_ahead: bool)
    where
        S: Sample<T>,
    {
        let mut rows = [self.source; R];
        let mut factors = [[T::zero(); LINE]; R];
        for row in 0..R {
            rows[row] = &self.source[self.starts[row]..][..self.len];
            factors[row] = [weights[row]; LINE];
        }
        let (lines, tail) = product[..self.len].as_chunks_mut::<LINE>();
        for (line, target) in lines.iter_mut().enumerate() {
            let mut sums = if accumulate { *target } else { [T::zero(); LINE] };
            if looks_ahead && (line * size_of::<[S; LINE]>()).is_multiple_of(64) {
                self.look_ahead(line * LINE, size_of::<[S; LINE]>());
            }
            for row in 0..R {
                sums = add_products::<I, T>(sums, factors[row], line_at(rows[row], line * LINE));
            }
            *target = sums;
        }
        for (at, target) in (lines.len() * LINE..).zip(tail) {
            let mut sum = if accumulate { *target } else { T::zero() };
            for row in 0..R {
                sum = I::mul_add(weights[row], rows[row][at].get(), sum);
            }
            *target = sum;
        }
    }

    /// Adds the rows, times `values`, to their sums from `column` on. The rows of `sums` lie `stride` apart.
    ///
    /// A store that straddles two cache lines costs several that do not. So the lines here are those of the sums,
    /// and take in the stretch's neighbours at both ends, times zero.
    #[inline(always)]
    fn scatter<I: Isa, T: Real>(
        &self,
        values: &[T],
        masks: &[T; 3 * LINE],
        sums: &mut [T],
        stride: usize,
        column: usize,
        half: usize,
    ) where
        S: Sample<T>,
    {
        let lead = column % LINE;
        let padded = (lead + self.len).next_multiple_of(LINE);
        let values = &values[..padded];
        assert!((R - 1) * stride + column - lead + padded <= sums.len());
        let mut is_inside = true;
        for start in self.starts {
            is_inside &= start >= lead && start - lead + padded <= self.source.len();
        }
        if !is_inside {
            return self.scatter_one_by_one(&values[lead..], &mut sums[column..], stride);
        }
        for at in (0..padded).step_by(LINE) {
            let mut factors: [T; LINE] = line_at(values, at);
            // Each half of X asks for half of what lies ahead, so that memory works all the time.
            if (at / 2 * size_of::<S>()).is_multiple_of(64) {
                self.look_ahead((half * self.len + at) / 2, size_of::<[S; LINE / 2]>());
            }
            if at == 0 {
                factors = add_products::<I, T>([T::zero(); LINE], factors, line_at(masks, LINE - lead));
            }
            if at + LINE == padded {
                factors =
                    add_products::<I, T>([T::zero(); LINE], factors, line_at(masks, LINE + padded - lead - self.len));
            }
            for row in 0..R {
                // SAFETY: the line is within the source by `is_inside`, and within the sums by the assertion.
                unsafe {
                    let samples = self.source.get_unchecked(self.starts[row] - lead + at..).get_unchecked(..LINE);
                    let target = sums.as_mut_ptr().add(row * stride + column - lead + at).cast::<[T; LINE]>();
                    *target = add_products::<I, T>(*target, factors, line_at(samples, 0));
                }
            }
        }
    }

    /// [`scatter`](Self::scatter) at either end of the source, where a stretch has no neighbours.
    #[cold]
    fn scatter_one_by_one<T: Real>(&self, values: &[T], sums: &mut [T], stride: usize)
    where
        S: Sample<T>,
    {
        for (row, start) in self.starts.into_iter().enumerate() {
            let terms = self.source[start..][..self.len].iter().zip(values);
            for (sum, (sample, &value)) in sums[row * stride..].iter_mut().zip(terms) {
                *sum = *sum + value * sample.get();
            }
        }
    }
}

/// A few rows of one group, for every left index.
struct Batch<'a, S, T> {
    source: &'a [S],
    dims: Dims,
    rows: &'a [usize],
    weights: [T; ROWS_AT_ONCE],
    /// The group's row of the product for each left index, and whether it is added to.
    product: MatMut<'a, T>,
    accumulate: bool,
    runs: Option<Runs<'a, T>>,
    /// Two padded halves for each row.
    fresh: &'a mut [T],
}

impl<S: Sample<T>, T: Real> Batch<'_, S, T> {
    #[inline(always)]
    fn add_rows<I: Isa, const R: usize>(mut self) {
        let Dims { left, n, right } = self.dims;
        let run_len = self.runs.map_or(LONGEST_RUN, |runs| runs.x.run_len());
        let mut masks = [T::zero(); 3 * LINE];
        masks[LINE..2 * LINE].fill(T::one());
        // A short row is followed by the same row of the next left index.
        let is_short = right * size_of::<S>() <= SHORT_ROW_BYTES;
        let ahead = if is_short { n * right } else { run_len.max(AHEAD_BYTES / size_of::<S>()) };
        let mut run = 0;
        for at_left in 0..left {
            let mut first = 0;
            while first < right {
                let mut stretch =
                    RowStretch { source: self.source, starts: [0; R], len: run_len.min(right - first), ahead };
                for row in 0..R {
                    stretch.starts[row] = (at_left * n + self.rows[row]) * right + first;
                }
                stretch.sum::<I, T>(
                    &self.weights,
                    &mut self.product.row_mut(at_left)[first..],
                    self.accumulate,
                    self.runs.is_none(),
                );
                if let Some(Runs { x, starts }) = self.runs {
                    let padded_half = padded_half(x);
                    for (half, start) in starts[run].iter().enumerate() {
                        let values = &x.values()[start.value as usize..];
                        let column = half * padded_half + start.column as usize;
                        stretch.scatter::<I, T>(values, &masks, self.fresh, 2 * padded_half, column, half);
                    }
                }
                run += 1;
                first += run_len;
            }
        }
    }
}

impl<S: Sample<T>, T: Real> Kernel for Batch<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        match self.rows.len() {
            1 => self.add_rows::<I, 1>(),
            2 => self.add_rows::<I, 2>(),
            3 => self.add_rows::<I, 3>(),
            _ => self.add_rows::<I, ROWS_AT_ONCE>(),
        }
    }
}

/// Moves one row's fresh sums to Ω and to the test, and leaves zeros.
struct Settle<'a, 'b, T> {
    fresh: &'a mut [T],
    sums: &'a mut RowSums<'b, T>,
}

impl<T: Real> Kernel for Settle<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        let half = self.sums.after.len() / 2;
        for (at, fresh) in self.fresh.chunks_mut(self.fresh.len() / 2).enumerate() {
            let mut test = [T::zero(); LINE];
            for line in fresh.as_chunks::<LINE>().0 {
                for lane in 0..LINE {
                    test[lane] = test[lane] + line[lane];
                }
            }
            self.sums.test[at * LINE..][..LINE].copy_from_slice(&test);

            let before = &self.sums.before[at * half..][..half];
            let after = &mut self.sums.after[at * half..][..half];
            for ((after, &before), &term) in after.iter_mut().zip(before).zip(&*fresh) {
                *after = before + term;
            }
            for wrapped in fresh[half..].chunks(half) {
                for (after, &term) in after.iter_mut().zip(wrapped) {
                    *after = *after + term;
                }
            }
            fresh.fill(T::zero());
        }
    }
}

/// Some consecutive groups.
struct GroupsTask<'a, T> {
    groups: &'a [Vec<usize>],
    /// A row for each left index, with the groups' rows of the product side by side.
    product: MatMut<'a, T>,
    /// For each row of each group in turn, or none at all.
    sums: Vec<RowSums<'a, T>>,
}

impl<T: Real> GroupsTask<'_, T> {
    fn run(mut self, source: Samples<'_, T>, dims: Dims, y: &GroupMap<T>, runs: Option<Runs<'_, T>>) {
        let stride = runs.map_or(0, |runs| 2 * padded_half(runs.x));
        // More rows share the fixed cost of a short run, and fewer leave room in the cache for their sums.
        let rows_at_once = if runs.is_some() && dims.right >= LONGEST_RUN { ROWS_AT_ONCE / 2 } else { ROWS_AT_ONCE };
        let mut sums = self.sums.iter_mut();
        with_tile(rows_at_once * stride, |fresh: &mut [T]| {
            fresh.fill(T::zero());
            for (at, group) in self.groups.iter().enumerate() {
                for (batch, rows) in group.chunks(rows_at_once).enumerate() {
                    let product = self.product.part(0..dims.left, at * dims.right..(at + 1) * dims.right);
                    let weights = std::array::from_fn(|row| rows.get(row).map_or(T::zero(), |&row| y.value(row)));
                    let accumulate = batch > 0;
                    with_samples!(source, |source| {
                        dispatch(Batch { source, dims, rows, weights, product, accumulate, runs, fresh })
                    });
                    for (row, sums) in sums.by_ref().take(rows.len()).enumerate() {
                        dispatch(Settle { fresh: &mut fresh[row * stride..][..stride], sums });
                    }
                }
            }
        });
    }
}

/// Writes `source ×ₖ Yᵀ` to `product`, and makes the contraction if there is one.
pub fn reduce_rows<T: Real>(
    source: Samples<'_, T>,
    dims: Dims,
    y: &GroupMap<T>,
    product: &mut [T],
    contraction: Option<WindowContraction<'_, T>>,
) {
    let mut starts = Vec::new();
    let mut runs = None;
    let mut row_sums: Vec<Option<RowSums<'_, T>>> = Vec::new();
    if let Some(WindowContraction { x, window, before, after, test }) = contraction {
        starts.extend((0..dims.left * dims.right.div_ceil(x.run_len())).map(|run| x.starts(window, run)));
        runs = Some(Runs { x, starts: &starts });
        let rows = before.chunks(2 * x.half()).zip(after.chunks_mut(2 * x.half())).zip(test.chunks_mut(TEST_COLUMNS));
        row_sums.extend(rows.map(|((before, after), test)| Some(RowSums { before, after, test })));
    }

    let groups = y.groups();
    let tasks = (source.len() / TASK_ENTRIES).max(LEAST_TASKS);
    let groups_at_once = groups.len().div_ceil(tasks);
    let tiles =
        MatMut::new(product, dims.left, groups.len() * dims.right).into_tiles(dims.left, groups_at_once * dims.right);
    let tasks = groups.chunks(groups_at_once).zip(tiles).map(|(groups, product)| {
        let sums = groups.iter().flatten().filter_map(|&row| row_sums.get_mut(row)?.take()).collect();
        GroupsTask { groups, product, sums }
    });
    tasks.for_each_parallel(|task| task.run(source, dims, y, runs));
}
