//! A tensor's unfolding along one axis, with no copy of the whole.

use std::ops::Range;

use crate::array::matrix::{MatRef, Matrix};
use crate::array::tensor::TensorView;
use crate::base::buffer::Buffer;
use crate::base::grid::{Dims, Grid, spans};
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::simd::norm::Values;
use crate::simd::samples::Samples;

/// Below this `right`, a GEMM for each left index is too thin, and fibres are gathered first.
pub const THIN: usize = 24;
/// Entries of the tensor in one GEMM: about what the second-level cache holds.
const CHUNK_ENTRIES: usize = 1 << 17;

/// Consecutive fibres: whole left indices, or a part of one.
#[derive(Clone)]
pub struct Chunk {
    pub left: Range<usize>,
    pub right: Range<usize>,
}

/// Adds a chunk's part to a sum, given the chunk, its fibres and scratch space.
type AddChunk<'a, T> = dyn Fn(&mut Matrix<T>, MatRef<'_, T>, Range<usize>, &mut Buffer<T>) + Sync + 'a;

/// The n × fibres matrix of a tensor, taken a chunk of columns at a time.
#[derive(Clone, Copy)]
pub struct Unfolding<'a, T> {
    pub(super) values: Samples<'a, T>,
    pub(super) dims: Dims,
}

impl<'a, T: Real> Unfolding<'a, T> {
    /// Views `values` as (left, n, right).
    pub fn new(values: Samples<'a, T>, dims: Dims) -> Self {
        assert_eq!(values.len(), dims.fibres() * dims.n);
        Self { values, dims }
    }

    /// A tensor along one of its axes, with the fibres in the order in which they lie.
    pub fn of(tensor: &TensorView<'a, T>, axis: usize) -> Self {
        let stored = tensor.layout().arrange(tensor.shape());
        Self::new(Samples::Native(tensor.data()), stored.around(tensor.layout().place(axis, stored.len())))
    }

    /// The extent of a chunk along left and right, for about `fibres` columns.
    pub(super) fn chunk_size(&self, fibres: usize) -> (usize, usize) {
        let right = self.dims.right.max(1);
        if right < THIN {
            (fibres.div_ceil(right), right)
        } else {
            (1, right.div_ceil(right.div_ceil(fibres)).next_multiple_of(8))
        }
    }

    pub(super) fn chunks(&self, (left, right): (usize, usize)) -> Vec<Chunk> {
        let columns = spans(self.dims.right, right);
        spans(self.dims.left, left)
            .flat_map(|left| columns.clone().map(move |right| Chunk { left: left.clone(), right }))
            .collect()
    }

    pub(super) fn fibres_per_chunk(&self) -> usize {
        (CHUNK_ENTRIES / self.dims.n.max(1)).clamp(768, 2048)
    }

    /// The chunk as an n × fibres matrix: borrowed where it lies as one, else copied to `scratch`.
    pub(super) fn matrix<'b>(&self, chunk: &Chunk, scratch: &'b mut Buffer<T>) -> MatRef<'b, T>
    where
        'a: 'b,
    {
        let Dims { n, right, .. } = self.dims;
        let lefts = chunk.left.len();
        let width = chunk.right.len();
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
            let mut state = start();
            let mut scratch = Buffer::default();
            for chunk in share {
                let first = chunk.left.start * self.dims.right + chunk.right.start;
                fold(&mut state, self.matrix(chunk, &mut scratch), first..first + chunk.left.len() * chunk.right.len());
            }
            state
        };
        chunks.chunks(chunks.len().div_ceil(threads).max(1)).map_parallel(fold_share)
    }

    /// The n × `cols` sum of what `add` makes of each chunk.
    #[inline(never)]
    pub fn sum_over_chunks(&self, cols: usize, add: &AddChunk<'_, T>) -> Matrix<T> {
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
}
