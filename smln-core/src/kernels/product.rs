//! `B = A ×ₖ Yᵀ` for sparse maps. Several maps share one reading of A.

use std::ops::Range;

use rayon::prelude::*;

use super::gather::{Columns, with_lines, with_tile};
use super::isa::{Isa, Kernel, LOOKAHEAD_BYTES, Lookahead, dispatch, prefetch};
use super::transpose::transpose_with;
use super::{LINE, Samples, Tiled, load_line, strip_lines, with_samples};
use crate::grid::Dims;
use crate::matrix::{MatMut, spans};
use crate::real::Real;

/// Rows of a tile, so that it takes half a megabyte.
const TILE_ROWS: usize = 2048;
/// Entries that one task takes.
const TASK_ENTRIES: usize = 1 << 16;

/// The indices of the axis that one call may cover.
pub fn segment_len(dims: Dims) -> usize {
    if dims.right < LINE { TILE_ROWS / dims.right } else { TILE_ROWS }
}

/// A map, and the (left, width, right) tensor that its product is written or added to.
pub struct Output<'a, T> {
    /// The map's rows for the segment.
    pub columns: Columns<T>,
    /// The product.
    pub target: &'a mut [T],
    /// Whether to add to `target`.
    pub accumulate: bool,
}

struct Part<'a, T> {
    columns: &'a Columns<T>,
    target: MatMut<'a, T>,
    accumulate: bool,
}

struct Task<'a, S: Tiled<T>, T> {
    /// From the task's first entry on.
    source: &'a [S],
    dims: Dims,
    rows: usize,
    lefts: usize,
    width: usize,
    parts: Vec<Part<'a, T>>,
    tile: &'a mut [S::Packed],
    /// Where a narrow strip's sums wait to be transposed back.
    sums: &'a mut [T],
}

impl<S: Tiled<T>, T: Real> Task<'_, S, T> {
    /// One strip of contiguous fibres. Lanes past its end hold other data, and are never stored.
    #[inline(always)]
    fn wide<I: Isa, const K: usize>(&mut self, left: usize, strip: Range<usize>) {
        let Dims { n, right, .. } = self.dims;
        let rows = self.tile.as_chunks_mut::<LINE>().0.as_chunks_mut::<K>().0;
        for (i, row) in rows[..self.rows].iter_mut().enumerate() {
            let source = &self.source[(left * n + i) * right + strip.start..];
            for (k, line) in row.iter_mut().enumerate() {
                load_line(&source[k * LINE..], line);
            }
        }
        let next = if strip.end < self.width {
            left * n * right + strip.end.max(strip.start + 64 / size_of::<S>())
        } else {
            (left + 1) * n * right
        };
        let steps = self.parts.iter().map(|part| part.columns.width()).sum();
        let mut ahead =
            Lookahead::new(self.source.as_ptr().wrapping_add(next), right, strip_lines::<T>() * LINE, self.rows, steps);
        for part in &mut self.parts {
            let mut gather = part.columns.over::<S, K>(self.tile, K * LINE);
            for column in 0..part.columns.width() {
                ahead.step();
                if part.accumulate && gather.is_empty(column) {
                    continue;
                }
                let target = &mut part.target.row_mut(left * part.columns.width() + column)[strip.clone()];
                let zero = [[T::zero(); LINE]; K];
                if let Some(lines) = target.as_chunks_mut::<LINE>().0.first_chunk_mut::<K>() {
                    (0..size_of_val(lines))
                        .step_by(64)
                        .for_each(|offset| prefetch(lines.as_ptr().wrapping_add(K).cast::<u8>().wrapping_add(offset)));
                    *lines = gather.add::<I>(column, if part.accumulate { *lines } else { zero });
                } else {
                    store(gather.add::<I>(column, zero).as_flattened(), target, part.accumulate);
                }
            }
        }
    }

    /// One strip of left indices, transposed so that they are the lanes.
    #[inline(always)]
    fn narrow<I: Isa, const K: usize>(&mut self, isa: I, strip: Range<usize>) {
        let (Dims { n, right, .. }, lanes) = (self.dims, K * LINE);
        let tile = &mut self.tile[..self.rows * right * lanes];
        transpose_with(
            isa,
            (&self.source[strip.start * n * right..], n * right),
            (strip.len(), self.rows * right),
            (tile, lanes),
        );
        // The next strip is one stretch of memory, or nearly. Where it is large, it would only push the tile out.
        let span = (lanes * n * right * size_of::<S>()).min(LOOKAHEAD_BYTES) / 64;
        let steps = self.parts.iter().map(|part| part.columns.width() * right).sum();
        let mut ahead =
            Lookahead::new(self.source.as_ptr().wrapping_add(strip.end * n * right).cast::<u8>(), 64, 64, span, steps);
        for part in &mut self.parts {
            let slab = part.columns.width() * right;
            let (sums, turned) = self.sums.split_at_mut(slab * lanes);
            let rows = sums.as_chunks_mut::<LINE>().0.as_chunks_mut::<K>().0;
            for channel in 0..right {
                let mut gather = part.columns.over::<S, K>(&tile[channel * lanes..], right * lanes);
                for column in 0..part.columns.width() {
                    ahead.step();
                    rows[column * right + channel] = gather.add::<I>(column, [[T::zero(); LINE]; K]);
                }
            }
            let target = &mut part.target.contiguous()[strip.start * slab..strip.end * slab];
            transpose_with(
                isa,
                (&*sums, lanes),
                (slab, strip.len()),
                (if part.accumulate { turned } else { target }, slab),
            );
            if part.accumulate {
                store(turned, target, true);
            }
        }
    }
}

