//! Large allocations. Fresh pages are slow to fault in, so they are huge where they can be, and reused.

use std::ops::{Deref, DerefMut};

use num_traits::Zero;

const CACHE_LINE: usize = 64;

/// `len` zeros, on huge pages where the system offers them.
pub fn zeros<T: Zero + Copy>(len: usize) -> Vec<T> {
    let mut values = vec![T::zero(); len];
    advise_huge_pages(&mut values);
    values
}

#[cfg(target_os = "linux")]
fn advise_huge_pages<T>(values: &mut [T]) {
    const PAGE: usize = 4096;
    let bytes = size_of_val(values);
    if bytes >= 4 << 20 {
        // Whole pages around the allocation: advising a part would split its mapping, which
        // `realloc` could then no longer grow in place.
        let start = values.as_mut_ptr().cast::<u8>();
        let lead = start.addr() % PAGE;
        // SAFETY: this advice changes no contents and no permissions, and its failure is harmless.
        unsafe { libc::madvise(start.wrapping_sub(lead).cast(), bytes + lead, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &mut [T]) {}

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

    /// Appends zeros up to `len` entries.
    pub fn grow(&mut self, len: usize) {
        if len <= self.len {
            return;
        }
        self.storage.resize(len + Self::SLACK, T::zero());
        let start = Self::aligned_start(&self.storage);
        if start != self.start {
            self.storage.copy_within(self.start..self.start + self.len, start);
            self.storage[start + self.len..self.len + Self::SLACK].fill(T::zero());
        }
        (self.start, self.len) = (start, len);
    }

    /// The entries, without a second allocation.
    pub fn into_vec(mut self) -> Vec<T> {
        self.storage.truncate(self.start + self.len);
        self.storage.drain(..self.start);
        self.storage
    }
}

impl<T: Zero + Copy> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::zeros(self.len);
        copy.copy_from_slice(self);
        copy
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
