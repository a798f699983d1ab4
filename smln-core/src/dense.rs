//! Mode products and contractions as GEMMs, with no copy of the whole unfolding.

use std::ops::Range;

use rayon::prelude::*;

use crate::buffer::Buffer;
use crate::grid::Dims;
use crate::kernels::Samples;
use crate::kernels::gather::with_tile;
use crate::kernels::transpose::transpose;
use crate::matrix::{MatMut, MatRef, Matrix, spans};
use crate::norm::add_scaled;
use crate::ops::TensorOps;
use crate::real::Real;

/// Below this `right`, a GEMM for each left index is too thin, and fibres are gathered first.
const THIN: usize = 24;
/// Entries of the tensor in one GEMM: about what the second-level cache holds.
const CHUNK_ENTRIES: usize = 1 << 17;
/// Multiply-adds below which a second thread costs more than it saves.
const PARALLEL_WORK: usize = 1 << 18;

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
            add_scaled(total.data_mut(), sum.data(), T::one());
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
    let share = source.dims.fibres().div_ceil(rayon::current_num_threads()).max(PARALLEL_WORK / (m * n).max(1));
    let size = source.chunk_size(source.fibres_per_chunk().min(share));
    let tiles = MatMut::new(target, left * m, right).into_tiles(size.0 * m, size.1);
    let tasks = source.chunks(size).into_par_iter().zip(tiles);
    let least = PARALLEL_WORK / (m * n * size.0 * size.1).max(1);
    tasks.with_min_len(least.max(1)).for_each_init(
        <(Buffer<T>, Buffer<T>, Buffer<T>)>::default,
        |(input, output, turned), (chunk, mut tile)| {
            let (fibres, lefts) = (source.matrix(&chunk, input), chunk.left.len());
            if right >= THIN {
                return ops.gemm(tile, accumulate, weight, matrix, fibres);
            }
            let tile = tile.contiguous();
            if right == 1 {
                return ops.gemm(MatMut::new(tile, lefts, m), accumulate, weight, fibres.t(), matrix.t());
            }
            let output = output.scratch(lefts * right * m);
            ops.gemm(MatMut::new(output, lefts * right, m), false, weight, fibres.t(), matrix.t());
            for (rows, target) in output.chunks(right * m).zip(tile.chunks_mut(right * m)) {
                if accumulate {
                    let turned = turned.scratch(right * m);
                    transpose(rows, m, right, m, turned, right);
                    target.iter_mut().zip(turned).for_each(|(sum, term)| *sum = *sum + *term);
                } else {
                    transpose(rows, m, right, m, target, right);
                }
            }
        },
    );
}

/// `values ← values ×ₖ matrix` in the same memory, for a matrix with no more rows than columns.
/// Recovery shrinks a large core again and again, and fresh pages would cost a third as much as the flops.
pub fn shrink<T: Real>(ops: &dyn TensorOps<T>, values: &mut Vec<T>, dims: Dims, matrix: MatRef<'_, T>) {
    let (Dims { left, n, right }, m) = (dims, matrix.rows());
    assert!(m <= n && matrix.cols() == n);
    let whole = Unfolding::new(Samples::Native(&values[..]), dims);
    let (lefts, width) = whole.chunk_size(whole.fibres_per_chunk());
    let tiles = MatMut::new(values, left * n, right).into_tiles(lefts * n, width);
    tiles.into_par_iter().with_min_len(1 + PARALLEL_WORK / (m * n * lefts * width)).for_each(|mut tile| {
        let (rows, cols) = (tile.rows(), tile.cols());
        with_tile(rows * cols + if right < THIN { rows * cols } else { 0 }, |scratch: &mut [T]| {
            let (copy, spare) = scratch.split_at_mut(rows * cols);
            if right >= THIN {
                copy.chunks_mut(cols).enumerate().for_each(|(i, row)| row.copy_from_slice(tile.row_mut(i)));
                return ops.gemm(tile.part(0..m, 0..cols), false, T::one(), matrix, MatRef::new(copy, n, cols, cols));
            }
            let (tile, fibres) = (tile.contiguous(), rows / n * right);
            tile.chunks(n * right)
                .zip(copy.chunks_mut(n * right))
                .for_each(|(from, to)| transpose(from, right, n, right, to, n));
            ops.gemm(
                MatMut::new(&mut spare[..fibres * m], fibres, m),
                false,
                T::one(),
                MatRef::new(copy, fibres, n, n),
                matrix.t(),
            );
            let products = spare[..fibres * m].chunks(m * right);
            products.zip(tile.chunks_mut(m * right)).for_each(|(from, to)| transpose(from, m, right, m, to, right));
        });
    });
    // Each tile's product starts where the tile did, so the gaps between them are closed.
    for band in spans(left, lefts).skip(1) {
        values.copy_within(band.start * n * right..(band.start * n + band.len() * m) * right, band.start * m * right);
    }
    values.truncate(left * m * right);
}

/// `AB`, with the rows of A spread over the pool.
pub fn multiply<T: Real>(ops: &dyn TensorOps<T>, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Matrix<T> {
    let mut product = Matrix::zeros(a.rows(), b.cols());
    add_product(ops, product.data_mut(), T::one(), a, b);
    product
}

/// `C ← C + αAB` for a contiguous C, with the rows of A spread over the pool.
pub fn add_product<T: Real>(ops: &dyn TensorOps<T>, c: &mut [T], alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>) {
    let least = (PARALLEL_WORK / (b.rows() * b.cols()).max(1)).max(48);
    let rows = a.rows().div_ceil(2 * rayon::current_num_threads()).max(least);
    c.par_chunks_mut((rows * b.cols()).max(1)).enumerate().for_each(|(band, c)| {
        let (first, count) = (band * rows, c.len() / b.cols());
        ops.gemm(MatMut::new(c, count, b.cols()), true, alpha, a.part(first..first + count, 0..a.cols()), b);
    });
}
