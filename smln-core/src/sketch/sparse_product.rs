//! A sparse matrix times a basis, summed over batches of its entries.

use crate::array::matrix::Matrix;
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::simd::isa::{Isa, Kernel, dispatch};

/// The multiply-adds of a batch from which threads share it.
const SHARED_WORK: usize = 1 << 18;

/// Adds the entries whose index on the other axis falls in some rows of the product.
struct AddRows<'a, T> {
    basis: &'a Matrix<T>,
    place: usize,
    indices: &'a [[usize; 2]],
    values: &'a [T],
    first_row: usize,
    rows: &'a mut [T],
}

impl<T: Real> Kernel for AddRows<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, _: I) {
        let width = self.basis.cols();
        let count = self.rows.len() / width;
        for (index, &value) in self.indices.iter().zip(self.values) {
            let row = index[1 - self.place].wrapping_sub(self.first_row);
            if row < count {
                let sums = &mut self.rows[row * width..][..width];
                for (sum, &term) in sums.iter_mut().zip(self.basis.row(index[self.place])) {
                    *sum = I::mul_add(value, term, *sum);
                }
            }
        }
    }
}

/// Adds some entries, contracted with the basis of the axis at `place`, to the product, which has a row for each
/// index of the other axis.
pub fn add_sparse_product<T: Real>(
    product: &mut Matrix<T>,
    basis: &Matrix<T>,
    place: usize,
    indices: &[usize],
    values: &[T],
) {
    let indices = indices.as_chunks::<2>().0;
    let rows = || indices.iter().map(|index| index[1 - place]);
    let (Some(first), Some(last)) = (rows().min(), rows().max()) else { return };
    let width = basis.cols();
    let threads = if values.len() * width < SHARED_WORK { 1 } else { rayon::current_num_threads() };
    let share = (last + 1 - first).div_ceil(threads);
    let bands = product.data_mut()[first * width..(last + 1) * width].chunks_mut(share * width);
    bands.enumerate().for_each_parallel(|(band, rows)| {
        dispatch(AddRows { basis, place, indices, values, first_row: first + band * share, rows });
    });
}
