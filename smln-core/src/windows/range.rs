//! One axis's Ω, to which a window is added on trial, and the step that reads the window for it.

use std::borrow::Cow;

use crate::array::matrix::{MatRef, Matrix};
use crate::backend::leading::Wide;
use crate::base::buffer::{Buffer, fault_in, zeros};
use crate::base::error::Result;
use crate::base::grid::{Dims, spans};
use crate::base::real::Real;
use crate::base::threads::{CHUNK, Parallel};
use crate::maps::groups::GroupMap;
use crate::maps::kernels::fibres::{OmegaColumns, WindowFibres};
use crate::maps::kernels::rows::{TEST_COLUMNS, WindowContraction, reduce_rows};
use crate::maps::runs::RunMap;
use crate::scheme::widths::Widths;
use crate::simd::isa::LINE;
use crate::simd::norm::{Values, check_in_range, is_safe_size};
use crate::simd::samples::Samples;

/// The kernel always forms a product, and shares its work by the product's rows. One that is not needed has this many.
const UNUSED_WIDTH: usize = 8;

/// Whether an axis with rows of `right` entries is contracted by rows. If not, its fibres are made contiguous.
pub fn is_by_rows(widths: Widths, right: usize) -> bool {
    right >= LINE && !widths.x_is_identity
}

/// The matrix of `len` rows that lies by rows, or else by columns.
fn view_of<T: Real>(values: &[T], len: usize, by_rows: bool) -> MatRef<'_, T> {
    let width = values.len() / len;
    if by_rows { MatRef::new(values, len, width, width) } else { MatRef::new(values, width, len, len).t() }
}

/// Ω as a matrix whose squares are in range.
pub struct Scaled<'a, T: Real> {
    values: Cow<'a, [T]>,
    len: usize,
    by_rows: bool,
    /// Whether its columns are the fibres themselves.
    is_exact: bool,
    /// What it has been divided by.
    pub unit: f64,
}

impl<T: Real> Scaled<'_, T> {
    pub fn view(&self) -> MatRef<'_, T> {
        view_of(&self.values, self.len, self.by_rows)
    }

    /// An Ω of the same data with about `cols` columns, unless it has no more.
    pub fn narrowed(&self, cols: usize) -> Wide<T> {
        self.folded(if self.is_exact { self.view().cols() } else { cols })
    }

    /// The sum of its blocks of columns, about `cols` in all. Each half of X is folded by itself.
    pub fn folded(&self, cols: usize) -> Wide<T> {
        let half = self.view().cols() / 2;
        let folded_half = cols.div_ceil(2).min(half);
        // By columns, a half is one stretch of memory, and by rows each row has its own.
        let scale = if self.by_rows { 1 } else { self.len };
        let mut folded = if self.by_rows {
            Matrix::zeros(self.len, 2 * folded_half)
        } else {
            Matrix::zeros(2 * folded_half, self.len)
        };
        let halves = folded.data_mut().chunks_mut(folded_half * scale).zip(self.values.chunks(half * scale));
        halves.for_each_parallel(|(sums, half)| {
            for block in half.chunks(sums.len()) {
                for (sum, &term) in sums.iter_mut().zip(block) {
                    *sum = *sum + term;
                }
            }
        });
        Wide::new(folded, !self.by_rows)
    }

    /// `Ψ = YᵀΩ`.
    pub fn reduced(&self, y: &GroupMap<T>) -> Matrix<T> {
        let cols = self.view().cols();
        if self.by_rows {
            let mut psi = Matrix::zeros(y.width(), cols);
            y.reduce_into(&self.values, Dims { left: 1, n: self.len, right: cols }, psi.data_mut());
            return psi;
        }
        let mut transposed = Matrix::zeros(cols, y.width());
        y.reduce_into(&self.values, Dims { left: cols, n: self.len, right: 1 }, transposed.data_mut());
        transposed.view().t().to_matrix()
    }
}

/// `Ω = A₍ₖ₎X` for the windows so far.
#[derive(Clone)]
pub struct WindowRange<T> {
    pub(super) x: RunMap<T>,
    len: usize,
    by_rows: bool,
    x_is_identity: bool,
    /// Without the window on trial, and with it.
    accepted: Buffer<T>,
    on_trial: Buffer<T>,
    /// The windows and the fibres that have been read.
    windows: usize,
    fibres: usize,
}

/// A copy of a tensor with each fibre contiguous, unless it lies so already.
fn contiguous_fibres<'a, T: Real>(values: Samples<'a, T>, dims: Dims, scratch: &'a mut Buffer<T>) -> &'a [T] {
    if let Samples::Native(values) = values
        && dims.right == 1
    {
        return values;
    }
    let fibres = scratch.scratch(values.len());
    if dims.right == 1 {
        values.convert_parallel(fibres);
        return fibres;
    }
    let slab = dims.n * dims.right;
    let chunk = CHUNK.next_multiple_of(slab);
    fibres.chunks_mut(chunk).zip(spans(values.len(), chunk)).for_each_parallel(|(fibres, entries)| {
        for (fibres, first) in fibres.chunks_mut(slab).zip(entries.step_by(slab)) {
            values.part(first..first + slab).transpose(dims.right, dims.n, dims.right, fibres, dims.n);
        }
    });
    fibres
}

