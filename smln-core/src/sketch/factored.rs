//! Terms in Tucker or CP form, sketched through their factors when X is a Khatri-Rao product.

use super::cascade::Cascade;
use super::piece::{Destination, Piece};
use super::state::State;
use crate::array::matrix::Matrix;
use crate::backend::dense::{Unfolding, multiply};
use crate::backend::khatri_rao::khatri_rao_contract;
use crate::backend::ops::TensorOps;
use crate::base::grid::{Dims, Region};
use crate::base::real::{Real, real};
use crate::maps::axis::AxisMap;
use crate::scheme::options::Method;
use crate::simd::samples::Samples;
use crate::tucker::term::{Inner, add_expanded};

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
