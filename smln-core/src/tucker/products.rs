//! Products of a tensor with a matrix along several axes.

use std::borrow::Cow;

use crate::array::matrix::MatRef;
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::base::axes::sort_few;
use crate::base::real::Real;

/// The tensor times a matrix along each axis that has one, in the order that keeps it smallest.
#[inline(never)]
pub fn multi_product<T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: Cow<'_, Tensor<T>>,
    matrices: &[Option<MatRef<'_, T>>],
) -> Tensor<T> {
    let mut steps: Vec<_> = matrices.iter().enumerate().filter_map(|(axis, matrix)| Some((axis, (*matrix)?))).collect();
    // Exchanging two neighbours shows that ascending 1/cols − 1/rows needs the fewest flops.
    let key = |matrix: &MatRef<'_, T>| 1.0 / matrix.cols() as f64 - 1.0 / matrix.rows() as f64;
    sort_few(&mut steps, |(_, matrix)| key(matrix));
    let product = |tensor, (axis, matrix)| match tensor {
        Cow::Borrowed(tensor) => Cow::Owned(ops.mode_product(&Tensor::view(tensor), matrix, axis)),
        Cow::Owned(mut tensor) => {
            ops.mode_product_in_place(&mut tensor, matrix, axis);
            Cow::Owned(tensor)
        }
    };
    steps.into_iter().fold(tensor, product).into_owned()
}
