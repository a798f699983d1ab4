//! Tiles, and the loop that applies a sparse map's columns to one.

use std::marker::PhantomData;
use std::ops::Range;

use num_traits::Zero;

use super::columns::{Columns, GROUP};
use super::isa::{BYTE_LANES, Isa};
use super::transpose::{transpose_bytes, transpose_with};
use super::{Byte, LINE, Sample};

use crate::real::Real;

/// The most that a tile takes of the second-level cache.
pub const TILE_BYTES: usize = 1 << 19;

/// How samples are packed into a tile and summed.
pub trait Tiling<T> {
    /// What the tensor holds.
    type Sample: Copy + Send + Sync;
    /// What a tile holds.
    type Packed: Zero + Copy + 'static;
    /// The lines in a row of a tile.
    const LINES: usize;
    /// The lanes in it.
    const LANES: usize = Self::LINES * LINE;
    /// The most rows that a tile has.
    const ROWS: usize = TILE_BYTES / (Self::LANES * size_of::<Self::Packed>());
    /// The lanes that [`sum`](Self::sum) reads of any row.
    const LEAST_LANES: usize;

    /// Packs samples into a slice of the same length.
    fn pack(source: &[Self::Sample], target: &mut [Self::Packed]);

    /// Packs the transpose of a matrix. Each side is a slice and the distance between its rows.
    fn turn<I: Isa>(
        isa: I,
        source: (&[Self::Sample], usize),
        shape: (usize, usize),
        tile: (&mut [Self::Packed], usize),
    );

    /// `sums + Σ value · row` over the non-zeros in `span`.
    ///
    /// # Safety
    /// For each row of `columns`, `K` lines and [`LEAST_LANES`](Self::LEAST_LANES) must be readable at
    /// `tile + row · stride`.
    unsafe fn sum<I: Isa, const K: usize>(
        isa: I,
        columns: (&Columns<T>, Range<usize>),
        tile: (*const Self::Packed, usize),
        sums: [[T; LINE]; K],
    ) -> [[T; LINE]; K];

    /// Packs a row from the start of `source`, with zeros past its end.
    #[inline(always)]
    fn load<const K: usize>(source: &[Self::Sample], row: &mut [[Self::Packed; LINE]; K]) {
        match source.get(..K * LINE) {
            Some(source) => Self::pack(source, row.as_flattened_mut()),
            None => Self::load_last(source, row.as_flattened_mut()),
        }
    }

    /// It is kept apart so that the usual copy has a constant length.
    #[cold]
    #[inline(never)]
    fn load_last(source: &[Self::Sample], row: &mut [Self::Packed]) {
        row.fill(Zero::zero());
        Self::pack(source, &mut row[..source.len()]);
    }
}

/// Samples in the working precision, in rows of 256 bytes, which fill half of AVX2's registers.
pub struct Floats<S>(PhantomData<S>);

impl<S: Sample<T>, T: Real> Tiling<T> for Floats<S> {
    type Sample = S;
    type Packed = T;
    const LINES: usize = if size_of::<T>() <= 4 { 4 } else { 2 };
    const LEAST_LANES: usize = 0;

    #[inline(always)]
    fn pack(source: &[S], target: &mut [T]) {
        S::get_all(source, target);
    }

    #[inline(always)]
    fn turn<I: Isa>(isa: I, source: (&[S], usize), shape: (usize, usize), tile: (&mut [T], usize)) {
        transpose_with(isa, source, shape, tile);
    }

    #[inline(always)]
    unsafe fn sum<I: Isa, const K: usize>(
        _: I,
        (columns, span): (&Columns<T>, Range<usize>),
        (tile, stride): (*const T, usize),
        mut sums: [[T; LINE]; K],
    ) -> [[T; LINE]; K] {
        for (&row, &value) in columns.rows[span.clone()].iter().zip(&columns.values[span]) {
            // SAFETY: the caller's promise.
            let lines = unsafe { &*tile.add(row as usize * stride).cast::<[[T; LINE]; K]>() };
            for line in 0..K {
                for lane in 0..LINE {
                    sums[line][lane] = I::mul_add(value, lines[line][lane], sums[line][lane]);
                }
            }
        }
        sums
    }
}

