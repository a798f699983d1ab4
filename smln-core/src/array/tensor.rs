//! Dense tensors and borrowed views.

use std::ops::{Index, IndexMut};

use crate::base::buffer::zeros;
use crate::base::error::{Error, Result};
use crate::base::grid::{Grid, Region};
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::simd::norm::Values;

fn check_length(shape: &[usize], found: usize) -> Result<()> {
    if shape.checked_volume() == Some(found) { Ok(()) } else { Err(Error::Length { shape: shape.to_vec(), found }) }
}

/// The position of an entry in C order.
fn position(shape: &[usize], index: &[usize]) -> usize {
    let is_within = index.len() == shape.len() && index.iter().zip(shape).all(|(index, len)| index < len);
    assert!(is_within, "the index {index:?} is not within the shape {shape:?}");
    index.iter().zip(shape).fold(0, |position, (index, len)| position * len + index)
}

/// An owned dense tensor in C order.
///
/// It is indexed by an array or a slice with a number for each axis. One that is out of range panics.
///
/// ```
/// let mut tensor = smln_core::Tensor::from_fn(&[2, 3, 4], |i| (i[0] + i[1] + i[2]) as f64);
/// tensor[[1, 2, 0]] += 0.5;
/// assert_eq!(tensor[[1, 2, 0]], 3.5);
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Tensor<T> {
    shape: Vec<usize>,
    data: Vec<T>,
}

impl<T: Real> Tensor<T> {
    /// Takes the entries in C order.
    ///
    /// # Errors
    /// If their number does not fit the shape.
    pub fn new(shape: &[usize], data: Vec<T>) -> Result<Self> {
        check_length(shape, data.len())?;
        Ok(Self { shape: shape.to_vec(), data })
    }

    /// A tensor of zeros.
    pub fn zeros(shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), data: zeros(shape.volume()) }
    }

    /// The tensor with `entry(index)` at each index, called in C order.
    pub fn from_fn(shape: &[usize], mut entry: impl FnMut(&[usize]) -> T) -> Self {
        let mut tensor = Self::zeros(shape);
        let mut index = vec![0; shape.len()];
        for value in &mut tensor.data {
            *value = entry(&index);
            shape.advance(&mut index);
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

    /// Shortens an axis of a tensor whose new entries have been written at the front of its memory.
    pub(crate) fn keep_front(&mut self, axis: usize, len: usize) {
        self.shape[axis] = len;
        self.data.truncate(self.shape.volume());
        self.data.shrink_to_fit();
    }

    /// Keeps the box of this shape at the first corner, in the same memory.
    pub(crate) fn keep_corner(&mut self, shape: &[usize]) {
        let (run, positions) = Region::new(vec![0; shape.len()], shape.to_vec()).runs(&self.shape);
        for (from, to) in positions.zip((0..).step_by(run.max(1))).filter(|(from, to)| from != to) {
            self.data.copy_within(from..from + run, to);
        }
        self.shape = shape.to_vec();
        self.keep_front(0, shape[0]);
    }

    /// Adds a smaller tensor to the box at the first corner.
    #[doc(hidden)]
    pub fn add_to_corner(&mut self, corner: &Self) {
        let (run, positions) = Region::new(vec![0; self.shape.len()], corner.shape.clone()).runs(&self.shape);
        for (at, terms) in positions.zip(corner.data.chunks(run.max(1))) {
            for (sum, &term) in self.data[at..].iter_mut().zip(terms) {
                *sum = *sum + term;
            }
        }
    }

    /// The Frobenius norm.
    pub fn norm(&self) -> f64 {
        self.data.norm()
    }
}

impl<T, I: AsRef<[usize]>> Index<I> for Tensor<T> {
    type Output = T;

    fn index(&self, index: I) -> &T {
        &self.data[position(&self.shape, index.as_ref())]
    }
}

impl<T, I: AsRef<[usize]>> IndexMut<I> for Tensor<T> {
    fn index_mut(&mut self, index: I) -> &mut T {
        &mut self.data[position(&self.shape, index.as_ref())]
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
    ///
    /// # Errors
    /// If its length does not fit the shape.
    pub fn new(data: &'a [T], shape: &[usize], layout: Layout) -> Result<Self> {
        check_length(shape, data.len())?;
        Ok(Self { shape: shape.to_vec(), layout, data })
    }

    /// A view in C order of data that is known to fit the shape.
    pub(crate) fn fitting(data: &'a [T], shape: &[usize]) -> Self {
        assert_eq!(data.len(), shape.volume());
        Self { shape: shape.to_vec(), layout: Layout::C, data }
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

    /// The same memory in C order, with the axes from the slowest to the fastest.
    pub(crate) fn stored(&self) -> Self {
        if self.layout == Layout::C { self.clone() } else { self.t() }
    }

    /// A copy in C order.
    pub fn to_tensor(&self) -> Tensor<T> {
        let mut tensor = Tensor::zeros(&self.shape);
        match self.layout {
            Layout::C => tensor.data.copy_from_slice(self.data),
            Layout::Fortran => self.layout.arrange(&self.shape).reverse_axes(self.data, &mut tensor.data),
        }
        tensor
    }

    /// The largest magnitude, or an error with the index of the first value that is not finite.
    #[doc(hidden)]
    pub fn finite_size(&self) -> Result<f64> {
        let size = self.data.max_abs();
        if !size.is_finite()
            && let Some(at) = self.data.iter().position(|value| !value.is_finite())
        {
            let index = self.layout.arrange(&self.layout.arrange(&self.shape).unravel(at));
            return Err(Error::NotFinite { index, value: self.data[at].as_f64() });
        }
        Ok(size)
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

/// A tensor that is borrowed until a first product replaces it.
pub(crate) enum Reduced<'a, T> {
    Borrowed(TensorView<'a, T>),
    Owned(Tensor<T>),
}

impl<T: Real> Reduced<'_, T> {
    pub fn view(&self) -> TensorView<'_, T> {
        match self {
            Self::Borrowed(view) => view.clone(),
            Self::Owned(tensor) => tensor.view(),
        }
    }

    pub fn into_tensor(self) -> Tensor<T> {
        match self {
            Self::Borrowed(view) => view.to_tensor(),
            Self::Owned(tensor) => tensor,
        }
    }
}

impl<'a, T: Real> From<&TensorView<'a, T>> for Reduced<'a, T> {
    fn from(view: &TensorView<'a, T>) -> Self {
        Self::Borrowed(view.clone())
    }
}

impl<T> From<Tensor<T>> for Reduced<'_, T> {
    fn from(tensor: Tensor<T>) -> Self {
        Self::Owned(tensor)
    }
}
