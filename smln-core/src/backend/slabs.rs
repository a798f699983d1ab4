//! Products in place for a backend that has only a `mode_product` that allocates. It gets a slab of
//! fibres at a time, so that the memory plan holds for it too.

use super::gemm_products::BATCH_PER_THREAD;
use super::unfolding::Unfolding;
use crate::array::matrix::MatMut;
use crate::array::tensor::{Tensor, TensorView};
use crate::base::buffer::with_tile;
use crate::base::grid::{Dims, Grid, Region};
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::simd::samples::Samples;

/// Fewer fibres than this would be too thin a GEMM.
const FEWEST_FIBRES: usize = 768;
/// The entries of a slab that a thread copies at a time.
const COPIED_ENTRIES: usize = 1 << 15;

/// A backend's product of a (left, n, right) tensor with one matrix, along axis 1.
pub type SlabProduct<'a, T> = &'a dyn Fn(&TensorView<'_, T>) -> Tensor<T>;

/// Boxes of whole fibres that cover (left, n, right), for a product with `rows` rows.
fn slabs(dims: Dims, rows: usize) -> impl Iterator<Item = Region> {
    let fibres = (BATCH_PER_THREAD * rayon::current_num_threads() / dims.n.max(rows).max(1)).max(FEWEST_FIBRES);
    dims.lens().tiles(&dims.lens().block_shape(&[1, dims.n, 1], fibres * dims.n))
}

fn multiply<T: Real>(product: SlabProduct<'_, T>, source: Unfolding<'_, T>, slab: &Region) -> Tensor<T> {
    let (run, positions) = slab.runs(&source.dims.lens());
    let positions: Vec<usize> = positions.collect();
    if let Samples::Native(values) = source.values
        && let [first] = positions[..]
    {
        return product(&TensorView::fitting(&values[first..first + run], slab.shape()));
    }
    with_tile(slab.entries(), |copy| {
        let runs = copy.chunks_mut(run).zip(positions);
        let pieces =
            runs.flat_map(|(run, first)| run.chunks_mut(COPIED_ENTRIES).zip((first..).step_by(COPIED_ENTRIES)));
        pieces.for_each_parallel(|(piece, first)| source.values.part(first..first + piece.len()).convert(piece));
        product(&TensorView::fitting(copy, slab.shape()))
    })
}

/// Writes or adds `α · product` where the slab's fibres lie in a (left, rows, right) target.
fn store<T: Real>(target: &mut MatMut<'_, T>, accumulate: bool, alpha: T, slab: &Region, product: &Tensor<T>) {
    let lefts = slab.range(0);
    let columns = slab.range(2);
    let rows = product.shape()[1];
    let rows_at_once = COPIED_ENTRIES.div_ceil(columns.len());
    let part = target.part(lefts.start * rows..lefts.end * rows, columns.clone());
    let bands = part.into_tiles(rows_at_once, columns.len()).into_iter();
    bands.zip(product.data().chunks(rows_at_once * columns.len())).for_each_parallel(|(mut band, terms)| {
        let store_run = |sums: &mut [T], terms: &[T]| {
            for (sum, &term) in sums.iter_mut().zip(terms) {
                *sum = if accumulate { *sum + alpha * term } else { alpha * term };
            }
        };
        if band.cols() == band.stride() {
            store_run(band.contiguous(), terms);
        } else {
            for (i, terms) in terms.chunks(columns.len()).enumerate() {
                store_run(band.row_mut(i), terms);
            }
        }
    });
}

/// `target ← α · source ×ₖ M`, or added to it, for an M with `rows` rows.
#[inline(never)]
pub fn product_by_slabs<T: Real>(
    product: SlabProduct<'_, T>,
    target: &mut [T],
    accumulate: bool,
    alpha: T,
    source: Unfolding<'_, T>,
    rows: usize,
) {
    if source.dims.n == 0 && !accumulate {
        target.fill(T::zero());
    }
    let mut target = MatMut::new(target, source.dims.left * rows, source.dims.right);
    for slab in slabs(source.dims, rows) {
        store(&mut target, accumulate, alpha, &slab, &multiply(product, source, &slab));
    }
}

/// `A ← A ×ₖ M`, for an M with `rows` rows and no fewer columns. A slab's product goes where only it
/// and earlier slabs lay, so it overwrites nothing that is still needed.
#[inline(never)]
pub fn shrink_by_slabs<T: Real>(product: SlabProduct<'_, T>, tensor: &mut Tensor<T>, axis: usize, rows: usize) {
    let dims = tensor.shape().around(axis);
    for slab in slabs(dims, rows) {
        let made = multiply(product, Unfolding::of(&tensor.view(), axis), &slab);
        let mut target = MatMut::new(tensor.data_mut(), dims.left * dims.n, dims.right);
        store(&mut target, false, T::one(), &slab, &made);
    }
    tensor.keep_front(axis, rows);
}