/// Bytes as they are. Under a map in whole steps their sums are integers, and so exact.
pub struct Integers;

impl<T: Real> Tiling<T> for Integers {
    type Sample = Byte;
    type Packed = u8;
    const LINES: usize = BYTE_LANES / LINE;
    const LEAST_LANES: usize = BYTE_LANES;

    #[inline(always)]
    fn pack(source: &[Byte], target: &mut [u8]) {
        target.copy_from_slice(Byte::plain(source));
    }

    #[inline(always)]
    fn turn<I: Isa>(isa: I, source: (&[Byte], usize), shape: (usize, usize), tile: (&mut [u8], usize)) {
        transpose_bytes(isa, (Byte::plain(source.0), source.1), shape, tile);
    }

    #[inline(always)]
    unsafe fn sum<I: Isa, const K: usize>(
        isa: I,
        (columns, span): (&Columns<T>, Range<usize>),
        (tile, stride): (*const u8, usize),
        mut sums: [[T; LINE]; K],
    ) -> [[T; LINE]; K] {
        // A term is below 2¹⁴, and no tile has 2¹⁷ rows.
        let mut totals = [0; BYTE_LANES];
        let groups = columns.rows[span.clone()].as_chunks::<GROUP>().0;
        for (rows, &multiples) in groups.iter().zip(columns.multiples[span].as_chunks().0) {
            // SAFETY: the caller's promise.
            let row = |k: usize| unsafe { &*tile.add(rows[k] as usize * stride).cast::<[u8; BYTE_LANES]>() };
            totals = isa.add_bytes(totals, [row(0), row(1), row(2), row(3)], multiples);
        }
        let totals = isa.in_lane_order(totals);
        for (sums, &totals) in sums.iter_mut().zip(totals.as_chunks().0) {
            *sums = isa.add_integers(*sums, columns.step, totals);
        }
        sums
    }
}

/// Walks a map's columns in order, summing each over a tile.
pub(super) struct Gather<'a, P: Tiling<T>, T, const K: usize> {
    columns: &'a Columns<T>,
    tile: &'a [P::Packed],
    stride: usize,
    start: usize,
}

impl<'a, P: Tiling<T>, T: Real, const K: usize> Gather<'a, P, T, K> {
    /// Row i of the tile is the `K` lines from `tile[i · stride]` on.
    #[inline(always)]
    pub fn new(columns: &'a Columns<T>, tile: &'a [P::Packed], stride: usize) -> Self {
        assert!((columns.height() - 1) * stride + P::LEAST_LANES.max(K * LINE) <= tile.len());
        Self { columns, tile, stride, start: 0 }
    }

    /// Whether `column`, which comes next, has no non-zeros.
    #[inline(always)]
    pub fn is_empty(&self, column: usize) -> bool {
        self.columns.ends[column] as usize == self.start
    }

    /// `sums + Σ value · tile[row]` over the non-zeros of `column`, which comes next.
    #[inline(always)]
    pub fn add<I: Isa>(&mut self, isa: I, column: usize, sums: [[T; LINE]; K]) -> [[T; LINE]; K] {
        let span = self.start..self.columns.ends[column] as usize;
        self.start = span.end;
        // SAFETY: every row is below the height, and `new` checked that so many fit in the tile.
        unsafe { P::sum(isa, (self.columns, span), (self.tile.as_ptr(), self.stride), sums) }
    }
}

/// Calls the method `$name::<I, K>` with `K` equal to `$lines`, which is at most the tiling `P`'s.
macro_rules! with_lines {
    ($lines:expr, $self:ident . $name:ident :: <$isa:ty> ($($argument:expr),*)) => {
        match $lines {
            1 => $self.$name::<$isa, 1>($($argument),*),
            3 if const { P::LINES == 4 } => $self.$name::<$isa, 3>($($argument),*),
            4 if const { P::LINES == 4 } => $self.$name::<$isa, 4>($($argument),*),
            _ => $self.$name::<$isa, 2>($($argument),*),
        }
    };
}
pub(super) use with_lines;
