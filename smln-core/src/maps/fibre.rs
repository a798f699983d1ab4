//! X, which has a row for each fibre along one axis.
//!
//! A fibre is known by a key: the sum of its indices on the other axes, each times that axis's
//! random multiplier. So a row depends on no length, layout or block.

use std::ops::Range;

use super::axis::gaussian_rows;
use super::{Role, below, draw, gaussian, keys, mix, quarters, signed_magnitude};
use crate::array::matrix::Matrix;
use crate::backend::khatri_rao::khatri_rao_rows;
use crate::base::buffer::with_tile;
use crate::base::grid::{Grid, spans};
use crate::base::real::{Convert, Real};
use crate::base::threads::{CHUNK, Parallel};
use crate::scheme::options::Maps;
use crate::scheme::widths::{Scheme, Widths};
use crate::simd::isa::{Isa, Kernel, dispatch};

/// How the rows are made.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RowKind {
    /// One non-zero in each of these quarters.
    Sparse(Vec<(usize, usize)>),
    /// The key is the column.
    Identity,
    /// Standard normal.
    Gaussian,
    /// The entrywise product of a standard normal row for each other axis.
    KhatriRao,
}

/// The X of one axis. Its other axes are numbered in storage order.
#[derive(Debug, Clone)]
pub struct FibreMap {
    rows: RowKind,
    width: usize,
    base: u64,
    multipliers: Vec<u64>,
}

/// The column and value of a row's non-zero in one quarter.
#[inline(always)]
fn nonzero(row: u64, quarter: usize, (first, width): (usize, usize)) -> (usize, f32) {
    let bits = draw(row, quarter as u64);
    (first + below(bits, width), signed_magnitude(bits))
}

struct SparseRows<'a, T> {
    base: u64,
    quarters: &'a [(usize, usize)],
    keys: &'a mut [u64],
    weights: &'a [T],
    columns: &'a mut [u32],
    values: &'a mut [T],
}

impl<T: Real> Kernel for SparseRows<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        let count = self.keys.len();
        for key in &mut *self.keys {
            *key = mix(self.base.wrapping_add(*key));
        }
        for (quarter, &span) in self.quarters.iter().enumerate() {
            let columns = &mut self.columns[quarter * count..][..count];
            let values = &mut self.values[quarter * count..][..count];
            let weights = &self.weights[..count];
            for at in 0..count {
                let (column, value) = nonzero(self.keys[at], quarter, span);
                columns[at] = column as u32;
                values[at] = weights[at] * T::nearest(value.into());
            }
        }
    }
}

impl FibreMap {
    /// The X of a sketched axis.
    pub fn new(scheme: &Scheme, axis: usize, widths: Widths) -> Self {
        let mut keys = keys(scheme.seed, Role::X, axis);
        let mut base = keys.next().unwrap_or_default();
        let mut multipliers: Vec<u64> = keys.take(scheme.modes.len()).map(|key| key | 1).collect();
        let rows = match scheme.maps {
            _ if widths.x_is_identity => {
                let mut lens = scheme.lens_at(axis);
                lens[axis] = 1;
                base = 0;
                multipliers = lens.strides().into_iter().map(|stride| stride as u64).collect();
                RowKind::Identity
            }
            Maps::Sparse | Maps::Adaptive => RowKind::Sparse(quarters(widths.x)),
            Maps::Gaussian => RowKind::Gaussian,
            Maps::KhatriRao => RowKind::KhatriRao,
        };
        Self { rows, width: widths.x, base, multipliers: scheme.layout.arrange(&multipliers) }
    }

