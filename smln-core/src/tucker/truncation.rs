//! Choosing ranks for an error budget.

use super::form::Tucker;
use crate::array::tensor::Tensor;
use crate::backend::basis::{mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::base::error::Result;
use crate::base::grid::{Grid, Region};
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Norm, Values};

/// One choice of ranks.
#[derive(Debug, Clone, PartialEq)]
pub struct Truncation {
    /// The shape of the core.
    pub ranks: Vec<usize>,
    /// The numbers in the core and the factors.
    pub stored: usize,
    /// The norm of what is cut from the core, measured and not bounded.
    pub removed: f64,
}

/// A Tucker tensor rotated to its singular vectors, so that a rank is cut by dropping the last slice
/// of the core. Doing so again and again gives a path of ever smaller truncations.
pub struct TruncationPath<T> {
    rotated: Tucker<T>,
    unit: f64,
    frozen: Vec<bool>,
}

/// The numbers in a core of these ranks and its factors. An axis of full rank needs no factor.
pub fn stored_numbers(shape: &[usize], ranks: &[usize]) -> usize {
    ranks.volume() + shape.iter().zip(ranks).map(|(&len, &rank)| if rank < len { len * rank } else { 0 }).sum::<usize>()
}

/// Adds `sign` times each value's square to its own energy, and returns the sum of the squares.
#[inline(always)]
fn add_squares<T: Real>(energies: &mut [f64], values: &[T], sign: f64) -> f64 {
    let square = |value: &T| value.as_f64() * value.as_f64();
    if let ([energy], [value]) = (&mut *energies, values) {
        *energy += sign * square(value);
        return square(value);
    }
    for (energy, value) in energies.iter_mut().zip(values) {
        *energy += sign * square(value);
    }
    // Separate sums can be vectorised.
    let (groups, tail) = values.as_chunks::<8>();
    let sums = groups.iter().fold([0.0; 8], |sums, group| std::array::from_fn(|k| sums[k] + square(&group[k])));
    sums.into_iter().chain(tail.iter().map(square)).sum()
}

impl<T: Real> TruncationPath<T> {
    /// Rotates every axis but the `frozen` ones, which keep their rank.
    pub fn new(ops: &dyn TensorOps<T>, tucker: Tucker<T>, frozen: &[usize]) -> Result<Self> {
        Self::rotating(ops, tucker, frozen, true)
    }

    /// The same for a tensor whose factors are nearly its singular vectors already.
    pub(crate) fn of_ordered(ops: &dyn TensorOps<T>, tucker: Tucker<T>, frozen: &[usize]) -> Result<Self> {
        Self::rotating(ops, tucker, frozen, false)
    }

    /// The ranks that it starts from.
    pub fn ranks(&self) -> &[usize] {
        self.rotated.ranks()
    }

    /// Unless `all` are rotated, an axis that has a factor is taken to be in order already.
    #[inline(never)]
    fn rotating(ops: &dyn TensorOps<T>, mut tucker: Tucker<T>, frozen: &[usize], all: bool) -> Result<Self> {
        let unit = tucker.core.data_mut().rescale();
        let frozen: Vec<bool> = (0..tucker.factors.len()).map(|axis| frozen.contains(&axis)).collect();
        for axis in (0..frozen.len()).filter(|&axis| !frozen[axis]) {
            if all || tucker.factors[axis].is_none() {
                let basis = mode_basis(ops, tucker.core.data(), tucker.ranks().around(axis), 1)?;
                tucker.project(ops, axis, basis.vectors);
            }
        }
        Ok(Self { rotated: tucker, unit, frozen })
    }

    /// Adds `sign` times the squares in a box of the core to the energy of each slice through them.
    fn add_energies(&self, region: &Region, sign: f64, energies: &mut [Vec<f64>]) -> f64 {
        let core = &self.rotated.core;
        let steps = core.shape().strides();
        let (of_columns, others) = energies.split_last_mut().expect("a tensor has an axis");
        let columns = region.range(others.len());
        let of_columns = &mut of_columns[columns.clone()];
        let Some((of_rows, outer)) = others.split_last_mut() else {
            return add_squares(of_columns, &core.data()[columns], sign);
        };
        // A matrix of the last two axes at a time, since a slice of the last has rows of one entry.
        let rows = region.range(outer.len());
        let mut index = vec![0; outer.len()];
        let mut total = 0.0;
        loop {
            let at: usize = (0..outer.len()).map(|axis| (region.start()[axis] + index[axis]) * steps[axis]).sum();
            let mut of_matrix = 0.0;
            for row in rows.clone() {
                let values = &core.data()[at + row * steps[outer.len()]..][columns.clone()];
                let of_row = add_squares(of_columns, values, sign);
                of_rows[row] += sign * of_row;
                of_matrix += of_row;
            }
            for (axis, energies) in outer.iter_mut().enumerate() {
                energies[region.start()[axis] + index[axis]] += sign * of_matrix;
            }
            total += of_matrix;
            if !region.shape()[..outer.len()].advance(&mut index) {
                return total;
            }
        }
    }

