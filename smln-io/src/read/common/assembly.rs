//! Puts a block together from chunks that are decoded on all threads.

use std::io;
use std::sync::{Mutex, OnceLock, PoisonError};

use smln_core::internal::{Parallel, spans};
use smln_stream::Region;

use crate::boxes::{copy_overlap, overlap};

/// After so many chunks it looks whether one has failed.
const BATCH: usize = 1 << 10;

/// Takes a box and its values.
pub type Deliver<'a> = &'a dyn Fn(&Region, &[u8]);

/// Has `decode` deliver each of `count` chunks, and copies what lies in `wanted` to the block that holds it.
pub fn assemble(
    size: usize,
    wanted: &Region,
    block: &Region,
    bytes: &mut [u8],
    count: usize,
    decode: &(dyn Fn(usize, Deliver<'_>) -> io::Result<()> + Sync),
) -> io::Result<()> {
    let bytes = Mutex::new(bytes);
    let failure = OnceLock::new();
    let deliver = |chunk: &Region, values: &[u8]| {
        let Some(part) = overlap(chunk, wanted) else { return };
        let mut bytes = bytes.lock().unwrap_or_else(PoisonError::into_inner);
        copy_overlap(size, &part, chunk, values, block, &mut bytes);
    };
    for batch in spans(count, BATCH) {
        batch.for_each_parallel(|at| {
            if let Err(error) = decode(at, &deliver) {
                failure.get_or_init(|| error);
            }
        });
        if failure.get().is_some() {
            break;
        }
    }
    failure.into_inner().map_or(Ok(()), Err)
}
