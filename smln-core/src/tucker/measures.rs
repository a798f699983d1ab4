//! Sums over all the entries of a Tucker tensor, from its factors.

use std::borrow::Cow;

use super::form::Tucker;
use super::products::multi_product;
use crate::array::matrix::Matrix;
use crate::backend::ops::TensorOps;
use crate::backend::products::add_product;
use crate::base::grid::{Dims, Grid};
use crate::base::real::{Convert, Real};
use crate::simd::norm::Values;

/// The norm of a tensor seen as (left, n, right), with each of its n slices times its scale.
pub fn scaled_norm<T: Real>(values: &[T], dims: Dims, scales: &[f64]) -> f64 {
    let unit = values.max_abs().max(f64::MIN_POSITIVE);
    let mut squares = vec![0.0; dims.n];
    for (row, values) in values.chunks(dims.right).enumerate() {
        squares[row % dims.n] += values.iter().map(|value| (value.as_f64() / unit).powi(2)).sum::<f64>();
    }
    squares.iter().zip(scales).map(|(square, scale)| square.sqrt() * unit * scale).fold(0.0, f64::hypot)
}

impl<T: Real> Tucker<T> {
    /// The inner product with the outer product of a vector for each axis.
    #[doc(hidden)]
    pub fn inner_product(&self, ops: &dyn TensorOps<T>, vectors: &[Vec<f64>]) -> f64 {
        let reduced = |(factor, vector): (&Option<Matrix<T>>, &Vec<f64>)| match factor {
            Some(factor) => Matrix::from_fn(1, factor.cols(), |_, j| {
                T::nearest(vector.iter().enumerate().map(|(i, weight)| weight * factor[(i, j)].as_f64()).sum())
            }),
            None => Matrix::from_fn(1, vector.len(), |_, j| T::nearest(vector[j])),
        };
        let rows: Vec<_> = self.factors.iter().zip(vectors).map(reduced).collect();
        let rows: Vec<_> = rows.iter().map(|row| Some(row.view())).collect();
        multi_product(ops, Cow::Borrowed(&self.core), &rows).data()[0].as_f64()
    }

    /// The norm of the difference from another tensor of this shape. Its ranks are not summed, and nothing cancels.
    #[doc(hidden)]
    #[inline(never)]
    pub fn distance(&self, ops: &dyn TensorOps<T>, other: &Self) -> f64 {
        let mut core = self.core.clone();
        let mut outside = 0.0_f64;
        for (axis, change) in self.changes_to(ops, &other.factors).into_iter().enumerate() {
            let Some(inside) = change else { continue };
            if let Some(basis) = &other.factors[axis] {
                let len = basis.rows();
                let mut rest = self.factors[axis].clone().unwrap_or_else(|| Matrix::identity(len, len));
                add_product(ops, rest.data_mut(), -T::one(), basis.view(), inside.view());
                outside =
                    outside.hypot(ops.mode_product(&core.view(), ops.qr_triangle(rest.view()).view(), axis).norm());
            }
            ops.mode_product_in_place(&mut core, inside.view(), axis);
        }
        core.data_mut().add_scaled(other.core.data(), -T::one());
        outside.hypot(core.norm())
    }

    /// The norm once each slice along an axis is multiplied by its scale, which is at most 1.
    #[doc(hidden)]
    pub fn scaled_norm(&self, ops: &dyn TensorOps<T>, axis: usize, scales: &[f64]) -> f64 {
        let Some(factor) = &self.factors[axis] else {
            return scaled_norm(self.core.data(), self.ranks().around(axis), scales);
        };
        let scaled =
            Matrix::from_fn(factor.rows(), factor.cols(), |i, j| T::nearest(scales[i] * factor[(i, j)].as_f64()));
        ops.mode_product(&self.core.view(), ops.qr_triangle(scaled.view()).view(), axis).norm()
    }
}
