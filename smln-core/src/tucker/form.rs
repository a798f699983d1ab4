//! A tensor in Tucker form.

use std::borrow::Cow;

use super::products::{multi_product, views_of};
use crate::array::matrix::{MatRef, Matrix};
use crate::array::tensor::{Tensor, TensorView};
use crate::backend::basis::{mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::axes::{check_list, per_axis_ranks, sort_few};
use crate::base::error::{Error, Result};
use crate::base::grid::Grid;
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Values, check_in_range};

/// `C ×₀ F₀ ×₁ F₁ …`, where each factor is nₖ×rₖ with orthonormal columns. An axis that is kept
/// whole has no factor.
#[derive(Debug, Clone, PartialEq)]
pub struct Tucker<T> {
    pub(crate) core: Tensor<T>,
    pub(crate) factors: Vec<Option<Matrix<T>>>,
}

/// The listed rows of a matrix.
pub fn select_rows<T: Real>(matrix: &Matrix<T>, rows: &[usize]) -> Matrix<T> {
    Matrix::from_fn(rows.len(), matrix.cols(), |i, j| matrix[(rows[i], j)])
}

impl<T: Real> Tucker<T> {
    /// The tensor `core ×ₖ factors[k]`, for any factors: they are made orthonormal by QR.
    ///
    /// # Errors
    /// If the factors do not fit the core, a value is not finite, or the tensor's norm, which the core then holds, is
    /// past the range of `T`.
    pub fn new(ops: &dyn TensorOps<T>, core: Tensor<T>, factors: Vec<Option<Matrix<T>>>) -> Result<Self> {
        Tucker::check_parts(&core.view(), &views_of(&factors))?;
        let split = |factor: Option<Matrix<T>>| match factor {
            Some(factor) if factor.rows() > factor.cols() => {
                let (q, r) = ops.qr(factor.view());
                (Some(q), Some(r))
            }
            other => (None, other),
        };
        let (factors, inner): (Vec<_>, Vec<_>) = factors.into_iter().map(split).unzip();
        let inner = views_of(&inner);
        let core = multi_product(ops, Cow::Owned(core), &inner);
        factors.iter().flatten().map(Matrix::data).chain([core.data()]).try_for_each(check_in_range)?;
        Ok(Self { core, factors })
    }

    /// Takes factors whose columns the caller knows to be orthonormal, as they are.
    #[doc(hidden)]
    pub fn from_orthonormal(core: Tensor<T>, factors: Vec<Option<Matrix<T>>>) -> Result<Self> {
        let tucker = Self { core, factors };
        Tucker::check_parts(&tucker.core.view(), &tucker.factor_views())?;
        Ok(tucker)
    }

    /// The tensor of zeros, at rank 1.
    #[doc(hidden)]
    pub fn zero(lens: &[usize]) -> Self {
        let factors = lens.iter().map(|&len| (len > 1).then(|| Matrix::identity(len, 1))).collect();
        Self { core: Tensor::zeros(&vec![1; lens.len()]), factors }
    }

    /// The core tensor.
    pub fn core(&self) -> &Tensor<T> {
        &self.core
    }

    /// The factor of each axis, or `None` for one that is kept whole.
    pub fn factors(&self) -> &[Option<Matrix<T>>] {
        &self.factors
    }

