//! `B = A ×ₖ Yᵀ` for sparse maps. Several maps share one reading of A.

use std::mem::replace;
use std::ops::Range;

use super::columns::{Columns, Nonzeros};
use super::gather::{Gather, PackRows, Sink, add_line, rows_of, with_lines};
use super::tiling::{Floats, Integers, Lines, Tiling};
use crate::array::matrix::MatMut;
use crate::base::buffer::with_tile;
use crate::base::grid::{Dims, spans};
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::simd::isa::{Isa, LINE, Lookahead, dispatch, prefetch};
use crate::simd::samples::Samples;
use crate::simd::transpose::transpose;

/// Entries that one task takes.
const TASK_ENTRIES: usize = 1 << 16;
/// Entries below which a thread costs more than it saves.
const SMALLEST_SHARE: usize = 1 << 14;

/// The indices of the axis that one call may cover.
pub fn segment_len<T: Real>(source: Samples<'_, T>, dims: Dims) -> usize {
    let rows = if let Samples::Bytes(_) = source { <Integers as Tiling<T>>::ROWS } else { Floats::<T>::ROWS };
    if dims.right < LINE { rows / dims.right } else { rows }
}

/// A contraction of the same fibres, which is done while a task of the product has them in cache.
pub struct FusedContraction<'a> {
    /// The fibres that it takes best at a time.
    pub fibres: usize,
    /// Each is called with consecutive fibres, which it shares with no other.
    pub shares: Vec<Box<dyn FnMut(Range<usize>) + Send + 'a>>,
}

/// A map, and the (left, width, right) tensor that its product is written or added to.
pub struct Output<'a, T> {
    /// The map's rows for the segment.
    pub nonzeros: Nonzeros<T>,
    /// Its number of columns.
    pub width: usize,
    /// The product.
    pub target: &'a mut [T],
    /// Whether to add to `target`.
    pub accumulate: bool,
}

struct TaskOutput<'a, W, T> {
    columns: &'a Columns<W>,
    target: MatMut<'a, T>,
    accumulate: bool,
}

struct ProductTask<'a, P: Tiling<T>, T> {
    /// From the task's first entry on.
    source: &'a [P::Sample],
    dims: Dims,
    rows: usize,
    lefts: usize,
    width: usize,
    parts: Vec<TaskOutput<'a, P::Weight, T>>,
    tile: &'a mut [P::Packed],
    /// Whether a fused contraction has just read the source.
    cached: bool,
    /// Where sums wait that cannot go straight to the target.
    sums: &'a mut [T],
}

/// A strip of `K` whole lines in each row of a matrix, which is written or added to.
struct TargetRows<'a, T, const ADDS: bool>(MatMut<'a, T>);

impl<T: Real, const ADDS: bool, const K: usize> Sink<T, K> for TargetRows<'_, T, ADDS> {
    const TAKES_EMPTY: bool = !ADDS;

    #[inline(always)]
    fn put<I: Isa>(&mut self, column: usize, sums: Lines<T, K>) {
        let Some(lines) = self.0.row_mut(column).as_chunks_mut::<LINE>().0.first_chunk_mut::<K>() else { return };
        let next = lines.as_ptr().wrapping_add(K).cast::<u8>();
        for offset in (0..size_of_val(lines)).step_by(64) {
            prefetch(next.wrapping_add(offset));
        }
        if ADDS {
            for line in 0..K {
                add_line(&mut lines[line], sums[line]);
            }
        } else {
            *lines = sums;
        }
    }
}

