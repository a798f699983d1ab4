//! Products of matrices and of unfoldings, shared over the pool.

use super::gemm_products::PARALLEL_WORK;
use super::ops::TensorOps;
use super::unfolding::{Chunk, Unfolding};
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::array::tensor::TensorView;
use crate::base::real::Real;
use crate::base::threads::Parallel;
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
        let (first, count) = (band * rows, c.len() / b.cols());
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

/// `A₍ₖ₎B₍ₖ₎ᵀ`, for tensors that differ in the length of that axis alone.
pub fn times_transposed<T: Real>(ops: &dyn TensorOps<T>, a: Unfolding<'_, T>, b: Unfolding<'_, T>) -> Matrix<T> {
    let right = a.dims.right;
    a.sum_over_chunks(b.dims.n, &|sum, chunk, fibres, scratch| {
        let left = fibres.start / right..fibres.end.div_ceil(right);
        let first = fibres.start % right;
        let same = Chunk { right: first..first + fibres.len() / left.len(), left };
        ops.contract_into(sum.view_mut(), T::one(), chunk, b.matrix(&same, scratch).t());
    })
}
