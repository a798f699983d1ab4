//! Mode products and contractions as GEMMs, with no copy of the whole unfolding.

use std::ops::Range;

use rayon::prelude::*;

use super::ops::TensorOps;
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::base::buffer::{Buffer, with_buffer, with_tile, zeros};
use crate::base::grid::{Dims, spans};
use crate::base::real::Real;
use crate::base::threads::{ParallelForEach, copy};
use crate::simd::norm::Values;
use crate::simd::samples::Samples;
use crate::simd::transpose::transpose;

/// Below this `right`, a GEMM for each left index is too thin, and fibres are gathered first.
const THIN: usize = 24;
/// Entries of the tensor in one GEMM: about what the second-level cache holds.
const CHUNK_ENTRIES: usize = 1 << 17;
/// Multiply-adds below which a second thread costs more than it saves.
const PARALLEL_WORK: usize = 1 << 18;

/// Entries for each thread that a product in place takes at a time.
pub const BATCH_PER_THREAD: usize = 1 << 19;

/// Consecutive fibres: whole left indices, or a part of one.
#[derive(Clone)]
struct Chunk {
    left: Range<usize>,
    right: Range<usize>,
}

/// The n × fibres matrix of a tensor, taken a chunk of columns at a time.
#[derive(Clone, Copy)]
pub struct Unfolding<'a, T> {
    values: Samples<'a, T>,
    dims: Dims,
}

impl<'a, T: Real> Unfolding<'a, T> {
    /// Views `values` as (left, n, right).
    pub fn new(values: Samples<'a, T>, dims: Dims) -> Self {
        assert_eq!(values.len(), dims.fibres() * dims.n);
        Self { values, dims }
    }

    /// The extent of a chunk along left and right, for about `fibres` columns.
    fn chunk_size(&self, fibres: usize) -> (usize, usize) {
        let right = self.dims.right.max(1);
        if right < THIN {
            (fibres.div_ceil(right), right)
        } else {
            (1, right.div_ceil(right.div_ceil(fibres)).next_multiple_of(8))
        }
    }

    fn chunks(&self, (left, right): (usize, usize)) -> Vec<Chunk> {
        let columns = spans(self.dims.right, right);
        spans(self.dims.left, left)
            .flat_map(|left| columns.clone().map(move |right| Chunk { left: left.clone(), right }))
            .collect()
    }

    fn fibres_per_chunk(&self) -> usize {
        (CHUNK_ENTRIES / self.dims.n.max(1)).clamp(768, 2048)
    }

