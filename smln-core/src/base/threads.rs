//! Shares work so that data stays with the core that last touched it.
//!
//! Where two cores have no cache in common, writing memory that the other has read is twenty times
//! slower than writing one's own. Work stealing alone pays that on most blocks.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Entries that one task of an entrywise loop takes.
pub const CHUNK: usize = 1 << 16;
/// How long a thread with nothing left stays awake for the others. Waking a core takes about as long.
const LINGER: Duration = Duration::from_millis(1);

/// Calls `work` on every item, over rayon's pool. Thread i takes the ith share of the items from
/// its front, and then helps with the others from their backs.
pub fn spread<I: Send>(items: impl IntoIterator<Item = I>, work: impl Fn(I) + Sync) {
    let mut items: VecDeque<I> = items.into_iter().collect();
    let (count, threads) = (items.len(), rayon::current_num_threads().min(items.len()));
    if threads <= 1 {
        return items.into_iter().for_each(work);
    }
    let share = |at: usize| Mutex::new(items.drain(..(at + 1) * count / threads - at * count / threads).collect());
    let (shares, left): (Vec<Mutex<VecDeque<I>>>, _) = ((0..threads).map(share).collect(), AtomicUsize::new(count));
    let take = |at: usize, own: bool| {
        let mut share = shares[at % threads].lock().unwrap_or_else(PoisonError::into_inner);
        if own { share.pop_front() } else { share.pop_back() }
    };
    let take_part = || {
        let home = rayon::current_thread_index().unwrap_or(0);
        for at in home..home + threads {
            while let Some(item) = take(at, at == home) {
                work(item);
                left.fetch_sub(1, Ordering::Relaxed);
            }
        }
        let start = Instant::now();
        while left.load(Ordering::Relaxed) > 0 && start.elapsed() < LINGER {
            std::thread::yield_now();
        }
    };
    rayon::scope(|scope| {
        (1..threads).for_each(|_| scope.spawn(|_| take_part()));
        take_part();
    });
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_item_is_worked_on_once() {
        for (threads, count) in [(1, 5), (3, 0), (3, 2), (3, 100), (7, 23)] {
            let mut visits = vec![0; count];
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| super::spread(&mut visits, |visits| *visits += 1));
            assert_eq!(visits, vec![1; count]);
        }
    }
}
