//! Mode products and contractions as GEMMs on the tensor as it lies.

use super::unfolding::{Chunk, THIN, Unfolding};
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::array::tensor::{Tensor, TensorView};
use crate::base::buffer::{with_buffer, with_tile, zeros};
use crate::base::grid::{Dims, Grid, spans};
use crate::base::layout::Layout;
use crate::base::real::Real;
use crate::base::threads::{Parallel, copy};
use crate::simd::samples::Samples;
use crate::simd::transpose::transpose;

/// Multiply-adds below which a second thread costs more than it saves.
pub const PARALLEL_WORK: usize = 1 << 18;
/// Entries for each thread that a product in place takes at a time.
pub const BATCH_PER_THREAD: usize = 1 << 19;

/// A backend's `gemm`.
pub type Gemm<'a, T> = &'a (dyn Fn(MatMut<'_, T>, bool, T, MatRef<'_, T>, MatRef<'_, T>) + Sync);

/// The products of a tensor that are built on one backend's GEMM.
#[derive(Clone, Copy)]
pub struct GemmProducts<'a, T>(pub Gemm<'a, T>);

impl<T: Real> GemmProducts<'_, T> {
    /// `A ×ₖ M`, in C order.
    #[inline(never)]
    pub fn mode_product(self, tensor: &TensorView<'_, T>, matrix: MatRef<'_, T>, axis: usize) -> Tensor<T> {
        let mut shape = tensor.shape().to_vec();
        shape[axis] = matrix.rows();
        let mut product = Tensor::zeros(&tensor.layout().arrange(&shape));
        self.mode_product_into(product.data_mut(), false, T::one(), Unfolding::of(tensor, axis), matrix);
        if tensor.layout() == Layout::C { product } else { product.view().t().to_tensor() }
    }

    /// `target ← α · source ×ₖ M`, or added to it.
    #[inline(never)]
    pub fn mode_product_into(
        self,
        target: &mut [T],
        accumulate: bool,
        alpha: T,
        source: Unfolding<'_, T>,
        matrix: MatRef<'_, T>,
    ) {
        let Dims { left, n, right } = source.dims;
        let m = matrix.rows();
        assert_eq!(matrix.cols(), n, "the matrix needs a column for each index of the axis");
        if target.is_empty() {
            return;
        }
        // Chunks come in whole rounds of the threads, and none is too little work for one.
        let fibres = source.dims.fibres();
        let chunks = fibres.div_ceil(source.fibres_per_chunk()).next_multiple_of(rayon::current_num_threads());
        let (lefts, width) = source.chunk_size(fibres.div_ceil(chunks).max(PARALLEL_WORK / (m * n).max(1)));
        let tiles = MatMut::new(target, left * m, right).into_tiles(lefts * m, width);
        let multiply = |(chunk, mut tile): (Chunk, MatMut<'_, T>)| {
            with_buffer(|scratch| {
                let fibres = source.matrix(&chunk, scratch);
                if right >= THIN {
                    self.0(tile, accumulate, alpha, matrix, fibres);
                } else {
                    self.thin_product(tile.contiguous(), accumulate, alpha, matrix, fibres, right);
                }
            });
        };
        let tasks = source.chunks((lefts, width)).into_iter().zip(tiles);
        if fibres * m * n < 2 * PARALLEL_WORK { tasks.for_each(multiply) } else { tasks.for_each_parallel(multiply) }
    }

    /// The product of whole left indices with few fibres each: one GEMM for them all, and a transpose for each.
    fn thin_product(
        self,
        target: &mut [T],
        accumulate: bool,
        alpha: T,
        matrix: MatRef<'_, T>,
        fibres: MatRef<'_, T>,
        right: usize,
    ) {
        let count = fibres.cols();
        let m = matrix.rows();
        if right == 1 {
            return self.0(MatMut::new(target, count, m), accumulate, alpha, fibres.t(), matrix.t());
        }
        with_tile((count + right) * m, |scratch| {
            let (products, transposed) = scratch.split_at_mut(count * m);
            self.0(MatMut::new(products, count, m), false, alpha, fibres.t(), matrix.t());
            for (rows, target) in products.chunks(right * m).zip(target.chunks_mut(right * m)) {
                transpose(rows, m, right, m, if accumulate { transposed } else { target }, right);
                if accumulate {
                    for (sum, term) in target.iter_mut().zip(&*transposed) {
                        *sum = *sum + *term;
                    }
                }
            }
        });
    }

    /// `A ← A ×ₖ M`, in the same memory if M has no more rows than columns. Recovery shrinks a large
    /// core again and again, and fresh pages would cost a third as much as the flops.
    #[inline(never)]
    pub fn mode_product_in_place(self, tensor: &mut Tensor<T>, matrix: MatRef<'_, T>, axis: usize) {
        if !shrinks(tensor, matrix, axis) {
            *tensor = self.mode_product(&tensor.view(), matrix, axis);
            return;
        }
        let dims = tensor.shape().around(axis);
        let batch = BATCH_PER_THREAD * rayon::current_num_threads();
        if dims.n * dims.right <= batch || dims.right < THIN {
            self.shrink_by_lefts(tensor.data_mut(), dims, matrix, batch / (dims.n * dims.right));
        } else {
            self.shrink_by_columns(tensor.data_mut(), dims, matrix);
        }
        tensor.keep_front(axis, matrix.rows());
    }

    /// A batch's product starts no later than its input did, so it overwrites nothing that is still needed.
    fn shrink_by_lefts(self, values: &mut [T], dims: Dims, matrix: MatRef<'_, T>, lefts_at_once: usize) {
        let lefts_at_once = lefts_at_once.clamp(1, dims.left);
        let (before, after) = (dims.n * dims.right, matrix.rows() * dims.right);
        let mut scratch = zeros(lefts_at_once * after);
        for lefts in spans(dims.left, lefts_at_once) {
            let batch = Samples::Native(&values[lefts.start * before..lefts.end * before]);
            let source = Unfolding::new(batch, Dims { left: lefts.len(), ..dims });
            let product = &mut scratch[..lefts.len() * after];
            self.mode_product_into(product, false, T::one(), source, matrix);
            copy(product, &mut values[lefts.start * after..lefts.end * after]);
        }
    }

    /// Each tile's product replaces its own first rows, and the gaps are closed at the end.
    fn shrink_by_columns(self, values: &mut [T], dims: Dims, matrix: MatRef<'_, T>) {
        let Dims { left, n, right } = dims;
        let m = matrix.rows();
        let whole = Unfolding::new(Samples::Native(values), dims);
        let (_, width) = whole.chunk_size(whole.fibres_per_chunk());
        MatMut::new(values, left * n, right).into_tiles(n, width).for_each_parallel(|mut tile| {
            let cols = tile.cols();
            with_tile(n * cols, |input: &mut [T]| {
                for (i, row) in input.chunks_mut(cols).enumerate() {
                    row.copy_from_slice(tile.row_mut(i));
                }
                self.0(tile.part(0..m, 0..cols), false, T::one(), matrix, MatRef::new(input, n, cols, cols));
            });
        });
        for at in 1..left {
            values.copy_within(at * n * right..(at * n + m) * right, at * m * right);
        }
    }

    /// `A ×₋ₖ X`.
    #[inline(never)]
    pub fn contract(self, tensor: &TensorView<'_, T>, x: MatRef<'_, T>, axis: usize) -> Matrix<T> {
        let source = Unfolding::of(tensor, axis);
        assert_eq!(x.rows(), source.dims.fibres(), "X needs a row for each fibre");
        source.sum_over_chunks(x.cols(), &|sum, chunk, fibres, _| {
            self.0(sum.view_mut(), true, T::one(), chunk, x.part(fibres, 0..x.cols()));
        })
    }
}

/// Whether a mode product fits in the tensor's own memory.
pub fn shrinks<T: Real>(tensor: &Tensor<T>, matrix: MatRef<'_, T>, axis: usize) -> bool {
    assert_eq!(matrix.cols(), tensor.shape()[axis], "the matrix needs a column for each index of the axis");
    (1..=matrix.cols()).contains(&matrix.rows()) && !tensor.data().is_empty()
}
