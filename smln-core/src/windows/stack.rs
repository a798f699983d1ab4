//! The reduced slices so far. Their axis needs no map: they are stacked, and cut back to their leading
//! vectors when they are many.

use super::range::mix_fibres;
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::array::tensor::{Tensor, TensorView};
use crate::backend::gemm_products::BATCH_PER_THREAD;
use crate::backend::leading::leading_span;
use crate::backend::ops::TensorOps;
use crate::backend::products::{add_product, multiply};
use crate::base::buffer::{lengthen, with_tile, zeros};
use crate::base::error::Result;
use crate::base::grid::{Dims, Grid, Region};
use crate::base::real::Real;
use crate::base::threads::{Parallel, copy};
use crate::simd::norm::{Values, check_in_range, is_safe_size};
use crate::simd::samples::Samples;

/// The entries that one task of a cut takes.
const TILE_ENTRIES: usize = 1 << 16;
/// A large stack's leading vectors are found from so many random sums of its columns, for each vector and at least.
/// That adds under a percent to what a cut loses. With fewer rows, its Gram matrix is as cheap as the sums.
const COLUMNS_PER_VECTOR: usize = 64;
const LEAST_COLUMNS: usize = 2048;
const LEAST_MIXED_ROWS: usize = 32;
/// The cuts are multiplied out once they hold this many times the numbers of their factor.
const MOST_CUT_SIZE: usize = 2;

/// A core whose first axis grows, and that axis's factor.
pub struct Stack<T> {
    shape: Vec<usize>,
    /// The core, and then room for more.
    values: Vec<T>,
    /// The basis of each cut. Its first rows are for what the cut before kept, and the rest for new slices.
    /// They are seldom multiplied out, since doing so at each cut would take quadratic time.
    cuts: Vec<Matrix<T>>,
    /// The numbers in those.
    cut_numbers: usize,
    slices: usize,
}

impl<T: Clone> Clone for Stack<T> {
    fn clone(&self) -> Self {
        let values = self.values[..self.shape.volume()].to_vec();
        Self { shape: self.shape.clone(), values, cuts: self.cuts.clone(), ..*self }
    }
}

impl<T: Real> Stack<T> {
    /// An empty stack of slices of this shape, with room for `rows` of them.
    pub fn new(slice_shape: &[usize], rows: usize) -> Self {
        let shape = [&[0], slice_shape].concat();
        Self { shape, values: zeros(rows * slice_shape.volume()), cuts: Vec::new(), cut_numbers: 0, slices: 0 }
    }

    /// The shape of the core.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The length of the core's first axis.
    pub fn rows(&self) -> usize {
        self.shape[0]
    }

    /// The slices that have been pushed.
    pub fn slices(&self) -> usize {
        self.slices
    }

    /// The rows that the last cut kept.
    pub fn kept(&self) -> usize {
        self.cuts.last().map_or(0, Matrix::cols)
    }

