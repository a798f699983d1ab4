//! Ω, the sketch of one mode's range.

use std::ops::Range;

use rayon::prelude::*;

use super::fibres::{FibreKeys, khatri_rao_factors, khatri_rao_rows};
use super::piece::Piece;
use super::sums::Sums;
use crate::buffer::Buffer;
use crate::dense::Unfolding;
use crate::grid::Dims;
use crate::kernels::LINE;
use crate::kernels::contract::{sparse_contract, tile_fibres};
use crate::kernels::gather::{Columns, Nonzeros};
use crate::kernels::transpose::transpose;
use crate::maps::fibre::{FibreMap, Rows};
use crate::matrix::{MatRef, Matrix, spans};
use crate::ops::TensorOps;
use crate::real::{Real, real};

/// Fewer indices than this leave the vector kernel's lanes mostly empty.
const FEWEST_FOR_TILES: usize = 4;
/// Non-zeros of X that are held at a time.
const NONZEROS_AT_ONCE: usize = 1 << 18;

/// X and `Ω = A₍ₖ₎X`, in the band layout of [`crate::kernels::contract`].
pub struct RangeSketch<T> {
    pub x: FibreMap,
    pub sums: Sums<T>,
}

impl<T: Real> Clone for RangeSketch<T> {
    fn clone(&self) -> Self {
        Self { x: self.x.clone(), sums: self.sums.clone() }
    }
}

/// `A₍ₖ₎X` for X the Khatri-Rao product of `factors`.
pub fn khatri_rao_contract<T: Real>(
    ops: &dyn TensorOps<T>,
    source: Unfolding<'_, T>,
    factors: &[Matrix<T>],
    weight: T,
) -> Matrix<T> {
    let width = factors[0].cols();
    source.sum_over_chunks(width, |sum, chunk, fibres, scratch| {
        let rows = scratch.scratch(fibres.len() * width);
        khatri_rao_rows(factors, width, fibres.clone(), rows);
        ops.gemm(sum.view_mut(), true, weight, chunk, MatRef::new(rows, fibres.len(), width, width));
    })
}

impl<T: Real> RangeSketch<T> {
    pub fn new(x: FibreMap, len: usize) -> Self {
        Self { sums: Sums::zeros(len.next_multiple_of(LINE) * x.width()), x }
    }

    pub fn grow(&mut self, len: usize) {
        self.sums.grow(len.next_multiple_of(LINE) * self.x.width());
    }

    fn bands(&self, rows: &Range<usize>) -> Range<usize> {
        rows.start / LINE * LINE * self.x.width()..rows.end.next_multiple_of(LINE) * self.x.width()
    }

    /// Where an entry lies, counted from the band of row 0.
    pub fn position(width: usize, row: usize, column: usize) -> usize {
        (row / LINE * width + column) * LINE + row % LINE
    }

    /// Some rows of Ω.
    pub fn rows(&self, rows: Range<usize>) -> Matrix<T> {
        let (width, lead) = (self.x.width(), rows.start % LINE);
        let bands = self.sums.read(self.bands(&rows));
        let mut matrix = Matrix::zeros(rows.len(), width);
        for (at, band) in bands.chunks(LINE * width).enumerate() {
            let (first, end) = ((at * LINE).max(lead), ((at + 1) * LINE).min(lead + rows.len()));
            let target = &mut matrix.data_mut()[(first - lead) * width..];
            transpose(&band[first % LINE..], LINE, width, end - first, target, width);
        }
        matrix
    }

    /// Adds whole rows, from row `first` on.
    pub fn add_rows(&mut self, first: usize, values: &[T], weight: T) {
        let width = self.x.width();
        let bands = self.sums.add_to(self.bands(&(first..first + values.len() / width)));
        for (at, row) in values.chunks(width).enumerate() {
            let start = Self::position(width, first % LINE + at, 0);
            bands[start..].iter_mut().step_by(LINE).zip(row).for_each(|(sum, &term)| *sum = *sum + weight * term);
        }
    }

