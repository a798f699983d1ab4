//! Dense tensors and borrowed views.

use super::matrix::MatRef;
use crate::backend::dense::shrink;
use crate::backend::ops::TensorOps;
use crate::base::buffer::zeros;
use crate::base::error::{Error, Result};
use crate::base::grid::{Dims, advance, checked_volume, reverse_axes, unravel, volume};
use crate::base::real::{Real, wide};
use crate::simd::norm::{max_abs, norm};

/// The order in which a tensor's entries lie in memory or arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "lowercase"))]
pub enum Layout {
    /// The last index varies fastest, as in NumPy.
    #[default]
    C,
    /// The first index varies fastest, as in Fortran and MATLAB.
    Fortran,
}

impl Layout {
    /// Turns a list by axis into one from the slowest axis to the fastest, or back.
    pub fn arrange<V: Clone>(self, by_axis: &[V]) -> Vec<V> {
        match self {
            Self::C => by_axis.to_vec(),
            Self::Fortran => by_axis.iter().rev().cloned().collect(),
        }
    }

    /// Turns an axis into its place from the slowest to the fastest, or back.
    pub fn place(self, axis: usize, axes: usize) -> usize {
        match self {
            Self::C => axis,
            Self::Fortran => axes - 1 - axis,
        }
    }
}

fn check_length(shape: &[usize], found: usize) -> Result<()> {
    if checked_volume(shape) == Some(found) { Ok(()) } else { Err(Error::Length { shape: shape.to_vec(), found }) }
}

/// An owned dense tensor in C order.
#[derive(Debug, Clone, PartialEq)]
pub struct Tensor<T> {
    shape: Vec<usize>,
    data: Vec<T>,
}

impl<T: Real> Tensor<T> {
    /// Takes the entries in C order.
    pub fn new(shape: &[usize], data: Vec<T>) -> Result<Self> {
        check_length(shape, data.len())?;
        Ok(Self { shape: shape.to_vec(), data })
    }

    /// A tensor of zeros.
    pub fn zeros(shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), data: zeros(volume(shape)) }
    }

    /// The tensor with `entry(index)` at each index, called in C order.
    pub fn from_fn(shape: &[usize], mut entry: impl FnMut(&[usize]) -> T) -> Self {
        let mut tensor = Self::zeros(shape);
        let mut index = vec![0; shape.len()];
        for value in &mut tensor.data {
            *value = entry(&index);
            advance(&mut index, shape);
        }
        tensor
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The entries in C order.
    pub fn data(&self) -> &[T] {
        &self.data
    }

    /// The entries in C order.
    pub fn data_mut(&mut self) -> &mut [T] {
        &mut self.data
    }

    /// The entries in C order.
    pub fn into_data(self) -> Vec<T> {
        self.data
    }

    /// A borrowed view.
    pub fn view(&self) -> TensorView<'_, T> {
        TensorView { shape: self.shape.clone(), layout: Layout::C, data: &self.data }
    }

    /// Replaces the tensor by its mode product, in the same memory if that is no larger.
    pub(crate) fn multiply(&mut self, ops: &dyn TensorOps<T>, matrix: MatRef<'_, T>, axis: usize) {
        if matrix.rows() > matrix.cols() || matrix.rows() == 0 || self.data.is_empty() {
            *self = ops.mode_product(&self.view(), matrix, axis);
            return;
        }
        shrink(ops, &mut self.data, Dims::around(&self.shape, axis), matrix);
        self.shape[axis] = matrix.rows();
        self.data.shrink_to_fit();
    }

    /// The Frobenius norm.
    pub fn norm(&self) -> f64 {
        norm(&self.data)
    }
}

/// A borrowed dense tensor, contiguous in C or Fortran order.
#[derive(Debug, Clone)]
pub struct TensorView<'a, T> {
    shape: Vec<usize>,
    layout: Layout,
    data: &'a [T],
}

impl<'a, T: Real> TensorView<'a, T> {
    /// Views `data` as a tensor of this shape.
    pub fn new(data: &'a [T], shape: &[usize], layout: Layout) -> Result<Self> {
        check_length(shape, data.len())?;
        Ok(Self { shape: shape.to_vec(), layout, data })
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The order of [`data`](Self::data).
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The entries.
    pub fn data(&self) -> &'a [T] {
        self.data
    }

    /// The same memory with the axes in reverse, as NumPy's `.T`.
    pub fn t(&self) -> Self {
        let layout = if self.layout == Layout::C { Layout::Fortran } else { Layout::C };
        Self { shape: Layout::Fortran.arrange(&self.shape), layout, data: self.data }
    }

    /// A copy in C order.
    pub fn to_tensor(&self) -> Tensor<T> {
        let mut tensor = Tensor::zeros(&self.shape);
        match self.layout {
            Layout::C => tensor.data.copy_from_slice(self.data),
            Layout::Fortran => reverse_axes(self.data, &self.layout.arrange(&self.shape), &mut tensor.data),
        }
        tensor
    }
}

impl<'a, T: Real> From<&'a Tensor<T>> for TensorView<'a, T> {
    fn from(tensor: &'a Tensor<T>) -> Self {
        tensor.view()
    }
}

impl<'a, T: Real> From<&TensorView<'a, T>> for TensorView<'a, T> {
    fn from(view: &TensorView<'a, T>) -> Self {
        view.clone()
    }
}

/// The largest magnitude, or an error with the index of the first value that is not finite.
pub fn finite_size<T: Real>(tensor: &TensorView<'_, T>) -> Result<f64> {
    let size = max_abs(tensor.data);
    match tensor.data.iter().take(if size.is_finite() { 0 } else { usize::MAX }).position(|value| !value.is_finite()) {
        None => Ok(size),
        Some(at) => {
            let index = tensor.layout.arrange(&unravel(at, &tensor.layout.arrange(&tensor.shape)));
            Err(Error::NotFinite { index, value: wide(tensor.data[at]) })
        }
    }
}
