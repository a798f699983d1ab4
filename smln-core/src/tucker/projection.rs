//! Tucker tensors on given bases: changing them, and values at single entries.

use std::borrow::Cow;

use super::form::{Tucker, select_rows};
use super::products::{multi_product, views_of};
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::basis::resize_columns;
use crate::backend::khatri_rao::khatri_rao_contract;
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::backend::unfolding::Unfolding;
use crate::base::real::Real;
use crate::base::threads::Parallel;

/// Sparse entries that are handled as one CP term.
pub const ENTRIES_AT_ONCE: usize = 512;

/// Orthonormal columns for each place, or `None` where the axis is kept whole.
pub type Bases<T> = Vec<Option<Matrix<T>>>;

/// For each place, the rows of its basis at the entries' indices: an entries × width matrix.
pub fn rows_at<T: Real>(bases: &Bases<T>, widths: &[usize], indices: &[usize]) -> Vec<Matrix<T>> {
    let of_place = |place: usize| {
        let rows: Vec<usize> = indices[place..].iter().step_by(bases.len()).copied().collect();
        let one_hot =
            || Matrix::from_fn(rows.len(), widths[place], |i, j| if rows[i] == j { T::one() } else { T::zero() });
        bases[place].as_ref().map_or_else(one_hot, |basis| select_rows(basis, &rows))
    };
    (0..bases.len()).map(of_place).collect()
}

/// For each entry, the core contracted with its rows on every place but one: a width × entries matrix.
pub fn partial_values<T: Real>(
    ops: &dyn TensorOps<T>,
    core: &Tensor<T>,
    rows: &[Matrix<T>],
    place: usize,
) -> Matrix<T> {
    let others =
        rows.iter().enumerate().filter(|&(other, _)| other != place).map(|(_, rows)| rows.view().t().to_matrix());
    let source = Unfolding::of(&core.view(), place);
    khatri_rao_contract(ops, source, &others.collect::<Vec<_>>(), T::one())
}

/// `basisᵀ · factor`, where `None` is the identity.
pub fn change_of_basis<T: Real>(
    ops: &dyn TensorOps<T>,
    basis: &Option<Matrix<T>>,
    factor: &Option<Matrix<T>>,
) -> Option<Matrix<T>> {
    match (basis, factor) {
        (Some(basis), Some(factor)) => Some(multiply(ops, basis.view().t(), factor.view())),
        (Some(basis), None) => Some(basis.view().t().to_matrix()),
        (None, factor) => factor.clone(),
    }
}

impl<T: Real> Tucker<T> {
    /// For each axis, the matrix that takes the core to its projection on `bases`.
    pub(crate) fn changes_to(&self, ops: &dyn TensorOps<T>, bases: &[Option<Matrix<T>>]) -> Bases<T> {
        bases.iter().zip(&self.factors).map(|(basis, factor)| change_of_basis(ops, basis, factor)).collect()
    }

    /// The tensor in the span of `bases` that is nearest to this one.
    #[doc(hidden)]
    pub fn rebase(self, ops: &dyn TensorOps<T>, bases: &Bases<T>) -> Tucker<T> {
        let changes = self.changes_to(ops, bases);
        let views = views_of(&changes);
        Tucker { core: multi_product(ops, Cow::Owned(self.core), &views), factors: bases.clone() }
    }

    /// The same tensor with further columns in its factors, which its core does not use, up to these ranks.
    #[doc(hidden)]
    pub fn padded_to(self, ops: &dyn TensorOps<T>, ranks: &[usize]) -> Tucker<T> {
        if self.ranks().iter().zip(ranks).all(|(has, wanted)| has >= wanted) {
            return self;
        }
        let padded = |(factor, &rank): (&Option<Matrix<T>>, &usize)| {
            let factor = factor.as_ref().filter(|factor| rank < factor.rows())?;
            Some(ops.qr(resize_columns(factor, rank.max(factor.cols())).view()).0)
        };
        let bases = self.factors.iter().zip(ranks).map(padded).collect();
        self.rebase(ops, &bases)
    }

    /// The values of a Tucker tensor at indices that have a number for each axis.
    #[doc(hidden)]
    pub fn values_at(&self, ops: &dyn TensorOps<T>, indices: &[usize]) -> Vec<T> {
        let of_batch = |indices: &[usize]| {
            let rows = rows_at(&self.factors, self.ranks(), indices);
            let partial = partial_values(ops, &self.core, &rows, 0);
            let value =
                |entry| (0..partial.rows()).fold(T::zero(), |sum, i| sum + partial[(i, entry)] * rows[0][(entry, i)]);
            (0..partial.cols()).map(value).collect::<Vec<T>>()
        };
        indices.chunks(ENTRIES_AT_ONCE * self.factors.len()).map_parallel(of_batch).concat()
    }
}
