//! `Ω += A₍ₖ₎X` for a sparse X.
//!
//! Ω lies in bands of [`LINE`] rows, each band column by column, so that a strip of the tensor
//! sweeps its part of Ω once and in order.

use super::columns::Columns;
use super::gather::{Floats, Gather, Integers, Tiling, with_lines};
use super::isa::{Isa, Kernel, LOOKAHEAD_BYTES, Lookahead, dispatch, prefetch};
use super::{Byte, LINE, Samples};
use crate::buffer::with_tile;
use crate::grid::Dims;
use crate::real::Real;
use crate::threads::spread;

/// The fibres in one tile: enough that a column sums several, as far as a tile holds them.
pub fn tile_fibres<T: Real>(width: usize, integral: bool) -> usize {
    (4 * width).clamp(512, if integral { <Integers as Tiling<T>>::ROWS } else { Floats::<T>::ROWS })
}

/// `Ω += A₍ₖ₎X` over consecutive fibres.
#[derive(Clone, Copy)]
pub struct Contraction<'a, T> {
    /// The tensor as (left, n, right).
    pub dims: Dims,
    /// The first of the fibres.
    pub first_fibre: usize,
    /// Their rows of X.
    pub tiles: &'a [Columns<T>],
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
    tiles: &'a [Columns<T>],
    bands: &'a mut [T],
    tile: &'a mut [P::Packed],
}

impl<P: Tiling<T>, T: Real> Strip<'_, P, T> {
    #[inline(always)]
    fn pack<I: Isa, const K: usize>(&mut self, isa: I, first: usize, count: usize) {
        let (Dims { n, right, .. }, lanes) = (self.dims, K * LINE);
        if right == 1 && self.lead == 0 {
            for (at, row) in self.tile.as_chunks_mut::<LINE>().0.as_chunks_mut::<K>().0[..count].iter_mut().enumerate()
            {
                let source = &self.source[(first + at) * n..];
                for ahead in (0..=lanes).step_by(64 / size_of::<P::Sample>().min(64)) {
                    prefetch(source.as_ptr().wrapping_add(16 * n + ahead));
                }
                P::load(source, row);
            }
            return;
        }
        let (mut left, mut offset, mut done) = (first / right, first % right, 0);
        while done < count {
            let run = (right - offset).min(count - done);
            let source = &self.source[left * n * right + offset..];
            if right < LINE {
                for ahead in (0..lanes * right).step_by(64 / size_of::<P::Sample>().min(64)) {
                    prefetch(source.as_ptr().wrapping_add(8 * n * right + ahead));
                }
            }
            P::turn(isa, (source, right), (self.rows, run), (&mut self.tile[done * lanes + self.lead..], lanes));
            (left, offset, done) = (left + 1, 0, done + run);
        }
    }

    #[inline(always)]
    fn sweep<I: Isa, const K: usize>(&mut self, isa: I) {
        if self.rows < K * LINE && (self.dims.right > 1 || self.lead > 0) {
            // The other lanes are other rows of Ω, and must gain nothing.
            self.tile.fill(num_traits::zero());
        }
        // Whole rows are loaded, so the last line may reach into the next fibre.
        let kept: [T; LINE] =
            std::array::from_fn(
                |lane| if (K - 1) * LINE + lane < self.lead + self.rows { T::one() } else { T::zero() },
            );
        let mut first = self.first_fibre;

        for columns in self.tiles {
            self.pack::<I, K>(isa, first, columns.height());
            first += columns.height();
            let (width, lines) = (columns.width(), self.bands.as_chunks_mut::<LINE>().0);
            let mut gather = Gather::<P, T, K>::new(columns, self.tile, K * LINE);
            let (Dims { n, right, .. }, count) = (self.dims, columns.height());
            let next = self.source.as_ptr().wrapping_add(first / right * n * right + first % right);
            let rows = if count * self.rows * size_of::<P::Sample>() <= LOOKAHEAD_BYTES { count } else { 0 };
            let mut ahead = if right > count {
                Lookahead::new(next, right, rows, self.rows, width)
            } else {
                Lookahead::new(next, n * right, self.rows * right, rows / right, width)
            };
            for column in 0..width {
                ahead.step();
                for band in 0..K {
                    let line = lines.as_ptr().wrapping_add(band * width + column + 8).cast::<u8>();
                    (0..LINE * size_of::<T>()).step_by(64).for_each(|offset| prefetch(line.wrapping_add(offset)));
                }
                if gather.is_empty(column) {
                    continue;
                }
                let sums = gather.add(isa, column, [[T::zero(); LINE]; K]);
                for (band, sums) in sums.iter().enumerate() {
                    let mut line = lines[band * width + column];
                    for lane in 0..LINE {
                        line[lane] = if band + 1 < K {
                            line[lane] + sums[lane]
                        } else {
                            I::mul_add(kept[lane], sums[lane], line[lane])
                        };
                    }
                    lines[band * width + column] = line;
                }
            }
        }
    }
}

impl<P: Tiling<T>, T: Real> Kernel for Strip<'_, P, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(mut self, isa: I) {
        with_lines!((self.lead + self.rows).div_ceil(LINE), self.sweep::<I>(isa));
    }
}

impl<T: Real> Contraction<'_, T> {
    /// Adds to the bands that hold the axis's indices.
    pub fn run(&self, source: Samples<'_, T>, bands: &mut [T]) {
        match source {
            Samples::Native(values) => self.by_strips::<Floats<T>>(values, bands),
            Samples::Bytes(values) if self.tiles[0].is_integral() => self.by_strips::<Integers>(values, bands),
            Samples::Bytes(values) => self.by_strips::<Floats<Byte>>(values, bands),
        }
    }

    fn by_strips<P: Tiling<T>>(&self, source: &[P::Sample], bands: &mut [T]) {
        let (Self { dims, first_fibre, tiles, lead, threaded }, width) = (*self, self.tiles[0].width());
        let count = (lead + dims.n).div_ceil(LINE);
        assert_eq!(bands.len(), count * width * LINE);
        let lanes = count.div_ceil(count.div_ceil(P::LINES)) * LINE;
        let tallest = tiles.iter().map(Columns::height).max().unwrap_or(0);
        let sweep = |(strip, bands): (usize, &mut [T])| {
            let start = (strip * lanes).saturating_sub(lead);
            let rows = ((strip + 1) * lanes - lead).min(dims.n) - start;
            let (source, lead) = (&source[start * dims.right..], if strip == 0 { lead } else { 0 });
            with_tile(tallest * lanes + P::LEAST_LANES, |tile| {
                dispatch(Strip::<P, T> { source, dims, lead, rows, first_fibre, tiles, bands, tile });
            });
        };
        let strips = bands.chunks_mut(lanes * width).enumerate();
        if threaded { spread(strips, sweep) } else { strips.for_each(sweep) }
    }
}
