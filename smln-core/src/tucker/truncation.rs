//! Choosing ranks for an error budget.

use super::form::Tucker;
use crate::array::tensor::Tensor;
use crate::backend::basis::{mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::base::error::Result;
use crate::base::grid::{Grid, Region};
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Norm, Values, binary_scale};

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

fn stored_numbers(shape: &[usize], ranks: &[usize]) -> usize {
    ranks.volume() + shape.iter().zip(ranks).map(|(&len, &rank)| if rank < len { len * rank } else { 0 }).sum::<usize>()
}

impl<T: Real> TruncationPath<T> {
    /// Rotates every axis but the `frozen` ones, which keep their rank.
    #[inline(never)]
    pub fn new(ops: &dyn TensorOps<T>, mut tucker: Tucker<T>, frozen: &[usize]) -> Result<Self> {
        let unit = binary_scale::<T>(tucker.core.data().max_abs());
        tucker.core.data_mut().scale(1.0 / unit);
        let frozen: Vec<bool> = (0..tucker.factors.len()).map(|axis| frozen.contains(&axis)).collect();
        for axis in (0..frozen.len()).filter(|&axis| !frozen[axis]) {
            let basis = mode_basis(ops, tucker.core.data(), tucker.ranks().around(axis), 1)?;
            tucker.project(ops, axis, basis.vectors);
        }
        Ok(Self { rotated: tucker, unit, frozen })
    }

    /// Adds `sign` times the squares in a box of the core to the energy of each slice through them.
    fn add_energies(&self, region: &Region, sign: f64, energies: &mut [Vec<f64>]) -> f64 {
        let last = energies.len() - 1;
        let (core, rows) = (&self.rotated.core, &region.shape()[..last]);
        let steps = core.shape().strides();
        let (mut index, mut total) = (vec![0; last], 0.0);
        loop {
            let at: usize = (0..last).map(|axis| (region.start()[axis] + index[axis]) * steps[axis]).sum();
            let mut row = 0.0;
            for (energy, &value) in
                energies[last][region.range(last)].iter_mut().zip(&core.data()[at..][region.range(last)])
            {
                let square = value.as_f64() * value.as_f64();
                *energy += sign * square;
                row += square;
            }
            (0..last).for_each(|axis| energies[axis][region.start()[axis] + index[axis]] += sign * row);
            total += row;
            if !rows.advance(&mut index) {
                return total;
            }
        }
    }

    /// From the full ranks down, each step dropping the slice that saves the most numbers for its
    /// error, while the norm removed stays within `budget`. Each truncation is smaller than the last.
    #[inline(never)]
    pub fn descend(&self, budget: f64) -> Vec<Truncation> {
        let (shape, mut ranks) = (self.rotated.shape(), self.rotated.ranks().to_vec());
        let mut energies: Vec<Vec<f64>> = ranks.iter().map(|&rank| vec![0.0; rank]).collect();
        self.add_energies(&Region::new(vec![0; ranks.len()], ranks.clone()), 1.0, &mut energies);
        let (allowed, mut removed) = ((budget / self.unit).powi(2), 0.0_f64);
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
            let (mut start, mut slice) = (vec![0; ranks.len()], ranks.clone());
            (start[axis], slice[axis]) = (ranks[axis] - 1, 1);
            removed += self.add_energies(&Region::new(start, slice), -1.0, &mut energies);
            if removed > allowed {
                return truncations;
            }
            ranks[axis] -= 1;
        }
    }

    /// The tensor at one truncation's ranks.
    pub fn at(&self, ops: &dyn TensorOps<T>, ranks: &[usize]) -> Tucker<T> {
        let mut core = Tensor::zeros(ranks);
        let corner = Region::new(vec![0; ranks.len()], ranks.to_vec());
        self.rotated.ranks().copy_region(self.rotated.core.data(), &corner, core.data_mut());
        core.data_mut().scale(self.unit);
        let mut factors = Vec::new();
        for (axis, factor) in self.rotated.factors.iter().enumerate() {
            factors.push(match factor.as_ref().map(|factor| resize_columns(factor, ranks[axis])) {
                // A square factor saves nothing, so its axis is kept whole.
                Some(square) if square.rows() == square.cols() => {
                    core = ops.mode_product(&core.view(), square.view(), axis);
                    None
                }
                other => other,
            });
        }
        Tucker { core, factors }
    }

    /// The truncation with the fewest numbers within `budget`, with the norm removed.
    fn smallest(&self, ops: &dyn TensorOps<T>, budget: f64) -> (Tucker<T>, f64) {
        let best = self.descend(budget).pop().expect("the path starts at the full ranks");
        (self.at(ops, &best.ranks), best.removed)
    }
}

/// ST-HOSVD with an equal share of the budget for each axis, and the norm that it removed.
fn equal_shares<T: Real>(ops: &dyn TensorOps<T>, path: &TruncationPath<T>, budget: f64) -> Result<(Tucker<T>, f64)> {
    let mut tucker = path.rotated.clone();
    let share = (budget / path.unit).powi(2) / path.frozen.len() as f64;
    let mut removed = 0.0_f64;
    for axis in (0..path.frozen.len()).filter(|&axis| !path.frozen[axis]) {
        let basis = mode_basis(ops, tucker.core.data(), tucker.ranks().around(axis), 1)?;
        let (mut rank, mut tail) = (basis.sigma.len(), 0.0);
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
    /// The smallest truncation found that removes a norm of at most `budget`, and the norm removed.
    ///
    /// The greedy descent spends the budget where it saves the most, in stages, because singular vectors
    /// shift as other axes are cut. Equal singular values can mislead it, so it also starts from ST-HOSVD.
    #[doc(hidden)]
    pub fn truncate_within(self, ops: &dyn TensorOps<T>, frozen: &[usize], budget: f64) -> Result<(Tucker<T>, f64)> {
        let spend = |(tucker, spent): (Tucker<T>, f64), share: f64| {
            let (smaller, removed) =
                TruncationPath::new(ops, tucker, frozen)?.smallest(ops, (budget * share).minus_orthogonal(spent));
            Ok((smaller, spent.hypot(removed)))
        };
        let path = TruncationPath::new(ops, self, frozen)?;
        let even = equal_shares(ops, &path, budget)?;
        let first = path.smallest(ops, 0.7 * budget);
        drop(path);
        let greedy = [0.95, 1.0].into_iter().try_fold(first, spend)?;
        if even.1 > budget {
            return Ok(greedy);
        }
        let even = spend(even, 1.0)?;
        Ok(if even.0.stored_numbers() < greedy.0.stored_numbers() { even } else { greedy })
    }
}
