//! Some entries of a part with all their neighbours, to fit weights to.

use std::ops::Range;

use smln_core::internal::Grid;

use super::folding::Span;
use super::neighbours::{LEFT, Neighbours, RIGHT};
use super::parts::Part;
use crate::base::work::{LANES, even_share, pick, sum_of, vectorised};

/// Entries are drawn in runs of this many along a row.
pub const RUN: usize = 2 * LANES;

/// Fills a slice with the whole tensor's levels from some position on. None is a negative zero.
pub type Source<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

/// For each run, a line of numbers for each of these: the level less its nearest left neighbour, that neighbour, and each
/// other neighbour less that one. An entry that lacks any of them is all zeros.
pub struct SampledRuns {
    pub lines: Vec<[f64; RUN]>,
    /// For each run, 1 for an entry that is whole, and else 0.
    pub is_whole: Vec<[f64; RUN]>,
    /// The share of its entries that are coded.
    pub coded_share: f64,
    pub lines_per_run: usize,
}

/// The columns of a row from [`LEFT`] before a run to [`RIGHT`] after it.
type Padded = [f64; LEFT + RUN + RIGHT];

fn load_padded(source: Source<'_>, part: &Part, row: usize, column: usize, padded: &mut Padded) {
    let len = part.row_len();
    let first = column.saturating_sub(LEFT);
    let start = first + LEFT - column;
    let end = start + len.min(column + RUN + RIGHT) - first;
    source(part.in_whole(row * len + first), &mut padded[start..end]);
    let first = padded[start];
    let last = padded[end - 1];
    padded[..start].fill(first);
    padded[end..].fill(last);
}

impl SampledRuns {
    /// About `wanted` of the entries at some positions, which start and end with a row or lie within one.
    pub fn draw(
        source: Source<'_>,
        span: Span,
        part: &Part,
        neighbours: &Neighbours,
        positions: Range<usize>,
        wanted: usize,
    ) -> Self {
        let len = part.row_len();
        let width = len.min(positions.len());
        let runs_in_row = width.div_ceil(RUN);
        let all_runs = positions.len() / width * runs_in_row;
        let runs = (wanted * runs_in_row).div_ceil(width).min(all_runs);
        let lines_per_run = neighbours.count() + 1;
        let mut sample = Self {
            lines: vec![[0.0; RUN]; runs * lines_per_run],
            is_whole: Vec::new(),
            coded_share: 0.0,
            lines_per_run,
        };

        let mut own: Padded = [0.0; _];
        let mut earlier = vec![own; neighbours.earlier_rows()];
        let mut distances = Vec::new();
        let mut drawn = 0;
        let mut coded = 0;
        for (at, lines) in sample.lines.chunks_exact_mut(lines_per_run).enumerate() {
            let run = pick(even_share(at, runs, all_runs), positions.start + at);
            let row = positions.start / len + run / runs_in_row;
            let offset = run % runs_in_row * RUN;
            let column = positions.start % len + offset;
            let index = neighbours.outer().unravel(row);
            neighbours.distances(&index, &mut distances);
            for (padded, &distance) in earlier.iter_mut().zip(&distances) {
                if distance == 0 {
                    padded.fill(span.nearest_zero())
                } else {
                    load_padded(source, part, row - distance, column, padded)
                }
            }
            load_padded(source, part, row, column, &mut own);
            if column == 0 {
                own[..LEFT].fill(earlier.first().map_or(span.nearest_zero(), |above| above[LEFT]));
            }
            let count = RUN.min(width - offset);
            drawn += count;
            coded += own[LEFT..][..count].iter().filter(|level| !level.is_nan()).count();
            own[LEFT + count..].fill(f64::NAN);
            sample.is_whole.push(vectorised!(fill_lines(lines, &own, &earlier, neighbours)));
        }
        sample.coded_share = coded as f64 / drawn as f64;
        sample
    }

    pub fn whole_entries(&self) -> f64 {
        sum_of(self.is_whole.as_flattened(), |one| one)
    }

    pub fn runs(&self) -> impl Iterator<Item = &[[f64; RUN]]> {
        self.lines.chunks_exact(self.lines_per_run)
    }
}

/// Returns which entries are whole.
#[inline(always)]
fn fill_lines(lines: &mut [[f64; RUN]], own: &Padded, earlier: &[Padded], neighbours: &Neighbours) -> [f64; RUN] {
    let run = |row: &Padded, column: usize| -> [f64; RUN] { *row[column..].first_chunk().expect("rows are padded") };
    let nearest = run(own, LEFT - 1);
    let mut total = [0.0; RUN];
    for (at, line) in lines.iter_mut().enumerate() {
        *line = match at.checked_sub(LEFT + 1) {
            None => run(own, LEFT - at),
            Some(at) => run(&earlier[neighbours.earlier[at].row], neighbours.earlier[at].column),
        };
        for lane in 0..RUN {
            line[lane] -= nearest[lane];
            total[lane] += line[lane];
        }
    }
    lines[1] = nearest;
    for line in lines {
        for lane in 0..RUN {
            line[lane] = if total[lane].is_nan() { 0.0 } else { line[lane] };
        }
    }
    for total in &mut total {
        *total = if total.is_nan() { 0.0 } else { 1.0 };
    }
    total
}
