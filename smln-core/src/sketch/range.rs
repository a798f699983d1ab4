//! Ω, the sketch of one mode's range.

use std::ops::Range;

use super::fibres::{FibreKeys, khatri_rao_factors};
use super::piece::Piece;
use super::sparse_range::{SparseTerms, position};
use super::sums::Sums;
use crate::array::matrix::{MatRef, Matrix};
use crate::backend::khatri_rao::khatri_rao_contract;
use crate::backend::ops::TensorOps;
use crate::backend::unfolding::Unfolding;
use crate::base::buffer::Buffer;
use crate::base::real::Real;
use crate::maps::fibre::{FibreMap, RowKind};
use crate::maps::kernels::product::FusedContraction;
use crate::simd::isa::LINE;
use crate::simd::norm::Values;
use crate::simd::transpose::transpose;

/// Up to this size, each thread may sum into an Ω of its own.
pub const PRIVATE_OMEGA_BYTES: usize = 1 << 22;

/// X and `Ω = A₍ₖ₎X`, in the band layout of [`crate::maps::kernels::contract`].
pub(super) struct RangeSketch<T> {
    pub x: FibreMap,
    pub sums: Sums<T>,
    /// What threads beyond the first have summed since the last flush.
    private: Vec<Sums<T>>,
}

impl<T: Real> Clone for RangeSketch<T> {
    fn clone(&self) -> Self {
        Self { x: self.x.clone(), sums: self.sums.clone(), private: self.private.clone() }
    }
}

impl<T: Real> RangeSketch<T> {
    pub fn new(x: FibreMap, len: usize) -> Self {
        Self { sums: Sums::zeros(len.next_multiple_of(LINE) * x.width()), x, private: Vec::new() }
    }

    pub fn grow(&mut self, len: usize) {
        self.sums.grow(len.next_multiple_of(LINE) * self.x.width());
    }

    fn bands(&self, rows: &Range<usize>) -> Range<usize> {
        rows.start / LINE * LINE * self.x.width()..rows.end.next_multiple_of(LINE) * self.x.width()
    }

    /// Some rows of Ω.
    pub fn rows(&self, rows: Range<usize>) -> Matrix<T> {
        let width = self.x.width();
        let lead = rows.start % LINE;
        let bands = self.sums.read(self.bands(&rows));
        let mut matrix = Matrix::zeros(rows.len(), width);
        for (at, band) in bands.chunks(LINE * width).enumerate() {
            let first = (at * LINE).max(lead);
            let end = ((at + 1) * LINE).min(lead + rows.len());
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
            let start = position(width, first % LINE + at, 0);
            for (sum, &term) in bands[start..].iter_mut().step_by(LINE).zip(row) {
                *sum = *sum + weight * term;
            }
        }
    }

    /// `Ω += piece ×₋ₖ X`.
    #[inline(never)]
    pub fn add(&mut self, ops: &dyn TensorOps<T>, piece: &Piece<'_, T>, place: usize) {
        let dims = piece.dims(place);
        let first = piece.spans[place].start;
        let source = Unfolding::new(piece.values, dims);
        let product = match self.x.rows() {
            RowKind::Sparse(_) | RowKind::Identity => {
                let bands = self.bands(&piece.spans[place].range());
                return SparseTerms::new(&self.x, piece, place).add_all(self.sums.add_to(bands));
            }
            RowKind::KhatriRao => {
                khatri_rao_contract(ops, source, &khatri_rao_factors(ops, &self.x, piece, place), piece.weight)
            }
            RowKind::Gaussian => {
                let keys = FibreKeys::new(&self.x, piece, place);
                let width = self.x.width();
                source.sum_over_chunks(width, &|sum, chunk, fibres, scratch| {
                    let count = fibres.len();
                    let weight = piece.weight * self.gaussian_rows(&keys, fibres, scratch);
                    ops.contract_into(
                        sum.view_mut(),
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
                for (sum, &term) in row.iter_mut().zip(part) {
                    *sum = *sum + weight * term;
                }
            }
        }
        T::one()
    }

    /// [`add`](Self::add) fused with the product with Y, if Ω is small enough for each thread to
    /// have its own. The piece is then read from memory once, and each part of it by one core.
    pub fn fused_contraction<'a>(&'a mut self, piece: &'a Piece<'_, T>, place: usize) -> Option<FusedContraction<'a>> {
        let len = self.sums.len();
        let bands = self.bands(&piece.spans[place].range());
        let shares = (piece.dims(place).fibres() / (2 * self.x.width())).min(rayon::current_num_threads());
        if !matches!(self.x.rows(), RowKind::Sparse(_)) || len * size_of::<T>() > PRIVATE_OMEGA_BYTES || shares == 0 {
            return None;
        }
        self.private.resize_with(self.private.len().max(shares - 1), || Sums::zeros(len));
        let terms = SparseTerms::new(&self.x, piece, place);
        let sums = std::iter::once(&mut self.sums).chain(&mut self.private).take(shares);
        Some(terms.fused_contraction(sums.map(|sums| {
            sums.grow(len);
            sums.add_to(bands.clone())
        })))
    }

    /// Brings `sums` up to date.
    pub fn flush(&mut self) {
        for private in self.private.drain(..) {
            let private = private.into_buffer();
            self.sums.add_to(0..private.len()).add_scaled(&private, T::one());
        }
    }
}
