//! `Ω += A₍ₖ₎X` for a sparse X.
//!
//! Ω lies in bands of [`LINE`] rows, each band column by column, so that a strip of the tensor
//! sweeps its part of Ω once and in order.

use rayon::prelude::*;

use super::gather::{Columns, with_lines, with_tile};
use super::isa::{Isa, Kernel, LOOKAHEAD_BYTES, Lookahead, dispatch, prefetch};
use super::transpose::transpose_with;
use super::{LINE, Samples, Tiled, load_line, strip_lines, with_samples};
use crate::grid::Dims;
use crate::real::Real;

/// The fibres in one tile: enough that a column sums several, within half a megabyte.
pub fn tile_fibres(width: usize, right: usize) -> usize {
    let fibres = (4 * width).clamp(512, 2048);
    if right < fibres { fibres / right * right } else { right.div_ceil(right.div_ceil(fibres)) }
}

struct Strip<'a, S: Tiled<T>, T> {
    /// From the strip's first index on.
    source: &'a [S],
    dims: Dims,
    /// The lanes that come before that index, and the indices from it on.
    lead: usize,
    rows: usize,
    first_fibre: usize,
    tiles: &'a [Columns<T>],
    bands: &'a mut [T],
    tile: &'a mut [S::Packed],
}

impl<S: Tiled<T>, T: Real> Strip<'_, S, T> {
    #[inline(always)]
    fn pack<I: Isa, const K: usize>(&mut self, isa: I, first: usize, count: usize) {
        let (Dims { n, right, .. }, lanes) = (self.dims, K * LINE);
        if right == 1 && self.rows == lanes {
            for (at, row) in self.tile.as_chunks_mut::<LINE>().0.as_chunks_mut::<K>().0[..count].iter_mut().enumerate()
            {
                let source = &self.source[(first + at) * n..];
                for ahead in (0..lanes).step_by(64 / size_of::<S>().min(64)) {
                    prefetch(source.as_ptr().wrapping_add(16 * n + ahead));
                }
                for (k, line) in row.iter_mut().enumerate() {
                    load_line(&source[k * LINE..], line);
                }
            }
            return;
        }
        let (mut left, mut offset, mut done) = (first / right, first % right, 0);
        while done < count {
            let run = (right - offset).min(count - done);
            let source = &self.source[left * n * right + offset..];
            if right < LINE {
                for ahead in (0..lanes * right).step_by(64 / size_of::<S>().min(64)) {
                    prefetch(source.as_ptr().wrapping_add(8 * n * right + ahead));
                }
            }
            transpose_with(isa, (source, right), (self.rows, run), (&mut self.tile[done * lanes + self.lead..], lanes));
            (left, offset, done) = (left + 1, 0, done + run);
        }
    }

    #[inline(always)]
    fn sweep<I: Isa, const K: usize>(&mut self, isa: I) {
        if self.rows < K * LINE {
            // The other lanes are other rows of Ω, and must gain nothing.
            self.tile.fill(num_traits::zero());
        }
        let mut first = self.first_fibre;

        for columns in self.tiles {
            self.pack::<I, K>(isa, first, columns.height());
            first += columns.height();
            let (width, lines) = (columns.width(), self.bands.as_chunks_mut::<LINE>().0);
            let mut gather = columns.over::<S, K>(self.tile, K * LINE);
            let (Dims { n, right, .. }, count) = (self.dims, columns.height());
            let next = self.source.as_ptr().wrapping_add(first / right * n * right + first % right);
            let rows = if count * self.rows * size_of::<S>() <= LOOKAHEAD_BYTES { count } else { 0 };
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
                let sums = gather.add::<I>(column, [[T::zero(); LINE]; K]);
                for (band, sums) in sums.iter().enumerate() {
                    let mut line = lines[band * width + column];
                    for lane in 0..LINE {
                        line[lane] = line[lane] + sums[lane];
                    }
                    lines[band * width + column] = line;
                }
            }
        }
    }
}

impl<S: Tiled<T>, T: Real> Kernel for Strip<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(mut self, isa: I) {
        with_lines!((self.lead + self.rows).div_ceil(LINE), self.sweep::<I>(isa));
    }
}

/// Adds the fibres from `first_fibre` on, whose rows of X are the consecutive `tiles`. The axis's
/// first index is row `lead` of the first of the `bands`.
pub fn sparse_contract<T: Real>(
    source: Samples<'_, T>,
    dims: Dims,
    first_fibre: usize,
    tiles: &[Columns<T>],
    lead: usize,
    bands: &mut [T],
) {
    let Some(width) = tiles.first().map(Columns::width) else { return };
    let count = (lead + dims.n).div_ceil(LINE);
    assert_eq!(bands.len(), count * width * LINE);
    let lines = count.div_ceil(count.div_ceil(strip_lines::<T>()));
    let tallest = tiles.iter().map(Columns::height).max().unwrap_or(0);
    bands.par_chunks_mut(lines * width * LINE).enumerate().with_max_len(1).for_each(|(strip, bands)| {
        let start = (strip * lines * LINE).saturating_sub(lead);
        let rows = ((strip + 1) * lines * LINE - lead).min(dims.n) - start;
        let lead = if strip == 0 { lead } else { 0 };
        with_samples!(source, |values| with_tile(tallest * lines * LINE, |tile| {
            dispatch(Strip {
                source: &values[start * dims.right..],
                dims,
                lead,
                rows,
                first_fibre,
                tiles,
                bands,
                tile,
            });
        }));
    });
}