    /// The chunk as an n × fibres matrix: borrowed where it lies as one, else copied to `scratch`.
    fn matrix<'b>(&self, chunk: &Chunk, scratch: &'b mut Buffer<T>) -> MatRef<'b, T>
    where
        'a: 'b,
    {
        let Dims { n, right, .. } = self.dims;
        let (lefts, width) = (chunk.left.len(), chunk.right.len());
        let values = self.values.part(chunk.left.start * n * right + chunk.right.start..self.values.len());
        match values {
            Samples::Native(data) if right == 1 => MatRef::new(data, lefts, n, n).t(),
            Samples::Native(data) if lefts == 1 => MatRef::new(data, n, width, right),
            _ if lefts == 1 && right > 1 => {
                let copy = scratch.scratch(n * width);
                for (i, row) in copy.chunks_mut(width).enumerate() {
                    values.part(i * right..i * right + width).convert(row);
                }
                MatRef::new(copy, n, width, width)
            }
            _ => {
                let copy = scratch.scratch(lefts * right * n);
                for (l, fibres) in copy.chunks_mut(right * n).enumerate() {
                    values.part(l * n * right..(l + 1) * n * right).transpose(right, n, right, fibres, n);
                }
                MatRef::new(copy, lefts * right, n, n).t()
            }
        }
    }

    /// Folds each thread's share of the chunks into a state of its own, in a fixed order.
    pub fn fold_chunks<S: Send>(
        &self,
        start: impl Fn() -> S + Sync,
        fold: impl Fn(&mut S, MatRef<'_, T>, Range<usize>) + Sync,
    ) -> Vec<S> {
        let chunks = self.chunks(self.chunk_size(self.fibres_per_chunk()));
        let threads = if self.values.len() < CHUNK_ENTRIES { 1 } else { rayon::current_num_threads() };
        let fold_share = |share: &[Chunk]| {
            let (mut state, mut scratch) = (start(), Buffer::default());
            for chunk in share {
                let first = chunk.left.start * self.dims.right + chunk.right.start;
                fold(&mut state, self.matrix(chunk, &mut scratch), first..first + chunk.left.len() * chunk.right.len());
            }
            state
        };
        chunks.par_chunks(chunks.len().div_ceil(threads).max(1)).map(fold_share).collect()
    }

    /// The n × `cols` sum of what `add` makes of each chunk, given its fibres and scratch space.
    pub fn sum_over_chunks(
        &self,
        cols: usize,
        add: impl Fn(&mut Matrix<T>, MatRef<'_, T>, Range<usize>, &mut Buffer<T>) + Sync,
    ) -> Matrix<T> {
        let zero = || Matrix::zeros(self.dims.n, cols);
        let shares = self.fold_chunks(
            || (zero(), Buffer::default()),
            |(sum, scratch), chunk, fibres| add(sum, chunk, fibres, scratch),
        );
        let total = shares.into_iter().map(|(sum, _)| sum).reduce(|mut total, sum| {
            total.data_mut().add_scaled(sum.data(), T::one());
            total
        });
        total.unwrap_or_else(zero)
    }

    /// `A₍ₖ₎B₍ₖ₎ᵀ`, for a tensor B that differs in the length of this axis alone.
    pub fn times_transposed(&self, ops: &dyn TensorOps<T>, other: Unfolding<'_, T>) -> Matrix<T> {
        let right = self.dims.right;
        self.sum_over_chunks(other.dims.n, |sum, chunk, fibres, scratch| {
            let left = fibres.start / right..fibres.end.div_ceil(right);
            let first = fibres.start % right;
            let same = Chunk { right: first..first + fibres.len() / left.len(), left };
            ops.gemm(sum.view_mut(), true, T::one(), chunk, other.matrix(&same, scratch).t());
        })
    }
}

/// `target ← weight · source ×ₖ matrix`, or added to it.
pub fn product<T: Real, B: TensorOps<T> + ?Sized>(
    ops: &B,
    source: Unfolding<'_, T>,
    matrix: MatRef<'_, T>,
    weight: T,
    target: &mut [T],
    accumulate: bool,
) {
    let (Dims { left, n, right }, m) = (source.dims, matrix.rows());
    assert_eq!(matrix.cols(), n, "the matrix needs a column for each index of the axis");
    if target.is_empty() {
        return;
    }
    // Chunks come in whole rounds of the threads, and none is too little work for one.
    let (fibres, threads) = (source.dims.fibres(), rayon::current_num_threads());
    let even = fibres.div_ceil(fibres.div_ceil(source.fibres_per_chunk()).next_multiple_of(threads));
    let size = source.chunk_size(even.max(PARALLEL_WORK / (m * n).max(1)));
    let tiles = MatMut::new(target, left * m, right).into_tiles(size.0 * m, size.1);
    let multiply = |(chunk, mut tile): (Chunk, MatMut<'_, T>)| {
        with_buffer(|input| {
            let (fibres, lefts) = (source.matrix(&chunk, input), chunk.left.len());
            if right >= THIN {
                return ops.gemm(tile, accumulate, weight, matrix, fibres);
            }
            let tile = tile.contiguous();
            if right == 1 {
                return ops.gemm(MatMut::new(tile, lefts, m), accumulate, weight, fibres.t(), matrix.t());
            }
            with_tile((lefts + 1) * right * m, |scratch| {
                let (output, transposed) = scratch.split_at_mut(lefts * right * m);
                ops.gemm(MatMut::new(output, lefts * right, m), false, weight, fibres.t(), matrix.t());
                for (rows, target) in output.chunks(right * m).zip(tile.chunks_mut(right * m)) {
                    transpose(rows, m, right, m, if accumulate { transposed } else { target }, right);
                    if accumulate {
                        target.iter_mut().zip(&*transposed).for_each(|(sum, term)| *sum = *sum + *term);
                    }
                }
            });
        });
    };
    let tasks = source.chunks(size).into_iter().zip(tiles);
    if fibres * m * n < 2 * PARALLEL_WORK { tasks.for_each(multiply) } else { tasks.for_each_parallel(multiply) }
}

/// `values ← values ×ₖ matrix` in the same memory, for a matrix with no more rows than columns.
/// Recovery shrinks a large core again and again, and fresh pages would cost a third as much as the flops.
pub fn shrink<T: Real>(ops: &dyn TensorOps<T>, values: &mut Vec<T>, dims: Dims, matrix: MatRef<'_, T>) {
    let (Dims { left, n, right }, m) = (dims, matrix.rows());
    assert!(m <= n && matrix.cols() == n);
    let batch = BATCH_PER_THREAD * rayon::current_num_threads();
    if n * right <= batch || right < THIN {
        // A product starts no later than its input did, so it overwrites nothing that is still needed.
        let lefts = (batch / (n * right)).clamp(1, left);
        let mut scratch = zeros(lefts * m * right);
        for lefts in spans(left, lefts) {
            let source = Samples::Native(&values[lefts.start * n * right..lefts.end * n * right]);
            let made = &mut scratch[..lefts.len() * m * right];
            product(ops, Unfolding::new(source, Dims { left: lefts.len(), n, right }), matrix, T::one(), made, false);
            copy(made, &mut values[lefts.start * m * right..lefts.end * m * right]);
        }
    } else {
        let whole = Unfolding::new(Samples::Native(&values[..]), dims);
        let width = whole.chunk_size(whole.fibres_per_chunk()).1;
        MatMut::new(values, left * n, right).into_tiles(n, width).for_each_parallel(|mut tile| {
            let cols = tile.cols();
            with_tile(n * cols, |input: &mut [T]| {
                input.chunks_mut(cols).enumerate().for_each(|(i, row)| row.copy_from_slice(tile.row_mut(i)));
                ops.gemm(tile.part(0..m, 0..cols), false, T::one(), matrix, MatRef::new(input, n, cols, cols));
            });
        });
        (1..left).for_each(|at| values.copy_within(at * n * right..(at * n + m) * right, at * m * right));
    }
    values.truncate(left * m * right);
}

/// `AB`, with the rows of A shared over the pool.
pub fn multiply<T: Real>(ops: &dyn TensorOps<T>, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Matrix<T> {
    let mut product = Matrix::zeros(a.rows(), b.cols());
    add_product(ops, product.data_mut(), T::one(), a, b);
    product
}

/// `C ← C + αAB` for a contiguous C, with the rows of A shared over the pool.
pub fn add_product<T: Real>(ops: &dyn TensorOps<T>, c: &mut [T], alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>) {
    let least = (PARALLEL_WORK / (b.rows() * b.cols()).max(1)).max(48);
    let rows = a.rows().div_ceil(rayon::current_num_threads()).max(least);
    c.par_chunks_mut((rows * b.cols()).max(1)).enumerate().for_each(|(band, c)| {
        let (first, count) = (band * rows, c.len() / b.cols());
        ops.gemm(MatMut::new(c, count, b.cols()), true, alpha, a.part(first..first + count, 0..a.cols()), b);
    });
}
