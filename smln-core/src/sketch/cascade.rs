//! Algorithm 2 for blocks: each passes through the modes in order, and adds to the total at the end.
//!
//! Between two modes is a stage. It holds the product of one until the next can take it well: it sums
//! blocks that follow each other along the axis just reduced, and stacks those that follow each other
//! along the next, so that the total is swept once for many slices and not once for each.

use super::piece::{Destination, Piece, Span, Total, is_thin, lens};
use super::range::RangeSketch;
use super::sums::Sums;
use crate::backend::ops::TensorOps;
use crate::base::buffer::Buffer;
use crate::base::grid::{Region, volume};
use crate::base::real::Real;
use crate::maps::axis::AxisMap;
use crate::simd::isa::LINE;
use crate::simd::samples::Samples;

/// Below this many entries, two halves of a step are not worth two threads.
const PARALLEL_ENTRIES: usize = 1 << 14;

/// Products that wait for the next mode.
struct Stage<T> {
    values: Buffer<T>,
    /// What the stage holds; empty if nothing.
    spans: Vec<Span<T>>,
    /// The spans of the latest product, which ends `values`' used part.
    latest: Vec<Span<T>>,
    /// The entries that it may hold.
    capacity: usize,
}

/// One mode's step.
pub(crate) struct Level<T> {
    pub place: usize,
    /// The axis's length, or `usize::MAX` if it grows.
    len: usize,
    pub y: AxisMap<T>,
    pub range: Option<RangeSketch<T>>,
    stage: Stage<T>,
}

impl<T: Real> Level<T> {
    pub fn new(place: usize, len: usize, y: AxisMap<T>, range: Option<RangeSketch<T>>) -> Self {
        let stage = Stage { values: Buffer::default(), spans: Vec::new(), latest: Vec::new(), capacity: 0 };
        Self { place, len, y, range, stage }
    }
}

/// The levels that a piece has yet to pass, and where it ends.
struct Path<'a, T> {
    ops: &'a dyn TensorOps<T>,
    levels: &'a mut [Level<T>],
    total: &'a mut Total<T>,
    sequential: bool,
    stage_entries: usize,
}

fn side_by_side(entries: usize, a: impl FnOnce() + Send, b: impl FnOnce() + Send) {
    if entries < PARALLEL_ENTRIES {
        a();
        b();
    } else {
        rayon::join(a, b);
    }
}

impl<T: Real> Path<'_, T> {
    fn split(&mut self) -> Option<(&mut Level<T>, Path<'_, T>)> {
        let (level, levels) = self.levels.split_first_mut()?;
        Some((
            level,
            Path {
                ops: self.ops,
                levels,
                total: self.total,
                sequential: self.sequential,
                stage_entries: self.stage_entries,
            },
        ))
    }

    /// The axis along which the first level would write the piece to its stage, unless it defers.
    fn stages_along(&self, piece: &Piece<'_, T>) -> Option<usize> {
        let [level, _, ..] = &*self.levels else { return None };
        (!is_thin(&level.y, piece.spans[level.place].len)).then_some(level.place)
    }

    /// Passes on what the first level's stage holds.
    fn drain(&mut self) {
        let Some((Level { stage, .. }, mut rest)) = self.split() else { return };
        if !stage.spans.is_empty() {
            let spans = std::mem::take(&mut stage.spans);
            let values = Samples::Native(&stage.values[..volume(&lens(&spans))]);
            rest.send(&Piece { values, spans, weight: T::one() }, None);
        }
    }

    /// Makes room in the first level's stage for the piece's product, and says whether it is to be
    /// added to the one before.
    fn make_room(&mut self, piece: &Piece<'_, T>) -> bool {
        let [level, next, ..] = &*self.levels else { unreachable!("the last level has no stage") };
        let (mut spans, along) = (piece.spans.clone(), next.place);
        spans[level.place] = Span::whole(level.y.width());
        let (entries, held) = (volume(&lens(&spans)), &level.stage.spans);
        if !held.is_empty() && level.stage.latest == spans {
            return true;
        }
        let stacks = spans[along].len < next.len && spans[..along].iter().all(|span| span.len == 1);
        let follows = !held.is_empty()
            && held[along].range().end == spans[along].start
            && (0..spans.len()).all(|place| place == along || held[place] == spans[place]);
        if stacks && follows && volume(&lens(held)) + entries <= level.stage.capacity {
            self.levels[0].stage.spans[along].len += spans[along].len;
        } else {
            let slab = entries / spans[along].len;
            let wanted = (next.y.width() / 2).next_multiple_of(2 * LINE).next_multiple_of(spans[along].len);
            let slices = wanted.min(next.len).min(self.stage_entries / slab);
            self.drain();
            let stage = &mut self.levels[0].stage;
            stage.capacity = if stacks { entries.max(slices * slab) } else { entries };
            stage.values.scratch(stage.capacity);
            stage.spans = spans.clone();
        }
        self.levels[0].stage.latest = spans;
        false
    }

    /// Drains the first level's stage if no later block can join what it holds.
    fn release(&mut self, piece: &Piece<'_, T>) {
        let [level, next, ..] = &*self.levels else { return };
        let stage = &level.stage;
        let full = volume(&lens(&stage.spans)) + volume(&lens(&stage.latest)) > stage.capacity;
        if piece.spans[level.place].range().end == level.len
            && (full || stage.spans[next.place].range().end == next.len)
        {
            self.drain();
        }
    }

    /// Takes the piece through the levels. The `rider` takes it too, from the same reading if it can.
    fn send(&mut self, piece: &Piece<'_, T>, mut rider: Option<Path<'_, T>>) {
        let (ops, sequential, entries) = (self.ops, self.sequential, piece.values.len());
        let along = self.stages_along(piece);
        if let Some(mut apart) = rider.take_if(|rider| along.is_none() || rider.stages_along(piece) != along) {
            return side_by_side(entries, || self.send(piece, None), || apart.send(piece, None));
        }
        let Some(place) = along else {
            let Some((level, mut rest)) = self.split() else { return piece.settle(ops, self.total) };
            let mut deferred = piece.clone();
            deferred.spans[level.place].deferred = Some(level.y.clone());
            let range = level.range.as_mut().filter(|_| sequential);
            let contract = || range.into_iter().for_each(|range| range.add(ops, piece, level.place));
            return side_by_side(entries, contract, || rest.send(&deferred, None));
        };
        let accumulate = self.make_room(piece);
        let Level { y, range, stage, .. } = &mut self.levels[0];
        let mut destinations = vec![stage.destination(y, accumulate)];
        if let Some(rider) = &mut rider {
            let accumulate = rider.make_room(piece);
            let Level { y, stage, .. } = &mut rider.levels[0];
            destinations.push(stage.destination(y, accumulate));
        }
        let mut range = range.as_mut().filter(|_| sequential);
        if let Some(escort) = range.as_mut().and_then(|range| range.escort(piece, place)) {
            piece.multiply(ops, place, destinations, Some(escort));
        } else {
            let contract = || range.into_iter().for_each(|range| range.add(ops, piece, place));
            side_by_side(entries, contract, || piece.multiply(ops, place, destinations, None));
        }
        self.release(piece);
        rider.iter_mut().for_each(|rider| rider.release(piece));
    }

    fn flush(&mut self) {
        self.drain();
        if let Some((level, mut rest)) = self.split() {
            level.range.iter_mut().for_each(RangeSketch::flush);
            rest.flush();
        }
    }
}

