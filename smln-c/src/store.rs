//! Packs steps into a Zarr store, a window at a time.

use std::ffi::{c_char, c_int};
use std::path::Path;

use smln_core::internal::Grid;
use smln_io::internal::{is_taken, usual_window};
use smln_io::{PackOptions, Result, StoreWriter, Target};
use smln_stream::internal::check_free_memory;
use smln_stream::{Dtype, InMemory, Info, Input, in_precision};

use crate::array::{self, AnyStrided, Array};
use crate::call::{backend, call, on_threads, refuse};
use crate::coding::{checked, target_of};
use crate::pointers::{self, give, give_handle, shared, take_handle, unique};

/// A store that steps are packed into.
pub struct Store {
    writer: StoreWriter,
    options: PackOptions,
    /// The steps in a window, or 0 until that is chosen.
    window: usize,
    /// The type and the shape of a step, once they are known.
    form: Option<(Dtype, Vec<usize>)>,
    /// The steps that are on disk, and the bytes of those that wait.
    written: usize,
    waiting: Vec<u8>,
}

impl Store {
    fn open(path: &Path, options: PackOptions, window: usize, append: bool) -> Result<Self> {
        let check_free = || {
            if is_taken(path) && !append {
                refuse(format!("{} exists; remove it, or append to it", path.display()))
            } else {
                Ok(())
            }
        };
        check_free()?;
        let writer = StoreWriter::open(path)?;
        // Another writer may have finished before the lock was ours.
        check_free()?;
        let mut store = Self { writer, options, window, form: None, written: 0, waiting: Vec::new() };
        if let Some(existing) = store.writer.description()? {
            store.written = existing.shape[0];
            store.window = existing.chunks[0];
            store.form = Some((existing.dtype, existing.shape[1..].to_vec()));
        }
        Ok(store)
    }

    fn waiting_steps(&self) -> usize {
        self.form.as_ref().map_or(0, |(dtype, shape)| self.waiting.len() / (shape.volume() * dtype.size()).max(1))
    }

    fn length(&self) -> usize {
        self.written + self.waiting_steps()
    }

    fn truncate(&mut self, steps: usize) -> Result<()> {
        if steps > self.length() {
            return refuse(format!("the store has {} steps, so it cannot be cut back to {steps}", self.length()));
        }
        let step_bytes = self.waiting.len() / self.waiting_steps().max(1);
        if steps <= self.written && self.writer.description()?.is_some() {
            self.writer.cut_back(steps)?;
            self.written = steps;
        }
        self.waiting.truncate((steps - self.written) * step_bytes);
        Ok(())
    }

    fn write(&mut self) -> Result<()> {
        let steps = self.waiting_steps();
        let Some((dtype, shape)) = self.form.as_ref().filter(|_| steps > 0) else { return Ok(()) };
        let mut input = Input::dense(InMemory::new(Info::new([&[steps], &shape[..]].concat(), *dtype), &self.waiting));
        self.options.chunks = vec![self.window];
        self.writer.append(&mut input, &*backend(), &self.options, &())?;
        drop(input);
        self.written += steps;
        self.waiting.clear();
        Ok(())
    }

    fn append(&mut self, step: &AnyStrided<'_>) -> Result<()> {
        let dtype = Dtype::from(step.precision());
        let shape = in_precision!(step, |step| step.shape().to_vec());
        if let Some((own_dtype, own_shape)) = &self.form
            && (*own_dtype != dtype || *own_shape != shape)
        {
            return refuse(format!(
                "the step is {shape:?} of {dtype}, and those of the store are {own_shape:?} of {own_dtype}"
            ));
        }
        let entries = shape.volume();
        let window = if self.window == 0 { usual_window(entries) } else { self.window };
        check_free_memory([entries, window, step.precision().size()].volume() as u64)?;
        if self.waiting.is_empty() {
            self.writer.mark_unfinished()?;
        }
        let before = self.waiting.len();
        in_precision!(step, |step| self.waiting.extend(bytemuck::cast_slice(step.to_tensor().data())));
        self.window = window;
        self.form = Some((dtype, shape));
        let is_full = self.length().is_multiple_of(window);
        if is_full { self.write().inspect_err(|_| self.waiting.truncate(before)) } else { Ok(()) }
    }
}

