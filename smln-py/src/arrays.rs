//! NumPy arrays as views and matrices, and back.

use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use smln_core::{Layout, Matrix, TensorView};
use smln_stream::Scalar;

use crate::errors::Fault;

pub trait Number: Scalar + Element {}

impl<T: Scalar + Element> Number for T {}

pub fn borrow<'py, T: Number>(array: &Bound<'py, PyAny>) -> PyResult<PyReadonlyArrayDyn<'py, T>> {
    array.extract()
}

/// A view of an array that is contiguous in either order.
pub fn view<'a, T: Number>(array: &'a PyReadonlyArrayDyn<'_, T>) -> Result<TensorView<'a, T>, Fault> {
    let layout = if array.is_c_contiguous() { Layout::C } else { Layout::Fortran };
    Ok(TensorView::new(array.as_slice().map_err(PyErr::from)?, array.shape(), layout)?)
}

pub fn matrix<T: Number>(array: &Bound<'_, PyAny>) -> Result<Matrix<T>, Fault> {
    let tensor = view(&borrow::<T>(array)?)?.to_tensor();
    let &[rows, cols] = tensor.shape() else {
        return Err(smln_stream::internal::invalid("a factor must be a matrix").into());
    };
    Ok(Matrix::new(rows, cols, tensor.into_data())?)
}

/// An array that owns these values in C order.
pub fn array<'py, T: Number>(py: Python<'py>, shape: &[usize], values: Vec<T>) -> PyResult<Bound<'py, PyAny>> {
    Ok(PyArray1::from_vec(py, values).reshape(shape)?.into_any())
}
