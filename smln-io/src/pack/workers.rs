//! Shares the pieces of a source among threads.

use std::cell::Cell;
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use rayon::Yield;
use smln_stream::Region;

use super::findings::Findings;
use super::pieces::{Piece, Pieces};
use crate::error::Result;

/// How long a worker that waits for its turn sleeps before it looks for other work in the pool. That
/// doubles while it finds none.
const SHORTEST_SLEEP: Duration = Duration::from_millis(1);
const LONGEST_SLEEP: Duration = Duration::from_millis(32);

thread_local!(static IS_WORKER: Cell<bool> = const { Cell::new(false) });

fn lock<V>(mutex: &Mutex<V>) -> MutexGuard<'_, V> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets one worker read at a time. The others go on serving the pool, which the source itself may be waiting for.
struct SharedReader<'a, 'b> {
    pieces: Mutex<&'a mut Pieces<'b>>,
    is_taken: Mutex<bool>,
    has_ended: Condvar,
}

/// Ends a turn, even if the source panics.
struct Reading<'a, 'b, 'c>(&'c SharedReader<'a, 'b>);

impl Drop for Reading<'_, '_, '_> {
    fn drop(&mut self) {
        *lock(&self.0.is_taken) = false;
        self.0.has_ended.notify_one();
    }
}

impl SharedReader<'_, '_> {
    /// Waits so long for the turn, and says whether it has it.
    fn try_take(&self, wait: Duration) -> bool {
        let waited = self.has_ended.wait_timeout_while(lock(&self.is_taken), wait, |is_taken| *is_taken);
        let (mut is_taken, _) = waited.unwrap_or_else(PoisonError::into_inner);
        !std::mem::replace(&mut *is_taken, true)
    }

    fn next(&self) -> Option<Piece> {
        let mut wait = SHORTEST_SLEEP;
        while !self.try_take(wait) {
            wait = match rayon::yield_now() {
                Some(Yield::Executed) => Duration::ZERO,
                _ => (2 * wait).clamp(SHORTEST_SLEEP, LONGEST_SLEEP),
            };
        }
        let _reading = Reading(self);
        // A source that has panicked is not read again.
        self.pieces.lock().ok()?.next()
    }
}

/// Marks this thread as a worker for as long as it lives.
struct Working {
    was_worker: bool,
}

impl Working {
    fn start() -> Self {
        Self { was_worker: IS_WORKER.replace(true) }
    }
}

impl Drop for Working {
    fn drop(&mut self) {
        IS_WORKER.set(self.was_worker);
    }
}

/// Each worker takes the next piece in its turn, so a slow stream holds up no piece that has arrived. A thread that is
/// no worker, or has no piece left, helps with the loops inside the others.
pub fn write_pieces(
    pieces: &mut Pieces<'_>,
    workers: usize,
    write: &(dyn Fn(Piece) -> Result<(Region, Findings)> + Sync),
    record: &mut (dyn FnMut(&Region, Findings) -> Result<()> + Send),
) -> Result<()> {
    let turns = SharedReader { pieces: Mutex::new(pieces), is_taken: Mutex::new(false), has_ended: Condvar::new() };
    let record = Mutex::new(record);
    let failure = OnceLock::new();
    let work = || {
        while failure.get().is_none() {
            let Some(piece) = turns.next() else { break };
            if let Err(error) = write(piece).and_then(|(region, findings)| lock(&record)(&region, findings)) {
                failure.get_or_init(|| error);
            }
        }
    };
    rayon::scope(|scope| {
        for _ in 1..workers {
            scope.spawn(|_| {
                // A worker within another would hold up that one's piece, or wait for that one's turn.
                let working = Working::start();
                if !working.was_worker {
                    work();
                }
            });
        }
        let _working = Working::start();
        work();
    });
    failure.into_inner().map_or(Ok(()), Err)
}
