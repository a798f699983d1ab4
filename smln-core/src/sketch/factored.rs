//! Terms in Tucker or CP form, sketched through their factors where that is cheaper than forming them.

use super::piece::{Destination, Piece};
use super::pipeline::Pipeline;
use super::range::RangeSketch;
use super::state::SketchState;
use crate::array::matrix::Matrix;
use crate::backend::khatri_rao::khatri_rao_contract;
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::backend::unfolding::Unfolding;
use crate::base::grid::{Grid, Region};
use crate::base::real::{Convert, Real};
use crate::maps::axis::AxisMap;
use crate::maps::fibre::{FibreMap, RowKind};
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

/// The lengths of a term's tensor on every axis but one, where it has its core's.
fn lens_but_core<T: Real>(factors: &[Matrix<T>], place: usize) -> Vec<usize> {
    factors
        .iter()
        .enumerate()
        .map(|(other, factor)| if other == place { factor.cols() } else { factor.rows() })
        .collect()
}

/// A term in storage order, and the most entries of it that are formed at a time.
#[derive(Clone, Copy)]
struct StoredTerm<'a, T> {
    core: TermCore<'a, T>,
    factors: &'a [Matrix<T>],
    block_entries: usize,
}

impl<T: Real> StoredTerm<'_, T> {
    fn for_each_block(&self, ops: &dyn TensorOps<T>, visit: &mut dyn FnMut(&Region, &[T])) {
        let lens: Vec<usize> = self.factors.iter().map(Matrix::rows).collect();
        let mut values = Vec::new();
        for region in lens.slabs(self.block_entries) {
            let rows_of =
                |place: usize| self.factors[place].view().part(region.range(place), 0..self.factors[place].cols());
            values.clear();
            values.resize(region.entries(), T::zero());
            self.core.add_expanded(ops, &mut values, T::one(), &(0..lens.len()).map(rows_of).collect::<Vec<_>>());
            visit(&region, &values);
        }
    }

    /// The term's Ω, but for the factor of its own axis. X depends on the other axes alone, so that can come last.
    fn contract(&self, ops: &dyn TensorOps<T>, x: &FibreMap, place: usize) -> Matrix<T> {
        if let RowKind::KhatriRao = x.rows() {
            let others = self.factors.iter().enumerate().filter(|&(other, _)| other != place).map(|(other, factor)| {
                multiply(ops, factor.view().t(), x.khatri_rao_factor(other, 0..factor.rows()).view())
            });
            return contract_core(ops, self.core, place, &others.collect::<Vec<_>>());
        }
        let rank = self.factors[place].cols();
        let mut factors = self.factors.to_vec();
        factors[place] = Matrix::identity(rank, rank);
        let mut range = RangeSketch::new(x.clone(), rank);
        StoredTerm { factors: &factors, ..*self }.for_each_block(ops, &mut |region, values| {
            range.add(ops, &Piece::new(region, Samples::Native(values), T::one()), place);
        });
        range.rows(0..rank)
    }
}

impl<T: Real> Pipeline<T> {
    fn add_factored(&mut self, ops: &dyn TensorOps<T>, term: StoredTerm<'_, T>, weight: T, sequential: bool) {
        let mut reduced = term.factors.to_vec();
        for step in &mut self.steps {
            let factor = &term.factors[step.place];
            if let Some(range) = &mut step.range {
                let met = if sequential { StoredTerm { factors: &reduced, ..term } } else { term };
                let of_core = met.contract(ops, &range.x, step.place);
                range.add_rows(0, multiply(ops, factor.view(), of_core.view()).data(), weight);
            }
            reduced[step.place] = reduce(ops, &step.y, 0, factor);
        }
        let target = self.total.sums.add_to(0..reduced.iter().map(Matrix::rows).product());
        term.core.add_expanded(ops, target, weight, &reduced.iter().map(Matrix::view).collect::<Vec<_>>());
    }
}

impl<T: Real> SketchState<T> {
    /// Whether going through a term's factors forms fewer entries than the term has.
    fn prefers_factors(&self, factors: &[Matrix<T>]) -> bool {
        let entries = factors.iter().map(|factor| factor.rows() as f64).product();
        let formed = self.main.steps.iter().map(|step| lens_but_core(factors, step.place).volume() as f64);
        self.scheme.maps == Maps::KhatriRao || formed.sum::<f64>() < entries
    }

    /// Adds `weight · core ×ₖ factors[k]`, in storage order, and flushes.
    pub fn add_term(&mut self, ops: &dyn TensorOps<T>, core: TermCore<'_, T>, factors: &[Matrix<T>], weight: f64) {
        let term = StoredTerm { core, factors, block_entries: self.block_entries };
        if self.prefers_factors(factors) {
            self.main.add_factored(ops, term, T::nearest(weight), self.scheme.method == Method::Smln);
            return self.error_sketch.add_factored(ops, term, T::nearest(weight), true);
        }
        term.for_each_block(ops, &mut |region, values| self.add_block(ops, region, Samples::Native(values), weight));
        self.flush(ops);
    }
}