impl<P: Tiling<T>, T: Real> ProductTask<'_, P, T> {
    /// One strip of contiguous fibres. Lanes past its end hold other data, and are never stored.
    fn wide<const K: usize>(&mut self, left: usize, mut strip: Range<usize>) {
        let Dims { n, right, .. } = self.dims;
        let lanes = K * LINE;
        if strip.end >= lanes && self.parts.iter().all(|part| !part.accumulate) {
            // A short strip moves back to overlap its neighbour.
            strip.start = strip.end - lanes;
        }
        let source = &self.source[left * n * right + strip.start..];
        let rows = rows_of(self.tile, self.rows);
        dispatch(PackRows::<P, T, K> { source, stride: right, rows, ahead: 0 });
        let next = if strip.end < self.width { left * n * right + strip.end } else { (left + 1) * n * right };
        let next = self.source.as_ptr().wrapping_add(next);
        let steps = self.parts[0].columns.width();
        let mut ahead = Lookahead::new(next, right, P::LANES, if self.cached { 0 } else { self.rows }, steps);
        for TaskOutput { columns, target, accumulate } in &mut self.parts {
            let width = columns.width();
            let tile = &*self.tile;
            let ahead = replace(&mut ahead, Lookahead::NONE);
            let mut target = target.part(left * width..(left + 1) * width, strip.clone());
            if strip.len() < lanes {
                let sums = &mut self.sums[..width * lanes];
                let sink = TargetRows::<T, false>(MatMut::new(sums, width, lanes));
                dispatch(Gather::<P, T, _, K> { columns, tile, stride: lanes, ahead, sink });
                for (at, sums) in sums.chunks(lanes).enumerate() {
                    store(sums, target.row_mut(at), *accumulate);
                }
            } else if *accumulate {
                dispatch(Gather::<P, T, _, K> {
                    columns,
                    tile,
                    stride: lanes,
                    ahead,
                    sink: TargetRows::<T, true>(target),
                });
            } else {
                dispatch(Gather::<P, T, _, K> {
                    columns,
                    tile,
                    stride: lanes,
                    ahead,
                    sink: TargetRows::<T, false>(target),
                });
            }
        }
    }

    /// One strip of left indices, transposed so that they are the lanes.
    fn narrow<const K: usize>(&mut self, strip: Range<usize>) {
        let Dims { n, right, .. } = self.dims;
        let lanes = K * LINE;
        let source = &self.source[strip.start * n * right..];
        P::pack_transposed(source, n * right, strip.len(), self.rows * right, self.tile, lanes);
        let next = self.source.as_ptr().wrapping_add(strip.end * n * right);
        let steps = self.parts[0].columns.width();
        let mut ahead = Lookahead::stretch(next, if self.cached { 0 } else { lanes * n * right }, steps);
        for TaskOutput { columns, target, accumulate } in &mut self.parts {
            let width = columns.width();
            let slab = columns.width() * right;
            let (sums, transposed) = self.sums.split_at_mut(slab * lanes);
            for start in (0..right * lanes).step_by(lanes) {
                let tile = &self.tile[start..];
                let ahead = replace(&mut ahead, Lookahead::NONE);
                let mut rows = MatMut::new(sums, width, right * lanes);
                let sink = TargetRows::<T, false>(rows.part(0..width, start..start + lanes));
                dispatch(Gather::<P, T, _, K> { columns, tile, stride: right * lanes, ahead, sink });
            }
            let target = &mut target.contiguous()[strip.start * slab..strip.end * slab];
            transpose(&*sums, lanes, slab, strip.len(), if *accumulate { transposed } else { target }, slab);
            if *accumulate {
                store(transposed, target, true);
            }
        }
    }

    fn run(mut self) {
        if self.dims.right < LINE {
            for strip in spans(self.lefts, P::LANES) {
                with_lines!(strip.len().div_ceil(LINE), self.narrow(strip));
            }
            return;
        }
        for left in 0..self.lefts {
            for strip in spans(self.width, P::LANES) {
                with_lines!(strip.len().div_ceil(LINE), self.wide(left, strip));
            }
        }
    }
}

fn store<T: Real>(values: &[T], target: &mut [T], accumulate: bool) {
    if accumulate {
        for (sum, &term) in target.iter_mut().zip(values) {
            *sum = *sum + term;
        }
    } else {
        target.copy_from_slice(&values[..target.len()]);
    }
}

