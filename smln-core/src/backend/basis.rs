//! Singular vectors of matrices and of a tensor's unfoldings.

use super::ops::{Svd, TensorOps};
use super::products::multiply;
use super::unfolding::Unfolding;
use crate::array::matrix::{MatRef, Matrix};
use crate::base::error::Result;
use crate::base::grid::Dims;
use crate::base::real::{Convert, Real};
use crate::simd::norm::check_in_range;
use crate::simd::samples::Samples;

/// A Gram matrix is trusted for a singular value this many roundings above the noise in it.
const GRAM_MARGIN: f64 = 500.0;

/// The thin SVD of any matrix: QR, then the SVD of the triangle.
#[inline(never)]
pub fn thin_svd<T: Real>(ops: &dyn TensorOps<T>, a: MatRef<'_, T>) -> Result<Svd<T>> {
    if a.rows() < a.cols() {
        return thin_svd(ops, a.t()).map(|Svd { u, sigma, v }| Svd { u: v, sigma, v: u });
    }
    let (q, r) = ops.qr(a);
    let Svd { u, sigma, v } = ops.svd(r.view())?;
    Ok(Svd { u: multiply(ops, q.view(), u.view()), sigma, v })
}

impl<T: Real> Svd<T> {
    /// The number of singular values above the level of rounding.
    pub(crate) fn numerical_rank(&self) -> usize {
        let floor = self.sigma[0] * T::nearest(4.0 * T::epsilon_f64());
        self.sigma.iter().take_while(|&&sigma| sigma > floor).count()
    }

    /// The first `rank` columns of `VΣ⁻¹`, and zeros up to `cols`.
    pub(crate) fn scaled_right_vectors(&self, rank: usize, cols: usize) -> Matrix<T> {
        Matrix::from_fn(self.v.rows(), cols, |i, j| if j < rank { self.v[(i, j)] / self.sigma[j] } else { T::zero() })
    }
}

/// The leading `cols` columns, with zeros after the last if there are fewer.
pub fn resize_columns<T: Real>(matrix: &Matrix<T>, cols: usize) -> Matrix<T> {
    Matrix::from_fn(matrix.rows(), cols, |i, j| if j < matrix.cols() { matrix[(i, j)] } else { T::zero() })
}

/// Left singular vectors, and their singular values in descending order.
pub struct Basis<T> {
    /// Orthonormal columns.
    pub vectors: Matrix<T>,
    /// One for each column.
    pub sigma: Vec<f64>,
}

impl<T: Real> Basis<T> {
    /// Adds vectors with singular value 0 until there are `least`.
    pub fn complete(&mut self, ops: &dyn TensorOps<T>, least: usize) {
        if self.sigma.len() < least {
            self.vectors = ops.qr(resize_columns(&self.vectors, least).view()).0;
            self.sigma.resize(least, 0.0);
        }
    }
}

/// The lower triangle L with `LLᵀ = gram + shift · I`, unless a pivot is below the `least` share of its entry.
pub(super) fn cholesky<T: Real>(gram: &Matrix<T>, shift: f64, least: f64) -> Option<Matrix<T>> {
    let n = gram.rows();
    let dot = |a: &[f64], b: &[f64]| {
        let (a, a_tail) = a.as_chunks::<8>();
        let (b, b_tail) = b.as_chunks::<8>();
        let sums = a.iter().zip(b).fold([0.0; 8], |sums, (a, b)| std::array::from_fn(|k| sums[k] + a[k] * b[k]));
        sums.iter().sum::<f64>() + a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum::<f64>()
    };
    let mut lower = vec![0.0; n * n];
    for i in 0..n {
        let (done, row) = lower.split_at_mut(i * n);
        for j in 0..i {
            let pivot = done[j * n + j];
            row[j] =
                if pivot > 0.0 { (gram[(i, j)].as_f64() - dot(&row[..j], &done[j * n..][..j])) / pivot } else { 0.0 };
        }
        let square = gram[(i, i)].as_f64() + shift - dot(&row[..i], &row[..i]);
        if square < least * gram[(i, i)].as_f64().abs() {
            return None;
        }
        row[i] = square.sqrt();
    }
    Some(Matrix::from_fn(n, n, |i, j| T::nearest(lower[i * n + j])))
}

/// The basis from the Gram matrix, if that is accurate.
///
/// Rounding moves entry (i, j) by about ε‖rowᵢ‖‖rowⱼ‖, so rows of very different size, as a recovered
/// core has, lose nothing. Each singular value is checked against the noise along its own vector.
fn gram_basis<T: Real>(ops: &dyn TensorOps<T>, unfolding: Unfolding<'_, T>, n: usize) -> Result<Option<Svd<T>>> {
    let gram = unfolding.sum_over_chunks(n, &|sum, chunk, _, _| ops.add_gram(sum.view_mut(), chunk));
    // In a type of small range, a sum of many squares can overflow whatever their size.
    let lower = cholesky(&gram, 0.0, GRAM_MARGIN * T::epsilon_f64());
    let Some(lower) = lower.filter(|lower| check_in_range(lower.data()).is_ok()) else { return Ok(None) };
    let svd = ops.svd(lower.view())?;
    let floor = (T::epsilon_f64() * svd.sigma[0].as_f64()).powi(2);
    let accurate = (0..n).all(|j| {
        let noise: f64 = (0..n).map(|i| svd.u[(i, j)].as_f64().powi(2) * gram[(i, i)].as_f64()).sum();
        svd.sigma[j].as_f64().powi(2) + floor >= GRAM_MARGIN * T::epsilon_f64() * noise
    });
    Ok(accurate.then_some(svd))
}

/// Rows whose Gram matrix is the unfolding's, kept few by QR as more arrive.
struct Triangle<T> {
    n: usize,
    rows: Vec<T>,
}

impl<T: Real> Triangle<T> {
    fn reduce(&mut self, ops: &dyn TensorOps<T>) {
        let count = self.rows.len() / self.n;
        if count > self.n {
            self.rows = ops.qr_triangle(MatRef::new(&self.rows, count, self.n, self.n)).into_data();
        }
    }
}

fn qr_basis<T: Real>(ops: &dyn TensorOps<T>, unfolding: Unfolding<'_, T>, n: usize) -> Result<Svd<T>> {
    let mut shares = unfolding.fold_chunks(
        || Triangle { n, rows: Vec::new() },
        |triangle, chunk, _| {
            triangle.rows.extend(chunk.t().to_matrix().into_data());
            if triangle.rows.len() >= n * (5 * n).max(1024) {
                triangle.reduce(ops);
            }
        },
    );
    let mut all = Triangle { n, rows: shares.iter_mut().flat_map(|share| share.rows.drain(..)).collect() };
    all.reduce(ops);
    thin_svd(ops, MatRef::new(&all.rows, all.rows.len() / n, n, n).t())
}

/// The left singular vectors of an unfolding: all with a singular value, and at least `least`.
///
/// Squares of the values must lie in the type's range.
#[inline(never)]
pub fn mode_basis<T: Real>(ops: &dyn TensorOps<T>, values: &[T], dims: Dims, least: usize) -> Result<Basis<T>> {
    let unfolding = Unfolding::new(Samples::Native(values), dims);
    let from_gram = if dims.fibres() >= dims.n { gram_basis(ops, unfolding, dims.n)? } else { None };
    let svd = from_gram.map_or_else(|| qr_basis(ops, unfolding, dims.n), Ok)?;
    let mut basis = Basis { vectors: svd.u, sigma: svd.sigma.into_iter().map(T::as_f64).collect() };
    basis.complete(ops, least);
    Ok(basis)
}
