//! A weighted sum of Tucker tensors, worked on a term at a time through its factors.

use std::borrow::Cow;

use super::blocks::{Blocks, add_up, add_up_lists, widths_of};
use super::pairs::{outside_by_pairs, pair_work};
use super::unformed::{Demand, Unformed, check_shape, entries, in_coordinates, summing_threads};
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::khatri_rao::khatri_rao_contract;
use crate::backend::ops::TensorOps;
use crate::backend::products::{add_product, multiply};
use crate::backend::unfolding::Unfolding;
use crate::base::axes::check_lens;
use crate::base::error::{Error, Result};
use crate::base::grid::{Grid, Region};
use crate::base::real::{Convert, Real};
use crate::base::threads::Parallel;
use crate::simd::norm::{Values, binary_scale, is_safe_size};
use crate::tucker::form::Tucker;
use crate::tucker::products::{add_multi_product, product_work, views_of};
use crate::tucker::projection::Bases;

/// `Σ weights[t] · terms[t]`.
pub struct Sum<'a, T: Real> {
    lens: Vec<usize>,
    weights: Vec<T>,
    terms: Vec<Cow<'a, Tucker<T>>>,
    unit: f64,
}

impl<'a, T: Real> Sum<'a, T> {
    pub fn new(weighted: &[(f64, &'a Tucker<T>)]) -> Result<Self> {
        let Some((_, first)) = weighted.first() else {
            return Err(Error::Invalid("a sum needs at least one term".into()));
        };
        let lens = first.shape();
        check_lens(&lens, None)?;
        let mut largest = 0.0_f64;
        for &(weight, term) in weighted {
            check_shape(&lens, term)?;
            if !weight.is_finite() {
                return Err(Error::Invalid(format!("a weight is {weight}; it must be finite")));
            }
            largest = largest.max(weight.abs() * term.norm());
        }
        if largest > T::max_value().as_f64() {
            return Err(Error::Overflow { size: largest });
        }
        let mut sum = Self { lens, weights: Vec::new(), terms: Vec::new(), unit: binary_scale::<T>(largest) };
        for &(weight, term) in weighted {
            sum.push(weight, term);
        }
        Ok(sum)
    }

    fn push(&mut self, weight: f64, term: &'a Tucker<T>) {
        let size = term.core().data().max_abs();
        let mut term = Cow::Borrowed(term);
        let own_unit = if is_safe_size::<T>(size) { 1.0 } else { term.to_mut().core.data_mut().rescale() };
        self.weights.push(if size == 0.0 { T::zero() } else { T::nearest(weight * own_unit / self.unit) });
        self.terms.push(term);
    }

    fn weighted_terms(&self) -> impl Iterator<Item = (T, &Tucker<T>)> {
        self.weights.iter().copied().zip(self.terms.iter().map(|term| &**term))
    }

    /// A partial sum of so many `numbers` for each thread.
    fn partial_sums<S: Send>(
        &self,
        numbers: usize,
        start: &(dyn Fn() -> S + Sync),
        add: &(dyn Fn(&mut S, T, &Tucker<T>) + Sync),
    ) -> Vec<S> {
        let threads = summing_threads(numbers).min(self.terms.len());
        (0..threads).map_parallel(|thread| {
            let mut sum = start();
            for (weight, term) in self.weighted_terms().skip(thread).step_by(threads) {
                add(&mut sum, weight, term);
            }
            sum
        })
    }

    /// For each axis, a basis of all the terms' factors, unless they have as many columns as rows.
    pub fn joint_bases(&self, ops: &dyn TensorOps<T>) -> Bases<T> {
        let of_axis = |axis: usize| {
            let len = self.lens[axis];
            if self.rank_bound(axis) == len {
                return None;
            }
            let mut values = Vec::with_capacity(len * self.rank_bound(axis));
            for row in 0..len {
                for factor in self.terms.iter().flat_map(|term| &term.factors()[axis]) {
                    values.extend_from_slice(factor.row(row));
                }
            }
            let side_by_side = Matrix::new(len, self.rank_bound(axis), values).expect("every term has a factor");
            Some(ops.qr(side_by_side.view()).0)
        };
        (0..self.lens.len()).map_parallel(of_axis)
    }

    /// The distance to a projection, from blocks of the sum's core. Nothing cancels in it.
    fn distance_by_blocks(&self, ops: &dyn TensorOps<T>, projection: &Tucker<T>) -> Result<f64> {
        let joint = self.joint_bases(ops);
        let terms: Vec<_> = self.terms.iter().map(|term| in_coordinates(ops, term, &joint)).collect();
        let fill = |region: &Region, values: &mut [T], scratch: &mut [T]| {
            values.fill(T::zero());
            for (term, &weight) in terms.iter().zip(&self.weights) {
                term.write_region(ops, region, scratch)?;
                values.add_scaled(scratch, weight);
            }
            Ok(())
        };
        let overhead = terms.iter().map(|term| term.core().data().len()).max().unwrap_or(0);
        let blocks = Blocks { lens: &self.rank_bounds(), overhead, fill: &fill };
        blocks.distance(ops, &in_coordinates(ops, projection, &joint))
    }

    fn block_work(&self, projection: &Tucker<T>) -> f64 {
        let joint_lens = self.rank_bounds();
        let rows: Vec<_> = joint_lens.iter().copied().map(Some).collect();
        let all = self.terms.iter().map(|term| &**term).chain([projection]);
        let expanding: f64 = all.map(|term| product_work(term.ranks(), &rows)).sum();
        let shortened = self.lens.iter().zip(&joint_lens).filter(|(len, joint)| joint < len);
        expanding + shortened.map(|(&len, &joint)| 4.0 * entries(&[len, joint, joint])).sum::<f64>()
    }
}

/// Adds one term's part to the mixtures of some axes.
fn add_mixtures<T: Real>(
    ops: &dyn TensorOps<T>,
    sums: &mut [Matrix<T>],
    weight: T,
    term: &Tucker<T>,
    probes: &[Matrix<T>],
    axes: &[usize],
) {
    let reduce = |(factor, probes): (&Option<Matrix<T>>, &Matrix<T>)| match factor {
        Some(factor) => multiply(ops, factor.view().t(), probes.view()),
        None => probes.clone(),
    };
    let mut reduced: Vec<_> = term.factors().iter().zip(probes).map(reduce).collect();
    for (&axis, sum) in axes.iter().zip(sums) {
        let own = reduced.remove(axis);
        let of_core = khatri_rao_contract(ops, Unfolding::of(&term.core().view(), axis), &reduced, weight);
        reduced.insert(axis, own);
        match &term.factors()[axis] {
            Some(factor) => add_product(ops, sum.data_mut(), T::one(), factor.view(), of_core.view()),
            None => sum.data_mut().add_scaled(of_core.data(), T::one()),
        }
    }
}

impl<T: Real> Unformed<T> for Sum<'_, T> {
    fn lens(&self) -> &[usize] {
        &self.lens
    }

    fn unit(&self) -> f64 {
        self.unit
    }

    fn operand_norm(&self) -> f64 {
        self.weighted_terms().map(|(weight, term)| weight.as_f64() * term.norm()).fold(0.0, f64::hypot)
    }

    fn operand_rank(&self, axis: usize) -> usize {
        self.terms.iter().map(|term| term.ranks()[axis]).max().unwrap_or(1)
    }

    fn rank_bound(&self, axis: usize) -> usize {
        self.terms.iter().map(|term| term.ranks()[axis]).sum::<usize>().min(self.lens[axis])
    }

    fn mixtures(&self, ops: &dyn TensorOps<T>, probes: &[Matrix<T>], axes: &[usize]) -> Result<Vec<Matrix<T>>> {
        let width = probes[0].cols();
        let numbers = axes.iter().map(|&axis| self.lens[axis] * width).sum();
        let start = || axes.iter().map(|&axis| Matrix::zeros(self.lens[axis], width)).collect::<Vec<_>>();
        let add = |sums: &mut Vec<Matrix<T>>, weight: T, term: &Tucker<T>| {
            add_mixtures(ops, sums, weight, term, probes, axes);
        };
        Ok(add_up_lists(self.partial_sums(numbers, &start, &add)))
    }

    fn project(&self, ops: &dyn TensorOps<T>, bases: &Bases<T>) -> Result<Tensor<T>> {
        let widths = widths_of(bases, &self.lens);
        let add = |core: &mut Tensor<T>, weight: T, term: &Tucker<T>| {
            let changes = term.changes_to(ops, bases);
            let views = views_of(&changes);
            add_multi_product(ops, core.data_mut(), weight, Cow::Borrowed(term.core()), &views);
        };
        Ok(add_up(self.partial_sums(widths.volume(), &|| Tensor::zeros(&widths), &add)))
    }

    fn projection_work(&self, widths: &[usize]) -> f64 {
        let rows: Vec<_> = widths.iter().copied().map(Some).collect();
        let of_term = |ranks: &[usize]| {
            let of_factor = |axis: usize| entries(&[self.lens[axis], ranks[axis], widths[axis]]);
            product_work(ranks, &rows) + (0..ranks.len()).map(of_factor).sum::<f64>()
        };
        self.terms.iter().map(|term| of_term(term.ranks())).sum()
    }

    fn distance(&self, ops: &dyn TensorOps<T>, projection: &Tucker<T>, demand: Demand) -> Result<Option<f64>> {
        let weighted: Vec<_> = self.weighted_terms().collect();
        let by_blocks = self.block_work(projection);
        if pair_work(&self.lens, &weighted) <= by_blocks.min(demand.work)
            && let Some(outside) = outside_by_pairs(ops, &weighted, projection.factors(), demand.doubt)
        {
            return Ok(Some(outside));
        }
        (by_blocks <= demand.work).then(|| self.distance_by_blocks(ops, projection)).transpose()
    }
}
