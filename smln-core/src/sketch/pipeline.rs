//! Algorithm 2 for blocks: each passes through a step for each mode, and adds to the total at the end.
//!
//! A step adds the block's part of Ω and multiplies it by Yᵀ. A block that is thin along the step's
//! axis would only grow by that, so it carries Y along unapplied.

use super::pending::{NextStep, Pending};
use super::piece::{Destination, Piece, Span, Total, is_thin};
use super::range::RangeSketch;
use super::sums::Sums;
use crate::backend::ops::TensorOps;
use crate::base::grid::{Grid, Region};
use crate::base::real::Real;
use crate::base::threads::{in_pool, join};
use crate::maps::axis::AxisMap;
use crate::simd::samples::Samples;

/// Below this many entries, two halves of a step are not worth two threads.
const PARALLEL_ENTRIES: usize = 1 << 14;

/// One mode's step.
pub(super) struct Step<T> {
    pub place: usize,
    /// The axis's length, or `usize::MAX` if it grows.
    len: usize,
    pub y: AxisMap<T>,
    pub range: Option<RangeSketch<T>>,
    pending: Pending<T>,
}

impl<T: Real> Step<T> {
    pub fn new(place: usize, len: usize, y: AxisMap<T>, range: Option<RangeSketch<T>>) -> Self {
        Self { place, len, y, range, pending: Pending::default() }
    }
}

/// The steps that a piece has yet to pass, and where it ends.
struct Remaining<'a, T> {
    ops: &'a dyn TensorOps<T>,
    steps: &'a mut [Step<T>],
    total: &'a mut Total<T>,
    /// Whether X meets the piece as earlier steps have reduced it, and not the block as it came.
    sequential: bool,
    pending_entries: usize,
}

fn side_by_side(entries: usize, a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    if entries < PARALLEL_ENTRIES {
        a();
        b();
    } else {
        join(a, b);
    }
}

/// One line of Algorithm 2: adds the piece's part of Ω, and writes its products with the destinations' maps.
fn contract_and_multiply<T: Real>(
    ops: &dyn TensorOps<T>,
    piece: &Piece<'_, T>,
    place: usize,
    mut range: Option<&mut RangeSketch<T>>,
    mut destinations: Vec<Destination<'_, T>>,
) {
    if let Some(fused) = range.as_mut().and_then(|range| range.fused_contraction(piece, place)) {
        return piece.multiply(ops, place, destinations, Some(fused));
    }
    let mut contract = || {
        if let Some(range) = range.as_mut() {
            range.add(ops, piece, place);
        }
    };
    let mut multiply = || piece.multiply(ops, place, std::mem::take(&mut destinations), None);
    side_by_side(piece.values.len(), &mut contract, &mut multiply);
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

    /// The axis along which the first step would reduce the piece, unless it defers its map. The last
    /// step always defers, since its product goes straight to the total.
    fn reduces_along(&self, piece: &Piece<'_, T>) -> Option<usize> {
        let [step, _, ..] = &*self.steps else { return None };
        (!is_thin(&step.y, piece.spans[step.place].len)).then_some(step.place)
    }

    /// Takes the piece through the steps, and through those of the `error_sketch`. If both start by
    /// reducing the same axis, they share one reading of it.
    fn send(&mut self, piece: &Piece<'_, T>, error_sketch: Option<Remaining<'_, T>>) {
        let along = self.reduces_along(piece);
        match error_sketch {
            Some(mut apart) if along.is_none() || apart.reduces_along(piece) != along => {
                side_by_side(piece.values.len(), &mut || self.send(piece, None), &mut || apart.send(piece, None));
            }
            _ if self.steps.is_empty() => piece.add_to_total(self.ops, self.total),
            _ if along.is_none() => self.defer_first_map(piece),
            sharing => self.apply_first_map(piece, sharing),
        }
    }

    /// Adds to the first step's Ω, and sends the piece on with that step's Y unapplied.
    fn defer_first_map(&mut self, piece: &Piece<'_, T>) {
        let ops = self.ops;
        let sequential = self.sequential;
        let Some((step, mut rest)) = self.split() else { return };
        let mut deferred = piece.clone();
        deferred.spans[step.place].deferred = Some(step.y.clone());
        let mut range = step.range.as_mut().filter(|_| sequential);
        let mut contract = || {
            if let Some(range) = range.as_mut() {
                range.add(ops, piece, step.place);
            }
        };
        side_by_side(piece.values.len(), &mut contract, &mut || rest.send(&deferred, None));
    }

    /// Adds to the first step's Ω, and leaves the piece's product with its Y to wait for the next step.
    fn apply_first_map(&mut self, piece: &Piece<'_, T>, mut error_sketch: Option<Remaining<'_, T>>) {
        let ops = self.ops;
        let sequential = self.sequential;
        let accumulate = self.make_room(piece);
        let Step { place, y, range, pending, .. } = &mut self.steps[0];
        let mut destinations = vec![pending.destination(y, accumulate)];
        if let Some(error_sketch) = &mut error_sketch {
            let accumulate = error_sketch.make_room(piece);
            let Step { y, pending, .. } = &mut error_sketch.steps[0];
            destinations.push(pending.destination(y, accumulate));
        }
        contract_and_multiply(ops, piece, *place, range.as_mut().filter(|_| sequential), destinations);
        self.drain_if_complete(piece);
        if let Some(error_sketch) = &mut error_sketch {
            error_sketch.drain_if_complete(piece);
        }
    }

    fn next_step(&self) -> NextStep {
        let next = &self.steps[1];
        NextStep { place: next.place, len: next.len, width: next.y.width() }
    }

    /// Makes room for the piece's product with the first Y, and says whether it adds to the one before.
    fn make_room(&mut self, piece: &Piece<'_, T>) -> bool {
        let next = self.next_step();
        let step = &mut self.steps[0];
        let mut product = piece.spans.clone();
        product[step.place] = Span::whole(step.y.width());
        if step.pending.ends_with(&product) {
            return true;
        }
        if !step.pending.stack(&product, next) {
            self.drain();
            self.steps[0].pending.restart(product, next, self.pending_entries);
        }
        false
    }

    /// Sends the first step's products on if no block after this piece can join them.
    fn drain_if_complete(&mut self, piece: &Piece<'_, T>) {
        let step = &self.steps[0];
        let ends_axis = piece.spans[step.place].range().end == step.len;
        if ends_axis && step.pending.is_full(self.next_step()) {
            self.drain();
        }
    }

    /// Sends the first step's products on.
    fn drain(&mut self) {
        if let Some((step, mut rest)) = self.split()
            && let Some(products) = step.pending.take()
        {
            rest.send(&products, None);
        }
    }

    fn flush(&mut self) {
        self.drain();
        if let Some((step, mut rest)) = self.split() {
            if let Some(range) = &mut step.range {
                range.flush();
            }
            rest.flush();
        }
    }
}

