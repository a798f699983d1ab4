//! Sums over a tensor whose entries are computed a block at a time.

use std::borrow::Cow;

use super::unformed::summing_threads;
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::khatri_rao::khatri_rao_contract;
use crate::backend::ops::TensorOps;
use crate::backend::unfolding::Unfolding;
use crate::base::error::Result;
use crate::base::grid::{Grid, Region};
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::simd::norm::Values;
use crate::tucker::form::Tucker;
use crate::tucker::products::add_multi_product;
use crate::tucker::projection::Bases;

/// The entries of a block that stays in the cache.
const BLOCK_ENTRIES: usize = 1 << 17;

/// Writes the entries of a box to its second argument, and may use its third as scratch space.
pub type FillBlock<'a, T> = &'a (dyn Fn(&Region, &mut [T], &mut [T]) -> Result<()> + Sync);

/// Adds a block to a partial sum. Its last argument is scratch space.
type AddBlock<'a, T, S> = &'a (dyn Fn(&mut S, &Region, &mut Tensor<T>, &mut [T]) -> Result<()> + Sync);

/// A tensor that gives any box of its entries.
pub struct Blocks<'a, T> {
    pub lens: &'a [usize],
    /// What a box costs whatever its size, in entries. Blocks are made at least this large.
    pub overhead: usize,
    pub fill: FillBlock<'a, T>,
}

/// The rows of a matrix that a box has on one axis.
fn rows_within<T: Real>(matrix: &Matrix<T>, region: &Region, axis: usize) -> Matrix<T> {
    matrix.view().part(region.range(axis), 0..matrix.cols()).to_matrix()
}

impl<T: Real> Blocks<'_, T> {
    /// A partial sum for each thread, where each holds so many `numbers`.
    fn partial_sums<S: Send>(
        &self,
        numbers: usize,
        start: &(dyn Fn() -> S + Sync),
        add: AddBlock<'_, T, S>,
    ) -> Result<Vec<S>> {
        let entries = BLOCK_ENTRIES.max(self.overhead).max(numbers);
        let threads = summing_threads(entries).min(self.lens.volume().div_ceil(entries));
        let sum_share = |thread: usize| {
            let mut sum = start();
            let mut values = Vec::new();
            let mut scratch = Vec::new();
            for region in self.lens.slabs(entries).skip(thread).step_by(threads) {
                values.resize(region.entries(), T::zero());
                scratch.resize(region.entries(), T::zero());
                (self.fill)(&region, &mut values, &mut scratch)?;
                let mut block = Tensor::new(region.shape(), values)?;
                add(&mut sum, &region, &mut block, &mut scratch)?;
                values = block.into_data();
            }
            Ok(sum)
        };
        (0..threads).map_parallel(sum_share).into_iter().collect()
    }

    /// The norm of the tensor less `other`.
    pub fn distance(&self, ops: &dyn TensorOps<T>, other: &Tucker<T>) -> Result<f64> {
        let add = |norm: &mut f64, region: &Region, block: &mut Tensor<T>, scratch: &mut [T]| {
            other.write_region(ops, region, scratch)?;
            block.data_mut().add_scaled(scratch, -T::one());
            *norm = norm.hypot(block.norm());
            Ok(())
        };
        let norms = self.partial_sums(other.core().data().len(), &|| 0.0, &add)?;
        Ok(norms.into_iter().fold(0.0, f64::hypot))
    }

    /// For each of the `axes`, the unfolding times the Khatri-Rao product of the other axes' `probes`.
    pub fn mixtures(&self, ops: &dyn TensorOps<T>, probes: &[Matrix<T>], axes: &[usize]) -> Result<Vec<Matrix<T>>> {
        let width = probes[0].cols();
        let start = || axes.iter().map(|&axis| Matrix::zeros(self.lens[axis], width)).collect::<Vec<_>>();
        let add = |sums: &mut Vec<Matrix<T>>, region: &Region, block: &mut Tensor<T>, _: &mut [T]| {
            for (&axis, sum) in axes.iter().zip(sums) {
                let other_axes = (0..probes.len()).filter(|&other| other != axis);
                let others: Vec<_> = other_axes.map(|other| rows_within(&probes[other], region, other)).collect();
                let part = khatri_rao_contract(ops, Unfolding::of(&block.view(), axis), &others, T::one());
                let rows = region.range(axis);
                sum.data_mut()[rows.start * width..rows.end * width].add_scaled(part.data(), T::one());
            }
            Ok(())
        };
        let numbers = axes.iter().map(|&axis| self.lens[axis] * width).sum();
        Ok(add_up_lists(self.partial_sums(numbers, &start, &add)?))
    }

    /// `A ×ₖ Qₖᵀ`.
    pub fn project(&self, ops: &dyn TensorOps<T>, bases: &Bases<T>) -> Result<Tensor<T>> {
        let widths = widths_of(bases, self.lens);
        let add = |core: &mut Tensor<T>, region: &Region, block: &mut Tensor<T>, _: &mut [T]| {
            let rows: Vec<_> = (0..bases.len()).map(|axis| self.basis_within(&bases[axis], region, axis)).collect();
            let transposed: Vec<_> = rows.iter().map(|rows| rows.as_ref().map(|rows| rows.view().t())).collect();
            add_multi_product(ops, core.data_mut(), T::one(), Cow::Borrowed(block), &transposed);
            Ok(())
        };
        Ok(add_up(self.partial_sums(widths.volume(), &|| Tensor::zeros(&widths), &add)?))
    }

    /// The rows of a basis within a box. Those of the identity are needed only if the box has a part of the axis.
    fn basis_within(&self, basis: &Option<Matrix<T>>, region: &Region, axis: usize) -> Option<Matrix<T>> {
        if let Some(basis) = basis {
            return Some(rows_within(basis, region, axis));
        }
        let rows = region.range(axis);
        let entry = |i: usize, j: usize| if rows.start + i == j { T::one() } else { T::zero() };
        (rows.len() < self.lens[axis]).then(|| Matrix::from_fn(rows.len(), self.lens[axis], entry))
    }
}

/// The columns of each basis, or the length of an axis that has none.
pub fn widths_of<T: Real>(bases: &Bases<T>, lens: &[usize]) -> Vec<usize> {
    bases.iter().zip(lens).map(|(basis, &len)| basis.as_ref().map_or(len, Matrix::cols)).collect()
}

/// The sum of the threads' tensors.
pub fn add_up<T: Real>(mut parts: Vec<Tensor<T>>) -> Tensor<T> {
    let mut total = parts.pop().expect("there is a thread");
    for part in parts {
        total.data_mut().add_scaled(part.data(), T::one());
    }
    total
}

/// The sum of the threads' lists of matrices.
pub fn add_up_lists<T: Real>(mut lists: Vec<Vec<Matrix<T>>>) -> Vec<Matrix<T>> {
    let mut totals = lists.pop().expect("there is a thread");
    for list in lists {
        for (total, part) in totals.iter_mut().zip(list) {
            total.data_mut().add_scaled(part.data(), T::one());
        }
    }
    totals
}
