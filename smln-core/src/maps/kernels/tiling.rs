//! How samples lie in a tile, and how a column's rows of it are summed.

use std::marker::PhantomData;

use num_traits::Zero;

use super::columns::{AHEAD, Columns, GROUP, Nonzeros};
use crate::base::real::Real;
use crate::simd::isa::{BYTE_LANES, Isa, LINE, prefetch_near};
use crate::simd::sample::{Byte, Sample};
use crate::simd::transpose::{transpose, transpose_bytes};

/// The most that a tile takes of the second-level cache.
const TILE_BYTES: usize = 1 << 19;

/// The sums of one column over a strip of `K` lines.
pub type Lines<T, const K: usize> = [[T; LINE]; K];

/// One column of a sparse map.
pub struct Column<'a, W, T> {
    /// The rows of its non-zeros, and [`AHEAD`] more.
    pub rows: &'a [u32],
    pub weights: &'a [W],
    /// What all the map's weights are multiples of.
    pub factor: T,
}

/// How samples are packed into a tile and summed.
pub trait Tiling<T> {
    /// What the tensor holds.
    type Sample: Copy + Send + Sync;
    /// What a tile holds.
    type Packed: Zero + Copy + 'static;
    /// A non-zero of the map.
    type Weight: Send + Sync;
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

    /// Packs the transpose of a matrix. Its rows lie `stride` apart, and the tile's `lanes` apart.
    fn pack_transposed(
        source: &[Self::Sample],
        stride: usize,
        rows: usize,
        cols: usize,
        tile: &mut [Self::Packed],
        lanes: usize,
    );

    /// `weight` times a piece of a map, of this height and width, in this tiling's form.
    fn columns(shape: (usize, usize), nonzeros: &Nonzeros<T>, weight: T) -> Columns<Self::Weight>;

    /// `Σ weight · row` for one column.
    ///
    /// # Safety
    /// For each of the column's rows, `K` lines and [`LEAST_LANES`](Self::LEAST_LANES) must be readable at
    /// `tile + row · stride`.
    unsafe fn sum<I: Isa, const K: usize>(
        isa: I,
        column: Column<'_, Self::Weight, T>,
        tile: *const Self::Packed,
        stride: usize,
    ) -> Lines<T, K>;

    /// Packs a row from the start of `source`, with zeros past its end.
    #[inline(always)]
    fn load<const K: usize>(source: &[Self::Sample], row: &mut Lines<Self::Packed, K>) {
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
    type Weight = T;
    const LINES: usize = if size_of::<T>() <= 4 { 4 } else { 2 };
    const LEAST_LANES: usize = 0;

    #[inline(always)]
    fn pack(source: &[S], target: &mut [T]) {
        S::get_all(source, target);
    }

    fn pack_transposed(source: &[S], stride: usize, rows: usize, cols: usize, tile: &mut [T], lanes: usize) {
        transpose(source, stride, rows, cols, tile, lanes);
    }

    fn columns(shape: (usize, usize), nonzeros: &Nonzeros<T>, weight: T) -> Columns<T> {
        Columns::of_floats(shape, nonzeros, weight)
    }

    #[inline(always)]
    unsafe fn sum<I: Isa, const K: usize>(
        _: I,
        column: Column<'_, T, T>,
        tile: *const T,
        stride: usize,
    ) -> Lines<T, K> {
        let mut sums = [[T::zero(); LINE]; K];
        for (&row, &value) in column.rows.iter().zip(column.weights) {
            // SAFETY: the caller's promise.
            let lines = unsafe { &*tile.add(row as usize * stride).cast::<Lines<T, K>>() };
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
    type Weight = i8;
    const LINES: usize = BYTE_LANES / LINE;
    const LEAST_LANES: usize = BYTE_LANES;

    #[inline(always)]
    fn pack(source: &[Byte], target: &mut [u8]) {
        target.copy_from_slice(bytemuck::cast_slice(source));
    }

    fn pack_transposed(source: &[Byte], stride: usize, rows: usize, cols: usize, tile: &mut [u8], lanes: usize) {
        transpose_bytes(bytemuck::cast_slice(source), stride, rows, cols, tile, lanes);
    }

    fn columns(shape: (usize, usize), nonzeros: &Nonzeros<T>, weight: T) -> Columns<i8> {
        Columns::of_integers(shape, nonzeros, weight)
    }

    #[inline(always)]
    unsafe fn sum<I: Isa, const K: usize>(
        isa: I,
        column: Column<'_, i8, T>,
        tile: *const u8,
        stride: usize,
    ) -> Lines<T, K> {
        // A term is below 2¹⁴, and no tile has 2¹⁷ rows.
        let mut totals = [0; BYTE_LANES];
        let groups = column.rows.as_chunks::<GROUP>().0;
        let weights = column.weights.as_chunks().0;
        for ((rows, later), &multiples) in groups.iter().zip(&groups[AHEAD / GROUP..]).zip(weights) {
            // A column's end is mispredicted, so the processor would not start on the next one's rows by itself.
            for &row in later {
                prefetch_near(tile.wrapping_add(row as usize * stride));
            }
            // SAFETY: the caller's promise.
            let row = |k: usize| unsafe { &*tile.add(rows[k] as usize * stride).cast::<[u8; BYTE_LANES]>() };
            totals = isa.add_bytes(totals, [row(0), row(1), row(2), row(3)], multiples);
        }
        let totals = isa.in_lane_order(totals);
        let mut sums = [[T::zero(); LINE]; K];
        for (sums, &totals) in sums.iter_mut().zip(totals.as_chunks().0) {
            *sums = isa.scale_integers(column.factor, totals);
        }
        sums
    }
}
