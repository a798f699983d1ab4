//! The limit on what is decoded at once.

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
