//! `Ω += A₍ₖ₎X` for a sparse X.
//!
//! Ω lies in bands of [`LINE`] rows, each band column by column, so that a strip of the tensor
//! sweeps its part of Ω once and in order.

use super::columns::Columns;
use super::gather::{Gather, PackRows, Sink, add_line, rows_of, with_lines};
use super::tiling::{Floats, Integers, Lines, Tiling};
use crate::base::buffer::with_tile;
use crate::base::grid::Dims;
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::simd::isa::{Isa, LINE, Lookahead, dispatch, prefetch, prefetch_row};

/// Below this `right`, a strip is too short a stretch of memory for the hardware to foresee the next.
const SHORT_RUN: usize = 128;

/// The fibres in one tile: enough that a column sums several, as far as a tile holds them.
pub fn tile_fibres<T: Real>(width: usize, integral: bool) -> usize {
    (4 * width).clamp(512, if integral { <Integers as Tiling<T>>::ROWS } else { Floats::<T>::ROWS })
}

/// `Ω += A₍ₖ₎X` over consecutive fibres.
pub struct Contraction<'a, W> {
    /// The tensor as (left, n, right).
    pub dims: Dims,
    /// The first of the fibres.
    pub first_fibre: usize,
    /// Their rows of X.
    pub tiles: &'a [Columns<W>],
    /// The row of the first band that the axis's first index has.
    pub lead: usize,
    /// Whether to share the strips among threads.
    pub threaded: bool,
}

struct Strip<'a, P: Tiling<T>, T> {
    /// From the strip's first index on.
    source: &'a [P::Sample],
    dims: Dims,
    /// The lanes that come before that index, and the indices from it on.
    lead: usize,
    rows: usize,
    first_fibre: usize,
    tiles: &'a [Columns<P::Weight>],
    bands: &'a mut [T],
    tile: &'a mut [P::Packed],
}

/// `K` consecutive bands of Ω.
struct Bands<'a, T, const K: usize> {
    bands: [&'a mut [[T; LINE]]; K],
    /// 1 for the lanes of the last band that belong to the strip, else 0.
    kept: [T; LINE],
}

impl<T: Real, const K: usize> Sink<T, K> for Bands<'_, T, K> {
    const TAKES_EMPTY: bool = false;

    #[inline(always)]
    fn put<I: Isa>(&mut self, column: usize, mut sums: Lines<T, K>) {
        for (sum, &kept) in sums[K - 1].iter_mut().zip(&self.kept) {
            *sum = *sum * kept;
        }
        for (band, &sums) in self.bands.iter_mut().zip(&sums) {
            let ahead = band.as_ptr().wrapping_add(column + 8).cast::<u8>();
            for offset in (0..LINE * size_of::<T>()).step_by(64) {
                prefetch(ahead.wrapping_add(offset));
            }
            add_line(&mut band[column], sums);
        }
    }
}

impl<P: Tiling<T>, T: Real> Strip<'_, P, T> {
    /// Whether fibres are copied as they lie. A row may then reach into the next fibre.
    fn copies_rows(&self) -> bool {
        self.dims.right == 1 && self.lead == 0
    }

    fn pack<const K: usize>(&mut self, first: usize, count: usize) {
        let Dims { n, right, .. } = self.dims;
        let lanes = K * LINE;
        if self.copies_rows() {
            let source = &self.source[first * n..];
            let rows = rows_of(self.tile, count);
            return dispatch(PackRows::<P, T, K> { source, stride: n, rows, ahead: 16 });
        }
        let mut left = first / right;
        let mut offset = first % right;
        let mut done = 0;
        while done < count {
            let run = (right - offset).min(count - done);
            let source = &self.source[left * n * right + offset..];
            if right < SHORT_RUN {
                let lefts_ahead = if right < LINE { 8 } else { 1 };
                prefetch_row(source.as_ptr().wrapping_add(lefts_ahead * n * right), self.rows * right);
            }
            P::pack_transposed(source, right, self.rows, run, &mut self.tile[done * lanes + self.lead..], lanes);
            left += 1;
            offset = 0;
            done += run;
        }
    }

    fn sweep<const K: usize>(&mut self) {
        if self.rows < K * LINE && !self.copies_rows() {
            // The other lanes are other rows of Ω, and must gain nothing.
            self.tile.fill(num_traits::zero());
        }
        let lanes = self.lead + self.rows - (K - 1) * LINE;
        let kept = std::array::from_fn(|lane| if lane < lanes { T::one() } else { T::zero() });
        let Dims { n, right, .. } = self.dims;
        let mut first = self.first_fibre;
        for (at, columns) in self.tiles.iter().enumerate() {
            self.pack::<K>(first, columns.height());
            first += columns.height();
            let width = columns.width();
            let next = self.source.as_ptr().wrapping_add(first / right * n * right + first % right);
            let ahead = match self.tiles.get(at + 1).map(Columns::height) {
                None => Lookahead::NONE,
                Some(count) if right > count => Lookahead::new(next, right, count, self.rows, width),
                Some(count) => Lookahead::new(next, n * right, self.rows * right, count / right, width),
            };
            let mut bands = self.bands.as_chunks_mut::<LINE>().0.chunks_mut(width);
            let sink = Bands { bands: std::array::from_fn(|_| bands.next().unwrap_or_default()), kept };
            dispatch(Gather::<P, T, _, K> { columns, tile: self.tile, stride: K * LINE, ahead, sink });
        }
    }

    fn run(mut self) {
        with_lines!((self.lead + self.rows).div_ceil(LINE), self.sweep());
    }
}

impl<W: Sync> Contraction<'_, W> {
    /// Adds to the bands that hold the axis's indices.
    pub fn run<P: Tiling<T, Weight = W>, T: Real>(self, source: &[P::Sample], bands: &mut [T]) {
        let Self { dims, first_fibre, tiles, lead, threaded } = self;
        let width = tiles[0].width();
        let count = (lead + dims.n).div_ceil(LINE);
        assert_eq!(bands.len(), count * width * LINE);
        let lanes = count.div_ceil(count.div_ceil(P::LINES)) * LINE;
        let tallest = tiles.iter().map(Columns::height).max().unwrap_or(0);
        let sweep = |(strip, bands): (usize, &mut [T])| {
            let start = (strip * lanes).saturating_sub(lead);
            let rows = ((strip + 1) * lanes - lead).min(dims.n) - start;
            let source = &source[start * dims.right..];
            let lead = if strip == 0 { lead } else { 0 };
            with_tile(tallest * lanes + P::LEAST_LANES, |tile| {
                Strip::<P, T> { source, dims, lead, rows, first_fibre, tiles, bands, tile }.run();
            });
        };
        let strips = bands.chunks_mut(lanes * width).enumerate();
        if threaded { strips.for_each_parallel(sweep) } else { strips.for_each(sweep) }
    }
}
