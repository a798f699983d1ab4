//! Sketches.

use std::ffi::{c_char, c_int, c_void};

use smln_core::{Options, Shape, StridedView};
use smln_io::Result;
use smln_stream::internal::check_free_memory;
use smln_stream::{AnySketch, ByPrecision, FINGERPRINT_LEN, Plan, Precision, Scalar, in_precision};

use crate::array::{self, Array, Description, check_axes, layout_of, precision_of};
use crate::call::{backend, call, on_threads, refuse};
use crate::pointers::{self, give, give_handle, list, optional, room, shared, take_handle, unique};

/// In a sketch's shape, the length of the one axis that grows as steps arrive.
pub const SMLN_GROWS: usize = 0;
/// The numbers at the start of a flat array that stand for its sketch's settings and lengths.
pub const SMLN_FINGERPRINT_LEN: usize = 65;

const _: () = assert!(SMLN_FINGERPRINT_LEN == FINGERPRINT_LEN);

/// A small summary of a tensor that arrives in pieces, in any order. Its Tucker form is recovered from it.
pub struct Sketch(pub(crate) AnySketch);

fn blank<T: Scalar>(shape: Shape, options: Options) -> Result<smln_stream::Sketch<T>> {
    Ok(smln_stream::Sketch::with_plan(T::ops(&backend()), Plan::new::<T>(shape, options, None)?))
}

fn add<T: Scalar, V: Scalar>(
    sketch: &mut smln_stream::Sketch<T>,
    block: &StridedView<'_, V>,
    at: &[usize],
    weight: f64,
) -> Result<()> {
    let largest = block.finite_size(at)?;
    let stored = block.arranged(sketch.shape().layout());
    Ok(sketch.add_gathered(block.shape(), at, largest, weight, &|region, values| stored.gather(region, values))?)
}

/// Adds a block that has no entries. A growing axis still grows to its end.
fn add_nothing(sketch: &mut AnySketch, lens: &[usize], at: &[usize], weight: f64) -> Result<()> {
    on_threads(|| Ok(in_precision!(sketch, |sketch| sketch.add_gathered(lens, at, 0.0, weight, &|_, _| ()))?))
}

/// The corner of a block that should have so many axes.
///
/// # Safety
/// `at` is null, or has a number for each of them.
unsafe fn corner(block: &[usize], at: *const usize, axes: usize) -> Result<Vec<usize>> {
    if block.len() != axes {
        return refuse(format!("the array has {} axes, and should have {axes}", block.len()));
    }
    // SAFETY: `at` is null, or has a number for each axis.
    Ok(unsafe { optional("at", at, axes) }?.map_or_else(|| vec![0; axes], Vec::from))
}

/// Makes the sketch of a tensor of zeros. `shape` and `ranks` have an entry for each axis, and one length may be
/// SMLN_GROWS. Blocks that lie in `order` are added fastest. `oversample` is 0 for the default, or how much wider than
/// each rank to sketch, as a multiple of it: 2 gives a smaller error, for more time and memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_create(
    axes: usize,
    shape: *const usize,
    ranks: *const usize,
    precision: c_int,
    order: c_int,
    seed: u64,
    oversample: f64,
    sketch: *mut *mut Sketch,
) -> c_int {
    let make = || {
        check_axes(axes)?;
        // SAFETY: `shape` is null, or has a number for each axis.
        let lens = unsafe { list("shape", shape, axes) }?;
        // SAFETY: `ranks` is null, or has a number for each axis.
        let ranks = unsafe { list("ranks", ranks, axes) }?;
        let lens: Vec<Option<usize>> = lens.iter().map(|&len| (len != SMLN_GROWS).then_some(len)).collect();
        let shape = Shape::open_ended(&lens)?.with_layout(layout_of(order)?);
        let options = Options::new(ranks).seed(seed);
        let options = if oversample == 0.0 { options } else { options.oversample_multiple(oversample) };
        on_threads(|| match precision_of(precision)? {
            Precision::F32 => blank(shape, options).map(ByPrecision::F32),
            Precision::F64 => blank(shape, options).map(ByPrecision::F64),
        })
    };
    // SAFETY: `sketch` is null, or a place for a handle.
    call(|| unsafe { give_handle("sketch", sketch, || make().map(Sketch)) })
}

