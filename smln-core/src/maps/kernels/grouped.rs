//! The product with a map of groups along any axis, by tiles.

use super::columns::Nonzeros;
use super::product::{Output, segment_len, sparse_product};
use crate::array::matrix::Matrix;
use crate::base::grid::{Dims, spans};
use crate::base::real::Real;
use crate::maps::groups::GroupMap;
use crate::simd::samples::Samples;

impl<T: Real> GroupMap<T> {
    /// `target ← source ×ₖ Yᵀ`, for a tensor seen around that axis.
    pub fn reduce_into(&self, source: &[T], dims: Dims, target: &mut [T]) {
        let source = Samples::Native(source);
        for rows in spans(dims.n, segment_len(source, dims)) {
            let nonzeros = Nonzeros {
                rows: (0..rows.len() as u32).collect(),
                columns: rows.clone().map(|row| self.column(row) as u32).collect(),
                values: rows.clone().map(|row| self.value(row)).collect(),
            };
            let output = Output { nonzeros, width: self.width(), target, accumulate: rows.start > 0 };
            sparse_product(source, dims, rows, T::one(), &mut [output], None);
        }
    }

    /// `YᵀM`.
    pub fn reduce(&self, matrix: &Matrix<T>) -> Matrix<T> {
        let mut reduced = Matrix::zeros(self.width(), matrix.cols());
        self.reduce_into(matrix.data(), Dims { left: 1, n: matrix.rows(), right: matrix.cols() }, reduced.data_mut());
        reduced
    }
}
