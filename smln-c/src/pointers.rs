//! From the caller's pointers to references. Each pointer is null, or valid for what it is taken as.

use std::ffi::{CStr, c_char};
use std::path::PathBuf;

use smln_io::Result;

use crate::call::refuse;

/// Checks all that can be checked of a pointer to `len` values.
pub fn check<T>(name: &str, pointer: *const T, len: usize) -> Result<()> {
    if pointer.is_null() {
        return refuse(format!("{name} is a null pointer"));
    }
    if !pointer.is_aligned() {
        return refuse(format!("{name} is not aligned for its type"));
    }
    if len.checked_mul(size_of::<T>()).is_none_or(|bytes| bytes > isize::MAX as usize) {
        return refuse(format!("{name} has {len} entries, which no memory holds"));
    }
    Ok(())
}

pub unsafe fn shared<'a, T>(name: &str, pointer: *const T) -> Result<&'a T> {
    // SAFETY: it is not null, so the caller vouches for it.
    check(name, pointer, 1).map(|()| unsafe { &*pointer })
}

pub unsafe fn unique<'a, T>(name: &str, pointer: *mut T) -> Result<&'a mut T> {
    // SAFETY: as above.
    check(name, pointer, 1).map(|()| unsafe { &mut *pointer })
}

pub unsafe fn list<'a, T>(name: &str, pointer: *const T, len: usize) -> Result<&'a [T]> {
    // SAFETY: as above.
    check(name, pointer, len).map(|()| unsafe { std::slice::from_raw_parts(pointer, len) })
}

/// For a list that may be left out.
pub unsafe fn optional<'a, T>(name: &str, pointer: *const T, len: usize) -> Result<Option<&'a [T]>> {
    // SAFETY: as above.
    (!pointer.is_null()).then(|| unsafe { list(name, pointer, len) }).transpose()
}

/// Room for plain numbers, which is only written to.
pub unsafe fn room<'a, T: bytemuck::Pod>(name: &str, pointer: *mut T, len: usize) -> Result<&'a mut [T]> {
    // SAFETY: as above.
    check(name, pointer, len).map(|()| unsafe { std::slice::from_raw_parts_mut(pointer, len) })
}

/// Stores what `make` gives, which runs only if there is a place for it.
pub unsafe fn give<T>(name: &str, place: *mut T, make: impl FnOnce() -> Result<T>) -> Result<()> {
    check(name, place, 1)?;
    // SAFETY: as above. What was there is not read.
    make().map(|made| unsafe { place.write(made) })
}

/// Hands over a new handle, or null if it cannot be made.
pub unsafe fn give_handle<T>(name: &str, place: *mut *mut T, make: impl FnOnce() -> Result<T>) -> Result<()> {
    // SAFETY: as above.
    unsafe {
        give(name, place, || Ok(std::ptr::null_mut()))?;
        give(name, place, || Ok(Box::into_raw(Box::new(make()?))))
    }
}

/// Takes a handle back, unless it is null.
pub unsafe fn take_handle<T>(handle: *mut T) -> Option<Box<T>> {
    // SAFETY: a handle comes from `give_handle`, and is taken back once.
    (!handle.is_null()).then(|| unsafe { Box::from_raw(handle) })
}

pub unsafe fn path(pointer: *const c_char) -> Result<PathBuf> {
    check("path", pointer, 1)?;
    // SAFETY: as above, and it ends in a NUL.
    let bytes = unsafe { CStr::from_ptr(pointer) }.to_bytes();
    #[cfg(unix)]
    return Ok(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into());
    #[cfg(not(unix))]
    str::from_utf8(bytes).map(PathBuf::from).or_else(|_| refuse("path is not UTF-8"))
}
