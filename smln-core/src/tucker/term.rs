//! Terms in Tucker or CP form, whose factors need not be orthonormal.

use std::borrow::Cow;

use super::products::multi_product;
use crate::array::matrix::{MatRef, Matrix};
use crate::array::tensor::Tensor;
use crate::backend::khatri_rao::khatri_rao_rows;
use crate::backend::ops::TensorOps;
use crate::backend::products::add_product;
use crate::base::grid::{Grid, spans};
use crate::base::real::Real;
use crate::simd::norm::Values;

/// Rank-one components that go through one GEMM.
const COMPONENTS: usize = 256;

/// What a term's factors multiply.
#[derive(Clone, Copy)]
pub enum TermCore<'a, T> {
    /// A dense core in storage order.
    Tucker(&'a Tensor<T>),
    /// The weights on a superdiagonal core.
    Cp(&'a [T]),
}

impl<T: Real> TermCore<'_, T> {
    /// `target += weight · core ×ₖ factors[k]`, with everything in storage order.
    #[inline(never)]
    pub fn add_expanded(self, ops: &dyn TensorOps<T>, target: &mut [T], weight: T, factors: &[MatRef<'_, T>]) {
        let weights = match self {
            Self::Cp(weights) => weights,
            Self::Tucker(core) => {
                let factors: Vec<_> = factors.iter().copied().map(Some).collect();
                return target.add_scaled(multi_product(ops, Cow::Borrowed(core), &factors).data(), weight);
            }
        };
        // As a matrix of two halves of the axes, the sum is one product of two Khatri-Rao products.
        let lens: Vec<usize> = factors.iter().map(MatRef::rows).collect();
        let split =
            (1..lens.len()).min_by_key(|&split| lens[..split].volume().max(lens[split..].volume())).unwrap_or(0);
        for components in spans(weights.len(), COMPONENTS) {
            let count = components.len();
            let mut parts = vec![MatRef::new(&weights[components.clone()], 1, count, count).to_matrix()];
            parts.extend(factors.iter().map(|factor| factor.part(0..factor.rows(), components.clone()).to_matrix()));
            let [left, right] = [&parts[..=split], &parts[split + 1..]].map(|half| {
                let mut rows = Matrix::zeros(half.iter().map(Matrix::rows).product(), count);
                khatri_rao_rows(half, count, 0..rows.rows(), rows.data_mut());
                rows
            });
            add_product(ops, target, weight, left.view(), right.view().t());
        }
    }
}