/// Starts a store, whose values come back within `error` as for smln_encode. Its first axis is that of the steps. They
/// wait in memory until there are `window` of them, or if that is 0, up to 128 or 2^25 entries. A store that is at
/// `path` already is refused, unless `append` is not 0; it then keeps its own window. Until the store is closed, no other
/// writer can open it, and once it has a step from this one it shows as incomplete.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_store_open(
    path: *const c_char,
    kind: c_int,
    error: f64,
    window: usize,
    append: c_int,
    store: *mut *mut Store,
) -> c_int {
    let open = || {
        // SAFETY: `path` is null, or ends in a NUL.
        let path = unsafe { pointers::path(path) }?;
        Store::open(&path, PackOptions::new(target_of(kind, error)?), window, append != 0)
    };
    // SAFETY: `store` is null, or a place for a handle.
    call(|| unsafe { give_handle("store", store, open) })
}

/// smln_store_open, with each entry off by at most the larger of `relative` times its size and `absolute`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_store_open_relative(
    path: *const c_char,
    relative: f64,
    absolute: f64,
    window: usize,
    append: c_int,
    store: *mut *mut Store,
) -> c_int {
    let open = || {
        let options = PackOptions::new(checked(Target::of_every_entry(relative, absolute))?);
        // SAFETY: `path` is null, or ends in a NUL.
        let path = unsafe { pointers::path(path) }?;
        Store::open(&path, options, window, append != 0)
    };
    // SAFETY: `store` is null, or a place for a handle.
    call(|| unsafe { give_handle("store", store, open) })
}

/// Adds a step. If it fills a window, that is on disk and readable when the call returns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_store_append(store: *mut Store, step: *const Array) -> c_int {
    call(|| {
        // SAFETY: `store` is null, or a live handle that no other call is using.
        let store = unsafe { unique("store", store) }?;
        // SAFETY: `step` is null, or describes the caller's values while the call lasts.
        let step = unsafe { array::read("step", step) }?;
        on_threads(|| store.append(&step))
    })
}

/// Tells how many steps it has, with those that wait.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_store_length(store: *const Store, steps: *mut usize) -> c_int {
    let length = || {
        // SAFETY: `store` is null, or a handle that has not been freed.
        let store = unsafe { shared("store", store) }?;
        Ok(store.length())
    };
    // SAFETY: `steps` is null, or a place to write to.
    call(|| unsafe { give("steps", steps, length) })
}

/// Writes the steps that wait, so that they outlast a crash. Call it before saving a checkpoint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_store_flush(store: *mut Store) -> c_int {
    call(|| {
        // SAFETY: `store` is null, or a live handle that no other call is using.
        let store = unsafe { unique("store", store) }?;
        on_threads(|| store.write())
    })
}

/// Keeps only the first `steps`, as a restart from a checkpoint needs. They keep their values. SMLN_TOL and SMLN_RMSE
/// hold for what was written together, so cut where a window ended or the store was flushed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_store_truncate(store: *mut Store, steps: usize) -> c_int {
    // SAFETY: `store` is null, or a live handle that no other call is using.
    call(|| unsafe { unique("store", store) }?.truncate(steps))
}

/// Writes the steps that wait and frees the store, unless it is NULL. If they cannot be written it stays open, so that
/// the call can be tried again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn smln_store_close(store: *mut Store) -> c_int {
    call(|| {
        if !store.is_null() {
            // SAFETY: `store` is null, or a live handle that no other call is using.
            let open = unsafe { unique("store", store) }?;
            on_threads(|| open.write())?;
            open.writer.mark_whole()?;
        }
        // SAFETY: `store` is null or a live handle, which the caller gives up.
        drop(unsafe { take_handle(store) });
        Ok(())
    })
}
