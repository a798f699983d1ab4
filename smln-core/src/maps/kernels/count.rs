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

/// Segments that are taken along one row before the next, so that both rows are swept in order.
const SEGMENTS_AT_ONCE: usize = 32;

/// `sums += signs · terms`, entry by entry.
#[inline(always)]
fn add_signed<I: Isa, S: Sample<T>, T: Real>(sums: &mut [T], terms: &[S], signs: impl Fn(usize) -> T) {
    for (at, (sum, term)) in sums.iter_mut().zip(terms).enumerate() {
        *sum = I::mul_add(signs(at), term.get(), *sum);
    }
}

impl<S: Sample<T>, T: Real> AddSegments<'_, S, T> {
    /// The part of a segment that falls in the tile, with its column counted from the tile's first.
    #[inline(always)]
    fn clipped(&self, segment: &Segment) -> Option<Segment> {
        let start = segment.column.max(self.columns.start);
        let end = (segment.column + segment.len).min(self.columns.end);
        let skipped = start - segment.column;
        let fibre = segment.fibre + skipped;
        let sign = segment.sign + skipped;
        let column = start - self.columns.start;
        (start < end).then(|| Segment { fibre, column, sign, len: end - start })
    }

    #[inline(always)]
    fn add_side_by_side<I: Isa>(mut self) {
        let Dims { n, right, .. } = self.dims;
        let mut batch = Vec::with_capacity(SEGMENTS_AT_ONCE);
        for segments in self.segments.chunks(SEGMENTS_AT_ONCE) {
            let with_start = |part: Segment| (part.fibre / right * n * right + part.fibre % right, part);
            batch.clear();
            batch.extend(segments.iter().filter_map(|segment| self.clipped(segment)).map(with_start));
            for (row, index) in self.indices.clone().enumerate() {
                let sums = self.tile.row_mut(row);
                for &(start, Segment { column, sign, len, .. }) in &batch {
                    let terms = &self.source[start + index * right..][..len];
                    let signs = &self.signs[sign..][..len];
                    add_signed::<I, S, T>(&mut sums[column..][..len], terms, |at| signs[at]);
                }
            }
        }
    }

    #[inline(always)]
    fn add_end_to_end<I: Isa>(mut self) {
        let Dims { n, right, .. } = self.dims;
        for segment in self.segments {
            let Some(Segment { fibre, column, sign, len }) = self.clipped(segment) else { continue };
            let mut left = fibre / right;
            let mut offset = fibre % right;
            for (row, &sign) in (column..).zip(&self.signs[sign..][..len]) {
                let terms = &self.source[(left * n + self.indices.start) * right + offset..];
                let sums = self.tile.row_mut(row);
                if right == 1 {
                    add_signed::<I, S, T>(sums, terms, |_| sign);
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

impl<S: Sample<T>, T: Real> Kernel for AddSegments<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        if self.transposed { self.add_end_to_end::<I>() } else { self.add_side_by_side::<I>() }
    }
}
