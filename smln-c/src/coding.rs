//! Arrays as coded bytes.

use std::ffi::{c_int, c_void};

use smln_codec::Target;
use smln_codec::internal::{Frame, decoding_bytes, encoding_bytes};
use smln_core::internal::{Grid, zeros};
use smln_core::{Layout, TensorView};
use smln_io::Result;
use smln_stream::internal::check_free_memory;
use smln_stream::{Dtype, Precision, Scalar, in_precision};

use crate::array::{self, Array, Description, Output};
use crate::call::{backend, call, on_threads, refuse};
use crate::pointers::{give, list, room};

/// The error is the norm of the differences over that of the data.
pub const SMLN_TOL: c_int = 0;
/// The error is the root mean square of the differences.
pub const SMLN_RMSE: c_int = 1;
/// The error is the largest difference.
pub const SMLN_MAX_ERROR: c_int = 2;
/// The error is the largest difference as a share of its entry, so zeros and signs are exact.
pub const SMLN_MAX_RELATIVE_ERROR: c_int = 3;
/// Coded bytes are never more than this many past an array's own.
#[allow(dead_code, reason = "it is for the header")]
pub const SMLN_CODING_MARGIN: usize = 256;

pub(crate) fn target_of(kind: c_int, error: f64) -> Result<Target> {
    let target = match kind {
        SMLN_TOL => Target::Relative(error),
        SMLN_RMSE => Target::Rmse(error),
        SMLN_MAX_ERROR => Target::MaxError(error),
        SMLN_MAX_RELATIVE_ERROR => Target::of_every_entry(error, 0.0),
        _ => {
            return refuse(format!(
                "the kind of error is {kind}; give SMLN_TOL, SMLN_RMSE, SMLN_MAX_ERROR or SMLN_MAX_RELATIVE_ERROR"
            ));
        }
    };
    checked(target)
}

pub(crate) fn checked(target: Target) -> Result<Target> {
    Ok(target.check().map(|()| target)?)
}

/// # Safety
/// The pointers are as [`smln_encode`] takes them.
unsafe fn encode(
    array: *const Array,
    target: Target,
    bytes: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> Result<()> {
    // SAFETY: `array` is null, or describes the caller's values while the call lasts.
    let array = unsafe { array::read("array", array) }?;
    // SAFETY: `bytes` is null, or has room for `capacity` bytes.
    let bytes = unsafe { room::<u8>("bytes", bytes.cast(), capacity) }?;
    let precision = array.precision();
    let encoded = on_threads(|| {
        in_precision!(array, |array| {
            check_free_memory(encoding_bytes(precision.into(), array.shape().volume()))?;
            let values = array.to_tensor().into_data();
            let plain = smln_codec::Array::new(precision.into(), array.shape(), bytemuck::cast_slice(&values))?;
            Ok(smln_codec::encode(&*backend(), &plain, target)?.bytes)
        })
    })?;
    // SAFETY: `size` is null, or a place to write to.
    unsafe { give("size", size, || Ok(encoded.len())) }?;
    let Some(bytes) = bytes.get_mut(..encoded.len()) else {
        return refuse(format!("there is room for {capacity} bytes, and {} are needed", encoded.len()));
    };
    bytes.copy_from_slice(&encoded);
    Ok(())
}

/// Codes an array so that its values come back within `error`, whose `kind` is SMLN_TOL, SMLN_RMSE, SMLN_MAX_ERROR or
/// SMLN_MAX_RELATIVE_ERROR. NaN and infinities come back as they are. `size` gets the number of bytes, also if `capacity`
/// is too small for them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_encode(
    array: *const Array,
    kind: c_int,
    error: f64,
    bytes: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> c_int {
    // SAFETY: the pointers are the caller's, as the header describes them.
    call(|| unsafe { encode(array, target_of(kind, error)?, bytes, capacity, size) })
}

/// smln_encode, with each entry off by at most the larger of `relative` times its size and `absolute`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_encode_relative(
    array: *const Array,
    relative: f64,
    absolute: f64,
    bytes: *mut c_void,
    capacity: usize,
    size: *mut usize,
) -> c_int {
    // SAFETY: the pointers are the caller's, as the header describes them.
    call(|| unsafe { encode(array, checked(Target::of_every_entry(relative, absolute))?, bytes, capacity, size) })
}

/// # Safety
/// As for [`Output::fill`].
unsafe fn decode_as<T: Scalar>(frame: &Frame<'_>, output: &Output) -> Result<()> {
    check_free_memory(decoding_bytes(frame.dtype(), frame.shape().volume()))?;
    let mut values = zeros::<T>(frame.shape().volume());
    on_threads(|| Ok(frame.decode_into(bytemuck::cast_slice_mut(&mut values))?))?;
    // SAFETY: `values` is null, or has room for `len` numbers of its precision.
    unsafe { output.fill(&TensorView::new(&values, frame.shape(), Layout::C)?) }
}

/// Describes coded bytes, and decodes them to `len` values of the precision that they were coded in. If `values` is
/// NULL and `len` is 0, it only describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_decode(
    bytes: *const c_void,
    size: usize,
    description: *mut Description,
    values: *mut c_void,
    precision: c_int,
    order: c_int,
    len: usize,
) -> c_int {
    call(|| {
        // SAFETY: `bytes` is null, or has `size` bytes.
        let bytes = unsafe { list("bytes", bytes.cast(), size) }?;
        let (frame, rest) = Frame::split(bytes)?;
        let own = match frame.dtype() {
            _ if !rest.is_empty() => return refuse(format!("{} bytes follow the coded array", rest.len())),
            Dtype::Float32 => Precision::F32,
            Dtype::Float64 => Precision::F64,
            other => return refuse(format!("the bytes hold {other}, and this interface has only floats and doubles")),
        };
        // SAFETY: `description` is null, or a place to write to.
        unsafe { give("description", description, || Ok(Description::new(own, frame.shape(), &[]))) }?;
        let output = Output { values, precision, order, len };
        match own {
            _ if values.is_null() && len == 0 => Ok(()),
            _ if array::precision_of(precision)? != own => {
                refuse(format!("the bytes hold {own}; give room of that type"))
            }
            _ if len != frame.shape().volume() => {
                refuse(format!("there is room for {len} values, and the shape is {:?}", frame.shape()))
            }
            // SAFETY: `values` is null, or has room for `len` numbers of its precision.
            Precision::F32 => unsafe { decode_as::<f32>(&frame, &output) },
            // SAFETY: `values` is null, or has room for `len` numbers of its precision.
            Precision::F64 => unsafe { decode_as::<f64>(&frame, &output) },
        }
    })
}
