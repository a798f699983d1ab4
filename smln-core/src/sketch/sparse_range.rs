//! What a piece adds to Ω under a sparse X.

use std::ops::Range;
use std::sync::Arc;

use super::fibres::FibreKeys;
use super::piece::Piece;
use crate::base::grid::{Dims, spans};
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::maps::fibre::FibreMap;
use crate::maps::kernels::columns::{Columns, Nonzeros};
use crate::maps::kernels::contract::{Contraction, tile_fibres};
use crate::maps::kernels::product::FusedContraction;
use crate::maps::kernels::tiling::{Floats, Integers, Tiling};
use crate::simd::isa::LINE;
use crate::simd::sample::Byte;
use crate::simd::samples::Samples;

/// Fewer indices than this leave the vector kernel's lanes mostly empty.
const FEWEST_FOR_TILES: usize = 4;
/// Such fibres are taken this many at a time, so that their non-zeros stay in the first-level cache.
const SHORT_FIBRES_AT_ONCE: usize = 256;
/// Non-zeros of X that are held at a time.
const NONZEROS_AT_ONCE: usize = 1 << 18;

/// Where an entry of Ω lies, counted from the band of row 0.
pub fn position(width: usize, row: usize, column: usize) -> usize {
    (row / LINE * width + column) * LINE + row % LINE
}

/// The non-zeros of a tile, and the keys and weights that they are made from.
struct Scratch<T> {
    nonzeros: Nonzeros<T>,
    keys: Vec<u64>,
    weights: Vec<T>,
}

impl<T> Default for Scratch<T> {
    fn default() -> Self {
        Self { nonzeros: Nonzeros::default(), keys: Vec::new(), weights: Vec::new() }
    }
}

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

    /// Fills in the non-zeros of X that some fibres meet.
    fn draw(&self, scratch: &mut Scratch<T>, fibres: Range<usize>) {
        let Scratch { nonzeros, keys, weights } = scratch;
        let count = fibres.len() * self.keys.terms_per_fibre();
        nonzeros.rows.resize(count, 0);
        keys.resize(count, 0);
        weights.resize(count, T::zero());
        let mut slots = nonzeros.rows.iter_mut().zip(keys.iter_mut().zip(weights.iter_mut()));
        self.keys.for_each(fibres, |fibre, key, weight| {
            if let Some((row, (key_slot, weight_slot))) = slots.next() {
                *row = fibre as u32;
                *key_slot = key;
                *weight_slot = weight;
            }
        });
        self.x.fill_sparse(keys, weights, &mut nonzeros.columns, &mut nonzeros.values);
    }

    /// Adds fibres that are too short for tiles, an index of the axis at a time.
    fn add_one_by_one(&self, fibres: Range<usize>, bands: &mut [T], scratch: &mut Scratch<T>) {
        let Dims { n, right, .. } = self.dims;
        let start_of = |fibre: usize| if right == 1 { fibre * n } else { fibre / right * n * right + fibre % right };
        let mut entries = Vec::new();
        for first in fibres.clone().step_by(SHORT_FIBRES_AT_ONCE) {
            let batch = first..fibres.end.min(first + SHORT_FIBRES_AT_ONCE);
            self.draw(scratch, batch.clone());
            let Nonzeros { rows, columns, values } = &scratch.nonzeros;
            for i in 0..n {
                entries.clear();
                entries.extend(batch.clone().map(|fibre| self.weight * self.values.get(start_of(fibre) + i * right)));
                let sums = &mut bands[position(self.x.width(), self.lead + i, 0)..];
                for (columns, values) in columns.chunks(rows.len()).zip(values.chunks(rows.len())) {
                    for ((&row, &column), &value) in rows.iter().zip(columns).zip(values) {
                        let sum = &mut sums[column as usize * LINE];
                        *sum = *sum + value * entries[row as usize];
                    }
                }
            }
        }
    }

    /// The rows of X that some fibres meet.
    fn tile<P: Tiling<T>>(&self, scratch: &mut Scratch<T>, fibres: Range<usize>) -> Columns<P::Weight> {
        self.draw(scratch, fibres.clone());
        P::columns((fibres.len(), self.x.width()), &scratch.nonzeros, self.weight)
    }

    /// The fibres in each of the even tiles that cover `count`: whole left indices, or equal parts of one.
    fn tile_len(&self, count: usize) -> usize {
        let most = tile_fibres::<T>(self.x.width(), self.integral);
        let right = self.dims.right;
        let even = |count: usize, most: usize| count.div_ceil(count.div_ceil(most));
        if right < most { even(count.div_ceil(right), most / right) * right } else { even(right.min(count), most) }
    }

    /// Adds consecutive tiles of fibres: on this thread with its own `scratch`, or else on all.
    fn add_tiles(&self, tiles: &[Range<usize>], bands: &mut [T], scratch: Option<&mut Scratch<T>>) {
        match self.values {
            Samples::Native(values) => self.add_tiles_as::<Floats<T>>(values, tiles, bands, scratch),
            Samples::Bytes(bytes) if self.integral => self.add_tiles_as::<Integers>(bytes, tiles, bands, scratch),
            Samples::Bytes(bytes) => self.add_tiles_as::<Floats<Byte>>(bytes, tiles, bands, scratch),
        }
    }

    fn add_tiles_as<P: Tiling<T>>(
        &self,
        values: &[P::Sample],
        fibres: &[Range<usize>],
        bands: &mut [T],
        scratch: Option<&mut Scratch<T>>,
    ) {
        let threaded = scratch.is_none();
        let tiles = match scratch {
            Some(scratch) => fibres.iter().map(|fibres| self.tile::<P>(scratch, fibres.clone())).collect(),
            None => fibres.map_parallel(|fibres| self.tile::<P>(&mut Scratch::default(), fibres.clone())),
        };
        let first_fibre = fibres[0].start;
        Contraction { dims: self.dims, first_fibre, tiles: &tiles, lead: self.lead, threaded }
            .run::<P, T>(values, bands);
    }

    /// Adds every fibre, with threads sharing out the bands.
    pub fn add_all(&self, bands: &mut [T]) {
        if self.dims.n < FEWEST_FOR_TILES {
            return self.add_one_by_one(0..self.dims.fibres(), bands, &mut Scratch::default());
        }
        let tile = self.tile_len(self.dims.fibres());
        let tiles_at_once = (NONZEROS_AT_ONCE / (4 * tile * self.keys.terms_per_fibre())).max(1);
        let ranges: Vec<_> = spans(self.dims.fibres(), tile).collect();
        for batch in ranges.chunks(tiles_at_once) {
            self.add_tiles(batch, bands, None);
        }
    }

    /// A fused contraction with a share for each of these copies of the bands.
    pub fn fused_contraction(self, copies: impl Iterator<Item = &'a mut [T]>) -> FusedContraction<'a> {
        let fibres = tile_fibres::<T>(self.x.width(), self.integral);
        let terms = Arc::new(self);
        let share = |bands: &'a mut [T]| {
            let terms = terms.clone();
            let mut scratch = Scratch::default();
            Box::new(move |fibres: Range<usize>| {
                if terms.dims.n < FEWEST_FOR_TILES {
                    return terms.add_one_by_one(fibres, bands, &mut scratch);
                }
                terms.add_tiles(&[fibres], bands, Some(&mut scratch));
            }) as Box<_>
        };
        FusedContraction { fibres, shares: copies.map(share).collect() }
    }
}
