//! The leading left singular vectors of a matrix with many columns, by subspace iteration.

use super::basis::{Basis, cholesky, mode_basis, resize_columns};
use super::ops::{Svd, TensorOps};
use super::products::multiply;
use super::unfolding::Unfolding;
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::base::error::Result;
use crate::base::grid::Dims;
use crate::base::real::{Convert, Real};
use crate::base::threads::Parallel;
use crate::simd::norm::{Values, is_safe_size};
use crate::simd::samples::Samples;

/// From this share of all the vectors on, it is faster to find them all.
const NEARLY_ALL: f64 = 0.8;
/// With this few rows that takes no time, and it is more accurate.
const FEW_ROWS: usize = 256;
/// A Gram matrix takes fewer operations than iterating on the matrix itself, for one vector in this many.
const GRAM_PAYS: usize = 10;
/// The products with a Gram matrix that bring its leading vectors within a percent of the least error.
const GRAM_STEPS: usize = 2;
/// In ε of the trace: the shifts that are tried in turn to make a Gram matrix definite.
const SHIFTS: [f64; 3] = [1.0, 30.0, 1e3];

/// Up to this many rows, a span comes from the Gram matrix. That alone serves if it leaves out so many ε.
const SPAN_GRAM_ROWS: usize = 128;
const SPAN_GRAM_FLOOR: f64 = 100.0;

/// A matrix that is stored by rows or by columns, without gaps.
pub struct Wide<T> {
    stored: Matrix<T>,
    transposed: bool,
}

/// Numbers with no pattern, to start an iteration from.
fn scattered<T: Real>(rows: usize, cols: usize) -> Matrix<T> {
    let mut state = 1_u64;
    Matrix::from_fn(rows, cols, |_, _| {
        state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(0x1405_7b7e_f767_814f);
        T::nearest((state >> 40) as f64 / f64::from(1 << 23) - 1.0)
    })
}

/// The Gram matrix of an unfolding, with both its triangles.
fn full_gram<T: Real>(ops: &dyn TensorOps<T>, unfolding: Unfolding<'_, T>) -> Matrix<T> {
    let n = unfolding.dims.n;
    let lower = unfolding.sum_over_chunks(n, &|sum, chunk, _, _| ops.add_gram(sum.view_mut(), chunk));
    let mut gram = lower.view().t().to_matrix();
    for (i, row) in gram.data_mut().chunks_mut(n).enumerate() {
        row[..i].copy_from_slice(&lower.row(i)[..i]);
    }
    gram
}

/// An orthonormal basis of `AAᵀV`, for which no Gram matrix is formed.
fn power_step<T: Real>(ops: &dyn TensorOps<T>, unfolding: Unfolding<'_, T>, vectors: &Matrix<T>) -> Matrix<T> {
    let count = vectors.cols();
    let product = unfolding.sum_over_chunks(count, &|sum, chunk, _, scratch| {
        let inside = scratch.scratch(count * chunk.cols());
        ops.gemm(MatMut::new(inside, count, chunk.cols()), false, T::one(), vectors.view().t(), chunk);
        let inside = MatRef::new(inside, count, chunk.cols(), chunk.cols());
        ops.gemm(sum.view_mut(), true, T::one(), chunk, inside.t());
    });
    ops.qr(product.view()).0
}

/// Orthonormal columns that keep about as much of an unfolding as its first `count` singular vectors do, however
/// little those leave out. Squares of the values must lie in the type's range.
pub fn leading_span<T: Real>(ops: &dyn TensorOps<T>, values: &[T], dims: Dims, count: usize) -> Result<Matrix<T>> {
    if !is_safe_size::<T>(1.0) {
        return Ok(resize_columns(&mode_basis(ops, values, dims, count)?.vectors, count));
    }
    let unfolding = Unfolding::new(Samples::Native(values), dims);
    if dims.n > SPAN_GRAM_ROWS.max(3 * count) {
        let rough = power_step(ops, unfolding, &scattered(dims.n, count));
        return Ok(power_step(ops, unfolding, &rough));
    }
    let Svd { u, sigma, .. } = ops.svd(full_gram(ops, unfolding).view())?;
    let vectors = resize_columns(&u, count);
    let left_out: f64 = sigma[count..].iter().map(|square| square.as_f64()).sum();
    let is_above_rounding = left_out >= SPAN_GRAM_FLOOR * T::epsilon_f64() * sigma[0].as_f64();
    Ok(if is_above_rounding { vectors } else { power_step(ops, unfolding, &vectors) })
}

impl<T: Real> Wide<T> {
    /// The matrix `stored`, or its transpose.
    pub fn new(stored: Matrix<T>, transposed: bool) -> Self {
        Self { stored, transposed }
    }

