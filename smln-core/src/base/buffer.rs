//! Large allocations. Fresh pages are slow to fault in, so they are huge where they can be, and reused.

use std::any::Any;
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

use num_traits::Zero;

use super::grid::spans;
use super::threads::{CHUNK, Parallel};

const CACHE_LINE: usize = 64;
/// The largest buffer that a thread keeps, in bytes.
const MOST_KEPT: usize = 1 << 24;
const PAGE: usize = 1 << 12;
const HUGE_PAGE: usize = 1 << 21;

/// `len` zeros, on huge pages where the system offers them.
pub fn zeros<T: Zero + Copy>(len: usize) -> Vec<T> {
    let mut values = vec![T::zero(); len];
    advise_huge_pages(&mut values);
    values
}

/// Appends zeros up to `len` entries, on huge pages where the system offers them.
pub fn lengthen<T: Zero + Copy>(values: &mut Vec<T>, len: usize) {
    let more = len.saturating_sub(values.len());
    if values.is_empty() {
        *values = zeros(len);
    } else if more > 0 {
        values.reserve(more);
        advise_huge_pages(values);
        values.resize(len, T::zero());
    }
}

/// Faults in the pages of fresh zeros by writing to them, each from one thread. A page that is read
/// first is faulted twice and interrupts every core, and one that two threads race for is cleared twice.
pub fn fault_in<T: Zero + Copy + Send>(zeros: &mut [T]) {
    let page = PAGE.div_ceil(size_of::<T>());
    let huge_page = HUGE_PAGE.div_ceil(size_of::<T>());
    zeros.chunks_mut(huge_page).for_each_parallel(|chunk| {
        for value in chunk.iter_mut().step_by(page) {
            *value = T::zero();
        }
    });
}

#[cfg(target_os = "linux")]
fn advise_huge_pages<T>(values: &mut Vec<T>) {
    let bytes = values.capacity() * size_of::<T>();
    if bytes >= 2 * HUGE_PAGE {
        // Whole pages around the allocation: advising a part would split its mapping, which
        // `realloc` could then no longer grow in place.
        let start = values.as_mut_ptr().cast::<u8>();
        let lead = start.addr() % PAGE;
        // SAFETY: this advice changes no contents and no permissions, and its failure is harmless.
        unsafe { libc::madvise(start.wrapping_sub(lead).cast(), bytes + lead, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &mut Vec<T>) {}

/// Lends `work` a buffer that this thread keeps, so that it stays in cache.
pub fn with_buffer<T: 'static, R>(work: impl FnOnce(&mut Buffer<T>) -> R) -> R {
    thread_local!(static KEPT: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) });
    // It is taken out meanwhile, so that `work` can borrow another.
    let kept =
        KEPT.with_borrow_mut(|kept| kept.iter().rposition(|any| any.is::<Buffer<T>>()).map(|at| kept.remove(at)));
    let mut buffer = kept.and_then(|any| any.downcast::<Buffer<T>>().ok()).unwrap_or_default();
    let outcome = work(&mut buffer);
    if buffer.len * size_of::<T>() <= MOST_KEPT {
        KEPT.with_borrow_mut(|kept| kept.push(buffer));
    }
    outcome
}

/// `with_buffer`, for `len` entries that hold anything.
pub fn with_tile<T: Zero + Copy + 'static, R>(len: usize, work: impl FnOnce(&mut [T]) -> R) -> R {
    with_buffer(|buffer| work(buffer.scratch(len)))
}

/// A growable array that starts on a cache line.
#[derive(Debug)]
pub struct Buffer<T> {
    storage: Vec<T>,
    start: usize,
    len: usize,
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self { storage: Vec::new(), start: 0, len: 0 }
    }
}

impl<T: Zero + Copy> Buffer<T> {
    const SLACK: usize = CACHE_LINE / size_of::<T>();

    fn aligned_start(storage: &[T]) -> usize {
        storage.as_ptr().align_offset(CACHE_LINE).min(Self::SLACK)
    }

    /// `len` zeros.
    pub fn zeros(len: usize) -> Self {
        let storage = zeros(len + Self::SLACK);
        Self { start: Self::aligned_start(&storage), storage, len }
    }

    /// At least `len` entries with whatever they last held.
    pub fn scratch(&mut self, len: usize) -> &mut [T] {
        if len > self.len {
            *self = Self::default();
            *self = Self::zeros(len);
        }
        &mut self[..len]
    }

    /// The first `len` entries, which keep what they held.
    pub fn at_least(&mut self, len: usize) -> &mut [T] {
        if self.len == 0 {
            *self = Self::zeros(len);
        }
        self.grow(len);
        &mut self[..len]
    }

    /// Appends zeros up to `len` entries.
    pub fn grow(&mut self, len: usize) {
        if len <= self.len {
            return;
        }
        self.storage.resize(len + Self::SLACK, T::zero());
        let start = Self::aligned_start(&self.storage);
        if start != self.start {
            self.storage.copy_within(self.start..self.start + self.len, start);
        }
        self.storage[start + self.len..self.len + Self::SLACK].fill(T::zero());
        self.start = start;
        self.len = len;
    }

    /// The entries, without a second allocation.
    pub fn into_vec(self) -> Vec<T>
    where
        T: Send,
    {
        let Self { mut storage, start, len } = self;
        // Each chunk moves to the front by itself, and takes its tail from a copy of the next one's head.
        let tails: Vec<Vec<T>> = spans(len, CHUNK).map(|chunk| storage[chunk.end..][..start].to_vec()).collect();
        storage.truncate(len);
        storage.chunks_mut(CHUNK).zip(tails).for_each_parallel(|(chunk, tail)| {
            let own = chunk.len().saturating_sub(start);
            chunk.copy_within(chunk.len() - own.., 0);
            let rest = &mut chunk[own..];
            rest.copy_from_slice(&tail[start - rest.len()..]);
        });
        storage
    }
}

impl<T: Clone> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        let mut storage: Vec<T> = Vec::with_capacity(self.storage.len());
        advise_huge_pages(&mut storage);
        let slack = self.storage.len() - self.len;
        let start = storage.as_ptr().align_offset(CACHE_LINE).min(slack);
        storage.extend_from_slice(&self.storage[..start]);
        storage.extend_from_slice(self);
        storage.extend_from_slice(&self.storage[..slack - start]);
        Self { storage, start, len: self.len }
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl<T> DerefMut for Buffer<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..self.start + self.len]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_becomes_its_entries_wherever_it_starts() {
        for (start, len) in [(0, 5), (6, 0), (6, 2), (3, 100), (7, CHUNK), (7, 2 * CHUNK + 3)] {
            let buffer = Buffer { storage: (0..len + 8).collect(), start, len };
            assert!(buffer.into_vec().into_iter().eq(start..start + len));
        }
    }
}
