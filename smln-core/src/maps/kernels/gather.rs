//! The loops that fill a tile and apply a sparse map's columns to it.

use super::columns::{AHEAD, Columns};
use super::tiling::{Column, Lines, Tiling};
use crate::base::real::{Convert, Real};
use crate::simd::isa::{Isa, Kernel, LINE, Lookahead, prefetch_row};

/// Where the sums of a map's columns go.
pub(super) trait Sink<T, const K: usize> {
    /// Whether a column with no non-zeros needs its zeros.
    const TAKES_EMPTY: bool;

    /// Takes the sums of one column.
    fn put<I: Isa>(&mut self, column: usize, sums: Lines<T, K>);
}

/// Sums each column of a map over a tile. It is a kernel of its own, so that all it needs stays in registers.
pub(super) struct Gather<'a, P: Tiling<T>, T, S, const K: usize> {
    pub columns: &'a Columns<P::Weight>,
    pub tile: &'a [P::Packed],
    /// The distance between the tile's rows of `K` lines.
    pub stride: usize,
    pub ahead: Lookahead,
    pub sink: S,
}

impl<P: Tiling<T>, T: Real, S: Sink<T, K>, const K: usize> Kernel for Gather<'_, P, T, S, K> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let Self { columns, tile, stride, mut ahead, mut sink } = self;
        let rows = &columns.rows[..];
        let weights = &columns.weights[..];
        let factor = T::nearest(columns.factor);
        let mut start = 0;
        assert!(weights.len() + AHEAD == rows.len());
        assert!((columns.height() - 1) * stride + P::LEAST_LANES.max(K * LINE) <= tile.len());
        for (column, &end) in columns.ends.iter().enumerate() {
            ahead.step();
            let span = std::mem::replace(&mut start, end as usize)..end as usize;
            if S::TAKES_EMPTY || !span.is_empty() {
                // SAFETY: the ends ascend to the number of non-zeros, and every row is below the height.
                let sums = unsafe {
                    let rows = rows.get_unchecked(span.start..span.end + AHEAD);
                    let weights = weights.get_unchecked(span);
                    P::sum(isa, Column { rows, weights, factor }, tile.as_ptr(), stride)
                };
                sink.put::<I>(column, sums);
            }
        }
    }
}

/// `sum += term`, lane by lane.
#[inline(always)]
pub(super) fn add_line<T: Real>(sum: &mut [T; LINE], term: [T; LINE]) {
    let mut line = *sum;
    for lane in 0..LINE {
        line[lane] = line[lane] + term[lane];
    }
    *sum = line;
}

/// Calls the method `$name::<K>` with `K` equal to `$lines`, which is at most the tiling `P`'s.
macro_rules! with_lines {
    ($lines:expr, $self:ident . $name:ident ($($argument:expr),*)) => {
        match $lines {
            1 => $self.$name::<1>($($argument),*),
            3 if const { P::LINES == 4 } => $self.$name::<3>($($argument),*),
            4 if const { P::LINES == 4 } => $self.$name::<4>($($argument),*),
            _ => $self.$name::<2>($($argument),*),
        }
    };
}
pub(super) use with_lines;

/// Packs rows that lie `stride` apart in the source into consecutive rows of a tile.
pub(super) struct PackRows<'a, P: Tiling<T>, T, const K: usize> {
    pub source: &'a [P::Sample],
    pub stride: usize,
    pub rows: &'a mut [Lines<P::Packed, K>],
    /// How many rows ahead to ask for, or 0 if they have been asked for already.
    pub ahead: usize,
}

impl<P: Tiling<T>, T, const K: usize> Kernel for PackRows<'_, P, T, K> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        for (at, row) in self.rows.iter_mut().enumerate() {
            let source = &self.source[at * self.stride..];
            if self.ahead > 0 {
                prefetch_row(source.as_ptr().wrapping_add(self.ahead * self.stride), K * LINE);
            }
            P::load(source, row);
        }
    }
}

/// The first `count` rows of a tile.
pub(super) fn rows_of<V, const K: usize>(tile: &mut [V], count: usize) -> &mut [Lines<V, K>] {
    &mut tile.as_chunks_mut::<LINE>().0.as_chunks_mut::<K>().0[..count]
}
