//! Operations that lose nothing but rounding, and truncation to a tolerance.

use std::borrow::Cow;

use super::sum::Sum;
use super::unformed::{Unformed, check_shape};
use crate::array::matrix::MatRef;
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::axes::{check_axis, check_tolerance};
use crate::base::error::{Error, Result};
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Norm, check_in_range, dot};
use crate::tucker::form::Tucker;
use crate::tucker::products::{multi_product, views_of};
use crate::tucker::truncation::Effort;

/// In ε: the most error that rounding is taken to add to a truncation.
const ROUNDING: f64 = 30.0;
/// The entries of a core that a thorough truncation takes no noticeable time on.
const LARGEST_THOROUGH: usize = 1 << 20;

impl<T: Real> Tucker<T> {
    /// The exact sum, whose ranks are the sums of the two tensors'. For many terms, use [`add`](crate::add).
    ///
    /// ```
    /// use smln_core::{Reference, Tensor, smln};
    ///
    /// let a = smln(&Reference, &Tensor::from_fn(&[30, 40], |i| (i[0] + i[1]) as f64), [2])?;
    /// let twice = a.plus(&Reference, &a)?;
    /// assert_eq!(twice.ranks(), [4, 4]);
    /// let twice = twice.truncate_within(&Reference, 1e-12)?;
    /// assert_eq!(twice.ranks(), [2, 2]);
    /// assert!(twice.minus(&Reference, &a.scaled(2.0)?)?.norm() < 1e-9);
    /// # Ok::<(), smln_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the shapes differ, or the sum is past the range of `T`.
    pub fn plus(&self, ops: &dyn TensorOps<T>, other: &Self) -> Result<Self> {
        self.plus_times(ops, 1.0, other)
    }

    /// The exact difference, as for [`plus`](Self::plus).
    ///
    /// # Errors
    /// If the shapes differ, or the difference is past the range of `T`.
    pub fn minus(&self, ops: &dyn TensorOps<T>, other: &Self) -> Result<Self> {
        self.plus_times(ops, -1.0, other)
    }

    #[inline(never)]
    fn plus_times(&self, ops: &dyn TensorOps<T>, weight: f64, other: &Self) -> Result<Self> {
        let sum = Sum::new(&[(1.0, self), (weight, other)])?;
        let factors = sum.joint_bases(ops);
        let core = sum.project(ops, &factors)?;
        Self { core, factors }.scaled(sum.unit())
    }

    /// The tensor times a number.
    ///
    /// # Errors
    /// If the number is not finite, or the product is past the range of `T`.
    pub fn scaled(mut self, factor: f64) -> Result<Self> {
        if !factor.is_finite() {
            return Err(Error::Invalid(format!("the factor is {factor}; it must be finite")));
        }
        let norm = self.norm() * factor.abs();
        if norm > T::max_value().as_f64() {
            return Err(Error::Overflow { size: norm });
        }
        for value in self.core.data_mut() {
            *value = T::nearest(value.as_f64() * factor);
        }
        check_in_range(self.core.data())?;
        Ok(self)
    }

    /// The inner product: the sum of the products of all entries.
    ///
    /// # Errors
    /// If the shapes differ, or the sum is past the range of f64.
    #[inline(never)]
    pub fn inner(&self, ops: &dyn TensorOps<T>, other: &Self) -> Result<f64> {
        check_shape(&self.shape(), other)?;
        let changes = other.changes_to(ops, &self.factors);
        let views = views_of(&changes);
        let inner = dot(self.core.data(), multi_product(ops, Cow::Borrowed(&other.core), &views).data());
        if inner.is_finite() { Ok(inner) } else { Err(Error::Overflow { size: self.norm().max(other.norm()) }) }
    }

    /// `A ×ₖ M`: each fibre along the axis times a matrix, which has a column for each of the axis's indices.
    ///
    /// # Errors
    /// If there is no such axis, the matrix does not fit it or is not finite, or the product is past the range of `T`.
    #[inline(never)]
    pub fn mode_product(&self, ops: &dyn TensorOps<T>, matrix: MatRef<'_, T>, axis: usize) -> Result<Self> {
        check_axis("the mode product", axis, self.factors.len())?;
        let len = self.shape()[axis];
        if matrix.cols() != len || matrix.rows() == 0 {
            let found = vec![matrix.rows(), matrix.cols()];
            return Err(Error::Shape { what: "matrix", expected: vec![matrix.rows().max(1), len], found });
        }
        matrix.check_finite()?;
        let mut onto_core = match &self.factors[axis] {
            Some(factor) => multiply(ops, matrix, factor.view()),
            None => matrix.to_matrix(),
        };
        check_in_range(onto_core.data())?;
        let mut factors = self.factors.clone();
        factors[axis] = None;
        if onto_core.rows() > onto_core.cols() {
            let (orthonormal, triangle) = ops.qr(onto_core.view());
            check_in_range(orthonormal.data())?;
            factors[axis] = Some(orthonormal);
            onto_core = triangle;
        }
        let core = ops.mode_product(&self.core.view(), onto_core.view(), axis);
        check_in_range(core.data())?;
        Ok(Self { core, factors })
    }

    /// Cuts the ranks as far as a relative error of `tolerance` allows, where that saves the most numbers.
    ///
    /// # Errors
    /// If the tolerance is not between 0 and 1.
    pub fn truncate_within(self, ops: &dyn TensorOps<T>, tolerance: f64) -> Result<Self> {
        check_tolerance(tolerance)?;
        let budget = self.budget_for(tolerance);
        Ok(self.spend(ops, budget)?.0)
    }

    /// A small truncation that removes a norm of at most `budget`, and the norm removed.
    #[doc(hidden)]
    pub fn spend(self, ops: &dyn TensorOps<T>, budget: f64) -> Result<(Self, f64)> {
        // Even turning the core would round it.
        if budget == 0.0 && self.norm() > 0.0 {
            return Ok((self, 0.0));
        }
        let effort = if self.core.data().len() <= LARGEST_THOROUGH { Effort::Thorough } else { Effort::Rotate };
        self.truncate_removing(ops, &[], budget, effort)
    }

    /// The norm that a truncation may remove, if its relative error with its rounding is to be within `tolerance`.
    #[doc(hidden)]
    pub fn budget_for(&self, tolerance: f64) -> f64 {
        let epsilon = T::epsilon_f64();
        ((1.0 - epsilon.sqrt()) * tolerance).minus_orthogonal(ROUNDING * epsilon) * self.norm()
    }
}
