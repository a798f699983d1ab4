//! The caller's arrays, and what it is told of ours.

use std::ffi::{c_int, c_void};

use smln_core::internal::{Convert, Grid, MAX_ORDER};
use smln_core::{Layout, StridedView, Tensor, TensorView};
use smln_io::Result;
use smln_stream::{ByPrecision, Precision, Scalar};

use crate::call::{on_threads, refuse};
use crate::pointers::{check, list, optional, room, shared};

/// Values are floats.
pub const SMLN_F32: c_int = 4;
/// Values are doubles.
pub const SMLN_F64: c_int = 8;
/// The last axis is the fastest, as in C.
pub const SMLN_C_ORDER: c_int = 0;
/// The first axis is the fastest, as in Fortran.
pub const SMLN_FORTRAN_ORDER: c_int = 1;
/// The most axes of an array.
pub const SMLN_MAX_AXES: usize = 32;

const _: () = assert!(SMLN_MAX_AXES == MAX_ORDER);

/// An array of the caller's.
#[repr(C)]
pub struct Array {
    /// Its first entry.
    values: *const c_void,
    /// SMLN_F32 or SMLN_F64.
    precision: c_int,
    /// SMLN_C_ORDER or SMLN_FORTRAN_ORDER. It does not matter if there are strides.
    order: c_int,
    axes: usize,
    /// The length of each axis.
    shape: *const usize,
    /// NULL if it has no gaps. Otherwise, for each axis, the entries from one index to the next.
    strides: *const isize,
}

/// What a sketch, a result, a store or coded bytes hold. What does not apply is 0.
#[repr(C)]
pub struct Description {
    precision: c_int,
    axes: usize,
    shape: [usize; SMLN_MAX_AXES],
    /// The shape of the core.
    ranks: [usize; SMLN_MAX_AXES],
    /// The numbers in a sketch's flat array.
    pub(crate) flat_len: usize,
    /// A result's error, relative to the data in the Frobenius norm. That of a sketch's result is an estimate.
    pub(crate) error: f64,
}

impl Description {
    pub(crate) fn new(precision: Precision, shape: &[usize], ranks: &[usize]) -> Self {
        let padded = |lens: &[usize]| std::array::from_fn(|axis| lens.get(axis).copied().unwrap_or(0));
        let precision = precision.size() as c_int;
        Self { precision, axes: shape.len(), shape: padded(shape), ranks: padded(ranks), flat_len: 0, error: 0.0 }
    }
}

pub(crate) fn precision_of(code: c_int) -> Result<Precision> {
    match code {
        SMLN_F32 => Ok(Precision::F32),
        SMLN_F64 => Ok(Precision::F64),
        _ => refuse(format!("the precision is {code}; give SMLN_F32 or SMLN_F64")),
    }
}

pub(crate) fn layout_of(code: c_int) -> Result<Layout> {
    match code {
        SMLN_C_ORDER => Ok(Layout::C),
        SMLN_FORTRAN_ORDER => Ok(Layout::Fortran),
        _ => refuse(format!("the order is {code}; give SMLN_C_ORDER or SMLN_FORTRAN_ORDER")),
    }
}

pub(crate) fn check_axes(axes: usize) -> Result<()> {
    if (1..=MAX_ORDER).contains(&axes) {
        Ok(())
    } else {
        refuse(format!("there are {axes} axes; give from 1 to {MAX_ORDER}"))
    }
}

pub(crate) type AnyStrided<'a> = ByPrecision<StridedView<'a, f32>, StridedView<'a, f64>>;

/// The shape of an array that has no entries. Its values are not looked at.
///
/// # Safety
/// As for [`read`].
pub(crate) unsafe fn shape_if_empty(name: &str, array: *const Array) -> Result<Option<Vec<usize>>> {
    // SAFETY: `array` is null or valid.
    let array = unsafe { shared(name, array) }?;
    check_axes(array.axes)?;
    // SAFETY: `shape` is null, or has a number for each axis.
    let shape = unsafe { list("shape", array.shape, array.axes) }?;
    Ok(shape.contains(&0).then(|| shape.to_vec()))
}

