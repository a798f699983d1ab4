//! The encoder's choice of weights for each block of a part. None of it is part of the format.

use std::ops::Range;

use smln_core::internal::{Grid, Parallel};

use super::estimate;
use super::fit::{Residuals, fit};
use super::folding::Span;
use super::history::STRETCH;
use super::neighbours::Neighbours;
use super::parts::Part;
use super::sample::{SampledRuns, Source};
use super::weights::Weights;
use crate::base::work::{even_share, pick};

/// About the entries that share their weights, and the least for which a row or a slice has its own.
const BLOCK_ENTRIES: usize = 24_000;
const LEAST_BLOCK_ENTRIES: usize = 1 << 12;
/// A large part has larger blocks, so that it has about this many.
const MANY_BLOCKS: usize = 16;
/// The first row has nothing above it, so it is a block too unless it is shorter than this.
const LEAST_FIRST_ROW: usize = 64;
/// The entries that weights are fitted to.
const SAMPLED: usize = 2048;
/// A fit that saves so many bits an entry started from poor scales, and is made again.
const LARGE_SAVING: f64 = 0.3;
/// A sample is at most this share of a block, unless that leaves it fewer than half of those.
const SAMPLED_SHARE: usize = 12;

/// An estimate looks at about this share of the entries, in no more than so many blocks.
const ESTIMATED_SHARE: usize = 32;
const ESTIMATED_BLOCKS: usize = 32;

/// The weights from some position of a part on.
pub struct Change {
    pub position: usize,
    pub weights: Weights,
}

/// Each starts where a stretch does.
fn blocks(part: &Part) -> Vec<Range<usize>> {
    let row = part.row_len();
    let slice = part.shape[part.shape.len().saturating_sub(2)..].volume();
    let (span, grain) = if row >= LEAST_BLOCK_ENTRIES {
        (row, STRETCH)
    } else if slice >= LEAST_BLOCK_ENTRIES {
        (slice, row)
    } else {
        (part.entries(), slice)
    };
    let wanted = BLOCK_ENTRIES.max(part.entries() / MANY_BLOCKS);
    let len = span.div_ceil((span / wanted).max(1)).next_multiple_of(grain);
    let mut blocks = Vec::new();
    for start in (0..part.entries()).step_by(span) {
        let end = start + span;
        blocks.extend((start..end).step_by(len).map(|first| first..end.min(first + len)));
    }
    if blocks[0].len() > row && row >= LEAST_FIRST_ROW {
        blocks[0].start = row;
        blocks.insert(0, 0..row);
    }
    blocks
}

/// Weights for a block of so many entries, with their residuals and the bits an entry that they save.
struct Fitted {
    weights: Weights,
    residuals: Residuals,
    saving: f64,
}

fn refit(sample: &SampledRuns, present: &Weights, entries: usize) -> Fitted {
    let residuals = Residuals::of(sample, present);
    let cost = residuals.cost(sample);
    let fitted_from = |residuals: &Residuals| {
        let weights = fit(sample, residuals, entries);
        let residuals = Residuals::of(sample, &weights);
        Fitted { saving: cost - residuals.cost(sample), weights, residuals }
    };
    let first = fitted_from(&residuals);
    if first.saving > LARGE_SAVING { fitted_from(&first.residuals) } else { first }
}

/// New weights wherever they save more bits than they take.
pub fn changes(source: Source<'_>, span: Span, part: &Part, neighbours: &Neighbours) -> Vec<Change> {
    let first = Weights::first(neighbours.count());
    let mut changes: Vec<Change> = Vec::new();
    for block in blocks(part) {
        let present = changes.last().map_or(&first, |change| &change.weights);
        let wanted = (block.len() / SAMPLED_SHARE).clamp(SAMPLED / 2, SAMPLED);
        let sample = SampledRuns::draw(source, span, part, neighbours, block.clone(), wanted);
        let Fitted { weights, saving, .. } = refit(&sample, present, block.len());
        // Weights suit their own sample better than the other entries.
        let sampled = sample.whole_entries().max(1.0);
        let entries = block.len() as f64 * sample.coded_share;
        let overfit = neighbours.count() as f64 * (entries / sampled - 1.0).max(0.0);
        let pays = saving * entries - overfit > present.bits_to(&weights);
        // The first weights serve for more than their block.
        let is_first = changes.len() < 2 && block.len() >= LEAST_BLOCK_ENTRIES / 2 && saving > 0.0;
        if pays || is_first {
            changes.push(Change { position: block.start, weights });
        }
    }
    changes
}

/// About the bytes that a part's levels take.
pub fn estimate(source: Source<'_>, part: &Part, span: Span) -> f64 {
    let neighbours = Neighbours::of(&part.shape);
    let blocks = blocks(part);
    let count = (part.entries() / (ESTIMATED_SHARE * SAMPLED / 2)).clamp(4, ESTIMATED_BLOCKS).min(blocks.len());
    let bits = (0..count).map_parallel(|at| {
        // One block stands for each share of them.
        let share = &blocks[even_share(at, count, blocks.len())];
        let positions = share[0].start..share[share.len() - 1].end;
        let position = pick(positions.clone(), at);
        let block = share.iter().find(|block| block.contains(&position)).expect("blocks leave no gaps");
        let sample = SampledRuns::draw(source, span, part, &neighbours, block.clone(), SAMPLED / 2);
        let fitted = refit(&sample, &Weights::first(neighbours.count()), block.len());
        let for_each = estimate::bits_for_each(&sample, &fitted.residuals, &neighbours, span.lowest);
        let at_worst = (span.highest - span.lowest + 1.0).log2();
        for_each.unwrap_or(at_worst) * sample.coded_share * positions.len() as f64
    });
    bits.iter().sum::<f64>() / 8.0
}