    pub(crate) fn factor_views(&self) -> Vec<Option<MatRef<'_, T>>> {
        views_of(&self.factors)
    }

    /// The core and the factors.
    pub fn into_parts(self) -> (Tensor<T>, Vec<Option<Matrix<T>>>) {
        (self.core, self.factors)
    }

    /// The shape of the core.
    pub fn ranks(&self) -> &[usize] {
        self.core.shape()
    }

    /// The shape of the tensor that this stands for.
    pub fn shape(&self) -> Vec<usize> {
        self.factors
            .iter()
            .zip(self.ranks())
            .map(|(factor, &rank)| factor.as_ref().map_or(rank, Matrix::rows))
            .collect()
    }

    /// The numbers in the core and the factors.
    pub fn stored_numbers(&self) -> usize {
        self.core.data().len() + self.factors.iter().flatten().map(|factor| factor.data().len()).sum::<usize>()
    }

    /// The Frobenius norm, which is the core's.
    pub fn norm(&self) -> f64 {
        self.core.norm()
    }

    /// The same tensor in another precision.
    pub fn cast<U: Real>(&self) -> Tucker<U> {
        let cast = |from: &[T], to: &mut [U]| {
            for (to, &from) in to.iter_mut().zip(from) {
                *to = U::nearest(from.as_f64());
            }
        };
        let mut core = Tensor::zeros(self.ranks());
        cast(self.core.data(), core.data_mut());
        let cast_factor = |factor: &Matrix<T>| {
            Matrix::from_fn(factor.rows(), factor.cols(), |i, j| U::nearest(factor[(i, j)].as_f64()))
        };
        Tucker { core, factors: self.factors.iter().map(|factor| factor.as_ref().map(cast_factor)).collect() }
    }

    /// Cuts the ranks by ST-HOSVD of the core. One number stands for every axis, and a rank that is
    /// already as low stays.
    ///
    /// # Errors
    /// If a rank is 0, their number does not fit the axes, or the backend's SVD fails.
    pub fn truncate(self, ops: &dyn TensorOps<T>, ranks: impl AsRef<[usize]>) -> Result<Self> {
        let ranks = per_axis_ranks(ranks.as_ref(), self.factors.len())?;
        Ok(self.truncate_to(ops, &ranks, Layout::C)?.0)
    }

    /// Projects one axis of the core on orthonormal columns.
    pub(crate) fn project(&mut self, ops: &dyn TensorOps<T>, axis: usize, basis: Matrix<T>) {
        ops.mode_product_in_place(&mut self.core, basis.view().t(), axis);
        self.factors[axis] = Some(match &self.factors[axis] {
            Some(factor) => multiply(ops, factor.view(), basis.view()),
            None => basis,
        });
    }

    /// The singular values of each unfolding, in descending order.
    ///
    /// # Errors
    /// If the backend's SVD fails.
    pub fn singular_values(&self, ops: &dyn TensorOps<T>) -> Result<Vec<Vec<f64>>> {
        let mut core = self.core.data().to_vec();
        let unit = core.rescale();
        let of_axis = |axis: usize| {
            let mut sigma = mode_basis(ops, &core, self.ranks().around(axis), 0)?.sigma;
            sigma.resize(self.ranks()[axis], 0.0);
            Ok(sigma.into_iter().map(|sigma| sigma * unit).collect())
        };
        (0..self.factors.len()).map(of_axis).collect()
    }

    /// Checks that the factors fit the core, and that every value is finite.
    #[doc(hidden)]
    #[inline(never)]
    pub fn check_parts(core: &TensorView<'_, T>, factors: &[Option<MatRef<'_, T>>]) -> Result<()> {
        check_list("factor", core.shape().len(), factors.len())?;
        core.finite_size()?;
        for (axis, (factor, &rank)) in factors.iter().zip(core.shape()).enumerate() {
            if rank == 0 {
                return Err(Error::ZeroRank { axis });
            }
            let Some(factor) = factor else { continue };
            let found = vec![factor.rows(), factor.cols()];
            if factor.cols() != rank || factor.rows() == 0 {
                return Err(Error::Shape { what: "factor", expected: vec![factor.rows().max(1), rank], found });
            }
            TensorView::new(factor.to_matrix().data(), &found, Layout::C)?.finite_size()?;
        }
        Ok(())
    }

    /// [`Tucker::truncate`], in the storage order of `layout`, with the norm that it removed.
    #[doc(hidden)]
    #[inline(never)]
    pub fn truncate_to(mut self, ops: &dyn TensorOps<T>, ranks: &[usize], layout: Layout) -> Result<(Tucker<T>, f64)> {
        let mut order: Vec<usize> = (0..ranks.len()).filter(|&axis| ranks[axis] < self.ranks()[axis]).collect();
        // Short axes have cheap Gram matrices, and shrink the core for the rest.
        sort_few(&mut order, |&axis| (self.ranks()[axis], layout.place(axis, ranks.len())));
        let unit = self.core.data_mut().rescale();
        let mut removed = 0.0_f64;
        for axis in order {
            let basis = mode_basis(ops, self.core.data(), self.ranks().around(axis), ranks[axis])?;
            removed = basis.sigma[ranks[axis]..].iter().copied().fold(removed, f64::hypot);
            self.project(ops, axis, resize_columns(&basis.vectors, ranks[axis]));
        }
        self.core.data_mut().scale(unit);
        if unit > 1.0 {
            check_in_range(self.core.data())?;
        }
        Ok((self, removed * unit))
    }

    /// Turns a Tucker tensor by axis into one in the layout's storage order, or back.
    #[doc(hidden)]
    pub fn arranged(self, layout: Layout) -> Tucker<T> {
        match layout {
            Layout::C => self,
            Layout::Fortran => {
                Tucker { core: self.core.view().t().to_tensor(), factors: self.factors.into_iter().rev().collect() }
            }
        }
    }
}