/// Adds `weight` times a block, whose first corner is at the index `at`, or at 0 if that is NULL. Indices count from 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_add(
    sketch: *mut Sketch,
    block: *const Array,
    at: *const usize,
    weight: f64,
) -> c_int {
    call(|| {
        // SAFETY: `sketch` is null, or a live handle that no other call is using.
        let sketch = &mut unsafe { unique("sketch", sketch) }?.0;
        let axes = in_precision!(&*sketch, |sketch| sketch.shape().lens().len());
        // SAFETY: `block` is null, or describes the caller's values while the call lasts.
        if let Some(lens) = unsafe { array::shape_if_empty("block", block) }? {
            // SAFETY: `at` is null, or has a number for each axis of the array.
            let at = unsafe { corner(&lens, at, axes) }?;
            return add_nothing(sketch, &lens, &at, weight);
        }
        // SAFETY: `block` is null, or describes the caller's values while the call lasts.
        let block = unsafe { array::read("block", block) }?;
        in_precision!(sketch, |sketch| in_precision!(block, |block| {
            // SAFETY: `at` is null, or has a number for each axis of the array.
            let at = unsafe { corner(block.shape(), at, axes) }?;
            on_threads(|| add(sketch, &block, &at, weight))
        }))
    })
}

/// Adds `weight` times a step at the end of the growing axis. The step and `at` lack that axis. A step may be a part of
/// the whole, such as one process's, with its first corner at `at`. That part may be empty, and its values NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_append(
    sketch: *mut Sketch,
    step: *const Array,
    at: *const usize,
    weight: f64,
) -> c_int {
    call(|| {
        // SAFETY: `sketch` is null, or a live handle that no other call is using.
        let sketch = &mut unsafe { unique("sketch", sketch) }?.0;
        let shape = in_precision!(&*sketch, |sketch| sketch.shape());
        let Some(axis) = shape.growing_axis() else { return refuse("the sketch has no axis of length SMLN_GROWS") };
        let corner_of = |step: &[usize]| -> Result<Vec<usize>> {
            // SAFETY: `at` is null, or has a number for each axis of the array.
            let mut at = unsafe { corner(step, at, shape.lens().len() - 1) }?;
            at.insert(axis, shape.lens()[axis]);
            Ok(at)
        };
        // SAFETY: `step` is null, or describes the caller's values while the call lasts.
        if let Some(mut lens) = unsafe { array::shape_if_empty("step", step) }? {
            let at = corner_of(&lens)?;
            lens.insert(axis, 1);
            return add_nothing(sketch, &lens, &at, weight);
        }
        // SAFETY: `step` is null, or describes the caller's values while the call lasts.
        let step = unsafe { array::read("step", step) }?;
        in_precision!(sketch, |sketch| in_precision!(step, |step| {
            let at = corner_of(step.shape())?;
            on_threads(|| add(sketch, &step.with_axis(axis), &at, weight))
        }))
    })
}

/// Multiplies the tensor so far by a number. Doing so before each step forgets the past exponentially.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_scale(sketch: *mut Sketch, factor: f64) -> c_int {
    call(|| {
        // SAFETY: `sketch` is null, or a live handle that no other call is using.
        let sketch = &mut unsafe { unique("sketch", sketch) }?.0;
        on_threads(|| Ok(in_precision!(sketch, |sketch| sketch.scale(factor))?))
    })
}

/// Makes a sketch of its own with the same contents.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_copy(sketch: *const Sketch, copy: *mut *mut Sketch) -> c_int {
    let make = || {
        // SAFETY: `sketch` is null, or a handle that has not been freed.
        let sketch = &unsafe { shared("sketch", sketch) }?.0;
        let numbers = in_precision!(sketch, |sketch| sketch.flat_len());
        check_free_memory(numbers.saturating_mul(sketch.precision().size()) as u64)?;
        on_threads(|| Ok(Sketch(sketch.clone())))
    };
    // SAFETY: `copy` is null, or a place for a handle.
    call(|| unsafe { give_handle("copy", copy, make) })
}

