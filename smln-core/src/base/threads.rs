//! Shares work so that data stays with the core that last touched it.
//!
//! Where two cores have no cache in common, writing memory that the other has read is twenty times
//! slower than writing one's own. Work stealing alone pays that on most blocks.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::subnormals::KeepSubnormals;

/// Entries that one task of an entrywise loop takes.
pub const CHUNK: usize = 1 << 16;
/// How long a thread with nothing left stays awake for the others. Waking a core takes about as long.
const LINGER: Duration = Duration::from_millis(1);

/// Loops over rayon's pool. They all end in two functions that are not generic, so that rayon's
/// machinery is compiled once. Its own parallel iterators were a quarter of our build time.
pub trait Parallel: IntoIterator<Item: Send> + Sized {
    /// Calls `work` on every item. Thread i takes the ith share of the items from its front, and then
    /// helps with the others from their backs. That suits many small items.
    fn for_each_parallel(self, work: impl Fn(Self::Item) + Sync) {
        let items = slots(self);
        by_shares(items.len(), &|at| work(take(&items[at])));
    }

    /// `make` of every item, in order. A thread with none left helps at once with the loops inside the
    /// others. That suits a few large items.
    fn map_parallel<R: Send>(self, make: impl Fn(Self::Item) -> R + Sync) -> Vec<R> {
        let items = slots(self);
        let results: Vec<Mutex<Option<R>>> = items.iter().map(|_| Mutex::new(None)).collect();
        by_stealing(items.len(), &|at| {
            let made = make(take(&items[at]));
            *lock(&results[at]) = Some(made);
        });
        results.iter().map(take).collect()
    }
}

impl<I: IntoIterator<Item: Send>> Parallel for I {}

fn lock<V>(mutex: &Mutex<V>) -> MutexGuard<'_, V> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn slots<V>(items: impl IntoIterator<Item = V>) -> Vec<Mutex<Option<V>>> {
    items.into_iter().map(|item| Mutex::new(Some(item))).collect()
}

fn take<V>(slot: &Mutex<Option<V>>) -> V {
    lock(slot).take().expect("each index comes once")
}

/// `rayon::join`, compiled once.
pub fn join(a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    rayon::join(a, b);
}

/// Runs `work` on a thread of the pool.
pub fn in_pool(work: &mut (dyn FnMut() + Send)) {
    rayon::scope(|_| work());
}

fn by_stealing(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().with_max_len(1).for_each(|at| {
        let _subnormals = KeepSubnormals::begin();
        work(at);
    });
}

fn by_shares(count: usize, work: &(dyn Fn(usize) + Sync)) {
    let threads = rayon::current_num_threads().min(count);
    if threads <= 1 {
        let _subnormals = KeepSubnormals::begin();
        return (0..count).for_each(work);
    }
    let shares: Vec<_> = (0..threads).map(|at| Mutex::new(at * count / threads..(at + 1) * count / threads)).collect();
    let unfinished = AtomicUsize::new(count);
    let next = |at: usize, own: bool| {
        let mut share = lock(&shares[at % threads]);
        if own { share.next() } else { share.next_back() }
    };
    let take_part = || {
        let _subnormals = KeepSubnormals::begin();
        let home = rayon::current_thread_index().unwrap_or(0);
        for at in home..home + threads {
            while let Some(index) = next(at, at == home) {
                work(index);
                unfinished.fetch_sub(1, Ordering::Relaxed);
            }
        }
        let start = Instant::now();
        while unfinished.load(Ordering::Relaxed) > 0 && start.elapsed() < LINGER {
            std::thread::yield_now();
        }
    };
    rayon::scope(|scope| {
        for _ in 1..threads {
            scope.spawn(|_| take_part());
        }
        take_part();
    });
}

/// `copy_from_slice` over the pool.
pub fn copy<T: Copy + Send + Sync>(source: &[T], target: &mut [T]) {
    const PIECE_BYTES: usize = 1 << 19;
    let piece = PIECE_BYTES / size_of::<T>();
    if source.len() <= piece {
        return target.copy_from_slice(source);
    }
    source
        .chunks(piece)
        .zip(target.chunks_mut(piece))
        .for_each_parallel(|(source, target)| target.copy_from_slice(source));
}

#[cfg(test)]
mod tests {
    use super::Parallel;

    #[test]
    fn every_item_is_worked_on_once() {
        for (threads, count) in [(1, 5), (3, 0), (3, 2), (3, 100), (7, 23)] {
            let mut visits = vec![0; count];
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| visits.iter_mut().for_each_parallel(|visits| *visits += 1));
            assert_eq!(visits, vec![1; count]);
            assert!(pool.install(|| (0..count).map_parallel(|at| at)).into_iter().eq(0..count));
        }
    }
}
