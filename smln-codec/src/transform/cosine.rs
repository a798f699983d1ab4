//! The orthonormal discrete cosine transform (DCT-II) of a factor's columns. Smooth columns have few coefficients.
//!
//! A long column is cut into blocks, whose coefficients are interleaved so that low frequencies still come first.

use std::f64::consts::PI;

use smln_core::Matrix;

use super::dense::Dense;
use super::product::RowProduct;

const LONGEST_BLOCK: usize = 512;

/// cos(π · step / (2 · len)), by its series, since the last bit of a library's cosine differs between machines.
fn cosine(step: usize, len: usize) -> f64 {
    let step = step.min(4 * len - step);
    let (step, sign) = if step > len { (2 * len - step, -1.0) } else { (step, 1.0) };
    let angle = PI * step as f64 / (2 * len) as f64;
    let square = angle * angle;
    sign * (1..=12).rev().fold(1.0, |sum, k: i32| 1.0 - sum * square / f64::from(2 * k * (2 * k - 1)))
}

/// A row for each frequency.
fn matrix(len: usize) -> Matrix<f64> {
    let cosines: Vec<f64> = (0..4 * len).map(|step| cosine(step, len)).collect();
    let first = (1.0 / len as f64).sqrt();
    let others = (2.0 / len as f64).sqrt();
    let mut matrix = Matrix::zeros(len, len);
    let period = 4 * len;
    for (frequency, row) in matrix.data_mut().chunks_mut(len).enumerate() {
        let mut step = frequency;
        for entry in row {
            *entry = if frequency == 0 { first } else { others * cosines[step] };
            step += 2 * frequency;
            step -= if step >= period { period } else { 0 };
        }
    }
    matrix
}

fn by_blocks(columns: &Matrix<f64>, inverse: bool) -> Matrix<f64> {
    let n = columns.rows();
    let cols = columns.cols();
    let blocks = n.div_ceil(LONGEST_BLOCK);
    let mut result = Matrix::zeros(n, cols);
    // The first blocks are longer by one.
    let longer = n % blocks;
    for (first, count, len) in [(0, longer, n / blocks + 1), (longer, blocks - longer, n / blocks)] {
        if count == 0 {
            continue;
        }
        // For each row of these blocks: where its values lie, and where its coefficients do.
        let places = (0..count * len).map(|at| (first * (n / blocks + 1) + at, at % len * blocks + first + at / len));
        let places =
            places.map(|(value, coefficient)| if inverse { (coefficient, value) } else { (value, coefficient) });
        let mut dense = Dense::with_room(count * len * cols);
        for (row, (from, _)) in dense.reset(&[count, len, cols]).chunks_mut(cols).zip(places.clone()) {
            row.copy_from_slice(columns.row(from));
        }
        let matrix = matrix(len);
        dense.map(1, &RowProduct::new(if inverse { matrix.view().t() } else { matrix.view() }));
        for (row, (_, to)) in dense.values().chunks(cols).zip(places) {
            result.data_mut()[to * cols..][..cols].copy_from_slice(row);
        }
    }
    result
}

pub fn forward(columns: &Matrix<f64>) -> Matrix<f64> {
    by_blocks(columns, false)
}

pub fn inverse(coefficients: &Matrix<f64>) -> Matrix<f64> {
    by_blocks(coefficients, true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_is_the_cosine() {
        for (len, step) in [1, 7, 512].into_iter().flat_map(|len| (0..4 * len).map(move |step| (len, step))) {
            assert!((cosine(step, len) - (PI * step as f64 / (2 * len) as f64).cos()).abs() < 2e-15);
        }
    }

    #[test]
    fn a_constant_has_one_coefficient_in_each_block_and_everything_comes_back() {
        for n in [1_usize, 5, 512, 1031] {
            let columns = Matrix::from_fn(n, 2, |i, j| if j == 0 { 1.0 } else { (i * i % 17) as f64 });
            let coefficients = forward(&columns);
            assert!((n.div_ceil(LONGEST_BLOCK)..n).all(|i| coefficients[(i, 0)].abs() < 1e-12));
            let back = inverse(&coefficients);
            assert!(back.data().iter().zip(columns.data()).all(|(back, value)| (back - value).abs() < 1e-11));
        }
    }
}
