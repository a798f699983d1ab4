//! What a piece adds to Ω under a sparse X.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::fibres::FibreKeys;
use super::piece::Piece;
use crate::base::grid::{Dims, spans};
use crate::base::real::{Convert, Real};
use crate::maps::fibre::FibreMap;
use crate::maps::kernels::columns::{Columns, Nonzeros};
use crate::maps::kernels::contract::{Contraction, tile_fibres};
use crate::maps::kernels::product::FusedContraction;
use crate::simd::isa::LINE;
use crate::simd::samples::Samples;

/// Fewer indices than this leave the vector kernel's lanes mostly empty.
const FEWEST_FOR_TILES: usize = 4;
/// Non-zeros of X that are held at a time.
const NONZEROS_AT_ONCE: usize = 1 << 18;

/// Where an entry of Ω lies, counted from the band of row 0.
pub fn position(width: usize, row: usize, column: usize) -> usize {
    (row / LINE * width + column) * LINE + row % LINE
}

/// The non-zeros of a tile, and the keys and weights that they are made from.
type Scratch<T> = (Nonzeros<T>, Vec<u64>, Vec<T>);

/// A piece's fibres along one axis, with their rows of X.
pub struct SparseTerms<'a, T> {
    x: &'a FibreMap,
    keys: FibreKeys<T>,
    values: Samples<'a, T>,
    weight: T,
    dims: Dims,
    /// The piece's first row within its band of Ω.
    lead: usize,
    /// Whether bytes meet X's own values, and not their products with a deferred Y's.
    integral: bool,
}

impl<'a, T: Real> SparseTerms<'a, T> {
    pub fn new(x: &'a FibreMap, piece: &'a Piece<'_, T>, place: usize) -> Self {
        let plain = piece.spans.iter().all(|span| span.deferred.is_none());
        Self {
            x,
            keys: FibreKeys::new(x, piece, place),
            values: piece.values,
            weight: piece.weight,
            dims: piece.dims(place),
            lead: piece.spans[place].start % LINE,
            integral: plain && matches!(piece.values, Samples::Bytes(_)),
        }
    }

    fn add_one_by_one(&self, fibres: Range<usize>, bands: &mut [T]) {
        let (Dims { n, right, .. }, width) = (self.dims, self.x.width());
        self.keys.for_each(fibres.clone(), |at, key, weight| {
            let (fibre, weight) = (fibres.start + at, weight * self.weight);
            let first = if right == 1 { fibre * n } else { fibre / right * n * right + fibre % right };
            self.x.for_each_in_row(key, |column, value| {
                for i in 0..n {
                    let sum = &mut bands[position(width, self.lead + i, column)];
                    *sum = *sum + weight * T::nearest(value.into()) * self.values.get(first + i * right);
                }
            });
        });
    }

    /// The rows of X that some fibres meet.
    fn tile(&self, (nonzeros, keys, weights): &mut Scratch<T>, fibres: Range<usize>) -> Columns<T> {
        let count = fibres.len() * self.keys.terms_per_fibre();
        nonzeros.rows.resize(count, 0);
        keys.resize(count, 0);
        weights.resize(count, T::zero());
        let mut slots = nonzeros.rows.iter_mut().zip(keys.iter_mut().zip(weights.iter_mut()));
        self.keys.for_each(fibres.clone(), |fibre, key, weight| {
            if let Some((row, slot)) = slots.next() {
                (*row, *slot.0, *slot.1) = (fibre as u32, key, weight);
            }
        });
        self.x.fill_sparse(keys, weights, &mut nonzeros.columns, &mut nonzeros.values);
        let sort = if self.integral { Columns::in_steps } else { Columns::new };
        sort(fibres.len(), self.x.width(), nonzeros, self.weight)
    }

    /// The fibres in each of the even tiles that cover `count`: whole left indices, or equal parts of one.
    fn tile_len(&self, count: usize) -> usize {
        let (most, right) = (tile_fibres::<T>(self.x.width(), self.integral), self.dims.right);
        let even = |count: usize, most: usize| count.div_ceil(count.div_ceil(most));
        if right < most { even(count.div_ceil(right), most / right) * right } else { even(right.min(count), most) }
    }

    fn contract(&self, first_fibre: usize, tiles: &[Columns<T>], bands: &mut [T], threaded: bool) {
        Contraction { dims: self.dims, first_fibre, tiles, lead: self.lead, threaded }.run(self.values, bands);
    }

    /// Adds every fibre, with threads sharing out the bands.
    pub fn add_all(&self, bands: &mut [T]) {
        if self.dims.n < FEWEST_FOR_TILES {
            return self.add_one_by_one(0..self.dims.fibres(), bands);
        }
        let tile = self.tile_len(self.dims.fibres());
        let tiles_at_once = (NONZEROS_AT_ONCE / (4 * tile * self.keys.terms_per_fibre())).max(1);
        let ranges: Vec<_> = spans(self.dims.fibres(), tile).collect();
        for batch in ranges.chunks(tiles_at_once) {
            let build = |scratch: &mut Scratch<T>, fibres: &Range<usize>| self.tile(scratch, fibres.clone());
            let tiles: Vec<_> = batch.par_iter().map_init(Default::default, build).collect();
            self.contract(batch[0].start, &tiles, bands, true);
        }
    }

    /// A fused contraction with a share for each of these copies of the bands.
    pub fn fused_contraction(self, copies: impl Iterator<Item = &'a mut [T]>) -> FusedContraction<'a> {
        let (fibres, terms) = (tile_fibres::<T>(self.x.width(), self.integral), Arc::new(self));
        let share = |bands: &'a mut [T]| {
            let (terms, mut scratch) = (terms.clone(), Scratch::default());
            Box::new(move |fibres: Range<usize>| {
                if terms.dims.n < FEWEST_FOR_TILES {
                    return terms.add_one_by_one(fibres, bands);
                }
                let tile = terms.tile(&mut scratch, fibres.clone());
                terms.contract(fibres.start, &[tile], bands, false);
            }) as Box<_>
        };
        FusedContraction { fibres, shares: copies.map(share).collect() }
    }
}