/// Applies `weight` times each output's map to the indices `segment` of the axis.
pub fn sparse_product<T: Real>(
    source: Samples<'_, T>,
    dims: Dims,
    segment: Range<usize>,
    weight: T,
    outputs: &mut [Output<'_, T>],
    fused: Option<FusedContraction<'_>>,
) {
    match source {
        Samples::Native(values) => by_tiles::<Floats<T>, T>(values, dims, segment, weight, outputs, fused),
        Samples::Bytes(values) => by_tiles::<Integers, T>(values, dims, segment, weight, outputs, fused),
    }
}

/// The extent along left and right of a task. Tasks fill each thread's share of the fibres evenly.
fn task_size(dims: Dims, rows: usize, lanes: usize, fused: Option<&FusedContraction<'_>>) -> (usize, usize) {
    let threads = rayon::current_num_threads().min((dims.fibres() * rows / SMALLEST_SHARE).max(1));
    let shares = fused.map_or(threads, |fused| fused.shares.len());
    let most = fused.map_or((TASK_ENTRIES / rows).max(8 * lanes), |fused| fused.fibres);
    let share = dims.fibres().div_ceil(shares).max(1);
    let fibres = share.div_ceil(share.div_ceil(most));
    match dims.right {
        right @ ..LINE => (fibres.div_ceil(right).next_multiple_of(lanes), right),
        right if right <= fibres => (fibres.div_ceil(right), right),
        right => (1, right.div_ceil(right.div_ceil(fibres)).next_multiple_of(lanes)),
    }
}

fn by_tiles<P: Tiling<T>, T: Real>(
    source: &[P::Sample],
    dims: Dims,
    segment: Range<usize>,
    weight: T,
    outputs: &mut [Output<'_, T>],
    fused: Option<FusedContraction<'_>>,
) {
    let Dims { left, n, right } = dims;
    let rows = segment.len();
    assert!(source.len() == left * n * right && segment.end <= n);
    let maps: Vec<_> =
        outputs.iter().map(|output| P::columns((rows, output.width), &output.nonzeros, weight)).collect();
    let widest = maps.iter().map(Columns::width).max().unwrap_or(0);

    let (lefts, width) = task_size(dims, rows, P::LANES, fused.as_ref());
    let boxes = spans(left, lefts).flat_map(|lefts| spans(right, width).map(move |columns| (lefts.clone(), columns)));
    let mut tasks: Vec<_> = boxes.map(|(lefts, columns)| (lefts, columns, Vec::new())).collect();
    for (output, columns) in outputs.iter_mut().zip(&maps) {
        let tiles = MatMut::new(output.target, left * output.width, right).into_tiles(lefts * output.width, width);
        for ((.., parts), target) in tasks.iter_mut().zip(tiles) {
            parts.push(TaskOutput { columns, target, accumulate: output.accumulate });
        }
    }

    let is_narrow = right < LINE;
    let tile_rows = if is_narrow { rows * right } else { rows };
    let sums = if is_narrow { 2 * widest * right * P::LANES } else { widest * P::LANES };
    let cached = fused.is_some();
    let run = |(lefts, columns, parts): (Range<usize>, Range<usize>, _)| {
        let source = &source[(lefts.start * n + segment.start) * right + columns.start..];
        let lefts = lefts.len();
        let width = columns.len();
        with_tile(sums, |sums| {
            with_tile(tile_rows * P::LANES + P::LEAST_LANES, |tile| {
                ProductTask::<P, T> { source, dims, rows, lefts, width, parts, tile, cached, sums }.run();
            });
        });
    };
    let Some(FusedContraction { shares, .. }) = fused else { return tasks.for_each_parallel(run) };
    let per_share = tasks.len().div_ceil(shares.len());
    let mut tasks = tasks.into_iter();
    let shares = shares.into_iter().map(|share| (share, tasks.by_ref().take(per_share).collect::<Vec<_>>()));
    shares.for_each_parallel(|(mut share, tasks)| {
        for (lefts, columns, parts) in tasks {
            share(lefts.start * right + columns.start..(lefts.end - 1) * right + columns.end);
            run((lefts, columns, parts));
        }
    });
}