impl<T: Real> Stage<T> {
    fn destination<'a>(&'a mut self, map: &'a AxisMap<T>, accumulate: bool) -> Destination<'a, T> {
        let end = volume(&lens(&self.spans));
        Destination { map, columns: None, target: &mut self.values[end - volume(&lens(&self.latest))..end], accumulate }
    }
}

/// A sum of blocks, each multiplied by a map along some axes.
pub struct Cascade<T> {
    pub(crate) levels: Vec<Level<T>>,
    pub(super) total: Total<T>,
    sequential: bool,
    /// The entries up to which a stage stacks products.
    pub(super) stage_entries: usize,
}

impl<T: Real> Clone for Cascade<T> {
    /// Stages are left behind, so the cascade must be flushed.
    fn clone(&self) -> Self {
        let levels =
            self.levels.iter().map(|level| Level::new(level.place, level.len, level.y.clone(), level.range.clone()));
        let total = Total { shape: self.total.shape.clone(), sums: self.total.sums.clone() };
        Self { levels: levels.collect(), total, ..*self }
    }
}

impl<T: Real> Cascade<T> {
    /// An empty sum over a tensor of this shape. Unless it is `sequential`, every X meets whole blocks.
    pub(super) fn new(levels: Vec<Level<T>>, mut shape: Vec<usize>, sequential: bool) -> Self {
        levels.iter().for_each(|level| shape[level.place] = level.y.width());
        let total = Total { sums: Sums::zeros(volume(&shape)), shape };
        Self { levels, total, sequential, stage_entries: usize::MAX }
    }

    fn path<'a>(&'a mut self, ops: &'a dyn TensorOps<T>) -> Path<'a, T> {
        Path {
            ops,
            levels: &mut self.levels,
            total: &mut self.total,
            sequential: self.sequential,
            stage_entries: self.stage_entries,
        }
    }

    /// Adds a block, also to the `rider`. Parts of it may wait in stages until the next flush.
    pub fn add(
        &mut self,
        ops: &dyn TensorOps<T>,
        region: &Region,
        values: Samples<'_, T>,
        weight: T,
        rider: Option<&mut Self>,
    ) {
        let piece = Piece::new(region, values, weight);
        if !self.sequential {
            for Level { place, range, .. } in &mut self.levels {
                range.iter_mut().for_each(|range| range.add(ops, &piece, *place));
            }
        }
        let send = || self.path(ops).send(&piece, rider.map(|rider| rider.path(ops)));
        // Entering the pool once saves a caller outside it from sleeping at every step.
        if values.len() < PARALLEL_ENTRIES { send() } else { rayon::scope(|_| send()) }
    }

    /// Brings the total up to date.
    pub fn flush(&mut self, ops: &dyn TensorOps<T>) {
        self.path(ops).flush();
    }

    /// Frees the flushed stages.
    pub(super) fn release_stages(&mut self) {
        self.levels.iter_mut().for_each(|level| level.stage.values = Buffer::default());
    }

    pub(super) fn level(&self, place: usize) -> Option<&Level<T>> {
        self.levels.iter().find(|level| level.place == place)
    }

    /// Lengthens an axis. If it has no map it is the slowest, so the total grows at its end.
    pub(super) fn grow(&mut self, place: usize, len: usize) {
        match self.levels.iter_mut().find(|level| level.place == place) {
            Some(level) => level.range.iter_mut().for_each(|range| range.grow(len)),
            None => {
                self.total.shape[place] = len;
                self.total.sums.grow(volume(&self.total.shape));
            }
        }
    }
}