    /// The matrix.
    pub fn view(&self) -> MatRef<'_, T> {
        if self.transposed { self.stored.view().t() } else { self.stored.view() }
    }

    /// The entries, in no particular order.
    pub fn values_mut(&mut self) -> &mut [T] {
        self.stored.data_mut()
    }

    fn dims(&self) -> Dims {
        let n = self.view().rows();
        let cols = self.view().cols();
        if self.transposed { Dims { left: cols, n, right: 1 } } else { Dims { left: 1, n, right: cols } }
    }

    /// The sum of the matrix's consecutive blocks of `cols` columns.
    pub fn folded(&self, cols: usize) -> Self {
        let n = self.view().rows();
        let add_all = |sums: &mut [T], terms: &mut dyn Iterator<Item = &[T]>| {
            for terms in terms {
                for (sum, &term) in sums.iter_mut().zip(terms) {
                    *sum = *sum + term;
                }
            }
        };
        let mut folded = if self.transposed { Matrix::zeros(cols, n) } else { Matrix::zeros(n, cols) };
        let row_len = folded.cols();
        folded.data_mut().chunks_mut(row_len).enumerate().for_each_parallel(|(row, sums)| {
            if self.transposed {
                add_all(sums, &mut self.stored.data().chunks(n).skip(row).step_by(cols))
            } else {
                add_all(sums, &mut self.stored.row(row).chunks(cols))
            }
        });
        Self::new(folded, self.transposed)
    }

    /// [`folded`](Self::folded), which it takes out of the matrix. If the columns are independent, what is left
    /// has no correlation with it.
    pub fn take_fold(&mut self, cols: usize) -> Self {
        let folded = self.folded(cols);
        let all = self.view().cols();
        let share = |column: usize| T::nearest(1.0 / (all - column).div_ceil(cols) as f64);
        let shares: Vec<T> = (0..cols).map(share).collect();
        let row_len = self.stored.cols();
        let transposed = self.transposed;
        self.stored.data_mut().chunks_mut(row_len).enumerate().for_each_parallel(|(row, values)| {
            if transposed {
                let sums = folded.stored.row(row % cols);
                let share = shares[row % cols];
                for (value, &sum) in values.iter_mut().zip(sums) {
                    *value = *value - share * sum;
                }
                return;
            }
            for block in values.chunks_mut(cols) {
                let means = folded.stored.row(row).iter().zip(&shares);
                for (value, (&sum, &share)) in block.iter_mut().zip(means) {
                    *value = *value - share * sum;
                }
            }
        });
        folded
    }

    /// The first `count` left singular vectors. Those of a `coarse` basis may be wrong where the squares of
    /// their singular values are at the level of rounding. Squares of the entries must lie in the type's range.
    #[inline(never)]
    pub fn leading_basis(&self, ops: &dyn TensorOps<T>, count: usize, coarse: bool) -> Result<Basis<T>> {
        let n = self.view().rows();
        let cols = self.view().cols();
        let from_gram =
            if coarse && n <= cols && n <= GRAM_PAYS * count { self.basis_from_gram(ops, count)? } else { None };
        let mut basis = match from_gram {
            Some(basis) => basis,
            None if n <= FEW_ROWS || count as f64 >= NEARLY_ALL * n.min(cols) as f64 => {
                mode_basis(ops, self.stored.data(), self.dims(), count)?
            }
            None => self.basis_by_iteration(ops, count)?,
        };
        basis.sigma.truncate(count);
        Ok(Basis { vectors: resize_columns(&basis.vectors, count), ..basis })
    }

    fn basis_by_iteration(&self, ops: &dyn TensorOps<T>, count: usize) -> Result<Basis<T>> {
        let matrix = self.view();
        let range_of = |mixed: &Matrix<T>| ops.qr(multiply(ops, matrix, mixed.view()).view()).0;
        let first = range_of(&scattered(matrix.cols(), count));
        let mut rows = multiply(ops, matrix.t(), first.view());
        rows.data_mut().rescale();
        let range = range_of(&rows);
        let inside = multiply(ops, matrix.t(), range.view());
        let Basis { vectors, sigma } =
            mode_basis(ops, inside.data(), Dims { left: inside.rows(), n: count, right: 1 }, count)?;
        Ok(Basis { vectors: multiply(ops, range.view(), vectors.view()), sigma })
    }

    fn basis_from_gram(&self, ops: &dyn TensorOps<T>, count: usize) -> Result<Option<Basis<T>>> {
        let mut gram = full_gram(ops, Unfolding::new(Samples::Native(self.stored.data()), self.dims()));
        let n = gram.rows();
        let unit = gram.data_mut().rescale();
        let mut range = None;
        if (count as f64) < NEARLY_ALL * n as f64 {
            let step = |range: Matrix<T>, _| ops.qr(multiply(ops, gram.view(), range.view()).view()).0;
            let range = range.insert((0..GRAM_STEPS).fold(scattered(n, count), step));
            gram = multiply(ops, range.view().t(), multiply(ops, gram.view(), range.view()).view());
        }
        // The SVD of a Cholesky factor keeps small singular values, where that of its square would not.
        let trace: f64 = (0..gram.rows()).map(|i| gram[(i, i)].as_f64()).sum();
        let mut shifts = SHIFTS.iter().map(|shift| shift * T::epsilon_f64() * trace);
        let Some((shift, lower)) = shifts.find_map(|shift| Some((shift, cholesky(&gram, shift, 0.0)?))) else {
            return Ok(None);
        };
        let svd = ops.svd(lower.view())?;
        let sigma = svd.sigma.iter().map(|sigma| ((sigma.as_f64().powi(2) - shift).max(0.0) * unit).sqrt()).collect();
        let vectors = match range {
            Some(range) => multiply(ops, range.view(), svd.u.view()),
            None => svd.u,
        };
        Ok(Some(Basis { vectors, sigma }))
    }
}