/// A sum of blocks, each multiplied by a map along some axes.
pub struct Pipeline<T> {
    pub(super) steps: Vec<Step<T>>,
    pub(super) total: Total<T>,
    sequential: bool,
    /// The entries up to which a step stacks its products.
    pub(super) pending_entries: usize,
}

impl<T: Real> Clone for Pipeline<T> {
    /// Pending products are left behind, so the pipeline must be flushed.
    fn clone(&self) -> Self {
        let steps = self.steps.iter().map(|step| Step::new(step.place, step.len, step.y.clone(), step.range.clone()));
        let total = Total { shape: self.total.shape.clone(), sums: self.total.sums.clone() };
        Self { steps: steps.collect(), total, ..*self }
    }
}

impl<T: Real> Pipeline<T> {
    /// An empty sum over a tensor of this shape. Unless it is `sequential`, every X meets whole blocks.
    pub(super) fn new(steps: Vec<Step<T>>, mut shape: Vec<usize>, sequential: bool) -> Self {
        for step in &steps {
            shape[step.place] = step.y.width();
        }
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

    /// Adds a block, also to the `error_sketch`. Parts of it may be pending until the next flush.
    #[inline(never)]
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
                if let Some(range) = range {
                    range.add(ops, &piece, *place);
                }
            }
        }
        let mut error_sketch = error_sketch.map(|error_sketch| error_sketch.remaining(ops));
        let mut send = || self.remaining(ops).send(&piece, error_sketch.take());
        // Entering the pool once saves a caller outside it from sleeping at every step.
        if values.len() < PARALLEL_ENTRIES { send() } else { in_pool(&mut send) }
    }

    /// Brings the total up to date.
    pub fn flush(&mut self, ops: &dyn TensorOps<T>) {
        self.remaining(ops).flush();
    }

    /// Frees the memory of pending products, after a flush.
    pub(super) fn release_pending(&mut self) {
        for step in &mut self.steps {
            step.pending = Pending::default();
        }
    }

    pub(super) fn step(&self, place: usize) -> Option<&Step<T>> {
        self.steps.iter().find(|step| step.place == place)
    }

    /// Lengthens an axis. If it has no map it is the slowest, so the total grows at its end.
    pub(super) fn grow(&mut self, place: usize, len: usize) {
        match self.steps.iter_mut().find(|step| step.place == place) {
            Some(step) => {
                if let Some(range) = &mut step.range {
                    range.grow(len);
                }
            }
            None => {
                self.total.shape[place] = len;
                self.total.sums.grow(self.total.shape.volume());
            }
        }
    }
}
