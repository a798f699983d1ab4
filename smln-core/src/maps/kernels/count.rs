//! Adds a block's fibres to the columns that a survey's map gives them.

use std::ops::Range;

use crate::array::matrix::MatMut;
use crate::base::grid::Dims;
use crate::base::real::Real;
use crate::maps::count::Segment;
use crate::simd::isa::{Isa, Kernel};
use crate::simd::sample::Sample;

/// Adds to one tile of the sums.
pub struct AddSegments<'a, S, T> {
    pub source: &'a [S],
    pub dims: Dims,
    /// Unless the sums are `transposed`, each lies within one left index.
    pub segments: &'a [Segment],
    pub signs: &'a [T],
    /// The block's indices and the map's columns that the tile has.
    pub indices: Range<usize>,
    pub columns: Range<usize>,
    /// A row for each index, or if `transposed` for each column.
    pub tile: MatMut<'a, T>,
    pub transposed: bool,
}

/// `sums += signs · terms`, where `signs` gives eight signs from a place on, and `sign` one.
#[inline(always)]
fn add_signed<I: Isa, S: Sample<T>, T: Real>(
    isa: I,
    sums: &mut [T],
    terms: &[S],
    signs: impl Iterator<Item = [T; 8]>,
    sign: impl Fn(usize) -> T,
) {
    let whole = sums.len() / 8 * 8;
    let ((sums, last_sums), (terms, last_terms)) = (sums.as_chunks_mut::<8>(), terms.as_chunks::<8>());
    for ((sums, &terms), signs) in sums.iter_mut().zip(terms).zip(signs) {
        let (terms, mut line) = (S::get_eight(isa, terms), *sums);
        for lane in 0..8 {
            line[lane] = I::mul_add(signs[lane], terms[lane], line[lane]);
        }
        *sums = line;
    }
    for (at, (sum, term)) in last_sums.iter_mut().zip(last_terms).enumerate() {
        *sum = I::mul_add(sign(whole + at), term.get(), *sum);
    }
}

impl<S: Sample<T>, T: Real> Kernel for AddSegments<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let Self { source, dims: Dims { n, right, .. }, segments, signs, indices, columns, mut tile, transposed } =
            self;
        for segment in segments {
            let (start, end) = (segment.column.max(columns.start), (segment.column + segment.len).min(columns.end));
            if start >= end {
                continue;
            }
            let (skipped, len, column) = (start - segment.column, end - start, start - columns.start);
            let (fibre, signs) = (segment.fibre + skipped, &signs[segment.sign + skipped..][..len]);
            let (mut left, mut offset) = (fibre / right, fibre % right);
            if !transposed {
                for (row, index) in indices.clone().enumerate() {
                    let terms = &source[(left * n + index) * right + offset..][..len];
                    let sums = &mut tile.row_mut(row)[column..][..len];
                    add_signed(isa, sums, terms, signs.as_chunks::<8>().0.iter().copied(), |at| signs[at]);
                }
                continue;
            }
            for (row, &sign) in (column..).zip(signs) {
                let (sums, terms) = (tile.row_mut(row), &source[(left * n + indices.start) * right + offset..]);
                if right == 1 {
                    add_signed(isa, sums, &terms[..indices.len()], std::iter::repeat([sign; 8]), |_| sign);
                } else {
                    for (sum, term) in sums.iter_mut().zip(terms.iter().step_by(right)) {
                        *sum = I::mul_add(sign, term.get(), *sum);
                    }
                }
                (left, offset) = if offset + 1 == right { (left + 1, 0) } else { (left, offset + 1) };
            }
        }
    }
}