/// Checks all that can be checked of an array.
///
/// # Safety
/// `array` and each pointer in it is null, or valid during `'a` for what its field says.
pub(crate) unsafe fn read<'a>(name: &str, array: *const Array) -> Result<AnyStrided<'a>> {
    // SAFETY: `array` is null or valid.
    let array = unsafe { shared(name, array) }?;
    check_axes(array.axes)?;
    // SAFETY: `shape` is null, or has a number for each axis.
    let shape = unsafe { list("shape", array.shape, array.axes) }?;
    let layout = layout_of(array.order)?;
    if let Some(axis) = shape.iter().position(|&len| len == 0) {
        return Err(smln_core::Error::Empty { axis }.into());
    }
    check(name, std::ptr::dangling::<f64>(), shape.volume())?;
    let without_gaps =
        || layout.arrange(&layout.arrange(shape).strides()).into_iter().map(|stride| stride as isize).collect();
    // SAFETY: `strides` is null, or has a number for each axis.
    let given = unsafe { optional("strides", array.strides, array.axes) }?;
    let strides: Vec<isize> = given.map_or_else(without_gaps, Vec::from);
    match precision_of(array.precision)? {
        // SAFETY: the values have this precision, and the shape and strides describe them.
        Precision::F32 => unsafe { view(array.values.cast(), shape, &strides) }.map(ByPrecision::F32),
        // SAFETY: the values have this precision, and the shape and strides describe them.
        Precision::F64 => unsafe { view(array.values.cast(), shape, &strides) }.map(ByPrecision::F64),
    }
}

/// # Safety
/// Unless `first` is null or misaligned, each index must lead to one of the caller's values during `'a`.
unsafe fn view<'a, V: Scalar>(first: *const V, shape: &[usize], strides: &[isize]) -> Result<StridedView<'a, V>> {
    let reaches = shape.iter().zip(strides).map(|(len, stride)| (len - 1).saturating_mul(stride.unsigned_abs()));
    check("values", first, reaches.fold(1, usize::saturating_add))?;
    // SAFETY: the pointer is checked, and the caller vouches for the rest.
    Ok(unsafe { StridedView::from_raw(first, shape, strides) })
}

/// Where the caller wants some values.
pub(crate) struct Output {
    pub values: *mut c_void,
    pub precision: c_int,
    pub order: c_int,
    pub len: usize,
}

impl Output {
    /// # Safety
    /// `values` is null, or has room for `len` numbers of this precision.
    pub unsafe fn fill<T: Scalar>(&self, tensor: &TensorView<'_, T>) -> Result<()> {
        if self.len != tensor.data().len() {
            return refuse(format!(
                "there is room for {} values, and shape {:?} has {}",
                self.len,
                tensor.shape(),
                tensor.data().len()
            ));
        }
        let turned: Option<Tensor<T>> = match layout_of(self.order)? {
            Layout::C => None,
            _ => Some(on_threads(|| Ok(tensor.t().to_tensor()))?),
        };
        let values = turned.as_ref().map_or(tensor.data(), Tensor::data).iter().map(|value| value.as_f64());
        match precision_of(self.precision)? {
            Precision::F32 => {
                // SAFETY: `values` is null, or has room for `len` numbers of this precision.
                let targets = unsafe { room::<f32>("values", self.values.cast(), self.len) }?;
                for (target, value) in targets.iter_mut().zip(values) {
                    *target = value as f32;
                }
            }
            Precision::F64 => {
                // SAFETY: `values` is null, or has room for `len` numbers of this precision.
                let targets = unsafe { room::<f64>("values", self.values.cast(), self.len) }?;
                for (target, value) in targets.iter_mut().zip(values) {
                    *target = value;
                }
            }
        }
        Ok(())
    }
}
