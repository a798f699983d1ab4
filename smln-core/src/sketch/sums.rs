//! Running sums that do not drift in single precision.

use std::borrow::Cow;
use std::ops::Range;

use crate::base::buffer::{Buffer, fault_in};
use crate::base::real::{Convert, Real};
use crate::simd::norm::Values;

const PAGE: usize = 4096;
/// Additions to a page after which it moves to f64. Rounding then costs at most this many ε,
/// however long the stream; a page that is added to less often takes no more memory.
pub const ADDITIONS_PER_FOLD: u32 = 1024;

/// An array that is only ever added to or scaled.
#[derive(Debug)]
pub struct Sums<T> {
    recent: Buffer<T>,
    additions: Vec<u32>,
    folded: Vec<Vec<f64>>,
    /// Whether nothing has been added yet.
    blank: bool,
}

impl<T: Real> Clone for Sums<T> {
    fn clone(&self) -> Self {
        Self { recent: self.recent.clone(), additions: self.additions.clone(), folded: self.folded.clone(), ..*self }
    }
}

fn pages(range: &Range<usize>) -> Range<usize> {
    range.start / PAGE..range.end.div_ceil(PAGE)
}

impl<T: Real> Sums<T> {
    const DRIFTS: bool = size_of::<T>() < size_of::<f64>();

    pub fn zeros(len: usize) -> Self {
        let mut sums = Self { recent: Buffer::zeros(len), additions: Vec::new(), folded: Vec::new(), blank: true };
        sums.grow(len);
        sums
    }

    pub fn len(&self) -> usize {
        self.recent.len()
    }

    pub fn grow(&mut self, len: usize) {
        self.recent.grow(len);
        if Self::DRIFTS {
            self.additions.resize(self.len().div_ceil(PAGE), 0);
            self.folded.resize(self.additions.len(), Vec::new());
        }
    }

    /// The entries in `range`, to be added to once.
    #[inline(always)]
    pub fn add_to(&mut self, range: Range<usize>) -> &mut [T] {
        if std::mem::take(&mut self.blank) {
            fault_in(&mut self.recent[range.clone()]);
        }
        if Self::DRIFTS {
            for page in pages(&range) {
                self.additions[page] += 1;
                if self.additions[page] > ADDITIONS_PER_FOLD {
                    self.fold(page);
                }
            }
        }
        &mut self.recent[range]
    }

    #[inline(always)]
    pub fn add_at(&mut self, at: usize, term: T) {
        let sum = &mut self.add_to(at..at + 1)[0];
        *sum = *sum + term;
    }

    #[cold]
    fn fold(&mut self, page: usize) {
        self.additions[page] = 0;
        self.folded[page].resize(PAGE, 0.0);
        for (folded, recent) in self.folded[page].iter_mut().zip(&mut self.recent[page * PAGE..]) {
            *folded += std::mem::replace(recent, T::zero()).as_f64();
        }
    }

    fn add_folded(folded: &[Vec<f64>], first: usize, values: &mut [T]) {
        let range = first..first + values.len();
        for page in pages(&range).filter(|&page| folded.get(page).is_some_and(|page| !page.is_empty())) {
            for at in range.start.max(page * PAGE)..range.end.min((page + 1) * PAGE) {
                values[at - first] = T::nearest(values[at - first].as_f64() + folded[page][at % PAGE]);
            }
        }
    }

    pub fn read(&self, range: Range<usize>) -> Cow<'_, [T]> {
        let mut values = Cow::Borrowed(&self.recent[range.clone()]);
        if Self::DRIFTS && self.folded[pages(&range)].iter().any(|page| !page.is_empty()) {
            Self::add_folded(&self.folded, range.start, values.to_mut());
        }
        values
    }

    /// The sums, with no copy.
    pub fn into_buffer(mut self) -> Buffer<T> {
        Self::add_folded(&self.folded, 0, &mut self.recent);
        self.recent
    }

    pub fn scale(&mut self, factor: f64) {
        self.recent.scale(factor);
        self.folded.iter_mut().flatten().for_each(|sum| *sum *= factor);
    }
}