    /// Cuts one of the `ranks` to `rank`, and returns the energy that this removes.
    fn drop_slices(&self, ranks: &mut [usize], axis: usize, rank: usize, energies: &mut [Vec<f64>]) -> f64 {
        let mut start = vec![0; ranks.len()];
        let mut shape = ranks.to_vec();
        start[axis] = rank;
        shape[axis] -= rank;
        ranks[axis] = rank;
        self.add_energies(&Region::new(start, shape), -1.0, energies)
    }

    /// From the full ranks down, each step dropping the slice that saves the most numbers for its
    /// error, while the norm removed stays within `budget`. Each truncation is smaller than the last.
    pub fn descend(&self, budget: f64) -> Vec<Truncation> {
        self.descend_from(self.ranks(), budget)
    }

    /// The same from the truncation at the ranks `first`, whatever that removes.
    #[inline(never)]
    pub fn descend_from(&self, first: &[usize], budget: f64) -> Vec<Truncation> {
        let shape = self.rotated.shape();
        let mut ranks = self.rotated.ranks().to_vec();
        let mut energies: Vec<Vec<f64>> = ranks.iter().map(|&rank| vec![0.0; rank]).collect();
        self.add_energies(&Region::new(vec![0; ranks.len()], ranks.clone()), 1.0, &mut energies);
        let allowed = (budget / self.unit).powi(2);
        let mut removed = 0.0_f64;
        for (axis, &rank) in first.iter().enumerate() {
            if rank < ranks[axis] {
                removed += self.drop_slices(&mut ranks, axis, rank, &mut energies);
            }
        }
        let mut truncations: Vec<Truncation> = Vec::new();
        loop {
            // The first cuts of a whole axis cost a factor, and save nothing yet.
            let stored = stored_numbers(&shape, &ranks);
            if truncations.last().is_none_or(|last| stored < last.stored) {
                truncations.push(Truncation { stored, ranks: ranks.clone(), removed: removed.sqrt() * self.unit });
            }
            let energy = |axis: usize| energies[axis][ranks[axis] - 1].max(0.0);
            let price = |axis: usize| energy(axis) / (ranks.volume() / ranks[axis] + shape[axis]) as f64;
            let open = (0..ranks.len())
                .filter(|&axis| !self.frozen[axis] && ranks[axis] > 1 && removed + energy(axis) <= allowed);
            let Some(axis) = open.min_by(|&a, &b| price(a).total_cmp(&price(b))) else { return truncations };
            let rank = ranks[axis] - 1;
            removed += self.drop_slices(&mut ranks, axis, rank, &mut energies);
            if removed > allowed {
                return truncations;
            }
        }
    }

    /// The norm that cutting to these ranks removes.
    pub fn removed_at(&self, ranks: &[usize]) -> f64 {
        self.descend_from(ranks, 0.0)[0].removed
    }

    /// At these ranks, the least norm that lowering one of them would remove. Whole axes do not count.
    pub fn weakest_slice(&self, ranks: &[usize]) -> f64 {
        let mut energies: Vec<Vec<f64>> = ranks.iter().map(|&rank| vec![0.0; rank]).collect();
        self.add_energies(&Region::new(vec![0; ranks.len()], ranks.to_vec()), 1.0, &mut energies);
        let cut = energies.iter().zip(self.rotated.shape()).filter(|(energies, len)| energies.len() < *len);
        cut.filter_map(|(energies, _)| energies.last().copied()).reduce(f64::min).unwrap_or(0.0).sqrt() * self.unit
    }

    /// The tensor at one truncation's ranks.
    pub fn at(&self, ops: &dyn TensorOps<T>, ranks: &[usize]) -> Tucker<T> {
        let mut core = Tensor::zeros(ranks);
        let corner = Region::new(vec![0; ranks.len()], ranks.to_vec());
        self.rotated.ranks().copy_region(self.rotated.core.data(), &corner, core.data_mut());
        self.with_core(ops, core)
    }

