//! Shares the pieces of a source among threads.

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use smln_codec::Accuracy;
use smln_stream::Region;

use super::pieces::{Piece, Pieces};
use crate::error::Result;

fn lock<V>(mutex: &Mutex<V>) -> MutexGuard<'_, V> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Each worker takes the next piece in its turn, so a slow stream holds up no piece that has arrived. A thread that is
/// no worker, or has no piece left, helps with the loops inside the others.
pub fn write_pieces(
    pieces: &mut Pieces<'_>,
    workers: usize,
    write: &(dyn Fn(Piece) -> Result<(Region, Accuracy)> + Sync),
    record: &mut (dyn FnMut(&Region, Accuracy) -> Result<()> + Send),
) -> Result<()> {
    let (pieces, record, failure) = (Mutex::new(pieces), Mutex::new(record), OnceLock::new());
    let work = || -> Result<()> {
        while failure.get().is_none() {
            let Some(piece) = lock(&pieces).next() else { break };
            let (region, accuracy) = write(piece)?;
            lock(&record)(&region, accuracy)?;
        }
        Ok(())
    };
    rayon::broadcast(|thread| {
        if thread.index() < workers
            && let Err(error) = work()
        {
            failure.get_or_init(|| error);
        }
    });
    failure.into_inner().map_or(Ok(()), Err)
}
