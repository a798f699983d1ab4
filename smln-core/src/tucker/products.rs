//! Products of a tensor with a matrix along several axes.

use std::borrow::Cow;

use crate::array::matrix::{MatRef, Matrix};
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::base::axes::sort_few;
use crate::base::grid::Grid;
use crate::base::real::Real;
use crate::simd::norm::Values;

/// Exchanging two neighbours shows that products in ascending order of this need the fewest flops.
fn lateness(rows: usize, cols: usize) -> f64 {
    1.0 / cols as f64 - 1.0 / rows as f64
}

/// The multiply-adds that take a tensor of this shape to `rows[k]` indices on each axis that has a number.
pub fn product_work(shape: &[usize], rows: &[Option<usize>]) -> f64 {
    let mut steps: Vec<_> = rows.iter().zip(shape).filter_map(|(rows, &cols)| Some(((*rows)?, cols))).collect();
    sort_few(&mut steps, |&(rows, cols)| lateness(rows, cols));
    let mut entries = shape.volume() as f64;
    let mut work = 0.0;
    for (rows, cols) in steps {
        work += entries * rows as f64;
        entries *= rows as f64 / cols as f64;
    }
    work
}

/// A view of each axis's matrix, where it has one.
pub fn views_of<T: Real>(matrices: &[Option<Matrix<T>>]) -> Vec<Option<MatRef<'_, T>>> {
    matrices.iter().map(|matrix| matrix.as_ref().map(Matrix::view)).collect()
}

/// The tensor times a matrix along each axis that has one, in the order that keeps it smallest.
#[inline(never)]
pub fn multi_product<T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: Cow<'_, Tensor<T>>,
    matrices: &[Option<MatRef<'_, T>>],
) -> Tensor<T> {
    apply(ops, tensor, &in_order(matrices)).into_owned()
}

/// [`multi_product`], written to memory that is already there.
#[inline(never)]
pub fn multi_product_into<T: Real>(
    ops: &dyn TensorOps<T>,
    target: &mut [T],
    tensor: Cow<'_, Tensor<T>>,
    matrices: &[Option<MatRef<'_, T>>],
) {
    let steps = in_order(matrices);
    let Some((&(axis, matrix), earlier)) = steps.split_last() else { return target.copy_from_slice(tensor.data()) };
    ops.mode_product_into(target, false, T::one(), &apply(ops, tensor, earlier).view(), matrix, axis);
}

/// `target ← target + weight ·` [`multi_product`].
#[inline(never)]
pub fn add_multi_product<T: Real>(
    ops: &dyn TensorOps<T>,
    target: &mut [T],
    weight: T,
    tensor: Cow<'_, Tensor<T>>,
    matrices: &[Option<MatRef<'_, T>>],
) {
    let steps = in_order(matrices);
    let Some((&(axis, matrix), earlier)) = steps.split_last() else { return target.add_scaled(tensor.data(), weight) };
    ops.mode_product_into(target, true, weight, &apply(ops, tensor, earlier).view(), matrix, axis);
}

fn in_order<'a, T: Real>(matrices: &[Option<MatRef<'a, T>>]) -> Vec<(usize, MatRef<'a, T>)> {
    let mut steps: Vec<_> = matrices.iter().enumerate().filter_map(|(axis, matrix)| Some((axis, (*matrix)?))).collect();
    sort_few(&mut steps, |(_, matrix)| lateness(matrix.rows(), matrix.cols()));
    steps
}

fn apply<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: Cow<'a, Tensor<T>>,
    steps: &[(usize, MatRef<'_, T>)],
) -> Cow<'a, Tensor<T>> {
    let product = |tensor, &(axis, matrix)| match tensor {
        Cow::Borrowed(tensor) => Cow::Owned(ops.mode_product(&Tensor::view(tensor), matrix, axis)),
        Cow::Owned(mut tensor) => {
            ops.mode_product_in_place(&mut tensor, matrix, axis);
            Cow::Owned(tensor)
        }
    };
    steps.iter().fold(tensor, product)
}
