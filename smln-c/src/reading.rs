//! A box of a result or of a store.

use std::ffi::{CStr, c_char, c_int, c_void};

use smln_core::internal::{Grid, zeros};
use smln_core::{Layout, TensorView};
use smln_io::internal::{is_store, open_with_any_axes};
use smln_io::{Error, ReadOptions, Result};
use smln_stream::internal::check_free_memory;
use smln_stream::{Input, Region, Scalar, Source, in_precision};

use crate::array::{Description, Output, check_axes};
use crate::call::{backend, call, on_threads, refuse};
use crate::pointers::{self, give, optional, shared};
use crate::result::Tucker;

/// A box is made, perhaps turned, and then copied to the caller. So many copies of it are held at most.
const COPIES: usize = 3;

/// The box that a caller means, in an array of this shape, if there is room for just that.
///
/// # Safety
/// `at` and `shape` are null, or have a number for each axis.
unsafe fn region(whole: &[usize], at: *const usize, shape: *const usize, room: usize) -> Result<Region> {
    // SAFETY: `at` is null, or has a number for each axis.
    let start = unsafe { optional("at", at, whole.len()) }?.map_or_else(|| vec![0; whole.len()], Vec::from);
    let to_end = || whole.iter().zip(&start).map(|(len, at)| len.saturating_sub(*at)).collect();
    // SAFETY: `shape` is null, or has a number for each axis.
    let lens: Vec<usize> = unsafe { optional("shape", shape, whole.len()) }?.map_or_else(to_end, Vec::from);
    for (axis, &len) in whole.iter().enumerate() {
        let end = start[axis].saturating_add(lens[axis]);
        if end > len {
            return Err(smln_core::Error::OutOfRange { axis, index: end - 1, len }.into());
        }
    }
    if lens.volume() != room {
        return refuse(format!("there is room for {room} values, and a box of shape {lens:?} has {}", lens.volume()));
    }
    check_free_memory(room.saturating_mul(COPIES * size_of::<f64>()) as u64)?;
    Ok(Region::new(start, lens))
}

/// Reconstructs the box that has its first corner at `at` and this `shape`, with NaN where the data was missing. `at` is
/// NULL for index 0, and `shape` for all that lies past it. `len` is the product of the box's lengths.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_result_read(
    result: *const Tucker,
    at: *const usize,
    shape: *const usize,
    values: *mut c_void,
    precision: c_int,
    order: c_int,
    len: usize,
) -> c_int {
    let output = Output { values, precision, order, len };
    call(|| {
        // SAFETY: `result` is null, or a handle that has not been freed.
        let any = &unsafe { shared("result", result) }?.0;
        in_precision!(any, |result| {
            // SAFETY: `at` and `shape` are null, or have a number for each axis.
            let region = unsafe { region(&result.tucker().shape(), at, shape, len) }?;
            if len == 0 {
                return Ok(());
            }
            let indices: Vec<Vec<usize>> = (0..region.shape().len()).map(|axis| region.range(axis).collect()).collect();
            let part = on_threads(|| Ok(result.reconstruct_at(&*Scalar::ops(&backend()), &indices)?))?;
            // SAFETY: `values` is null, or has room for `len` numbers of its precision.
            unsafe { output.fill(&part.view()) }
        })
    })
}

/// A box as real values, with NaN for those that are missing.
fn read_box(store: &mut dyn Source, region: &Region) -> Result<Vec<f64>> {
    let info = store.info().clone();
    let size = info.encoding.dtype.size();
    let chunk = info.chunk.as_deref().map_or(0, Grid::volume);
    check_free_memory(chunk.saturating_mul((info.decoding_bytes + size) * rayon::current_num_threads()) as u64)?;
    let mut bytes = zeros(region.entries() * size);
    store.read(region, &mut bytes)?;
    let mut values = zeros(region.entries());
    info.encoding.decode(&bytes, &mut values);
    Ok(values)
}

/// Describes the store at `path`, and reads a box of it as smln_result_read does. Only the chunks that the box lies in
/// are decoded. `variable` names an array of a data set, and is NULL if there is one array. If `values` is NULL and `len`
/// is 0, it only describes the store. It may be called while a writer has the store, and then sees what is on disk.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_store_read(
    path: *const c_char,
    variable: *const c_char,
    description: *mut Description,
    at: *const usize,
    shape: *const usize,
    values: *mut c_void,
    precision: c_int,
    order: c_int,
    len: usize,
) -> c_int {
    call(|| {
        // SAFETY: `path` is null, or ends in a NUL.
        let path = unsafe { pointers::path(path) }?;
        let mut options = ReadOptions::default();
        // SAFETY: it is not null, so it ends in a NUL.
        options.variable = (!variable.is_null()).then(|| unsafe { CStr::from_ptr(variable) }.to_string_lossy().into());
        let no_store = || Error::Format { path: path.clone(), message: "there is no Zarr store".into() };
        if !is_store(&path) {
            return Err(no_store());
        }
        let Input::Dense(mut store) = on_threads(|| open_with_any_axes(&[&path], &options))? else {
            return Err(no_store());
        };
        let whole = store.info().shape.lens().to_vec();
        check_axes(whole.len())?;
        let described = Description::new(store.info().encoding.precision(), &whole, &[]);
        // SAFETY: `description` is null, or a place to write to.
        unsafe { give("description", description, || Ok(described)) }?;
        if values.is_null() && len == 0 {
            return Ok(());
        }
        // SAFETY: `at` and `shape` are null, or have a number for each axis.
        let region = unsafe { region(&whole, at, shape, len) }?;
        if len == 0 {
            return Ok(());
        }
        let found = on_threads(|| read_box(&mut *store, &region))?;
        // SAFETY: `values` is null, or has room for `len` numbers of its precision.
        unsafe { Output { values, precision, order, len }.fill(&TensorView::new(&found, region.shape(), Layout::C)?) }
    })
}
