//! The limits on what is decoded at once, and on what a header may claim.

use std::io;

use smln_core::internal::Grid;

use crate::error::bad;

/// The most that one decoded chunk may take.
pub const LARGEST_CHUNK: usize = 1 << 31;

/// Checks a chunk's shape before anything is allocated for it.
pub fn check_chunk(shape: &[usize], size: usize) -> io::Result<()> {
    if (1..=LARGEST_CHUNK / size).contains(&shape.volume()) {
        return Ok(());
    }
    Err(bad(format!("its chunks have shape {shape:?}; a chunk must hold something, and at most 2 GiB")))
}

/// Checks the shape of an array whose chunks need not exist, so that its file sets it no limit.
#[cfg(feature = "zarr")]
pub fn check_shape(shape: &[usize]) -> io::Result<()> {
    use smln_core::internal::MAX_LENGTH;
    const MOST_ENTRIES: usize = 1 << 48;
    let entries = shape.iter().map(|&len| len.max(1)).collect::<Vec<_>>().volume();
    if entries <= MOST_ENTRIES && shape.iter().all(|&len| len < MAX_LENGTH) {
        return Ok(());
    }
    Err(bad(format!(
        "it claims the shape {shape:?}; an array has at most 2^48 entries, and fewer than 2^40 on an axis"
    )))
}