#[inline(always)]
fn store<T: Real>(values: &[T], target: &mut [T], accumulate: bool) {
    if accumulate {
        target.iter_mut().zip(values).for_each(|(sum, &term)| *sum = *sum + term);
    } else {
        target.copy_from_slice(&values[..target.len()]);
    }
}

impl<S: Tiled<T>, T: Real> Kernel for Task<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(mut self, isa: I) {
        let lanes = strip_lines::<T>() * LINE;
        if self.dims.right < LINE {
            for strip in spans(self.lefts, lanes) {
                with_lines!(strip.len().div_ceil(LINE), self.narrow::<I>(isa, strip));
            }
            return;
        }
        for left in 0..self.lefts {
            for strip in spans(self.width, lanes) {
                with_lines!(strip.len().div_ceil(LINE), self.wide::<I>(left, strip));
            }
        }
    }
}

/// Applies each output's map to the indices `segment` of the axis.
pub fn sparse_product<T: Real>(
    source: Samples<'_, T>,
    dims: Dims,
    segment: Range<usize>,
    outputs: &mut [Output<'_, T>],
) {
    let (Dims { left, n, right }, rows, lanes) = (dims, segment.len(), strip_lines::<T>() * LINE);
    assert!(source.len() == left * n * right && segment.end <= n);
    let widest = outputs.iter().map(|output| output.columns.width()).max().unwrap_or(0);
    let fibres = (TASK_ENTRIES / rows).max(8 * lanes).next_multiple_of(lanes);
    let (lefts, width, tile_rows) = match right {
        ..LINE => ((fibres / right).next_multiple_of(lanes), right, rows * right),
        _ if right <= fibres => (fibres / right, right, rows),
        _ => (1, right.div_ceil(right.div_ceil(fibres)).next_multiple_of(lanes), rows),
    };
    let boxes = spans(left, lefts).flat_map(|lefts| spans(right, width).map(move |columns| (lefts.clone(), columns)));
    let mut tasks: Vec<_> = boxes.map(|(lefts, columns)| (lefts, columns, Vec::new())).collect();
    for Output { columns, target, accumulate } in outputs {
        let tiles = MatMut::new(target, left * columns.width(), right).into_tiles(lefts * columns.width(), width);
        for ((.., parts), target) in tasks.iter_mut().zip(tiles) {
            parts.push(Part { columns, target, accumulate: *accumulate });
        }
    }
    tasks.into_par_iter().for_each(|(lefts, columns, parts)| {
        let first = (lefts.start * n + segment.start) * right + columns.start;
        let (lefts, width) = (lefts.len(), columns.len());
        with_tile(if right < LINE { 2 * widest * right * lanes } else { 0 }, |sums| {
            with_samples!(source, |values| with_tile(tile_rows * lanes, |tile| {
                dispatch(Task { source: &values[first..], dims, rows, lefts, width, parts, tile, sums });
            }));
        });
    });
}