/// `product ← window ×ₖ Yᵀ`.
pub fn reduce<T: Real>(
    window: Samples<'_, T>,
    dims: Dims,
    y: &GroupMap<T>,
    product: &mut [T],
    scratch: &mut Buffer<T>,
) {
    if dims.right >= LINE {
        return reduce_rows(window, dims, y, product, None);
    }
    match window {
        Samples::Native(values) => y.reduce_into(values, dims, product),
        Samples::Bytes(_) => {
            let values = scratch.scratch(window.len());
            window.convert_parallel(values);
            y.reduce_into(values, dims, product);
        }
    }
}

impl<T: Real> WindowRange<T> {
    /// An empty Ω for an axis of length `len`, whose rows have `right` entries.
    pub fn new(seed: u64, axis: usize, widths: Widths, len: usize, right: usize) -> Self {
        let x = RunMap::new(seed, axis, widths.x);
        let blank = || {
            let mut sums = Buffer::zeros(len * 2 * x.half());
            fault_in(&mut sums);
            sums
        };
        Self {
            accepted: blank(),
            on_trial: blank(),
            x,
            len,
            by_rows: is_by_rows(widths, right),
            x_is_identity: widths.x_is_identity,
            windows: 0,
            fibres: 0,
        }
    }

    /// Adds a window on trial, and writes its `product` with Yᵀ if there is a Y. Returns the window's own part of Ω,
    /// folded to a few columns.
    pub fn try_window(
        &mut self,
        window: Samples<'_, T>,
        dims: Dims,
        y: Option<&GroupMap<T>>,
        product: &mut [T],
        scratch: &mut Buffer<T>,
    ) -> Matrix<T> {
        let number = self.windows;
        let first = self.fibres;
        self.windows += 1;
        self.fibres += dims.fibres();
        if self.by_rows {
            let mut test = Matrix::zeros(self.len, TEST_COLUMNS);
            let contraction = WindowContraction {
                x: &self.x,
                window: number,
                before: &self.accepted,
                after: &mut self.on_trial,
                test: test.data_mut(),
            };
            // The kernel takes the rows by the groups of some Y.
            let any = || Cow::Owned(GroupMap::of_neighbours(dims.n, product.len() / dims.fibres()));
            reduce_rows(window, dims, &y.map_or_else(any, Cow::Borrowed), product, Some(contraction));
            return test;
        }
        let mut test = Matrix::zeros(TEST_COLUMNS, self.len);
        let columns =
            if self.x_is_identity { OmegaColumns::InOrder { first } } else { OmegaColumns::Random { window: number } };
        let fibres =
            WindowFibres { values: contiguous_fibres(window, dims, scratch), len: self.len, x: &self.x, columns };
        fibres.contract(&self.accepted, &mut self.on_trial, test.data_mut());
        if let Some(y) = y {
            reduce(window, dims, y, product, scratch);
        }
        test.view().t().to_matrix()
    }

    /// Keeps the window on trial.
    pub fn accept(&mut self) {
        std::mem::swap(&mut self.accepted, &mut self.on_trial);
    }

    /// Frees what only further windows need.
    pub fn close(&mut self) {
        self.on_trial = Buffer::default();
    }

    /// The windows that have been read.
    pub fn windows(&self) -> usize {
        self.windows
    }

    fn scaled<'a>(&self, values: &'a [T]) -> Result<Scaled<'a, T>> {
        let mut scaled = Scaled {
            values: Cow::Borrowed(values),
            len: self.len,
            by_rows: self.by_rows,
            is_exact: self.x_is_identity,
            unit: 1.0,
        };
        if !is_safe_size::<T>(values.max_abs()) {
            check_in_range(values)?;
            scaled.unit = scaled.values.to_mut().rescale();
        }
        Ok(scaled)
    }

    /// A copy of Ω, with a row for each index of the axis.
    pub fn to_matrix(&self) -> Matrix<T> {
        view_of(&self.accepted, self.len, self.by_rows).to_matrix()
    }

    /// Ω without the window on trial.
    pub(super) fn accepted(&self) -> Result<Scaled<'_, T>> {
        self.scaled(&self.accepted)
    }

    /// Ω with the window on trial.
    pub(super) fn on_trial(&self) -> Result<Scaled<'_, T>> {
        self.scaled(&self.on_trial)
    }
}

/// So many random sums of a tensor's fibres, as columns, or else all the fibres if they are no more.
pub fn mix_fibres<T: Real>(values: Samples<'_, T>, dims: Dims, columns: usize, seed: u64) -> Matrix<T> {
    if dims.fibres() <= columns {
        let mut scratch = Buffer::default();
        return view_of(contiguous_fibres(values, dims, &mut scratch), dims.n, false).to_matrix();
    }
    let widths = Widths { y: dims.n.min(UNUSED_WIDTH), x: columns, x_is_identity: false };
    let mut range = WindowRange::new(seed, 0, widths, dims.n, dims.right);
    let mut product = zeros(if range.by_rows { dims.fibres() * widths.y } else { 0 });
    range.try_window(values, dims, None, &mut product, &mut Buffer::default());
    range.accept();
    range.close();
    range.to_matrix()
}
