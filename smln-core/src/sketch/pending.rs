//! The products of one step, while they wait for the next.
//!
//! Products of blocks that follow each other along the axis just reduced are summed. Those that follow
//! each other along the next axis are stacked, so that the total is swept once for many slices.

use super::piece::{Destination, Piece, Span, lens};
use crate::base::buffer::Buffer;
use crate::base::grid::Grid;
use crate::base::real::Real;
use crate::maps::axis::AxisMap;
use crate::simd::isa::LINE;
use crate::simd::samples::Samples;

/// The step that products wait for.
#[derive(Clone, Copy)]
pub struct NextStep {
    pub place: usize,
    /// The length of its axis, or `usize::MAX` if that grows.
    pub len: usize,
    /// The width of its map.
    pub width: usize,
}

impl NextStep {
    /// Whether products like this one can be stacked along the axis and stay contiguous.
    fn stacks<T>(self, product: &[Span<T>]) -> bool {
        product[self.place].len < self.len && product[..self.place].iter().all(|span| span.len == 1)
    }
}

/// The number of slices that are worth stacking for a map of this width, in products of `slices` each.
pub fn slices_to_stack(width: usize, slices: usize) -> usize {
    (width / 2).next_multiple_of(2 * LINE).next_multiple_of(slices)
}

/// Products that wait for the next step.
pub struct Pending<T> {
    values: Buffer<T>,
    /// What they cover together; empty if there are none.
    spans: Vec<Span<T>>,
    /// What the latest covers. It ends the used part of `values`.
    latest: Vec<Span<T>>,
    /// The entries that they may have together.
    capacity: usize,
}

impl<T> Default for Pending<T> {
    fn default() -> Self {
        Self { values: Buffer::default(), spans: Vec::new(), latest: Vec::new(), capacity: 0 }
    }
}

fn entries<T>(spans: &[Span<T>]) -> usize {
    lens(spans).volume()
}

impl<T: Real> Pending<T> {
    /// Whether a product is to be added to the latest, since they cover the same entries.
    pub fn ends_with(&self, product: &[Span<T>]) -> bool {
        !self.spans.is_empty() && self.latest == product
    }

    /// Makes room for a product after the latest, if it follows on and fits.
    pub fn stack(&mut self, product: &[Span<T>], next: NextStep) -> bool {
        let along = next.place;
        let follows = !self.spans.is_empty()
            && self.spans[along].range().end == product[along].start
            && (0..product.len()).all(|place| place == along || self.spans[place] == product[place]);
        let stacked = follows && next.stacks(product) && entries(&self.spans) + entries(product) <= self.capacity;
        if stacked {
            self.spans[along].len += product[along].len;
            self.latest = product.to_vec();
        }
        stacked
    }

    /// Starts again with room for a product, and for others after it up to `most` entries in all.
    pub fn restart(&mut self, product: Vec<Span<T>>, next: NextStep, most: usize) {
        self.capacity = entries(&product);
        if next.stacks(&product) {
            let slice = self.capacity / product[next.place].len;
            let slices = slices_to_stack(next.width, product[next.place].len).min(next.len).min(most / slice);
            self.capacity = self.capacity.max(slices * slice);
        }
        self.values.scratch(self.capacity);
        self.spans = product.clone();
        self.latest = product;
    }

    /// Where the latest product goes.
    pub fn destination<'a>(&'a mut self, map: &'a AxisMap<T>, accumulate: bool) -> Destination<'a, T> {
        let end = entries(&self.spans);
        Destination { map, columns: None, target: &mut self.values[end - entries(&self.latest)..end], accumulate }
    }

    /// Whether no further product can be stacked.
    pub fn is_full(&self, next: NextStep) -> bool {
        entries(&self.spans) + entries(&self.latest) > self.capacity || self.spans[next.place].range().end == next.len
    }

    /// Gives up the products as one piece, if there are any.
    pub fn take(&mut self) -> Option<Piece<'_, T>> {
        let spans = std::mem::take(&mut self.spans);
        (!spans.is_empty()).then(|| Piece {
            values: Samples::Native(&self.values[..entries(&spans)]),
            spans,
            weight: T::one(),
        })
    }
}