/// Tells its precision, its shape so far, its ranks and its `flat_len`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_describe(sketch: *const Sketch, description: *mut Description) -> c_int {
    call(|| {
        // SAFETY: `sketch` is null, or a handle that has not been freed.
        let any = &unsafe { shared("sketch", sketch) }?.0;
        in_precision!(any, |sketch| {
            let mut described = Description::new(any.precision(), sketch.shape().lens(), &sketch.ranks());
            described.flat_len = sketch.flat_len();
            // SAFETY: `description` is null, or a place to write to.
            unsafe { give("description", description, || Ok(described)) }
        })
    })
}

/// Copies it to an array of `flat_len` numbers. The sum of such arrays is that of the summed sketches. A `len` of
/// SMLN_FINGERPRINT_LEN copies only the fingerprint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_to_flat(
    sketch: *const Sketch,
    values: *mut c_void,
    precision: c_int,
    len: usize,
) -> c_int {
    call(|| {
        let flat = match precision_of(precision)? {
            // SAFETY: `values` is null, or has room for `len` numbers of this precision.
            Precision::F32 => ByPrecision::F32(unsafe { room::<f32>("values", values.cast(), len) }?),
            // SAFETY: `values` is null, or has room for `len` numbers of this precision.
            Precision::F64 => ByPrecision::F64(unsafe { room::<f64>("values", values.cast(), len) }?),
        };
        // SAFETY: `sketch` is null, or a handle that has not been freed.
        let sketch = &unsafe { shared("sketch", sketch) }?.0;
        on_threads(|| Ok(in_precision!(sketch, |sketch| in_precision!(flat, |flat| sketch.to_flat(flat)))?))
    })
}

/// Replaces its contents by a sum of flat arrays. The status is SMLN_MISMATCH if one of them came from a sketch with
/// other settings or lengths. A `len` of SMLN_FINGERPRINT_LEN only checks that, on a sum of fingerprints.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_from_flat(
    sketch: *mut Sketch,
    values: *const c_void,
    precision: c_int,
    len: usize,
) -> c_int {
    call(|| {
        let flat = match precision_of(precision)? {
            // SAFETY: `values` is null, or has `len` numbers of this precision.
            Precision::F32 => ByPrecision::F32(unsafe { list::<f32>("values", values.cast(), len) }?),
            // SAFETY: `values` is null, or has `len` numbers of this precision.
            Precision::F64 => ByPrecision::F64(unsafe { list::<f64>("values", values.cast(), len) }?),
        };
        // SAFETY: `sketch` is null, or a live handle that no other call is using.
        let sketch = &mut unsafe { unique("sketch", sketch) }?.0;
        on_threads(|| Ok(in_precision!(sketch, |sketch| in_precision!(flat, |flat| sketch.set_flat(flat)))?))
    })
}

/// Saves it as the command's sketch file, whole or not at all.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_save(sketch: *const Sketch, path: *const c_char) -> c_int {
    call(|| {
        // SAFETY: `sketch` is null, or a handle that has not been freed.
        let sketch = &unsafe { shared("sketch", sketch) }?.0;
        // SAFETY: `path` is null, or ends in a NUL.
        let path = unsafe { pointers::path(path) }?;
        on_threads(|| in_precision!(sketch, |sketch| smln_io::save_sketch(path, sketch)))
    })
}

/// Loads a sketch file.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_load(path: *const c_char, sketch: *mut *mut Sketch) -> c_int {
    let load = || {
        // SAFETY: `path` is null, or ends in a NUL.
        let path = unsafe { pointers::path(path) }?;
        on_threads(|| smln_io::load_sketch(path, backend(), None)).map(Sketch)
    };
    // SAFETY: `sketch` is null, or a place for a handle.
    call(|| unsafe { give_handle("sketch", sketch, load) })
}

/// Frees it, unless it is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_sketch_free(sketch: *mut Sketch) -> c_int {
    call(|| {
        // SAFETY: `sketch` is null or a live handle, which the caller gives up.
        drop(unsafe { take_handle(sketch) });
        Ok(())
    })
}
