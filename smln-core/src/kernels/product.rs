//! `B = A ×ₖ Yᵀ` for sparse maps. Several maps share one reading of A.

use std::ops::Range;

use super::columns::Columns;
use super::gather::{Floats, Gather, Integers, Tiling, with_lines};
use super::isa::{Isa, Kernel, LOOKAHEAD_BYTES, Lookahead, dispatch, prefetch};
use super::transpose::transpose_with;
use super::{LINE, Samples};
use crate::buffer::with_tile;
use crate::grid::Dims;
use crate::matrix::{MatMut, spans};
use crate::real::Real;
use crate::threads::spread;

/// Entries that one task takes.
const TASK_ENTRIES: usize = 1 << 16;

/// The indices of the axis that one call may cover.
pub fn segment_len<T: Real>(source: Samples<'_, T>, dims: Dims) -> usize {
    let rows = if let Samples::Bytes(_) = source { <Integers as Tiling<T>>::ROWS } else { Floats::<T>::ROWS };
    if dims.right < LINE { rows / dims.right } else { rows }
}

/// Other work on the same fibres, which is done while a task has them in cache.
pub struct Escort<'a> {
    /// The fibres that it would like at a time.
    pub fibres: usize,
    /// Each is called with consecutive fibres, which it shares with no other.
    pub shares: Vec<Box<dyn FnMut(Range<usize>) + Send + 'a>>,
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

struct Task<'a, P: Tiling<T>, T> {
    /// From the task's first entry on.
    source: &'a [P::Sample],
    dims: Dims,
    rows: usize,
    lefts: usize,
    width: usize,
    parts: Vec<Part<'a, T>>,
    tile: &'a mut [P::Packed],
    /// Where a narrow strip's sums wait to be transposed back.
    sums: &'a mut [T],
}