    pub fn values(&self) -> &[T] {
        &self.values[..self.shape.volume()]
    }

    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values[..self.shape.volume()]
    }

    /// The room for some more slices, to be written before they are [pushed](Self::push).
    pub fn next_slices(&mut self, count: usize) -> &mut [T] {
        let start = self.shape.volume();
        let end = start + count * self.shape[1..].volume();
        lengthen(&mut self.values, end);
        &mut self.values[start..end]
    }

    /// Adds the slices that have been written.
    pub fn push(&mut self, count: usize) {
        self.shape[0] += count;
        self.slices += count;
    }

    /// Multiplies the core by a square matrix along an axis other than the first.
    pub fn transform(&mut self, ops: &dyn TensorOps<T>, axis: usize, matrix: MatRef<'_, T>) {
        let dims = self.shape.around(axis);
        let slab = dims.n * dims.right;
        let lefts = (BATCH_PER_THREAD * rayon::current_num_threads() / slab).clamp(1, dims.left.max(1));
        let mut product = zeros(lefts * slab);
        for batch in self.values_mut().chunks_mut(lefts * slab) {
            let product = &mut product[..batch.len()];
            let tensor = TensorView::fitting(batch, &[batch.len() / slab, dims.n, dims.right]);
            ops.mode_product_into(product, false, T::one(), &tensor, matrix, 1);
            copy(product, batch);
        }
    }

    /// Pads each slice with zeros to a shape that is at least as large on every axis.
    pub fn widen(&mut self, slice_shape: &[usize]) {
        let shape = [&[self.rows()], slice_shape].concat();
        if shape == self.shape {
            return;
        }
        lengthen(&mut self.values, shape.volume());
        // A slice at a time, from the last, which overwrites nothing that is still to be moved.
        let corner = Region::new(vec![0; slice_shape.len()], self.shape[1..].to_vec());
        let mut old = vec![T::zero(); corner.entries()];
        for row in (0..self.rows()).rev() {
            old.copy_from_slice(&self.values[row * corner.entries()..][..corner.entries()]);
            let new = &mut self.values[row * slice_shape.volume()..][..slice_shape.volume()];
            new.fill(T::zero());
            let (run, positions) = corner.runs(slice_shape);
            for (values, position) in old.chunks(run.max(1)).zip(positions) {
                new[position..][..run].copy_from_slice(values);
            }
        }
        self.shape = shape;
    }

    /// Projects the first axis on orthonormal columns, in place.
    fn cut(&mut self, ops: &dyn TensorOps<T>, basis: Matrix<T>) {
        let rows = self.rows();
        let cols = self.shape[1..].volume();
        let tile_cols = (TILE_ENTRIES / rows).max(256);
        MatMut::new(self.values_mut(), rows, cols).into_tiles(rows, tile_cols).for_each_parallel(|mut tile| {
            let cols = tile.cols();
            with_tile(rows * cols, |old: &mut [T]| {
                for (row, old) in old.chunks_mut(cols).enumerate() {
                    old.copy_from_slice(tile.row_mut(row));
                }
                let target = tile.part(0..basis.cols(), 0..cols);
                ops.gemm(target, false, T::one(), basis.view().t(), MatRef::new(old, rows, cols, cols));
            });
        });
        self.record_cut(ops, basis);
    }

    fn record_cut(&mut self, ops: &dyn TensorOps<T>, basis: Matrix<T>) {
        self.shape[0] = basis.cols();
        self.cut_numbers += basis.data().len();
        self.cuts.push(basis);
        if self.cut_numbers > MOST_CUT_SIZE * self.slices * self.rows() {
            self.cuts = self.factor(ops).into_iter().collect();
            self.cut_numbers = self.slices * self.rows();
        }
    }

    /// Takes the `product` of the core with the transpose of orthonormal columns along its first axis.
    pub fn replace(&mut self, ops: &dyn TensorOps<T>, basis: Matrix<T>, product: &[T]) {
        self.record_cut(ops, basis);
        copy(&product[..self.shape.volume()], self.values_mut());
    }

    /// Cuts the first axis back to its leading `width` vectors, if it has more.
    pub fn cut_to(&mut self, ops: &dyn TensorOps<T>, width: usize) -> Result<()> {
        if self.rows() <= width {
            return Ok(());
        }
        let dims = self.shape.around(0);
        let columns = (COLUMNS_PER_VECTOR * width).max(LEAST_COLUMNS);
        if dims.n >= LEAST_MIXED_ROWS && dims.right >= 4 * columns {
            let mut mixed = mix_fibres(Samples::Native(self.values()), dims, columns, self.slices as u64);
            check_in_range(mixed.data())?;
            mixed.data_mut().rescale();
            let basis = leading_span(ops, mixed.data(), Dims { right: mixed.cols(), ..dims }, width)?;
            self.cut(ops, basis);
            return Ok(());
        }
        let unit = self.rescale()?;
        let basis = leading_span(ops, self.values(), dims, width)?;
        self.cut(ops, basis);
        self.values_mut().scale(unit);
        Ok(())
    }

    /// Divides the core by a power of two if its squares could leave the type's range, and returns the divisor.
    fn rescale(&mut self) -> Result<f64> {
        if is_safe_size::<T>(self.values().max_abs()) {
            return Ok(1.0);
        }
        check_in_range(self.values())?;
        Ok(self.values_mut().rescale())
    }

    /// The factor of the first axis times `inner`, which has a row for each of the core's.
    pub fn factor_times(&self, ops: &dyn TensorOps<T>, inner: MatRef<'_, T>) -> Matrix<T> {
        let cols = inner.cols();
        let mut factor = Matrix::zeros(self.slices, cols);
        let mut end = self.slices - (self.rows() - self.kept());
        let uncut = inner.part(self.kept()..self.rows(), 0..cols).to_matrix();
        factor.data_mut()[end * cols..].copy_from_slice(uncut.data());
        let mut carried = inner.part(0..self.kept(), 0..cols).to_matrix();
        for (at, cut) in self.cuts.iter().enumerate().rev() {
            let earlier = if at == 0 { 0 } else { self.cuts[at - 1].cols() };
            let start = end - (cut.rows() - earlier);
            let of_slices = cut.view().part(earlier..cut.rows(), 0..cut.cols());
            add_product(ops, &mut factor.data_mut()[start * cols..end * cols], T::one(), of_slices, carried.view());
            carried = multiply(ops, cut.view().part(0..earlier, 0..cut.cols()), carried.view());
            end = start;
        }
        factor
    }

    /// The factor of the first axis, unless nothing has cut it.
    pub fn factor(&self, ops: &dyn TensorOps<T>) -> Option<Matrix<T>> {
        (!self.cuts.is_empty()).then(|| self.factor_times(ops, Matrix::identity(self.rows(), self.rows()).view()))
    }

    /// The core, in the stack's own memory.
    pub fn into_core(mut self) -> Tensor<T> {
        self.values.truncate(self.shape.volume());
        self.values.shrink_to_fit();
        Tensor::new(&self.shape, self.values).expect("the values fit the shape")
    }
}