    /// The tensor whose core is this corner of the path's.
    fn with_core(&self, ops: &dyn TensorOps<T>, mut core: Tensor<T>) -> Tucker<T> {
        core.data_mut().scale(self.unit);
        let ranks = core.shape().to_vec();
        let mut factors = Vec::new();
        for (axis, factor) in self.rotated.factors.iter().enumerate() {
            factors.push(match factor.as_ref().map(|factor| resize_columns(factor, ranks[axis])) {
                // A square factor saves nothing, so its axis is kept whole.
                Some(square) if square.rows() == square.cols() => {
                    ops.mode_product_in_place(&mut core, square.view(), axis);
                    None
                }
                other => other,
            });
        }
        Tucker { core, factors }
    }

    /// The truncation with the fewest numbers within `budget`, with the norm removed.
    fn into_smallest(mut self, ops: &dyn TensorOps<T>, budget: f64) -> (Tucker<T>, f64) {
        let best = self.descend(budget).pop().expect("the path starts at the full ranks");
        let mut core = std::mem::replace(&mut self.rotated.core, Tensor::zeros(&[0]));
        core.keep_corner(&best.ranks);
        (self.with_core(ops, core), best.removed)
    }
}

/// How hard a truncation tries. Each step up takes several times as long, and saves a few percent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Drops slices of the core as it is, which suits factors that are singular vectors already.
    Drop,
    /// First rotates the core to its own singular vectors.
    Rotate,
    /// Does so in stages, because singular vectors shift as other axes are cut. Equal singular values
    /// can mislead that, so it also starts from ST-HOSVD.
    Thorough,
}

/// ST-HOSVD with an equal share of the budget for each axis, and the norm that it removed.
fn equal_shares<T: Real>(ops: &dyn TensorOps<T>, path: &TruncationPath<T>, budget: f64) -> Result<(Tucker<T>, f64)> {
    let mut tucker = path.rotated.clone();
    let share = (budget / path.unit).powi(2) / path.frozen.len() as f64;
    let mut removed = 0.0_f64;
    for axis in (0..path.frozen.len()).filter(|&axis| !path.frozen[axis]) {
        let basis = mode_basis(ops, tucker.core.data(), tucker.ranks().around(axis), 1)?;
        let mut rank = basis.sigma.len();
        let mut tail = 0.0;
        while rank > 1 && tail + basis.sigma[rank - 1].powi(2) <= share {
            rank -= 1;
            tail += basis.sigma[rank].powi(2);
        }
        let dropped = basis.vectors.view().part(0..basis.vectors.rows(), rank..basis.sigma.len());
        removed = removed.hypot(ops.mode_product(&tucker.core.view(), dropped.t(), axis).norm());
        tucker.project(ops, axis, resize_columns(&basis.vectors, rank));
    }
    tucker.core.data_mut().scale(path.unit);
    Ok((tucker, removed * path.unit))
}

impl<T: Real> Tucker<T> {
    /// The smallest truncation found that removes a norm of at most `budget`, and the norm removed. The
    /// budget is spent where it saves the most.
    #[doc(hidden)]
    #[inline(never)]
    pub fn truncate_removing(
        self,
        ops: &dyn TensorOps<T>,
        frozen: &[usize],
        budget: f64,
        effort: Effort,
    ) -> Result<(Tucker<T>, f64)> {
        let path = TruncationPath::rotating(ops, self, frozen, effort != Effort::Drop)?;
        if effort != Effort::Thorough {
            return Ok(path.into_smallest(ops, budget));
        }
        let spend = |(tucker, spent): (Tucker<T>, f64), share: f64| {
            let path = TruncationPath::new(ops, tucker, frozen)?;
            let (smaller, removed) = path.into_smallest(ops, (budget * share).minus_orthogonal(spent));
            Ok((smaller, spent.hypot(removed)))
        };
        let even = equal_shares(ops, &path, budget)?;
        let greedy = [0.95, 1.0].into_iter().try_fold(path.into_smallest(ops, 0.7 * budget), spend)?;
        if even.1 > budget {
            return Ok(greedy);
        }
        let even = spend(even, 1.0)?;
        Ok(if even.0.stored_numbers() < greedy.0.stored_numbers() { even } else { greedy })
    }
}
