//! Terms in Tucker or CP form, sketched through their factors when X is a Khatri-Rao product.

use super::piece::{Destination, Piece};
use super::pipeline::Pipeline;
use super::state::SketchState;
use crate::array::matrix::Matrix;
use crate::backend::khatri_rao::khatri_rao_contract;
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::backend::unfolding::Unfolding;
use crate::base::grid::{Grid, Region};
use crate::base::real::{Convert, Real};
use crate::maps::axis::AxisMap;
use crate::scheme::options::{Maps, Method};
use crate::simd::samples::Samples;
use crate::tucker::term::TermCore;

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

/// `core₍ₖ₎` times the Khatri-Rao product of `others`.
fn contract_core<T: Real>(
    ops: &dyn TensorOps<T>,
    core: TermCore<'_, T>,
    place: usize,
    others: &[Matrix<T>],
) -> Matrix<T> {
    match core {
        TermCore::Tucker(core) => {
            let source = Unfolding::of(&core.view(), place);
            khatri_rao_contract(ops, source, others, T::one())
        }
        TermCore::Cp(weights) => Matrix::from_fn(weights.len(), others[0].cols(), |i, j| {
            others.iter().fold(weights[i], |product, other| product * other[(i, j)])
        }),
    }
}

impl<T: Real> Pipeline<T> {
    fn add_factored(
        &mut self,
        ops: &dyn TensorOps<T>,
        core: TermCore<'_, T>,
        whole: &[Matrix<T>],
        weight: T,
        sequential: bool,
    ) {
        let mut factors = whole.to_vec();
        for step in &mut self.steps {
            if let Some(range) = &mut step.range {
                let met = (if sequential { &factors[..] } else { whole }).iter().enumerate();
                let others = met.filter(|&(place, _)| place != step.place).map(|(place, factor)| {
                    multiply(ops, factor.view().t(), range.x.khatri_rao_factor(place, 0..factor.rows()).view())
                });
                let small = contract_core(ops, core, step.place, &others.collect::<Vec<_>>());
                range.add_rows(0, multiply(ops, whole[step.place].view(), small.view()).data(), weight);
            }
            factors[step.place] = reduce(ops, &step.y, 0, &whole[step.place]);
        }
        let target = self.total.sums.add_to(0..factors.iter().map(Matrix::rows).product());
        core.add_expanded(ops, target, weight, &factors.iter().map(Matrix::view).collect::<Vec<_>>());
    }
}

impl<T: Real> SketchState<T> {
    /// Adds `weight · core ×ₖ factors[k]`, in storage order, and flushes. Khatri-Rao maps take the term
    /// through its factors. For the others it is formed a block at a time.
    pub fn add_term(&mut self, ops: &dyn TensorOps<T>, core: TermCore<'_, T>, factors: &[Matrix<T>], weight: f64) {
        if self.scheme.maps == Maps::KhatriRao {
            self.main.add_factored(ops, core, factors, T::nearest(weight), self.scheme.method == Method::Smln);
            return self.error_sketch.add_factored(ops, core, factors, T::nearest(weight), true);
        }
        let lens: Vec<usize> = factors.iter().map(Matrix::rows).collect();
        let mut values = Vec::new();
        for region in lens.slabs(self.block_entries) {
            let rows_of = |place: usize| factors[place].view().part(region.range(place), 0..factors[place].cols());
            values.clear();
            values.resize(region.entries(), T::zero());
            core.add_expanded(ops, &mut values, T::one(), &(0..lens.len()).map(rows_of).collect::<Vec<_>>());
            self.add_block(ops, &region, Samples::Native(&values), weight);
        }
        self.flush(ops);
    }
}
