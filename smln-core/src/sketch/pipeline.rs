//! Algorithm 2 for blocks: each passes through the modes in order, and adds to the total at the end.
//!
//! Between two modes is a pending. It holds the product of one until the next can take it well: it sums
//! blocks that follow each other along the axis just reduced, and stacks those that follow each other
//! along the next, so that the total is swept once for many slices and not once for each.

use super::piece::{Destination, Piece, Span, Total, is_thin, lens};
use super::range::RangeSketch;
use super::sums::Sums;
use crate::backend::ops::TensorOps;
use crate::base::buffer::Buffer;
use crate::base::grid::{Grid, Region};
use crate::base::real::Real;
use crate::maps::axis::AxisMap;
use crate::simd::isa::LINE;
use crate::simd::samples::Samples;

/// Below this many entries, two halves of a step are not worth two threads.
const PARALLEL_ENTRIES: usize = 1 << 14;

/// Products that wait for the next mode.
struct Pending<T> {
    values: Buffer<T>,
    /// What the pending holds; empty if nothing.
    spans: Vec<Span<T>>,
    /// The spans of the latest product, which ends `values`' used part.
    latest: Vec<Span<T>>,
    /// The entries that it may hold.
    capacity: usize,
}

/// One mode's step.
pub(crate) struct Step<T> {
    pub place: usize,
    /// The axis's length, or `usize::MAX` if it grows.
    len: usize,
    pub y: AxisMap<T>,
    pub range: Option<RangeSketch<T>>,
    pending: Pending<T>,
}

impl<T: Real> Step<T> {
    pub fn new(place: usize, len: usize, y: AxisMap<T>, range: Option<RangeSketch<T>>) -> Self {
        let pending = Pending { values: Buffer::default(), spans: Vec::new(), latest: Vec::new(), capacity: 0 };
        Self { place, len, y, range, pending }
    }
}

/// The steps that a piece has yet to pass, and where it ends.
struct Remaining<'a, T> {
    ops: &'a dyn TensorOps<T>,
    steps: &'a mut [Step<T>],
    total: &'a mut Total<T>,
    sequential: bool,
    pending_entries: usize,
}

fn side_by_side(entries: usize, a: impl FnOnce() + Send, b: impl FnOnce() + Send) {
    if entries < PARALLEL_ENTRIES {
        a();
        b();
    } else {
        rayon::join(a, b);
    }
}

impl<T: Real> Remaining<'_, T> {
    fn split(&mut self) -> Option<(&mut Step<T>, Remaining<'_, T>)> {
        let (step, steps) = self.steps.split_first_mut()?;
        Some((
            step,
            Remaining {
                ops: self.ops,
                steps,
                total: self.total,
                sequential: self.sequential,
                pending_entries: self.pending_entries,
            },
        ))
    }

    /// The axis along which the first step would write the piece to its pending, unless it defers.
    fn reduces_along(&self, piece: &Piece<'_, T>) -> Option<usize> {
        let [step, _, ..] = &*self.steps else { return None };
        (!is_thin(&step.y, piece.spans[step.place].len)).then_some(step.place)
    }

    /// Passes on what the first step's pending holds.
    fn drain(&mut self) {
        let Some((Step { pending, .. }, mut rest)) = self.split() else { return };
        if !pending.spans.is_empty() {
            let spans = std::mem::take(&mut pending.spans);
            let values = Samples::Native(&pending.values[..lens(&spans).volume()]);
            rest.send(&Piece { values, spans, weight: T::one() }, None);
        }
    }

    /// Makes room in the first step's pending for the piece's product, and says whether it is to be
    /// added to the one before.
    fn make_room(&mut self, piece: &Piece<'_, T>) -> bool {
        let [step, next, ..] = &*self.steps else { unreachable!("the last step has no pending") };
        let (mut spans, along) = (piece.spans.clone(), next.place);
        spans[step.place] = Span::whole(step.y.width());
        let (entries, held) = (lens(&spans).volume(), &step.pending.spans);
        if !held.is_empty() && step.pending.latest == spans {
            return true;
        }
        let stacks = spans[along].len < next.len && spans[..along].iter().all(|span| span.len == 1);
        let follows = !held.is_empty()
            && held[along].range().end == spans[along].start
            && (0..spans.len()).all(|place| place == along || held[place] == spans[place]);
        if stacks && follows && lens(held).volume() + entries <= step.pending.capacity {
            self.steps[0].pending.spans[along].len += spans[along].len;
        } else {
            let slab = entries / spans[along].len;
            let wanted = (next.y.width() / 2).next_multiple_of(2 * LINE).next_multiple_of(spans[along].len);
            let slices = wanted.min(next.len).min(self.pending_entries / slab);
            self.drain();
            let pending = &mut self.steps[0].pending;
            pending.capacity = if stacks { entries.max(slices * slab) } else { entries };
            pending.values.scratch(pending.capacity);
            pending.spans = spans.clone();
        }
        self.steps[0].pending.latest = spans;
        false
    }

    /// Drains the first step's pending if no later block can join what it holds.
    fn release(&mut self, piece: &Piece<'_, T>) {
        let [step, next, ..] = &*self.steps else { return };
        let pending = &step.pending;
        let full = lens(&pending.spans).volume() + lens(&pending.latest).volume() > pending.capacity;
        if piece.spans[step.place].range().end == step.len
            && (full || pending.spans[next.place].range().end == next.len)
        {
            self.drain();
        }
    }

    /// Takes the piece through the steps. The `error_sketch` takes it too, from the same reading if it can.
    fn send(&mut self, piece: &Piece<'_, T>, mut error_sketch: Option<Remaining<'_, T>>) {
        let (ops, sequential, entries) = (self.ops, self.sequential, piece.values.len());
        let along = self.reduces_along(piece);
        if let Some(mut apart) =
            error_sketch.take_if(|error_sketch| along.is_none() || error_sketch.reduces_along(piece) != along)
        {
            return side_by_side(entries, || self.send(piece, None), || apart.send(piece, None));
        }
        let Some(place) = along else {
            let Some((step, mut rest)) = self.split() else { return piece.add_to_total(ops, self.total) };
            let mut deferred = piece.clone();
            deferred.spans[step.place].deferred = Some(step.y.clone());
            let range = step.range.as_mut().filter(|_| sequential);
            let contract = || range.into_iter().for_each(|range| range.add(ops, piece, step.place));
            return side_by_side(entries, contract, || rest.send(&deferred, None));
        };
        let accumulate = self.make_room(piece);
        let Step { y, range, pending, .. } = &mut self.steps[0];
        let mut destinations = vec![pending.destination(y, accumulate)];
        if let Some(error_sketch) = &mut error_sketch {
            let accumulate = error_sketch.make_room(piece);
            let Step { y, pending, .. } = &mut error_sketch.steps[0];
            destinations.push(pending.destination(y, accumulate));
        }
        let mut range = range.as_mut().filter(|_| sequential);
        if let Some(fused) = range.as_mut().and_then(|range| range.fused_contraction(piece, place)) {
            piece.multiply(ops, place, destinations, Some(fused));
        } else {
            let contract = || range.into_iter().for_each(|range| range.add(ops, piece, place));
            side_by_side(entries, contract, || piece.multiply(ops, place, destinations, None));
        }
        self.release(piece);
        error_sketch.iter_mut().for_each(|error_sketch| error_sketch.release(piece));
    }

    fn flush(&mut self) {
        self.drain();
        if let Some((step, mut rest)) = self.split() {
            step.range.iter_mut().for_each(RangeSketch::flush);
            rest.flush();
        }
    }
}

