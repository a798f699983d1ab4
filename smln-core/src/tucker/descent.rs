//! A step down the error on the entries that exist, among tensors of low rank.
//!
//! A pass fills the gaps in the data from a *filler* X, which gives Z. The error's gradient is Z − X. The pass
//! projects Z on the bases of a wider *guess*, and sums a [`Refinement`](super::refinement::Refinement) from it. Those
//! hold the part of the gradient that the guess can move along: a change of its core, and a change of each factor.

use std::borrow::Cow;

use super::form::Tucker;
use super::products::{add_multi_product, views_of};
use super::projection::{Bases, change_of_basis};
use super::refinement::scale_to_unit;
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::basis::{mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::backend::products::{add_product, multiply};
use crate::base::error::Result;
use crate::base::grid::Grid;
use crate::base::real::{Convert, Real};
use crate::simd::norm::Values;

/// In ε of the largest: a slice of the guess's core that has no direction to speak of.
const FAINTEST_SLICE: f64 = 10.0;

/// What a pass found at a filler.
pub struct Gradient<'a, T> {
    /// Its core must be turned to its singular vectors.
    pub guess: &'a Tucker<T>,
    /// It lies within the guess's bases.
    pub filler: &'a Tucker<T>,
    /// The filled data on the guess's bases.
    pub projected: Tensor<T>,
    /// The sums of the refinement.
    pub sums: Bases<T>,
}

/// The change of one factor: `directions ×ₖ outside`, on the guess's bases along the other axes.
struct FactorChange<T> {
    /// The guess's core, with slices of unit norm along the axis.
    directions: Tensor<T>,
    /// Columns that are orthogonal to the basis.
    outside: Matrix<T>,
}

impl<T: Real> FactorChange<T> {
    fn new(
        ops: &dyn TensorOps<T>,
        core: &Tensor<T>,
        axis: usize,
        basis: &Matrix<T>,
        sum: Matrix<T>,
        step: f64,
    ) -> Self {
        let mut directions = core.clone();
        scale_to_unit(&mut directions);
        let dims = core.shape().around(axis);
        let mut squares = vec![0.0; dims.n];
        for (row, values) in directions.data().chunks(dims.right).enumerate() {
            squares[row % dims.n] += values.iter().map(|value| value.as_f64().powi(2)).sum::<f64>();
        }
        let faintest = FAINTEST_SLICE * T::epsilon_f64() * squares.max_abs().sqrt();
        let inverse = |square: &f64| if square.sqrt() > faintest { 1.0 / square.sqrt() } else { 0.0 };
        let inverses: Vec<f64> = squares.iter().map(inverse).collect();
        for (row, values) in directions.data_mut().chunks_mut(dims.right).enumerate() {
            for value in values {
                *value = T::nearest(value.as_f64() * inverses[row % dims.n]);
            }
        }

        let mut outside = sum;
        let inside = multiply(ops, basis.view().t(), outside.view());
        add_product(ops, outside.data_mut(), -T::one(), basis.view(), inside.view());
        let scaled = |i: usize, j: usize| T::nearest(step * inverses[j] * outside[(i, j)].as_f64());
        Self { outside: Matrix::from_fn(outside.rows(), outside.cols(), scaled), directions }
    }

    /// The leading vectors of `core ×ₖ basis` with this change, or none if they would be all of the axis.
    fn best_basis(
        &self,
        ops: &dyn TensorOps<T>,
        core: &Tensor<T>,
        axis: usize,
        basis: &Matrix<T>,
        width: usize,
    ) -> Result<Option<Matrix<T>>> {
        let len = basis.rows();
        let old_width = basis.cols();
        let width = width.min(2 * old_width);
        if width >= len {
            return Ok(None);
        }
        let side_by_side =
            |i: usize, j: usize| if j < old_width { basis[(i, j)] } else { self.outside[(i, j - old_width)] };
        let joint = (2 * old_width < len).then(|| ops.qr(Matrix::from_fn(len, 2 * old_width, side_by_side).view()).0);
        let in_joint = |matrix: &Matrix<T>| match &joint {
            Some(joint) => multiply(ops, joint.view().t(), matrix.view()),
            None => matrix.clone(),
        };
        let mut changed = ops.mode_product(&core.view(), in_joint(basis).view(), axis);
        let outside = in_joint(&self.outside);
        ops.mode_product_into(changed.data_mut(), true, T::one(), &self.directions.view(), outside.view(), axis);
        changed.data_mut().rescale();
        let vectors = mode_basis(ops, changed.data(), changed.shape().around(axis), width)?.vectors;
        let leading = resize_columns(&vectors, width);
        Ok(Some(joint.map_or(leading.clone(), |joint| multiply(ops, joint.view(), leading.view()))))
    }
}

fn add_product_with<T: Real>(ops: &dyn TensorOps<T>, target: &mut Tensor<T>, core: &Tensor<T>, matrices: &Bases<T>) {
    add_multi_product(ops, target.data_mut(), T::one(), Cow::Borrowed(core), &views_of(matrices));
}

impl<T: Real> Gradient<'_, T> {
    /// The filler plus `step` times the gradient, on new bases of these widths. They can be twice the guess's.
    #[inline(never)]
    pub fn descend(self, ops: &dyn TensorOps<T>, step: f64, widths: &[usize]) -> Result<Tucker<T>> {
        let Self { guess, filler, projected: mut core, sums } = self;
        let start = filler.clone().rebase(ops, &guess.factors).core;
        for (value, &start) in core.data_mut().iter_mut().zip(start.data()) {
            *value = start + T::nearest(step) * (*value - start);
        }
        drop(start);

        let mut factors = vec![None; widths.len()];
        let mut changes = Vec::new();
        for (axis, (basis, sum)) in guess.factors.iter().zip(sums).enumerate() {
            let (Some(basis), Some(sum)) = (basis, sum) else { continue };
            let change = FactorChange::new(ops, &guess.core, axis, basis, sum, step);
            factors[axis] = change.best_basis(ops, &core, axis, basis, widths[axis])?;
            changes.push((axis, change));
        }

        let onto_new = guess.changes_to(ops, &factors);
        let width_of = |(matrix, &old): (&Option<Matrix<T>>, &usize)| matrix.as_ref().map_or(old, Matrix::rows);
        let mut moved = Tensor::zeros(&onto_new.iter().zip(guess.ranks()).map(width_of).collect::<Vec<_>>());
        add_product_with(ops, &mut moved, &core, &onto_new);
        for (axis, change) in changes {
            let mut matrices = onto_new.clone();
            matrices[axis] = change_of_basis(ops, &factors[axis], &Some(change.outside));
            add_product_with(ops, &mut moved, &change.directions, &matrices);
        }
        Ok(Tucker { core: moved, factors })
    }
}
