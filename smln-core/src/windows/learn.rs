//! Learning a Y from Ω, testing it, and undoing it.

use super::range::Scaled;
use crate::array::matrix::{MatRef, Matrix};
use crate::backend::leading::leading_subspace;
use crate::backend::ops::TensorOps;
use crate::backend::pivots::pivot_rows;
use crate::backend::products::{add_product, multiply};
use crate::backend::triangle::solve_upper;
use crate::base::real::{Convert, Real};
use crate::maps::groups::GroupMap;
use crate::simd::norm::Values;

/// In ε of Ψ's norm: the singular values that are too near rounding to be inverted.
const ROUNDING: f64 = 8.0;
/// The steps towards the polar factor of the pivots' rows. It need not be reached.
const POLAR_STEPS: usize = 4;

/// A learnt Y, and what tells how much of a window it would lose.
#[derive(Clone)]
pub struct Learnt<T> {
    pub y: GroupMap<T>,
    /// Q, which spans the leading subspace that Y was learnt from.
    subspace: Matrix<T>,
    /// `(YᵀQ)⁻¹`.
    inverse: Matrix<T>,
}

/// A nearly orthogonal matrix near a square one whose norm is at most 1, by Newton-Schulz steps.
fn towards_polar_factor<T: Real>(ops: &dyn TensorOps<T>, mut matrix: Matrix<T>) -> Matrix<T> {
    for _ in 0..POLAR_STEPS {
        let gram = multiply(ops, matrix.view().t(), matrix.view());
        let mut next = matrix.clone();
        // σ ← 2σ − σ³ doubles a small singular value, and keeps every one below 1.09.
        next.data_mut().scale(2.0);
        add_product(ops, next.data_mut(), -T::one(), matrix.view(), gram.view());
        matrix = next;
    }
    matrix
}

/// The Y near a subspace: each row joins the pivot that it is most like.
fn group_rows<T: Real>(ops: &dyn TensorOps<T>, subspace: &Matrix<T>) -> GroupMap<T> {
    let width = subspace.cols();
    let pivots = pivot_rows(ops, subspace);
    let rotation = towards_polar_factor(ops, Matrix::from_fn(width, width, |i, j| subspace[(pivots[i], j)]));
    // The same subspace, with each column gathered about its pivot.
    let local = multiply(ops, subspace.view(), rotation.view().t());
    let likest = |row: usize| {
        let mut best = row * width / local.rows();
        for (column, value) in local.row(row).iter().enumerate() {
            if value.abs() > local[(row, best)].abs() {
                best = column;
            }
        }
        best
    };
    let mut columns: Vec<usize> = (0..local.rows()).map(likest).collect();
    let mut values: Vec<f64> = columns.iter().enumerate().map(|(row, &column)| local[(row, column)].as_f64()).collect();
    for (column, &pivot) in pivots.iter().enumerate() {
        columns[pivot] = column;
        values[pivot] = local[(pivot, column)].as_f64().max(T::epsilon_f64());
    }
    GroupMap::new(width, columns, &values)
}

impl<T: Real> Learnt<T> {
    /// Learns a Y as wide as `start`, a random matrix with a row for each column of Ω.
    pub fn from_range(ops: &dyn TensorOps<T>, omega: MatRef<'_, T>, start: &Matrix<T>) -> Self {
        let subspace = leading_subspace(ops, omega, start);
        let y = group_rows(ops, &subspace);
        let (q, r) = ops.qr(y.reduce(&subspace).view());
        let inverse = solve_upper(ops, &r, q.view().t().to_matrix());
        Self { y, subspace, inverse }
    }

    /// The norm of what these columns lose if they are reduced by Y and lifted back to the subspace.
    pub fn loss(&self, ops: &dyn TensorOps<T>, mut columns: Matrix<T>) -> f64 {
        let unit = columns.data_mut().rescale();
        let inside = multiply(ops, self.inverse.view(), self.y.reduce(&columns).view());
        add_product(ops, columns.data_mut(), -T::one(), self.subspace.view(), inside.view());
        columns.data().norm() * unit
    }

    /// The norm of what these columns have outside the first `rank` vectors of the subspace.
    pub fn tail(&self, ops: &dyn TensorOps<T>, mut columns: Matrix<T>, rank: usize) -> f64 {
        let leading = self.subspace.view().part(0..self.subspace.rows(), 0..rank);
        let inside = multiply(ops, leading.t(), columns.view());
        add_product(ops, columns.data_mut(), -T::one(), leading, inside.view());
        columns.data().norm()
    }
}

/// Algorithm 3's `ΩΨ⁺`, which takes a reduced fibre back to a whole one.
///
/// It is formed as `Y + (I − YYᵀ)ΩΨ⁺`, so that what lies in Y's own range is never lost.
pub fn lift<T: Real>(ops: &dyn TensorOps<T>, omega: &Scaled<'_, T>, y: &GroupMap<T>) -> Matrix<T> {
    let width = y.width();
    let cols = omega.view().cols();
    // Ψᵀ, and below it a small multiple of the identity, which damps what is only rounding.
    let mut damped = Matrix::zeros(cols + width, width);
    if omega.view().is_transposed() {
        omega.reduce_into(y, &mut damped.data_mut()[..cols * width]);
    } else {
        let mut psi = Matrix::zeros(width, cols);
        omega.reduce_into(y, psi.data_mut());
        damped.data_mut()[..cols * width].copy_from_slice(psi.view().t().to_matrix().data());
    }
    let norm = damped.data().norm();
    if norm == 0.0 {
        return y.to_matrix();
    }
    for column in 0..width {
        damped[(cols + column, column)] = T::nearest(ROUNDING * T::epsilon_f64() * norm);
    }
    let (q, r) = ops.qr(damped.view());
    let transposed = multiply(ops, q.view().part(0..cols, 0..width).t(), omega.view().t());
    let mut lift = solve_upper(ops, &r, transposed).view().t().to_matrix();

    let mut shortfall = Matrix::identity(width, width);
    shortfall.data_mut().add_scaled(y.reduce(&lift).data(), -T::one());
    y.add_expanded(&shortfall, &mut lift);
    lift
}