    /// How the rows are made.
    pub fn rows(&self) -> &RowKind {
        &self.rows
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// What an index on another axis adds to a fibre's key.
    pub fn key(&self, place: usize, index: usize) -> u64 {
        self.multipliers[place].wrapping_mul(index as u64)
    }

    /// Calls `visit` with the column and value of each non-zero in a row of a sparse map.
    #[inline(always)]
    pub fn for_each_in_row(&self, key: u64, mut visit: impl FnMut(usize, f32)) {
        let RowKind::Sparse(quarters) = &self.rows else { return visit(key as usize, 1.0) };
        let row = mix(self.base.wrapping_add(key));
        for (quarter, &span) in quarters.iter().enumerate() {
            let (column, value) = nonzero(row, quarter, span);
            visit(column, value);
        }
    }

    /// The non-zeros of a sparse map's rows, times a weight for each, as [`for_each_in_row`](Self::for_each_in_row)
    /// gives them: a run of columns and values for each quarter.
    pub fn fill_sparse<T: Real>(&self, keys: &mut [u64], weights: &[T], columns: &mut Vec<u32>, values: &mut Vec<T>) {
        let RowKind::Sparse(quarters) = &self.rows else {
            *columns = keys.iter().map(|&key| key as u32).collect();
            *values = weights.to_vec();
            return;
        };
        columns.resize(quarters.len() * keys.len(), 0);
        values.resize(columns.len(), T::zero());
        dispatch(SparseRows { base: self.base, quarters, keys, weights, columns, values });
    }

    /// The distance between the rows that [`fill_gaussian`](Self::fill_gaussian) writes.
    pub fn gaussian_stride(&self) -> usize {
        gaussian::row_stride(self.width)
    }

    /// Writes the Gaussian row of each key.
    pub fn fill_gaussian<T: Real>(&self, keys: &[u64], target: &mut [T]) {
        let rows: Vec<u64> = keys.iter().map(|key| mix(self.base.wrapping_add(*key))).collect();
        gaussian::fill_rows(&rows, self.width, target);
    }

    /// Rows of the Khatri-Rao factor for another axis.
    pub fn khatri_rao_factor<T: Real>(&self, place: usize, rows: Range<usize>) -> Matrix<T> {
        gaussian_rows(self.multipliers[place], rows, self.width)
    }

    /// The whole of X, for the fibres along one place of a tensor with these lengths, in C order.
    pub fn to_matrix<T: Real>(&self, lens: &[usize], along: usize) -> Matrix<T> {
        let places: Vec<usize> = (0..lens.len()).filter(|&place| place != along).collect();
        let others: Vec<usize> = places.iter().map(|&place| lens[place]).collect();
        let factors: Vec<Matrix<T>> = match self.rows {
            RowKind::KhatriRao => places.iter().map(|&place| self.khatri_rao_factor(place, 0..lens[place])).collect(),
            _ => Vec::new(),
        };
        let keys_of = |fibres: Range<usize>| {
            let mut index = others.unravel(fibres.start);
            let next_key = |_| {
                let parts = places.iter().zip(&index).map(|(&place, &index)| self.key(place, index));
                let key = parts.fold(0, u64::wrapping_add);
                others.advance(&mut index);
                key
            };
            fibres.map(next_key).collect::<Vec<u64>>()
        };
        let mut x = Matrix::zeros(others.volume(), self.width);
        let rows_at_once = CHUNK.div_ceil(self.width);
        let bands = x.data_mut().chunks_mut(rows_at_once * self.width).zip(spans(others.volume(), rows_at_once));
        bands.for_each_parallel(|(band, fibres)| match self.rows {
            RowKind::KhatriRao => khatri_rao_rows(&factors, self.width, fibres, band),
            RowKind::Gaussian => with_tile(fibres.len() * self.gaussian_stride(), |padded: &mut [T]| {
                self.fill_gaussian(&keys_of(fibres), padded);
                let rows = band.chunks_mut(self.width).zip(padded.chunks(self.gaussian_stride()));
                for (row, padded) in rows {
                    row.copy_from_slice(&padded[..self.width]);
                }
            }),
            RowKind::Sparse(_) | RowKind::Identity => {
                for (row, key) in band.chunks_mut(self.width).zip(keys_of(fibres)) {
                    self.for_each_in_row(key, |column, value| row[column] = T::nearest(value.into()));
                }
            }
        });
        x
    }
}
