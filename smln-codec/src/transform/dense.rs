//! A tensor that transforms change one axis at a time, with the room that they need.

use smln_core::internal::{Buffer, Dims, Grid, Parallel, with_tile};

use super::panels::Panels;
use crate::base::work::{LANES, Work};

/// A linear map of the fibres along an axis.
pub trait FibreTransform<T>: Sync {
    /// The length of a fibre afterwards.
    fn mapped_len(&self) -> usize;

    /// Whether a panel's rows must be whole lines.
    fn needs_lines(&self) -> bool;

    /// Maps `len` rows of `width` in `source` to `target`. Both have room for the longer fibres, and both may change.
    fn apply(&self, source: &mut [T], len: usize, target: &mut [T], width: usize);
}

pub struct Dense<T> {
    shape: Vec<usize>,
    values: Room<T>,
    spare: Room<T>,
}

/// Fresh pages are slow, so it notes how much of it has been used.
struct Room<T> {
    buffer: Buffer<T>,
    used: usize,
}

impl<T: Work> Room<T> {
    fn new(entries: usize) -> Self {
        Self { buffer: Buffer::zeros(entries), used: 0 }
    }

    fn first(&mut self, entries: usize) -> &mut [T] {
        self.used = self.used.max(entries);
        self.buffer.scratch(entries)
    }
}

impl<T: Work> Dense<T> {
    /// An empty tensor that can grow to `entries` with no new allocation. Pages that it never uses cost nothing.
    pub fn with_room(entries: usize) -> Self {
        Self { shape: vec![0], values: Room::new(entries), spare: Room::new(entries) }
    }

    pub fn new(shape: &[usize], values: &[T]) -> Self {
        let mut dense = Self::with_room(values.len());
        dense.reset(shape).copy_from_slice(values);
        dense
    }

    /// Takes a new shape, and returns its entries for the caller to fill.
    pub fn reset(&mut self, shape: &[usize]) -> &mut [T] {
        self.shape = shape.to_vec();
        self.values.first(shape.volume())
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn values(&self) -> &[T] {
        &self.values.buffer[..self.shape.volume()]
    }

    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values.buffer[..self.shape.volume()]
    }

    /// Gives up the room that it can do without, for another tensor that may grow to `entries`.
    pub fn take_spare(&mut self, entries: usize) -> Self {
        let own = self.shape.volume();
        if self.values.used > self.spare.used.max(2 * own) {
            self.spare.first(own).copy_from_slice(&self.values.buffer[..own]);
            std::mem::swap(&mut self.values, &mut self.spare);
        }
        Self { shape: vec![0], values: std::mem::replace(&mut self.spare, Room::new(0)), spare: Room::new(entries) }
    }

    /// [`reset`](Self::reset), such that growing to `whole` one axis at a time ends in the room that is most used.
    pub fn reset_to_grow(&mut self, shape: &[usize], whole: &[usize]) -> &mut [T] {
        let moves = shape.iter().zip(whole).filter(|(len, whole)| len != whole).count();
        if (self.values.used >= self.spare.used) != moves.is_multiple_of(2) {
            std::mem::swap(&mut self.values, &mut self.spare);
        }
        self.reset(shape)
    }

    /// Maps every fibre along an axis, in place if its length stays.
    pub fn map(&mut self, axis: usize, map: &dyn FibreTransform<T>) {
        let dims = self.shape.around(axis);
        let mapped = map.mapped_len();
        self.shape[axis] = mapped;
        let entries = self.shape.volume();
        if mapped == dims.n {
            map_fibres(None, &mut self.values.buffer[..entries], dims, map);
        } else {
            map_fibres(Some(&self.values.buffer), self.spare.first(entries), dims, map);
            std::mem::swap(&mut self.values, &mut self.spare);
        }
    }
}

/// Maps the fibres of `source`, or else those of `target` itself.
fn map_fibres<T: Work>(source: Option<&[T]>, target: &mut [T], dims: Dims, map: &dyn FibreTransform<T>) {
    let mapped = map.mapped_len();
    let longest = dims.n.max(mapped);
    Panels::new(dims, longest).tiles(target, mapped).for_each_parallel(|(panel, mut tile)| {
        let width = if map.needs_lines() { panel.fibres().next_multiple_of(LANES) } else { panel.fibres() };
        with_tile(2 * longest * width, |room: &mut [T]| {
            let (before, after) = room.split_at_mut(longest * width);
            match source {
                Some(source) => panel.gather(source, dims.n, &mut before[..dims.n * width], width),
                None => panel.gather_tile(&mut tile, dims.n, &mut before[..dims.n * width], width),
            }
            map.apply(before, dims.n, after, width);
            panel.scatter(after, mapped, width, &mut tile);
        });
    });
}

/// Cuts fibres to a length, or pads them to it with zeros.
pub struct Resize(pub usize);

impl<T: Work> FibreTransform<T> for Resize {
    fn mapped_len(&self) -> usize {
        self.0
    }

    fn needs_lines(&self) -> bool {
        false
    }

    fn apply(&self, source: &mut [T], len: usize, target: &mut [T], width: usize) {
        let kept = len.min(self.0) * width;
        target[..kept].copy_from_slice(&source[..kept]);
        target[kept..self.0 * width].fill(T::zero());
    }
}

/// One map and then another, on the same panel. The first keeps the length.
pub struct Chain<A, B>(pub A, pub B);

impl<T: Work, A: FibreTransform<T>, B: FibreTransform<T>> FibreTransform<T> for Chain<A, B> {
    fn mapped_len(&self) -> usize {
        self.1.mapped_len()
    }

    fn needs_lines(&self) -> bool {
        self.0.needs_lines() || self.1.needs_lines()
    }

    fn apply(&self, source: &mut [T], len: usize, target: &mut [T], width: usize) {
        self.0.apply(source, len, target, width);
        self.1.apply(target, len, source, width);
        target[..self.mapped_len() * width].copy_from_slice(&source[..self.mapped_len() * width]);
    }
}
