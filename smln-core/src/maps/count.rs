//! The maps of a survey: each fibre is added, with a random sign, to one column of each repeat.
//!
//! Fibres are numbered in storage order. A *run* of consecutive ones goes to consecutive columns, so the map is
//! applied by plain vector additions, and neighbours never share a column. Several runs in a row may take the
//! same columns, which are then still in cache. No file holds a survey, so these maps may change.

use std::ops::Range;
use std::sync::Arc;

use super::{Role, below, draw, keys};
use crate::base::real::Real;
use crate::scheme::survey::SurveyWidths;

/// The places at which a run's signs can start. Two runs with the same signs would add up coherently.
const SIGN_OFFSETS: usize = 1 << 12;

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

/// A map whose square is `repeats` times the identity on average.
pub struct CountMap<T> {
    key: u64,
    widths: SurveyWidths,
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
    /// The map of the axis at this place.
    pub fn new(seed: u64, place: usize, widths: SurveyWidths, signs: Arc<[T]>) -> Self {
        Self { key: keys(seed, Role::Survey, place).next().unwrap_or_default(), widths, signs }
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.widths.columns * self.widths.repeats
    }

    /// Visits the segments of some `fibres`, of which the first has the number `first` in the whole tensor.
    pub fn for_each_segment(&self, first: u64, fibres: Range<usize>, mut visit: impl FnMut(Segment)) {
        let SurveyWidths { columns, repeats, run: run_len, runs_together, .. } = self.widths;
        let mut run = first / run_len as u64;
        let mut lane = (first % run_len as u64) as usize;
        let mut fibre = fibres.start;
        while fibre < fibres.end {
            let len = (run_len - lane).min(fibres.end - fibre);
            // Each round of runs fills the columns once, from a random offset.
            let group = run / runs_together as u64;
            let per_round = columns.div_ceil(run_len) as u64;
            let round = group / per_round;
            let shift = (group % per_round) as usize * run_len + lane;
            for repeat in 0..repeats {
                let key = draw(self.key, repeat as u64);
                let column = (below(draw(key, round), columns) + shift) % columns;
                let bits = draw(!key, run);
                let sign = (bits >> 63) as usize * self.signs.len() / 2 + bits as usize % SIGN_OFFSETS + lane;
                let head = len.min(columns - column);
                visit(Segment { fibre, column: repeat * columns + column, sign, len: head });
                if head < len {
                    visit(Segment {
                        fibre: fibre + head,
                        column: repeat * columns,
                        sign: sign + head,
                        len: len - head,
                    });
                }
            }
            run = run.wrapping_add(1);
            lane = 0;
            fibre += len;
        }
    }
}
