//! Products of matrices and of unfoldings, shared over the pool.

use std::ops::Range;

use super::gemm_products::PARALLEL_WORK;
use super::ops::TensorOps;
use super::unfolding::{Chunk, Unfolding};
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::array::tensor::TensorView;
use crate::base::buffer::{with_buffer, with_tile};
use crate::base::real::Real;
use crate::base::threads::{CHUNK, Parallel};
use crate::simd::norm::Values;
use crate::simd::samples::Samples;

/// `AB`, with the rows of A shared over the pool.
pub fn multiply<T: Real>(ops: &dyn TensorOps<T>, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Matrix<T> {
    let mut product = Matrix::zeros(a.rows(), b.cols());
    add_product(ops, product.data_mut(), T::one(), a, b);
    product
}

/// `C ← C + αAB` for a contiguous C, with the rows of A shared over the pool.
#[inline(never)]
pub fn add_product<T: Real>(ops: &dyn TensorOps<T>, c: &mut [T], alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>) {
    let least = (PARALLEL_WORK / (b.rows() * b.cols()).max(1)).max(48);
    let rows = a.rows().div_ceil(rayon::current_num_threads()).max(least);
    c.chunks_mut((rows * b.cols()).max(1)).enumerate().map_parallel(|(band, c)| {
        let first = band * rows;
        let count = c.len() / b.cols();
        ops.gemm(MatMut::new(c, count, b.cols()), true, alpha, a.part(first..first + count, 0..a.cols()), b);
    });
}

/// `target ← α · source ×ₖ M`, or added to it, for floats or bytes.
pub fn product_into<T: Real>(
    ops: &dyn TensorOps<T>,
    target: &mut [T],
    accumulate: bool,
    alpha: T,
    source: Unfolding<'_, T>,
    matrix: MatRef<'_, T>,
) {
    match source.values {
        Samples::Native(values) => {
            let tensor = TensorView::fitting(values, &source.dims.lens());
            ops.mode_product_into(target, accumulate, alpha, &tensor, matrix, 1);
        }
        Samples::Bytes(_) => ops.byte_product_into(target, accumulate, alpha, source, matrix),
    }
}

/// The chunk that has these fibres, in an unfolding whose rows have `right` entries.
fn chunk_of(fibres: Range<usize>, right: usize) -> Chunk {
    let left = fibres.start / right..fibres.end.div_ceil(right);
    let first = fibres.start % right;
    Chunk { right: first..first + fibres.len() / left.len(), left }
}

/// `A₍ₖ₎B₍ₖ₎ᵀ`, for tensors that differ in the length of that axis alone.
pub fn times_transposed<T: Real>(ops: &dyn TensorOps<T>, a: Unfolding<'_, T>, b: Unfolding<'_, T>) -> Matrix<T> {
    a.sum_over_chunks(b.dims.n, &|sum, chunk, fibres, scratch| {
        ops.contract_into(sum.view_mut(), T::one(), chunk, b.matrix(&chunk_of(fibres, a.dims.right), scratch).t());
    })
}

/// `‖A − B ×ₖ M‖`, a chunk of fibres at a time.
pub fn distance_to_product<T: Real>(
    ops: &dyn TensorOps<T>,
    a: Unfolding<'_, T>,
    b: Unfolding<'_, T>,
    matrix: MatRef<'_, T>,
) -> f64 {
    let add_chunk = |norm: &mut f64, chunk: MatRef<'_, T>, fibres: Range<usize>| {
        with_buffer(|scratch| {
            let reduced = b.matrix(&chunk_of(fibres, a.dims.right), scratch);
            // The difference lies as the chunk does.
            let (stored, first, second) =
                if chunk.is_transposed() { (chunk.t(), reduced.t(), matrix.t()) } else { (chunk, matrix, reduced) };
            with_tile(stored.rows() * stored.cols(), |difference: &mut [T]| {
                for (row, target) in difference.chunks_mut(stored.cols()).enumerate() {
                    target.copy_from_slice(&stored.data()[row * stored.stride()..][..stored.cols()]);
                }
                ops.gemm(MatMut::new(difference, stored.rows(), stored.cols()), true, -T::one(), first, second);
                *norm = difference.chunks(CHUNK).map(Values::norm).fold(*norm, f64::hypot);
            });
        });
    };
    a.fold_chunks(|| 0.0, add_chunk).into_iter().fold(0.0, f64::hypot)
}
