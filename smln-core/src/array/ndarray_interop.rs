//! Conversions to and from `ndarray`.

use ndarray::{Array, Array2, ArrayD, ArrayView, ArrayViewD, Dimension, IxDyn, ShapeBuilder};

use super::matrix::Matrix;
use super::strided::StridedView;
use super::tensor::{Tensor, TensorView};
use crate::base::error::Error;
use crate::base::layout::Layout;
use crate::base::real::Real;

impl<'a, T: Real, D: Dimension> TryFrom<ArrayView<'a, T, D>> for TensorView<'a, T> {
    type Error = Error;

    /// Borrows an array that is contiguous in C or Fortran order.
    fn try_from(array: ArrayView<'a, T, D>) -> Result<Self, Error> {
        let shape = array.shape().to_vec();
        match (array.to_slice(), array.reversed_axes().to_slice()) {
            (Some(data), _) => Self::new(data, &shape, Layout::C),
            (_, Some(data)) => Self::new(data, &shape, Layout::Fortran),
            _ => Err(Error::Invalid("the array is not contiguous; pass the view itself, with no conversion".into())),
        }
    }
}

impl<'a, T: Real, D: Dimension> From<ArrayView<'a, T, D>> for StridedView<'a, T> {
    fn from(array: ArrayView<'a, T, D>) -> Self {
        // SAFETY: the view lends its entries for as long, and these are its own pointer, shape and strides.
        unsafe { Self::from_raw(array.as_ptr(), array.shape(), array.strides()) }
    }
}

impl<'a, T: Real, D: Dimension> From<&'a Array<T, D>> for StridedView<'a, T> {
    fn from(array: &'a Array<T, D>) -> Self {
        array.view().into()
    }
}

impl<'a, T: Real> From<TensorView<'a, T>> for ArrayViewD<'a, T> {
    fn from(view: TensorView<'a, T>) -> Self {
        let shape = IxDyn(view.shape()).set_f(view.layout() == Layout::Fortran);
        Self::from_shape(shape, view.data()).expect("a view's shape fits its data")
    }
}

impl<T: Real, D: Dimension> From<Array<T, D>> for Tensor<T> {
    fn from(array: Array<T, D>) -> Self {
        Self::new(array.shape(), array.iter().copied().collect()).expect("an array's shape fits its data")
    }
}

impl<T: Real> From<Tensor<T>> for ArrayD<T> {
    fn from(tensor: Tensor<T>) -> Self {
        Self::from_shape_vec(IxDyn(tensor.shape()), tensor.into_data()).expect("a tensor's shape fits its data")
    }
}

impl<T: Real> From<Array2<T>> for Matrix<T> {
    fn from(array: Array2<T>) -> Self {
        Self::from_fn(array.nrows(), array.ncols(), |i, j| array[(i, j)])
    }
}

impl<T: Real> From<Matrix<T>> for Array2<T> {
    fn from(matrix: Matrix<T>) -> Self {
        Self::from_shape_vec((matrix.rows(), matrix.cols()), matrix.into_data())
            .expect("a matrix's shape fits its data")
    }
}
