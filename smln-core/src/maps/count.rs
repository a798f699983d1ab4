//! The maps of a survey: each fibre is added, with a random sign, to one column of each repeat.
//!
//! Fibres are numbered in storage order. A run of consecutive ones fills consecutive columns from a random
//! offset, so the map is applied by plain vector additions, and neighbours never share a column. No file
//! holds a survey, so these maps may change.

use std::ops::Range;
use std::sync::Arc;

use super::{Role, below, draw, keys};
use crate::base::real::Real;

/// The places at which a run's signs can start. Two runs with the same signs would add up coherently.
const SIGN_OFFSETS: usize = 1 << 14;

/// Consecutive fibres that go to consecutive columns.
#[derive(Clone, Copy)]
pub struct Segment {
    /// The first fibre, counted as the caller does.
    pub fibre: usize,
    pub column: usize,
    /// Where its signs start in [`CountMap::signs`].
    pub sign: usize,
    pub len: usize,
}

/// A map with `run × repeats` columns, whose square is `repeats` times the identity on average.
#[derive(Clone)]
pub struct CountMap<T> {
    key: u64,
    run: usize,
    repeats: usize,
    /// Random signs, and then their negatives.
    pub signs: Arc<[T]>,
}

/// Signs for maps whose runs are at most this long.
pub fn sign_table<T: Real>(seed: u64, longest_run: usize) -> Arc<[T]> {
    let key = keys(seed, Role::SurveySigns, 0).next().unwrap_or_default();
    let half = SIGN_OFFSETS + longest_run;
    let is_positive = |at: usize| (draw(key, (at % half) as u64) & 1 == 0) == (at < half);
    (0..2 * half).map(|at| if is_positive(at) { T::one() } else { -T::one() }).collect()
}

impl<T> CountMap<T> {
    /// One of a survey's independent maps, which are told apart by their `number`.
    pub fn new(seed: u64, number: usize, run: usize, repeats: usize, signs: Arc<[T]>) -> Self {
        Self { key: keys(seed, Role::Survey, number).next().unwrap_or_default(), run, repeats, signs }
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.run * self.repeats
    }

    /// Visits the segments of some `fibres`, of which the first has the number `first` in the whole tensor.
    pub fn for_each_segment(&self, first: u64, fibres: Range<usize>, mut visit: impl FnMut(Segment)) {
        let (mut run, mut lane) = (first / self.run as u64, (first % self.run as u64) as usize);
        let mut fibre = fibres.start;
        while fibre < fibres.end {
            let len = (self.run - lane).min(fibres.end - fibre);
            for repeat in 0..self.repeats {
                let bits = draw(draw(self.key, run), repeat as u64);
                let negated = (bits >> 31 & 1) as usize * self.signs.len() / 2;
                let sign = negated + bits as usize % SIGN_OFFSETS + lane;
                let (start, column) = (repeat * self.run, (below(bits, self.run) + lane) % self.run);
                let head = len.min(self.run - column);
                visit(Segment { fibre, column: start + column, sign, len: head });
                if head < len {
                    visit(Segment { fibre: fibre + head, column: start, sign: sign + head, len: len - head });
                }
            }
            (run, lane, fibre) = (run.wrapping_add(1), 0, fibre + len);
        }
    }
}