impl<P: Tiling<T>, T: Real> Task<'_, P, T> {
    /// One strip of contiguous fibres. Lanes past its end hold other data, and are never stored.
    #[inline(always)]
    fn wide<I: Isa, const K: usize>(&mut self, isa: I, left: usize, strip: Range<usize>) {
        let Dims { n, right, .. } = self.dims;
        let rows = self.tile.as_chunks_mut::<LINE>().0.as_chunks_mut::<K>().0;
        for (i, row) in rows[..self.rows].iter_mut().enumerate() {
            P::load(&self.source[(left * n + i) * right + strip.start..], row);
        }
        let next = if strip.end < self.width {
            left * n * right + strip.end.max(strip.start + 64 / size_of::<P::Sample>())
        } else {
            (left + 1) * n * right
        };
        let steps = self.parts.iter().map(|part| part.columns.width()).sum();
        let mut ahead = Lookahead::new(self.source.as_ptr().wrapping_add(next), right, P::LANES, self.rows, steps);
        for part in &mut self.parts {
            let mut gather = Gather::<P, T, K>::new(part.columns, self.tile, K * LINE);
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
                    *lines = gather.add(isa, column, if part.accumulate { *lines } else { zero });
                } else {
                    store(gather.add(isa, column, zero).as_flattened(), target, part.accumulate);
                }
            }
        }
    }

    /// One strip of left indices, transposed so that they are the lanes.
    #[inline(always)]
    fn narrow<I: Isa, const K: usize>(&mut self, isa: I, strip: Range<usize>) {
        let (Dims { n, right, .. }, lanes) = (self.dims, K * LINE);
        let tile = &mut *self.tile;
        P::turn(
            isa,
            (&self.source[strip.start * n * right..], n * right),
            (strip.len(), self.rows * right),
            (tile, lanes),
        );
        // The next strip is one stretch of memory, or nearly. Where it is large, it would only push the tile out.
        let span = (lanes * n * right * size_of::<P::Sample>()).min(LOOKAHEAD_BYTES) / 64;
        let steps = self.parts.iter().map(|part| part.columns.width() * right).sum();
        let mut ahead =
            Lookahead::new(self.source.as_ptr().wrapping_add(strip.end * n * right).cast::<u8>(), 64, 64, span, steps);
        for part in &mut self.parts {
            let slab = part.columns.width() * right;
            let (sums, turned) = self.sums.split_at_mut(slab * lanes);
            let rows = sums.as_chunks_mut::<LINE>().0.as_chunks_mut::<K>().0;
            for channel in 0..right {
                let mut gather = Gather::<P, T, K>::new(part.columns, &tile[channel * lanes..], right * lanes);
                for column in 0..part.columns.width() {
                    ahead.step();
                    rows[column * right + channel] = gather.add(isa, column, [[T::zero(); LINE]; K]);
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

impl<P: Tiling<T>, T: Real> Kernel for Task<'_, P, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(mut self, isa: I) {
        let lanes = P::LANES;
        if self.dims.right < LINE {
            for strip in spans(self.lefts, lanes) {
                with_lines!(strip.len().div_ceil(LINE), self.narrow::<I>(isa, strip));
            }
            return;
        }
        for left in 0..self.lefts {
            for strip in spans(self.width, lanes) {
                with_lines!(strip.len().div_ceil(LINE), self.wide::<I>(isa, left, strip));
            }
        }
    }
}

/// Applies each output's map to the indices `segment` of the axis. Bytes need maps [in steps](Columns::in_steps).
pub fn sparse_product<T: Real>(
    source: Samples<'_, T>,
    dims: Dims,
    segment: Range<usize>,
    outputs: &mut [Output<'_, T>],
    escort: Option<Escort<'_>>,
) {
    match source {
        Samples::Native(values) => by_tiles::<Floats<T>, T>(values, dims, segment, outputs, escort),
        Samples::Bytes(values) => by_tiles::<Integers, T>(values, dims, segment, outputs, escort),
    }
}

/// The extent along left and right of a task of about so many fibres.
fn task_size(right: usize, fibres: usize, lanes: usize) -> (usize, usize) {
    match right {
        ..LINE => (fibres.div_ceil(right).next_multiple_of(lanes), right),
        _ if right <= fibres => (fibres.div_ceil(right), right),
        _ => (1, right.div_ceil(right.div_ceil(fibres)).next_multiple_of(lanes)),
    }
}

fn by_tiles<P: Tiling<T>, T: Real>(
    source: &[P::Sample],
    dims: Dims,
    segment: Range<usize>,
    outputs: &mut [Output<'_, T>],
    escort: Option<Escort<'_>>,
) {
    let (Dims { left, n, right }, rows) = (dims, segment.len());
    assert!(source.len() == left * n * right && segment.end <= n);
    let widest = outputs.iter().map(|output| output.columns.width()).max().unwrap_or(0);
    let fibres = escort.as_ref().map_or((TASK_ENTRIES / rows).max(8 * P::LANES), |escort| {
        let share = dims.fibres().div_ceil(escort.shares.len());
        share.div_ceil(share.div_ceil(escort.fibres))
    });
    let (lefts, width) = task_size(right, fibres, P::LANES);
    let boxes = spans(left, lefts).flat_map(|lefts| spans(right, width).map(move |columns| (lefts.clone(), columns)));
    let mut tasks: Vec<_> = boxes.map(|(lefts, columns)| (lefts, columns, Vec::new())).collect();
    for Output { columns, target, accumulate } in outputs {
        let tiles = MatMut::new(target, left * columns.width(), right).into_tiles(lefts * columns.width(), width);
        for ((.., parts), target) in tasks.iter_mut().zip(tiles) {
            parts.push(Part { columns, target, accumulate: *accumulate });
        }
    }
    let (tile_rows, sums) = if right < LINE { (rows * right, 2 * widest * right * P::LANES) } else { (rows, 0) };
    let run = |(lefts, columns, parts): (Range<usize>, Range<usize>, _)| {
        let source = &source[(lefts.start * n + segment.start) * right + columns.start..];
        let (lefts, width) = (lefts.len(), columns.len());
        with_tile(sums, |sums| {
            with_tile(tile_rows * P::LANES + P::LEAST_LANES, |tile| {
                dispatch(Task::<P, T> { source, dims, rows, lefts, width, parts, tile, sums });
            });
        });
    };
    let Some(Escort { shares, .. }) = escort else { return spread(tasks, run) };
    let (per_share, mut tasks) = (tasks.len().div_ceil(shares.len()), tasks.into_iter());
    let shares = shares.into_iter().map(|share| (share, tasks.by_ref().take(per_share).collect::<Vec<_>>()));
    spread(shares, |(mut share, tasks)| {
        for (lefts, columns, parts) in tasks {
            share(lefts.start * right + columns.start..(lefts.end - 1) * right + columns.end);
            run((lefts, columns, parts));
        }
    });
}
