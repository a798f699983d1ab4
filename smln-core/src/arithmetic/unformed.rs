//! What rounding needs of a tensor that is too large to form.

use std::borrow::Cow;

use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::base::error::{Error, Result};
use crate::base::real::Real;
use crate::tucker::form::Tucker;
use crate::tucker::projection::{Bases, change_of_basis};

/// The numbers that all threads' partial sums may take together.
const PARTIAL_SUMS: usize = 1 << 23;

/// How an error is to be measured.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The norm that cancellation may leave in doubt.
    pub doubt: f64,
    /// The multiply-adds that it may take.
    pub work: f64,
}

/// A sum or a product of Tucker tensors, scaled to a norm that is safe in its type.
pub trait Unformed<T: Real>: Sync {
    /// The length of each axis.
    fn lens(&self) -> &[usize];

    /// What the tensor was divided by.
    fn unit(&self) -> f64;

    /// The norm that its rounding errors are relative to, even if its own is smaller.
    fn operand_norm(&self) -> f64;

    /// The highest rank of an operand on this axis.
    fn operand_rank(&self, axis: usize) -> usize;

    /// A rank that this axis cannot exceed.
    fn rank_bound(&self, axis: usize) -> usize;

    /// That of every axis, which is the shape of the exact core.
    fn rank_bounds(&self) -> Vec<usize> {
        (0..self.lens().len()).map(|axis| self.rank_bound(axis)).collect()
    }

    /// For each of the `axes`, the unfolding times the Khatri-Rao product of the other axes' `probes`.
    fn mixtures(&self, ops: &dyn TensorOps<T>, probes: &[Matrix<T>], axes: &[usize]) -> Result<Vec<Matrix<T>>>;

    /// `A ×ₖ Qₖᵀ`.
    fn project(&self, ops: &dyn TensorOps<T>, bases: &Bases<T>) -> Result<Tensor<T>>;

    /// About the multiply-adds of a projection on bases of these widths.
    fn projection_work(&self, widths: &[usize]) -> f64;

    /// The exact distance to one of its projections, unless that takes more work than is allowed.
    fn distance(&self, ops: &dyn TensorOps<T>, projection: &Tucker<T>, demand: Demand) -> Result<Option<f64>>;
}

/// Checks that an operand has the shape of the first.
pub fn check_shape<T: Real>(lens: &[usize], operand: &Tucker<T>) -> Result<()> {
    let found = operand.shape();
    if found == lens { Ok(()) } else { Err(Error::Shape { what: "operand", expected: lens.to_vec(), found }) }
}

/// The threads that may each keep a partial sum of so many numbers.
pub fn summing_threads(numbers: usize) -> usize {
    (PARTIAL_SUMS / numbers.max(1)).clamp(1, rayon::current_num_threads())
}

/// The number of entries, as a float that does not saturate.
pub fn entries(lens: &[usize]) -> f64 {
    lens.iter().map(|&len| len as f64).product()
}

/// A factor or a basis, with the identity for an axis that is kept whole.
pub fn or_identity<T: Real>(matrix: &Option<Matrix<T>>, len: usize) -> Cow<'_, Matrix<T>> {
    match matrix {
        Some(matrix) => Cow::Borrowed(matrix),
        None => Cow::Owned(Matrix::identity(len, len)),
    }
}

/// A tensor that lies in the span of some bases, in their coordinates. Its core stays as it is.
pub fn in_coordinates<T: Real>(ops: &dyn TensorOps<T>, tucker: &Tucker<T>, bases: &Bases<T>) -> Tucker<T> {
    let pairs = bases.iter().zip(tucker.factors());
    let factors = pairs.map(|(basis, factor)| change_of_basis(ops, basis, factor)).collect();
    Tucker { core: tucker.core().clone(), factors }
}
