//! Learning a Y from Ω, testing it, and undoing it.

use crate::array::matrix::Matrix;
use crate::backend::ops::TensorOps;
use crate::backend::pivots::pivot_rows;
use crate::backend::products::{add_product, multiply};
use crate::backend::triangle::{Lq, balance_rows, lq, solve};
use crate::base::real::{Convert, Real};
use crate::maps::groups::GroupMap;
use crate::simd::norm::{Norm, Values, binary_scale, dot, max_abs_of_rows};
use crate::windows::range::Scaled;

/// In ε of Ψ's norm: the singular values that are too near rounding to be inverted.
const ROUNDING: f64 = 8.0;
/// The steps towards the polar factor of the pivots' rows. It need not be reached.
const POLAR_STEPS: usize = 4;
/// The power iterations on each group's own rows.
const FITTING_STEPS: usize = 2;
/// The share of the norm that a fitted Y keeps of smooth data. On other data, fitting only slights the weak directions.
const SMOOTH_SHARE: f64 = 0.97;

/// Y is learnt from Ω folded to about this many columns for each of its own, and the tail found from fewer still.
const COLUMNS_PER_VECTOR: usize = 4;
const TAIL_COLUMNS: usize = 64;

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
    GroupMap::orthonormal(width, columns, &values)
}

/// The same groups, each with weights that keep more of its own rows of Ω. Y alone then keeps most of smooth data.
fn fit_values<T: Real>(mut y: GroupMap<T>, omega: &Matrix<T>) -> GroupMap<T> {
    for _ in 0..FITTING_STEPS {
        let mut sums = y.reduce(omega);
        let mut is_blank = Vec::new();
        for sum in sums.data_mut().chunks_mut(omega.cols()) {
            let size = max_abs_of_rows([&*sum]);
            let factor = T::nearest(1.0 / binary_scale::<T>(size));
            for value in sum.iter_mut() {
                *value = *value * factor;
            }
            is_blank.push(size < T::min_positive_value().as_f64());
        }
        let value = |row: usize| match y.column(row) {
            column if is_blank[column] => y.value(row).as_f64(),
            column => dot(omega.row(row), sums.row(column)),
        };
        let values: Vec<f64> = (0..y.rows()).map(value).collect();
        y = GroupMap::orthonormal(y.width(), (0..y.rows()).map(|row| y.column(row)).collect(), &values);
    }
    y
}

/// Ω's leading subspace, which a Y can be learnt from.
pub struct Leading<T> {
    /// Orthonormal columns.
    subspace: Matrix<T>,
    /// The columns that it was found from.
    narrow: Matrix<T>,
    /// The norm of what Ω has outside the first few vectors.
    pub tail: f64,
}

impl<T: Real> Leading<T> {
    /// Finds so many vectors as the dense `random` matrix has rows, and the tail at `rank`.
    ///
    /// Starting from random sums of Ω's rows weighs each direction by the square of its singular value. A power
    /// iteration on sums of its columns takes half as long again, and gives no better Y.
    pub fn of(ops: &dyn TensorOps<T>, omega: &Scaled<'_, T>, rank: usize, random: Matrix<T>) -> Self {
        let narrow = omega.narrowed(COLUMNS_PER_VECTOR * random.rows()).view().to_matrix();
        let rows = balance_rows(ops, multiply(ops, random.view(), narrow.view()));
        drop(random);
        let subspace = ops.qr(multiply(ops, narrow.view(), rows.view().t()).view()).0;

        let leading = subspace.view().part(0..subspace.rows(), 0..rank);
        let mut outside = omega.folded(TAIL_COLUMNS).view().to_matrix();
        let inside = multiply(ops, leading.t(), outside.view());
        add_product(ops, outside.data_mut(), -T::one(), leading, inside.view());
        Self { tail: outside.data().norm() * omega.unit, subspace, narrow }
    }

    /// The Y near it.
    pub fn into_map(self, ops: &dyn TensorOps<T>) -> GroupMap<T> {
        let y = group_rows(ops, &self.subspace);
        let fitted = fit_values(y.clone(), &self.narrow);
        let kept = fitted.reduce(&self.narrow).data().norm().relative_to(self.narrow.data().norm());
        if kept >= SMOOTH_SHARE { fitted } else { y }
    }
}

/// The norm of what some columns lose if they are reduced by Y, and taken back by Y, by the lift if there is one, or
/// by the best mean of the two. A lift that is made with these columns in Ω loses no more than any of those.
pub fn loss<T: Real>(ops: &dyn TensorOps<T>, columns: &Matrix<T>, y: &GroupMap<T>, lift: Option<&Matrix<T>>) -> f64 {
    let mut by_y = columns.clone();
    let unit = by_y.data_mut().rescale();
    let mut reduced = y.reduce(&by_y);
    reduced.data_mut().scale(-1.0);
    let by_lift = lift.map(|lift| {
        let mut lost = by_y.clone();
        add_product(ops, lost.data_mut(), T::one(), lift.view(), reduced.view());
        lost
    });
    y.add_expanded(&reduced, &mut by_y);
    let Some(mut lost) = by_lift else { return by_y.data().norm() * unit };
    let mut difference = by_y;
    difference.data_mut().add_scaled(lost.data(), -T::one());
    let share = -dot(lost.data(), difference.data()) / difference.data().norm().powi(2).max(f64::MIN_POSITIVE);
    lost.data_mut().add_scaled(difference.data(), T::nearest(share.clamp(0.0, 1.0)));
    lost.data().norm() * unit
}

/// What takes a reduced fibre back to a whole one.
pub struct Lift<T> {
    /// Algorithm 3's `ΩΨ⁺`, where `Ψ = YᵀΩ`.
    pub matrix: Matrix<T>,
    /// Ω times an orthonormal basis of Ψ's rows, which has nearly Ω's leading singular vectors.
    pub range: Matrix<T>,
}

/// Forms the lift as `Y + (I − YYᵀ)ΩΨ⁺`, so that what lies in Y's own range is never lost.
pub fn lift<T: Real>(ops: &dyn TensorOps<T>, omega: &Scaled<'_, T>, y: &GroupMap<T>) -> Lift<T> {
    let width = y.width();
    let cols = omega.view().cols();
    let psi = omega.reduced(y);
    let norm = psi.data().norm();
    if norm == 0.0 {
        return Lift { matrix: y.to_matrix(), range: y.to_matrix() };
    }
    // Beside Ψ stands a small multiple of the identity, which damps what is only rounding.
    let mut damped = Matrix::zeros(width, cols + width);
    for (row, values) in damped.data_mut().chunks_mut(cols + width).enumerate() {
        values[..cols].copy_from_slice(psi.row(row));
        values[cols + row] = T::nearest(ROUNDING * T::epsilon_f64() * norm);
    }
    drop(psi);
    let Lq { lower, rows } = lq(ops, &damped);
    drop(damped);
    let range = multiply(ops, omega.view(), rows.view().part(0..width, 0..cols).t());
    let mut transposed = range.view().t().to_matrix();
    solve(ops, lower.view().t(), false, &mut transposed);
    let mut matrix = transposed.view().t().to_matrix();

    let mut shortfall = Matrix::identity(width, width);
    shortfall.data_mut().add_scaled(y.reduce(&matrix).data(), -T::one());
    y.add_expanded(&shortfall, &mut matrix);
    Lift { matrix, range }
}
