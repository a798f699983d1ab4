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
use crate::maps::runs::{RUN, RunMap, RunStart};
use crate::simd::isa::{Isa, Kernel, LINE, dispatch, prefetch_row};
use crate::simd::sample::Sample;
use crate::simd::samples::{Samples, with_samples};

/// The columns that a window's own Ω is folded to, to test a map on.
pub const TEST_COLUMNS: usize = 2 * LINE;
/// The rows that are read together.
const ROWS_AT_ONCE: usize = 4;
/// The entries that one task takes, and the fewest tasks that there should be.
const TASK_ENTRIES: usize = 1 << 17;
const LEAST_TASKS: usize = 16;
/// How far ahead of its use a row is asked for.
const AHEAD_BYTES: usize = 1 << 10;

/// The contraction of a window with its X. All matrices have a row for each index of the axis.
pub struct Contraction<'a, T> {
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

/// One row's share of a [`Contraction`].
struct RowSums<'a, T> {
    before: &'a [T],
    after: &'a mut [T],
    test: &'a mut [T],
}

/// X as the kernel reads it.
#[derive(Clone, Copy)]
struct Runs<'a, T> {
    /// For each run of each left index in turn.
    starts: &'a [[RunStart; 2]],
    values: &'a [T],
    half: usize,
}

impl<T> Runs<'_, T> {
    /// A run may pass the end of its half. The sums have room for that, and are wrapped round afterwards.
    fn padded_half(&self) -> usize {
        (self.half + RUN).next_multiple_of(LINE)
    }
}

/// The runs in a row. What is left after its whole lines is a run of its own.
fn runs_in_row(len: usize) -> usize {
    (len / LINE * LINE).div_ceil(RUN) + usize::from(!len.is_multiple_of(LINE))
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

/// Where the lines of one run lie.
#[derive(Clone, Copy)]
struct Cursor<S, T, const R: usize> {
    rows: [*const S; R],
    product: *mut T,
    /// In each half: X's values, and the first row's sums.
    values: [*const T; 2],
    sums: [*mut T; 2],
    /// From one row's sums to the next.
    sums_stride: usize,
}

impl<S: Sample<T>, T: Real, const R: usize> Cursor<S, T, R> {
    /// Takes the line that is `at` into the rows and `in_run` into its run, with each lane times `mask`.
    ///
    /// # Safety
    /// A whole line must lie at those offsets from every pointer that is used.
    #[inline(always)]
    unsafe fn add_line<I: Isa, const CONTRACTS: bool>(
        &self,
        at: usize,
        in_run: usize,
        weights: &[T; ROWS_AT_ONCE],
        mask: Option<&[T; LINE]>,
        accumulate: bool,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            let product = self.product.add(at).cast::<[T; LINE]>();
            let mut sum = if accumulate { product.read() } else { [T::zero(); LINE] };
            let mut values = [[T::zero(); LINE]; 2];
            if CONTRACTS {
                values = self.values.map(|values| values.add(in_run).cast::<[T; LINE]>().read());
            }
            for (row, &weight) in weights.iter().enumerate().take(R) {
                let samples = self.rows[row].add(at).cast::<[S; LINE]>().read();
                let mut line = [T::zero(); LINE];
                for lane in 0..LINE {
                    line[lane] = mask.map_or(samples[lane].get(), |mask| mask[lane] * samples[lane].get());
                    sum[lane] = I::mul_add(weight, line[lane], sum[lane]);
                }
                for half in 0..if CONTRACTS { 2 } else { 0 } {
                    let target = self.sums[half].add(row * self.sums_stride + in_run).cast::<[T; LINE]>();
                    let mut sums = target.read();
                    for lane in 0..LINE {
                        sums[lane] = I::mul_add(values[half][lane], line[lane], sums[lane]);
                    }
                    target.write(sums);
                }
            }
            product.write(sum);
        }
    }
}