    /// `Ω += piece ×₋ₖ X`.
    pub fn add(&mut self, ops: &dyn TensorOps<T>, piece: &Piece<'_, T>, place: usize) {
        let (dims, first) = (piece.dims(place), piece.spans[place].start);
        let source = Unfolding::new(piece.values, dims);
        let product = match self.x.rows() {
            Rows::Sparse(_) | Rows::Identity => return self.add_sparse(piece, place),
            Rows::KhatriRao => {
                khatri_rao_contract(ops, source, &khatri_rao_factors(ops, &self.x, piece, place), piece.weight)
            }
            Rows::Gaussian => {
                let (keys, width) = (FibreKeys::new(&self.x, piece, place), self.x.width());
                source.sum_over_chunks(width, |sum, chunk, fibres, scratch| {
                    let count = fibres.len();
                    let weight = self.gaussian_rows(&keys, fibres, scratch);
                    ops.gemm(
                        sum.view_mut(),
                        true,
                        weight,
                        chunk,
                        MatRef::new(scratch, count, width, self.x.gaussian_stride()),
                    );
                })
            }
        };
        self.add_rows(first, product.data(), T::one());
    }

    /// Writes the fibres' rows of X, up to the weight that it returns.
    fn gaussian_rows(&self, keys: &FibreKeys<T>, fibres: Range<usize>, scratch: &mut Buffer<T>) -> T {
        let stride = self.x.gaussian_stride();
        let rows = scratch.scratch(fibres.len() * stride);
        let mut terms = Vec::new();
        if keys.terms_per_fibre() == 1 {
            keys.for_each(fibres.clone(), |_, key, weight| terms.push((key, weight)));
            if terms.iter().all(|term| term.1 == terms[0].1) {
                self.x.fill_gaussian(&terms.iter().map(|term| term.0).collect::<Vec<_>>(), rows);
                return terms[0].1;
            }
        }
        rows.fill(T::zero());
        let mut parts = vec![T::zero(); keys.terms_per_fibre() * stride];
        for (fibre, row) in fibres.zip(rows.chunks_mut(stride)) {
            terms.clear();
            keys.for_each(fibre..fibre + 1, |_, key, weight| terms.push((key, weight)));
            self.x.fill_gaussian(&terms.iter().map(|term| term.0).collect::<Vec<_>>(), &mut parts);
            for (part, &(_, weight)) in parts.chunks(stride).zip(&terms) {
                row.iter_mut().zip(part).for_each(|(sum, &term)| *sum = *sum + weight * term);
            }
        }
        T::one()
    }

    fn add_sparse(&mut self, piece: &Piece<'_, T>, place: usize) {
        let (dims @ Dims { n, right, .. }, rows) = (piece.dims(place), piece.spans[place].range());
        let (keys, width, lead) = (FibreKeys::new(&self.x, piece, place), self.x.width(), rows.start % LINE);
        let range = self.bands(&rows);
        let (x, bands) = (&self.x, self.sums.add_to(range));
        if n < FEWEST_FOR_TILES {
            return keys.for_each(0..dims.fibres(), |fibre, key, weight| {
                let first = if right == 1 { fibre * n } else { fibre / right * n * right + fibre % right };
                x.for_each_in_row(key, |column, value| {
                    for i in 0..n {
                        let sum = &mut bands[Self::position(width, lead + i, column)];
                        *sum = *sum + weight * real(value.into()) * piece.values.get(first + i * right);
                    }
                });
            });
        }
        let tile = tile_fibres(width, right);
        let tiles_at_once = (NONZEROS_AT_ONCE / (4 * tile * keys.terms_per_fibre())).max(1);
        for batch in spans(dims.fibres(), tile * tiles_at_once) {
            let build = |(nonzeros, terms, weights): &mut (Nonzeros<T>, Vec<u64>, Vec<T>), fibres: Range<usize>| {
                let count = fibres.len() * keys.terms_per_fibre();
                nonzeros.rows.resize(count, 0);
                terms.resize(count, 0);
                weights.resize(count, T::zero());
                let mut slots = nonzeros.rows.iter_mut().zip(terms.iter_mut().zip(weights.iter_mut()));
                keys.for_each(batch.start + fibres.start..batch.start + fibres.end, |fibre, key, weight| {
                    if let Some((row, slot)) = slots.next() {
                        (*row, *slot.0, *slot.1) = (fibre as u32, key, weight);
                    }
                });
                x.fill_sparse(terms, weights, &mut nonzeros.columns, &mut nonzeros.values);
                Columns::new(fibres.len(), width, nonzeros)
            };
            let ranges: Vec<_> = spans(batch.len(), tile).collect();
            let tiles: Vec<_> = ranges.into_par_iter().map_init(Default::default, build).collect();
            sparse_contract(piece.values, dims, batch.start, &tiles, lead, bands);
        }
    }
}