impl<T: Real> Pending<T> {
    fn destination<'a>(&'a mut self, map: &'a AxisMap<T>, accumulate: bool) -> Destination<'a, T> {
        let end = lens(&self.spans).volume();
        Destination { map, columns: None, target: &mut self.values[end - lens(&self.latest).volume()..end], accumulate }
    }
}

/// A sum of blocks, each multiplied by a map along some axes.
pub struct Pipeline<T> {
    pub(crate) steps: Vec<Step<T>>,
    pub(super) total: Total<T>,
    sequential: bool,
    /// The entries up to which a pending stacks products.
    pub(super) pending_entries: usize,
}

impl<T: Real> Clone for Pipeline<T> {
    /// Stages are left behind, so the pipeline must be flushed.
    fn clone(&self) -> Self {
        let steps = self.steps.iter().map(|step| Step::new(step.place, step.len, step.y.clone(), step.range.clone()));
        let total = Total { shape: self.total.shape.clone(), sums: self.total.sums.clone() };
        Self { steps: steps.collect(), total, ..*self }
    }
}

impl<T: Real> Pipeline<T> {
    /// An empty sum over a tensor of this shape. Unless it is `sequential`, every X meets whole blocks.
    pub(super) fn new(steps: Vec<Step<T>>, mut shape: Vec<usize>, sequential: bool) -> Self {
        steps.iter().for_each(|step| shape[step.place] = step.y.width());
        let total = Total { sums: Sums::zeros(shape.volume()), shape };
        Self { steps, total, sequential, pending_entries: usize::MAX }
    }

    fn remaining<'a>(&'a mut self, ops: &'a dyn TensorOps<T>) -> Remaining<'a, T> {
        Remaining {
            ops,
            steps: &mut self.steps,
            total: &mut self.total,
            sequential: self.sequential,
            pending_entries: self.pending_entries,
        }
    }

    /// Adds a block, also to the `error_sketch`. Parts of it may wait in stages until the next flush.
    pub fn add(
        &mut self,
        ops: &dyn TensorOps<T>,
        region: &Region,
        values: Samples<'_, T>,
        weight: T,
        error_sketch: Option<&mut Self>,
    ) {
        let piece = Piece::new(region, values, weight);
        if !self.sequential {
            for Step { place, range, .. } in &mut self.steps {
                range.iter_mut().for_each(|range| range.add(ops, &piece, *place));
            }
        }
        let send = || self.remaining(ops).send(&piece, error_sketch.map(|error_sketch| error_sketch.remaining(ops)));
        // Entering the pool once saves a caller outside it from sleeping at every step.
        if values.len() < PARALLEL_ENTRIES { send() } else { rayon::scope(|_| send()) }
    }

    /// Brings the total up to date.
    pub fn flush(&mut self, ops: &dyn TensorOps<T>) {
        self.remaining(ops).flush();
    }

    /// Frees the flushed stages.
    pub(super) fn release_pending(&mut self) {
        self.steps.iter_mut().for_each(|step| step.pending.values = Buffer::default());
    }

    pub(super) fn step(&self, place: usize) -> Option<&Step<T>> {
        self.steps.iter().find(|step| step.place == place)
    }

    /// Lengthens an axis. If it has no map it is the slowest, so the total grows at its end.
    pub(super) fn grow(&mut self, place: usize, len: usize) {
        match self.steps.iter_mut().find(|step| step.place == place) {
            Some(step) => step.range.iter_mut().for_each(|range| range.grow(len)),
            None => {
                self.total.shape[place] = len;
                self.total.sums.grow(self.total.shape.volume());
            }
        }
    }
}