impl<S: Sample<T>, T: Real> Batch<'_, S, T> {
    #[inline(always)]
    fn add_rows<I: Isa, const R: usize, const CONTRACTS: bool>(mut self) {
        let Dims { left, n, right } = self.dims;
        let runs = self.runs.unwrap_or(Runs { starts: &[], values: &[], half: 0 });
        let padded_half = runs.padded_half();
        assert!(right >= LINE && self.product.cols() == right && self.rows.len() == R);
        assert!(!CONTRACTS || self.fresh.len() >= R * 2 * padded_half);
        let whole_lines = right / LINE * LINE;
        // The last line overlaps the one before, whose lanes it leaves out.
        let mask: [T; LINE] =
            std::array::from_fn(|lane| if right - LINE + lane < whole_lines { T::zero() } else { T::one() });
        let ahead = AHEAD_BYTES / size_of::<S>();
        let fresh = self.fresh.as_mut_ptr();
        let mut starts = runs.starts.iter();
        for at_left in 0..left {
            let product = self.product.row_mut(at_left);
            if !self.accumulate {
                product[whole_lines..].fill(T::zero());
            }
            let mut cursor = Cursor::<S, T, R> {
                rows: std::array::from_fn(|row| {
                    self.source[(at_left * n + self.rows[row]) * right..][..right].as_ptr()
                }),
                product: product.as_mut_ptr(),
                values: [runs.values.as_ptr(); 2],
                sums: [fresh; 2],
                sums_stride: 2 * padded_half,
            };
            let mut first = 0;
            while first < right {
                if CONTRACTS {
                    let starts = starts.next().expect("each run has its starts");
                    for (half, start) in starts.iter().enumerate() {
                        assert!((start.column as usize) < runs.half);
                        cursor.values[half] = runs.values[start.value as usize..][..RUN].as_ptr();
                        cursor.sums[half] = fresh.wrapping_add(half * padded_half + start.column as usize);
                    }
                }
                // Past the end of a row comes the same row of the next left index.
                let next = if first + ahead < right { first + ahead } else { n * right + (first + ahead) % right };
                for row in cursor.rows {
                    prefetch_row(row.wrapping_add(next), RUN);
                }
                if first == whole_lines {
                    // SAFETY: the rows have a line at least, and the values and the sums have room for a run.
                    unsafe { cursor.add_line::<I, CONTRACTS>(right - LINE, 0, &self.weights, Some(&mask), true) };
                    break;
                }
                let len = RUN.min(whole_lines - first);
                for in_run in (0..len).step_by(LINE) {
                    // SAFETY: the line ends within the rows' whole lines, and within its run.
                    unsafe {
                        cursor.add_line::<I, CONTRACTS>(first + in_run, in_run, &self.weights, None, self.accumulate)
                    };
                }
                first += len;
            }
        }
    }

    #[inline(always)]
    fn add_any_rows<I: Isa, const CONTRACTS: bool>(self) {
        match self.rows.len() {
            1 => self.add_rows::<I, 1, CONTRACTS>(),
            2 => self.add_rows::<I, 2, CONTRACTS>(),
            3 => self.add_rows::<I, 3, CONTRACTS>(),
            _ => self.add_rows::<I, ROWS_AT_ONCE, CONTRACTS>(),
        }
    }
}

impl<S: Sample<T>, T: Real> Kernel for Batch<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        if self.runs.is_some() { self.add_any_rows::<I, true>() } else { self.add_any_rows::<I, false>() }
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
struct Task<'a, T> {
    groups: &'a [Vec<usize>],
    /// A row for each left index, with the groups' rows of the product side by side.
    product: MatMut<'a, T>,
    /// For each row of each group in turn, or none at all.
    sums: Vec<RowSums<'a, T>>,
}

impl<T: Real> Task<'_, T> {
    fn run(mut self, source: Samples<'_, T>, dims: Dims, y: &GroupMap<T>, runs: Option<Runs<'_, T>>) {
        let stride = runs.map_or(0, |runs| 2 * runs.padded_half());
        let mut sums = self.sums.iter_mut();
        with_tile(ROWS_AT_ONCE * stride, |fresh: &mut [T]| {
            fresh.fill(T::zero());
            for (at, group) in self.groups.iter().enumerate() {
                for (batch, rows) in group.chunks(ROWS_AT_ONCE).enumerate() {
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

/// Writes `source ×ₖ Yᵀ` to `product`, and makes the contraction if there is one. Rows have a [`LINE`] at least.
pub fn reduce_rows<T: Real>(
    source: Samples<'_, T>,
    dims: Dims,
    y: &GroupMap<T>,
    product: &mut [T],
    contraction: Option<Contraction<'_, T>>,
) {
    let mut starts = Vec::new();
    let mut runs = None;
    let mut row_sums: Vec<Option<RowSums<'_, T>>> = Vec::new();
    if let Some(Contraction { x, window, before, after, test }) = contraction {
        starts.extend((0..dims.left * runs_in_row(dims.right)).map(|run| x.starts(window, run)));
        runs = Some(Runs { starts: &starts, values: x.values(), half: x.half() });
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
        Task { groups, product, sums }
    });
    tasks.for_each_parallel(|task| task.run(source, dims, y, runs));
}
