//! Multiplies fibres by a matrix, with the same bits on every machine.
//!
//! A backend's product sums in an order of its own. Here each entry starts at zero and takes its terms in order.

use smln_core::MatRef;
use smln_core::internal::{Isa, Kernel, dispatch};

use super::dense::FibreTransform;
use crate::base::work::Work;

/// The rows of the matrix that are summed at once, so that their totals stay in registers.
const ROWS: usize = 4;

pub struct RowProduct<T> {
    rows: usize,
    cols: usize,
    /// For each band of `ROWS` rows, its columns in turn.
    bands: Vec<[T; ROWS]>,
}

impl<T: Work> RowProduct<T> {
    pub fn new(matrix: MatRef<'_, f64>) -> Self {
        let (rows, cols) = (matrix.rows(), matrix.cols());
        let entry = |i: usize, j: usize| if i < rows { T::of(matrix.get(i, j)) } else { T::zero() };
        let band = |first: usize| (0..cols).map(move |j| std::array::from_fn(|i| entry(first + i, j)));
        Self { rows, cols, bands: (0..rows).step_by(ROWS).flat_map(band).collect() }
    }
}

/// The product with a panel of `width` columns, taken `N` at a time, which are 64 bytes.
struct Multiply<'a, T, const N: usize> {
    product: &'a RowProduct<T>,
    source: &'a [T],
    target: &'a mut [T],
    width: usize,
}

impl<T: Work, const N: usize> Kernel for Multiply<'_, T, N> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let RowProduct { rows, cols, ref bands } = *self.product;
        let lines = self.width / N;
        let source = self.source[..cols * self.width].as_chunks::<N>().0;
        let target = self.target[..rows * self.width].as_chunks_mut::<N>().0;
        for line in 0..lines {
            // Quantised coefficients often end in zeros, whose terms change no total.
            let is_zero = |row: usize| source[row * lines + line].iter().fold(true, |all, value| all & value.is_zero());
            let mut depth = cols;
            while depth > 0 && is_zero(depth - 1) {
                depth -= 1;
            }
            for (band, target) in bands.chunks_exact(cols).zip(target.chunks_mut(ROWS * lines)) {
                let mut totals = [[T::zero(); N]; ROWS];
                for (multiples, row) in band[..depth].iter().zip(source.chunks_exact(lines)) {
                    for (totals, &multiple) in totals.iter_mut().zip(multiples) {
                        *totals = isa.add_products(*totals, [multiple; N], row[line]);
                    }
                }
                for (at, totals) in totals.into_iter().enumerate() {
                    if let Some(target) = target.get_mut(at * lines + line) {
                        *target = totals;
                    }
                }
            }
        }
    }
}

impl<T: Work> FibreTransform<T> for RowProduct<T> {
    fn mapped_len(&self) -> usize {
        self.rows
    }

    fn needs_lines(&self) -> bool {
        true
    }

    fn apply(&self, source: &mut [T], len: usize, target: &mut [T], width: usize) {
        assert_eq!(len, self.cols);
        if size_of::<T>() == 4 {
            dispatch(Multiply::<T, 16> { product: self, source, target, width });
        } else {
            dispatch(Multiply::<T, 8> { product: self, source, target, width });
        }
    }
}

#[cfg(test)]
mod tests {
    use smln_core::{Matrix, Reference, Tensor, TensorOps};

    use super::*;
    use crate::base::work::scramble;
    use crate::transform::dense::Dense;

    #[test]
    fn it_is_the_mode_product() {
        // Sums of small whole numbers are exact, in any order.
        let mut count = 0..;
        let mut draw = || (scramble(count.next().unwrap()) % 5) as f64 - 2.0;
        for shape in [&[7][..], &[5, 3, 2], &[67, 11, 19], &[2, 300, 131]] {
            let tensor = Tensor::from_fn(shape, |_| draw());
            for (axis, &len) in shape.iter().enumerate() {
                for rows in [1, len, len + 6] {
                    let matrix = Matrix::from_fn(rows, len, |_, _| draw());
                    let mut dense = Dense::new(shape, tensor.data());
                    dense.map(axis, &RowProduct::new(matrix.view()));
                    assert!(dense.values() == Reference.mode_product(&tensor.view(), matrix.view(), axis).data());
                }
            }
        }
    }
}
