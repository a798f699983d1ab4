//! Tucker results.

use std::borrow::Cow;
use std::ffi::{c_char, c_int, c_void};

use smln_core::{Layout, Matrix, TensorView};
use smln_stream::internal::recover_any;
use smln_stream::{AnyCompressed, in_precision};

use crate::array::{Description, Output};
use crate::call::{backend, call, on_threads, refuse};
use crate::pointers::{self, give, give_handle, optional, shared, take_handle};
use crate::sketch::Sketch;

/// A Tucker form: a core, and for each axis a factor with orthonormal columns.
pub struct Tucker(pub(crate) AnyCompressed);

/// Makes the result so far. The sketch can go on. `ranks` is NULL for the sketch's own, or has one for each axis that
/// is at most that. A `tolerance` other than 0 cuts them further while the estimated error stays within it. Whether
/// it could be met shows in the result's `error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_recover(
    sketch: *const Sketch,
    ranks: *const usize,
    tolerance: f64,
    result: *mut *mut Tucker,
) -> c_int {
    let recover = || {
        // SAFETY: `sketch` is null, or a handle that has not been freed.
        let sketch = &unsafe { shared("sketch", sketch) }?.0;
        let axes = in_precision!(sketch, |sketch| sketch.shape().lens().len());
        // SAFETY: `ranks` is null, or has a number for each axis.
        let ranks = unsafe { optional("ranks", ranks, axes) }?;
        let tolerance = (tolerance != 0.0).then_some(tolerance);
        on_threads(|| Ok(Tucker(recover_any(Cow::Borrowed(sketch), ranks, tolerance)?)))
    };
    // SAFETY: `result` is null, or a place for a handle.
    call(|| unsafe { give_handle("result", result, recover) })
}

/// Tells its precision, its shape, its ranks and its error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_result_describe(result: *const Tucker, description: *mut Description) -> c_int {
    call(|| {
        // SAFETY: `result` is null, or a handle that has not been freed.
        let any = &unsafe { shared("result", result) }?.0;
        in_precision!(any, |result| {
            let mut described = Description::new(any.precision(), &result.tucker().shape(), result.tucker().ranks());
            described.error = result.report().exact_error.or(result.report().estimated_error).unwrap_or(0.0);
            // SAFETY: `description` is null, or a place to write to.
            unsafe { give("description", description, || Ok(described)) }
        })
    })
}

/// Copies the core. `len` is the product of the ranks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_result_core(
    result: *const Tucker,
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
            let core = result.tucker().core().view();
            // SAFETY: `values` is null, or has room for `len` numbers of its precision.
            unsafe { output.fill(&core) }
        })
    })
}

/// Copies the factor of an axis, which has a row for each of its indices and a column for each pattern. `len` is the
/// axis's length times its rank. An axis that is kept whole has the identity.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_result_factor(
    result: *const Tucker,
    axis: usize,
    values: *mut c_void,
    precision: c_int,
    order: c_int,
    len: usize,
) -> c_int {
    call(|| {
        // SAFETY: `result` is null, or a handle that has not been freed.
        let any = &unsafe { shared("result", result) }?.0;
        in_precision!(any, |result| {
            let shape = result.tucker().shape();
            let ranks = result.tucker().ranks();
            let Some(stored) = result.tucker().factors().get(axis) else {
                return Err(smln_core::Error::NoSuchAxis { what: "the factor", axis, axes: shape.len() }.into());
            };
            let lens = [shape[axis], ranks[axis]];
            if lens[0].checked_mul(lens[1]) != Some(len) {
                return refuse(format!("there is room for {len} values, and the factor has {} × {}", lens[0], lens[1]));
            }
            let factor = stored.as_ref().map_or_else(|| Cow::Owned(Matrix::identity(lens[0], lens[1])), Cow::Borrowed);
            // SAFETY: `values` is null, or has room for `len` numbers of its precision.
            unsafe { Output { values, precision, order, len }.fill(&TensorView::new(factor.data(), &lens, Layout::C)?) }
        })
    })
}

/// Saves it as the command's result file, whole or not at all. If `coded` is not 0, the file is 10 to 40 times smaller
/// for 4% more error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_result_save(result: *const Tucker, path: *const c_char, coded: c_int) -> c_int {
    call(|| {
        // SAFETY: `result` is null, or a handle that has not been freed.
        let result = &unsafe { shared("result", result) }?.0;
        // SAFETY: `path` is null, or ends in a NUL.
        let path = unsafe { pointers::path(path) }?;
        on_threads(|| {
            in_precision!(result, |result| match coded {
                0 => smln_io::save_result(path, result),
                _ => smln_io::save_coded_result(path, result, backend()).map(drop),
            })
        })
    })
}

/// Loads a result file, coded or not. If it was made with a normalisation or missing values, its core and factors are
/// those of the data as it was prepared, and smln_result_read undoes that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_result_load(path: *const c_char, result: *mut *mut Tucker) -> c_int {
    let load = || {
        // SAFETY: `path` is null, or ends in a NUL.
        let path = unsafe { pointers::path(path) }?;
        on_threads(|| smln_io::load_result(path)).map(Tucker)
    };
    // SAFETY: `result` is null, or a place for a handle.
    call(|| unsafe { give_handle("result", result, load) })
}

/// Frees it, unless it is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_result_free(result: *mut Tucker) -> c_int {
    call(|| {
        // SAFETY: `result` is null or a live handle, which the caller gives up.
        drop(unsafe { take_handle(result) });
        Ok(())
    })
}
