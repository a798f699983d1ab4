//! Shares work so that data stays with the core that last touched it.
//!
//! Where two cores have no cache in common, writing memory that the other has read is twenty times
//! slower than writing one's own. Work stealing alone pays that on most blocks.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Entries that one task of an entrywise loop takes.
pub const CHUNK: usize = 1 << 16;
/// How long a thread with nothing left stays awake for the others. Waking a core takes about as long.
const LINGER: Duration = Duration::from_millis(1);

/// A parallel for-each that gives a thread the same share of the items every time.
pub trait ParallelForEach: IntoIterator<Item: Send> + Sized {
    /// Calls `work` on every item, over rayon's pool. Thread i takes the ith share of the items from
    /// its front, and then helps with the others from their backs.
    fn for_each_parallel(self, work: impl Fn(Self::Item) + Sync) {
        let slots: Vec<_> = self.into_iter().map(|item| Mutex::new(Some(item))).collect();
        for_each_index(slots.len(), &|at| {
            let item = lock(&slots[at]).take();
            work(item.expect("each index comes once"));
        });
    }
}

impl<I: IntoIterator<Item: Send>> ParallelForEach for I {}

fn lock<V>(mutex: &Mutex<V>) -> MutexGuard<'_, V> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// It is not generic, so that rayon's machinery is compiled once and not for every loop.
fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    let threads = rayon::current_num_threads().min(count);
    if threads <= 1 {
        return (0..count).for_each(work);
    }
    let shares: Vec<_> = (0..threads).map(|at| Mutex::new(at * count / threads..(at + 1) * count / threads)).collect();
    let unfinished = AtomicUsize::new(count);
    let take = |at: usize, own: bool| {
        let mut share = lock(&shares[at % threads]);
        if own { share.next() } else { share.next_back() }
    };
    let take_part = || {
        let home = rayon::current_thread_index().unwrap_or(0);
        for at in home..home + threads {
            while let Some(index) = take(at, at == home) {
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
        (1..threads).for_each(|_| scope.spawn(|_| take_part()));
        take_part();
    });
}

/// `make` of each index below `count`, over the pool.
pub fn map_parallel<R: Send>(count: usize, make: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let slots: Vec<_> = (0..count).map(|_| Mutex::new(None)).collect();
    for_each_index(count, &|at| {
        let made = make(at);
        *lock(&slots[at]) = Some(made);
    });
    slots.iter().filter_map(|slot| lock(slot).take()).collect()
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
    use super::ParallelForEach;

    #[test]
    fn every_item_is_worked_on_once() {
        for (threads, count) in [(1, 5), (3, 0), (3, 2), (3, 100), (7, 23)] {
            let mut visits = vec![0; count];
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| visits.iter_mut().for_each_parallel(|visits| *visits += 1));
            assert_eq!(visits, vec![1; count]);
        }
    }
}
