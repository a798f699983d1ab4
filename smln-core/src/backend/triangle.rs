//! Triangular systems, and the QR factorisation that they and a Gram matrix give at the speed of GEMM.

use super::basis::cholesky;
use super::ops::TensorOps;
use super::products::multiply;
use super::unfolding::Unfolding;
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::base::buffer::with_tile;
use crate::base::grid::Dims;
use crate::base::real::{Convert, Real};
use crate::base::threads::Parallel;
use crate::simd::isa::{Isa, Kernel, dispatch};
use crate::simd::norm::Values;
use crate::simd::samples::Samples;

/// Up to this many rows are worked on one by one. More are halved, so that GEMM does most of the work.
const FEW_ROWS: usize = 8;
/// The columns of a right-hand side that one task takes.
const TASK_COLUMNS: usize = 256;
/// In ε of its entry: the least pivot with which the first of two Cholesky factorisations is tried.
const LEAST_PIVOT: f64 = 16.0;
/// The second has only to correct the first, which has failed if a pivot is below this share of its entry.
const LEAST_SECOND_PIVOT: f64 = 0.25;

/// Substitution in a few rows.
struct Substitute<'a, 'b, T> {
    triangle: MatRef<'a, T>,
    is_lower: bool,
    b: &'a mut [MatMut<'b, T>],
}

impl<T: Real> Kernel for Substitute<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        let rows = self.b.len();
        let in_turn = |step: usize| if self.is_lower { step } else { rows - 1 - step };
        for step in 0..rows {
            let row = in_turn(step);
            for earlier in 0..step {
                let Ok([target, solved]) = self.b.get_disjoint_mut([row, in_turn(earlier)]) else { continue };
                let entry = -self.triangle.get(row, in_turn(earlier));
                for (target, &mut solved) in target.row_mut(0).iter_mut().zip(solved.row_mut(0)) {
                    *target = I::mul_add(entry, solved, *target);
                }
            }
            let diagonal = self.triangle.get(row, row);
            for target in self.b[row].row_mut(0) {
                *target = *target / diagonal;
            }
        }
    }
}

/// `B ← T⁻¹B` for a contiguous B and a lower or an upper triangle T.
fn solve_tile<T: Real>(ops: &dyn TensorOps<T>, triangle: MatRef<'_, T>, is_lower: bool, b: &mut [T]) {
    let rows = triangle.rows();
    let cols = b.len() / rows;
    if rows <= FEW_ROWS {
        return dispatch(Substitute { triangle, is_lower, b: &mut MatMut::new(b, rows, cols).into_tiles(1, cols) });
    }
    let (top, bottom) = b.split_at_mut(rows / 2 * cols);
    let (first, second) = if is_lower { (top, bottom) } else { (bottom, top) };
    let first_rows = if is_lower { 0..rows / 2 } else { rows / 2..rows };
    let second_rows = if is_lower { rows / 2..rows } else { 0..rows / 2 };
    solve_tile(ops, triangle.part(first_rows.clone(), first_rows.clone()), is_lower, first);
    let solved = MatRef::new(first, first_rows.len(), cols, cols);
    let coupling = triangle.part(second_rows.clone(), first_rows);
    ops.gemm(MatMut::new(second, second_rows.len(), cols), true, -T::one(), coupling, solved);
    solve_tile(ops, triangle.part(second_rows.clone(), second_rows), is_lower, second);
}

/// `B ← T⁻¹B` for a lower or an upper triangle T, over the pool.
pub fn solve<T: Real>(ops: &dyn TensorOps<T>, triangle: MatRef<'_, T>, is_lower: bool, b: &mut Matrix<T>) {
    let rows = b.rows();
    b.view_mut().into_tiles(rows, TASK_COLUMNS).for_each_parallel(|mut tile| {
        let cols = tile.cols();
        with_tile(rows * cols, |copy: &mut [T]| {
            for (row, values) in copy.chunks_mut(cols).enumerate() {
                values.copy_from_slice(tile.row_mut(row));
            }
            solve_tile(ops, triangle, is_lower, copy);
            for (row, values) in copy.chunks(cols).enumerate() {
                tile.row_mut(row).copy_from_slice(values);
            }
        });
    });
}

/// The Cholesky factor of the Gram matrix of some rows, unless a pivot is below the `least` share of its entry.
fn factor_of_gram<T: Real>(ops: &dyn TensorOps<T>, rows: &Matrix<T>, least: f64) -> Option<Matrix<T>> {
    let unfolding = Unfolding::new(Samples::Native(rows.data()), Dims { left: 1, n: rows.rows(), right: rows.cols() });
    let gram = unfolding.sum_over_chunks(rows.rows(), &|sum, chunk, _, _| ops.add_gram(sum.view_mut(), chunk));
    let lower = cholesky(&gram, 0.0, least)?;
    (0..lower.rows()).all(|i| lower[(i, i)].is_normal()).then_some(lower)
}

/// `A = LQ` for a matrix with no more rows than columns: a lower triangle, and orthonormal rows.
pub struct Lq<T> {
    pub lower: Matrix<T>,
    pub rows: Matrix<T>,
}

/// Two rounds of Cholesky QR, which fail if the rows are close to depending on each other.
fn lq_by_gram<T: Real>(ops: &dyn TensorOps<T>, a: &Matrix<T>) -> Option<Lq<T>> {
    let first = factor_of_gram(ops, a, LEAST_PIVOT * T::epsilon_f64())?;
    let mut rows = a.clone();
    solve(ops, first.view(), true, &mut rows);
    let second = factor_of_gram(ops, &rows, LEAST_SECOND_PIVOT)?;
    solve(ops, second.view(), true, &mut rows);
    Some(Lq { lower: multiply(ops, first.view(), second.view()), rows })
}

/// The rows of [`lq`], only roughly orthonormal, for half the work.
pub fn balance_rows<T: Real>(ops: &dyn TensorOps<T>, mut a: Matrix<T>) -> Matrix<T> {
    let Some(lower) = factor_of_gram(ops, &a, LEAST_PIVOT * T::epsilon_f64()) else {
        return ops.qr(a.view().t()).0.view().t().to_matrix();
    };
    solve(ops, lower.view(), true, &mut a);
    a
}

/// An orthonormal basis of a tall matrix's columns.
#[inline(never)]
pub fn orthonormal_columns<T: Real>(ops: &dyn TensorOps<T>, a: MatRef<'_, T>) -> Matrix<T> {
    let mut rows = a.t().to_matrix();
    rows.data_mut().rescale();
    lq(ops, &rows).rows.view().t().to_matrix()
}

/// The LQ factorisation. Squares of the entries must lie in the type's range.
pub fn lq<T: Real>(ops: &dyn TensorOps<T>, a: &Matrix<T>) -> Lq<T> {
    lq_by_gram(ops, a).unwrap_or_else(|| {
        let (q, r) = ops.qr(a.view().t());
        Lq { lower: r.view().t().to_matrix(), rows: q.view().t().to_matrix() }
    })
}
