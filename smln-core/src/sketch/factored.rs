//! Terms in Tucker or CP form, sketched through their factors when X is a Khatri-Rao product.

use std::borrow::Cow;

use super::cascade::Cascade;
use super::fibres::khatri_rao_rows;
use super::piece::{Destination, Piece};
use super::range::khatri_rao_contract;
use super::state::State;
use crate::array::matrix::{MatRef, Matrix, spans};
use crate::array::tensor::Tensor;
use crate::backend::dense::{Unfolding, add_product, multiply};
use crate::backend::ops::TensorOps;
use crate::base::grid::{Dims, Region, volume};
use crate::base::real::{Real, real};
use crate::maps::axis::AxisMap;
use crate::scheme::options::Method;
use crate::simd::norm::add_scaled;
use crate::simd::samples::Samples;
use crate::tucker::form::multi_product;

/// Rank-one components that go through one GEMM.
const COMPONENTS: usize = 256;

/// What a term's factors multiply.
#[derive(Clone, Copy)]
pub enum Inner<'a, T> {
    /// A dense core in storage order.
    Tucker(&'a Tensor<T>),
    /// The weights on a superdiagonal core.
    Cp(&'a [T]),
}

/// `target += weight · inner ×ₖ factors[k]`, with everything in storage order.
pub fn add_expanded<T: Real>(
    ops: &dyn TensorOps<T>,
    target: &mut [T],
    weight: T,
    inner: Inner<'_, T>,
    factors: &[MatRef<'_, T>],
) {
    let weights = match inner {
        Inner::Cp(weights) => weights,
        Inner::Tucker(core) => {
            let factors: Vec<_> = factors.iter().copied().map(Some).collect();
            return add_scaled(target, multi_product(ops, Cow::Borrowed(core), &factors).data(), weight);
        }
    };
    // As a matrix of two halves of the axes, the sum is one product of two Khatri-Rao products.
    let lens: Vec<usize> = factors.iter().map(MatRef::rows).collect();
    let split = (1..lens.len()).min_by_key(|&split| volume(&lens[..split]).max(volume(&lens[split..]))).unwrap_or(0);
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

/// `MᵀF`, for the rows of the map M from `first` on.
pub(super) fn reduce<T: Real>(ops: &dyn TensorOps<T>, map: &AxisMap<T>, first: usize, factor: &Matrix<T>) -> Matrix<T> {
    let mut reduced = Matrix::zeros(map.width(), factor.cols());
    reduce_into(ops, map, first, factor, reduced.data_mut(), false);
    reduced
}

/// Writes [`reduce`] to `target`, or adds it.
pub(super) fn reduce_into<T: Real>(
    ops: &dyn TensorOps<T>,
    map: &AxisMap<T>,
    first: usize,
    factor: &Matrix<T>,
    target: &mut [T],
    accumulate: bool,
) {
    let region = Region::new(vec![first, 0], vec![factor.rows(), factor.cols()]);
    let to = Destination { map, columns: None, target, accumulate };
    Piece::new(&region, Samples::Native(factor.data()), T::one()).multiply(ops, 0, vec![to], None);
}

/// `inner₍ₖ₎` times the Khatri-Rao product of `others`.
fn contract_inner<T: Real>(
    ops: &dyn TensorOps<T>,
    inner: Inner<'_, T>,
    place: usize,
    others: &[Matrix<T>],
) -> Matrix<T> {
    match inner {
        Inner::Tucker(core) => {
            let source = Unfolding::new(Samples::Native(core.data()), Dims::around(core.shape(), place));
            khatri_rao_contract(ops, source, others, T::one())
        }
        Inner::Cp(weights) => Matrix::from_fn(weights.len(), others[0].cols(), |i, j| {
            others.iter().fold(weights[i], |product, other| product * other[(i, j)])
        }),
    }
}

impl<T: Real> Cascade<T> {
    fn add_factored(
        &mut self,
        ops: &dyn TensorOps<T>,
        inner: Inner<'_, T>,
        whole: &[Matrix<T>],
        weight: T,
        sequential: bool,
    ) {
        let mut factors = whole.to_vec();
        for level in &mut self.levels {
            if let Some(range) = &mut level.range {
                let met = (if sequential { &factors[..] } else { whole }).iter().enumerate();
                let others = met.filter(|&(place, _)| place != level.place).map(|(place, factor)| {
                    multiply(ops, factor.view().t(), range.x.khatri_rao_factor(place, 0..factor.rows()).view())
                });
                let small = contract_inner(ops, inner, level.place, &others.collect::<Vec<_>>());
                range.add_rows(0, multiply(ops, whole[level.place].view(), small.view()).data(), weight);
            }
            factors[level.place] = reduce(ops, &level.y, 0, &whole[level.place]);
        }
        let target = self.total.sums.add_to(0..factors.iter().map(Matrix::rows).product());
        add_expanded(ops, target, weight, inner, &factors.iter().map(Matrix::view).collect::<Vec<_>>());
    }
}

impl<T: Real> State<T> {
    /// Adds a term in storage order without forming it. The maps must be Khatri-Rao.
    pub fn add_factored(&mut self, ops: &dyn TensorOps<T>, inner: Inner<'_, T>, factors: &[Matrix<T>], weight: f64) {
        self.main.add_factored(ops, inner, factors, real(weight), self.scheme.method == Method::Smln);
        self.probe.add_factored(ops, inner, factors, real(weight), true);
    }
}
