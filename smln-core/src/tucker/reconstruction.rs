//! The entries of a Tucker tensor: all of them, or any selection.

use std::borrow::Cow;

use super::form::{Tucker, select_rows};
use super::products::{multi_product, multi_product_into, product_work, views_of};
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::base::axes::check_list;
use crate::base::error::{Error, Result};
use crate::base::grid::{Grid, Region};
use crate::base::real::Real;

/// The entries at the product of the index lists; `None` keeps an axis whole.
fn select<T: Real>(tensor: &Tensor<T>, indices: &[Option<&[usize]>]) -> Tensor<T> {
    let shape: Vec<usize> =
        indices.iter().zip(tensor.shape()).map(|(list, &len)| list.map_or(len, <[_]>::len)).collect();
    let outer = indices.iter().rposition(Option::is_some).map_or(0, |axis| axis + 1);
    let steps = tensor.shape().strides();
    let mut index = vec![0; outer];
    let mut selected = Tensor::zeros(&shape);
    for run in selected.data_mut().chunks_mut(shape[outer..].volume().max(1)) {
        let at: usize = (0..outer).map(|k| indices[k].map_or(index[k], |list| list[index[k]]) * steps[k]).sum();
        run.copy_from_slice(&tensor.data()[at..at + run.len()]);
        shape[..outer].advance(&mut index);
    }
    selected
}

fn indices_of(region: &Region) -> Vec<Vec<usize>> {
    (0..region.shape().len()).map(|axis| region.range(axis).collect()).collect()
}

impl<T: Real> Tucker<T> {
    /// The whole tensor.
    pub fn reconstruct(&self, ops: &dyn TensorOps<T>) -> Tensor<T> {
        multi_product(ops, Cow::Borrowed(&self.core), &self.factor_views())
    }

    /// The entries at every combination of the listed indices, one list for each axis, as NumPy's
    /// `a[np.ix_(*indices)]`. Nothing else is computed.
    ///
    /// # Errors
    /// If there is not one list for each axis, or an index is out of range.
    #[inline(never)]
    pub fn reconstruct_at(&self, ops: &dyn TensorOps<T>, indices: &[Vec<usize>]) -> Result<Tensor<T>> {
        self.check_indices(indices)?;
        if indices.iter().any(Vec::is_empty) {
            return Ok(Tensor::zeros(&indices.iter().map(Vec::len).collect::<Vec<_>>()));
        }
        let rows = self.factor_rows(indices);
        let views = views_of(&rows);
        Ok(multi_product(ops, self.core_at(indices), &views))
    }

    /// [`reconstruct_at`](Self::reconstruct_at) into memory that is already there, and so need not be cleared.
    #[doc(hidden)]
    #[inline(never)]
    pub fn write_at(&self, ops: &dyn TensorOps<T>, indices: &[Vec<usize>], target: &mut [T]) -> Result<()> {
        self.check_indices(indices)?;
        if !target.is_empty() {
            let rows = self.factor_rows(indices);
            let views = views_of(&rows);
            multi_product_into(ops, target, self.core_at(indices), &views);
        }
        Ok(())
    }

    /// The entries of a box.
    #[doc(hidden)]
    pub fn reconstruct_region(&self, ops: &dyn TensorOps<T>, region: &Region) -> Result<Tensor<T>> {
        self.reconstruct_at(ops, &indices_of(region))
    }

    /// The same, into memory that is already there.
    #[doc(hidden)]
    pub fn write_region(&self, ops: &dyn TensorOps<T>, region: &Region, target: &mut [T]) -> Result<()> {
        self.write_at(ops, &indices_of(region), target)
    }

    /// The multiply-adds for each entry of a box of this shape.
    #[doc(hidden)]
    pub fn work_per_entry(&self, shape: &[usize]) -> f64 {
        let rows: Vec<_> = self.factors.iter().zip(shape).map(|(factor, &len)| factor.as_ref().map(|_| len)).collect();
        let core_len = |axis: usize| if rows[axis].is_some() { self.ranks()[axis] } else { shape[axis] };
        product_work(&(0..shape.len()).map(core_len).collect::<Vec<_>>(), &rows) / shape.volume() as f64
    }

    fn check_indices(&self, indices: &[Vec<usize>]) -> Result<()> {
        check_list("index", self.factors.len(), indices.len())?;
        for (axis, (list, len)) in indices.iter().zip(self.shape()).enumerate() {
            if let Some(&index) = list.iter().find(|&&index| index >= len) {
                return Err(Error::OutOfRange { axis, index, len });
            }
        }
        Ok(())
    }

    /// The core at the listed indices of the axes that have no factor.
    fn core_at(&self, indices: &[Vec<usize>]) -> Cow<'_, Tensor<T>> {
        let is_picked =
            |axis: usize| self.factors[axis].is_none() && !indices[axis].iter().copied().eq(0..self.ranks()[axis]);
        let picks: Vec<_> = (0..indices.len()).map(|axis| is_picked(axis).then_some(&indices[axis][..])).collect();
        if picks.iter().any(Option::is_some) {
            Cow::Owned(select(&self.core, &picks))
        } else {
            Cow::Borrowed(&self.core)
        }
    }

    fn factor_rows(&self, indices: &[Vec<usize>]) -> Vec<Option<Matrix<T>>> {
        self.factors.iter().zip(indices).map(|(factor, list)| Some(select_rows(factor.as_ref()?, list))).collect()
    }
}
