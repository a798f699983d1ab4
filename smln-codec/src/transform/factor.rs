//! A quantised factor whose columns are still exactly orthonormal.
//!
//! Column j is stored as a direction of whole numbers in the n − j dimensions that the earlier columns leave free.
//! Each direction gives a Householder reflection, and the factor is their product, in the basis of cosines.

use smln_core::Matrix;
use smln_core::internal::Parallel;
use smln_core::internal::{Isa, Kernel, dispatch};

use super::cosine;
use crate::base::bytes::Reader;
use crate::base::error::Result;
use crate::base::work::DOUBLE_LANES;
use crate::entropy::levels::{self, CodedEntries};

/// The columns that take a reflection together.
const STRIP: usize = 16;
/// Below a half, which widens the range that rounds to zero.
pub const ROUNDING: f64 = 0.35;

/// Row j holds the direction of column j, and ends in j zeros.
#[derive(Debug, Clone)]
pub struct Factor(Matrix<f64>);

/// The w of the reflection I − wwᵀ that turns the first unit vector along the line of `direction`.
fn mirror(direction: &[f64]) -> Vec<f64> {
    let norm = |values: &[f64]| values.iter().fold(0.0, |sum, value| sum + value * value).sqrt();
    let length = norm(direction).max(1.0);
    let mut mirror: Vec<f64> = direction.iter().map(|level| level / length).collect();
    mirror[0] += if mirror[0] < 0.0 { -1.0 } else { 1.0 };
    let scale = std::f64::consts::SQRT_2 / norm(&mirror);
    for value in &mut mirror {
        *value *= scale;
    }
    mirror
}

struct Reflect<'a> {
    rows: &'a mut [[f64; STRIP]],
    mirror: &'a [f64],
}

impl Kernel for Reflect<'_> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let mut along = [[0.0; DOUBLE_LANES]; STRIP / DOUBLE_LANES];
        for (row, &weight) in self.rows.iter().zip(self.mirror) {
            for (sums, &values) in along.iter_mut().zip(row.as_chunks().0) {
                *sums = isa.add_products(*sums, [weight; DOUBLE_LANES], values);
            }
        }
        for (row, &weight) in self.rows.iter_mut().zip(self.mirror) {
            for (values, &sums) in row.as_chunks_mut().0.iter_mut().zip(&along) {
                *values = isa.add_products(*values, [-weight; DOUBLE_LANES], sums);
            }
        }
    }
}

/// Reflects the last rows of a strip of columns.
fn reflect(strip: &mut [[f64; STRIP]], mirror: &[f64]) {
    let first = strip.len() - mirror.len();
    dispatch(Reflect { rows: &mut strip[first..], mirror });
}

impl Factor {
    /// Quantises the first columns of an orthonormal matrix, given by their cosine coefficients. Each is stretched
    /// to its entry of `lengths` and rounded, so that a longer one is more accurate.
    pub fn quantise(cosines: &Matrix<f64>, lengths: &[f64]) -> Self {
        let n = cosines.rows();
        let mut directions = Matrix::zeros(lengths.len(), n);
        let mut mirrors: Vec<Vec<f64>> = Vec::new();
        for first in (0..lengths.len()).step_by(STRIP) {
            let entry = |i: usize, j: usize| cosines.row(i).get(first + j).copied().unwrap_or(0.0);
            let mut strip: Vec<[f64; STRIP]> = (0..n).map(|i| std::array::from_fn(|j| entry(i, j))).collect();
            for mirror in &mirrors {
                reflect(&mut strip, mirror);
            }
            for j in first..lengths.len().min(first + STRIP) {
                let free = strip[j..].iter().map(|row| row[j - first]);
                let stretch = lengths[j] / free.clone().map(|value| value * value).sum::<f64>().sqrt().max(1e-150);
                let direction = &mut directions.data_mut()[j * n..][..n - j];
                for (level, value) in direction.iter_mut().zip(free) {
                    // Adding zero turns −0 into the 0 that a decoder gets.
                    *level = (value.abs() * stretch + ROUNDING).floor().copysign(value) + 0.0;
                }
                mirrors.push(mirror(direction));
                reflect(&mut strip, &mirrors[j]);
            }
        }
        Self(directions)
    }

    /// The first `cols` columns. Those past the stored ones complete them in some orthonormal way.
    pub fn matrix(&self, cols: usize) -> Matrix<f64> {
        let n = self.0.cols();
        let mirrors: Vec<_> = (0..cols.min(self.0.rows())).map(|j| mirror(&self.0.row(j)[..n - j])).collect();
        let strips = (0..cols).step_by(STRIP).map_parallel(|first| {
            let mut strip = vec![[0.0; STRIP]; n];
            for column in first..cols.min(first + STRIP) {
                // With this sign a column points along its direction, and not against it.
                let is_turned = mirrors.get(column).is_some_and(|mirror| mirror[0] > 0.0);
                strip[column][column - first] = if is_turned { -1.0 } else { 1.0 };
            }
            for mirror in mirrors.iter().take(first + STRIP).rev() {
                reflect(&mut strip, mirror);
            }
            strip
        });
        cosine::inverse(&Matrix::from_fn(n, cols, |i, j| strips[j / STRIP][i][j % STRIP]))
    }

    /// Appends the first `cols` columns, which do not depend on the others.
    pub fn write(&self, cols: usize, out: &mut Vec<u8>) {
        let n = self.0.cols();
        levels::encode(&mut self.0.data()[..cols * n].to_vec(), &[cols, n], CodedEntries::Shortening, out);
    }

    pub fn read(reader: &mut Reader<'_>, n: usize, cols: usize) -> Result<Self> {
        let mut directions = Matrix::zeros(cols, n);
        levels::decode(reader, directions.data_mut(), &[cols, n], CodedEntries::Shortening)?;
        Ok(Self(directions))
    }
}

#[cfg(test)]
mod tests {
    use smln_core::{Reference, TensorOps};

    use super::*;
    use crate::base::work::scramble;

    #[test]
    fn columns_stay_orthonormal_and_are_as_near_as_their_lengths_ask() {
        for (n, cols, length) in [(1, 1, 9.0), (5, 5, 1e3), (41, 19, 1e6), (41, 19, 0.1)] {
            let exact =
                Reference.qr(Matrix::from_fn(n, cols, |i, j| (scramble(i * n + j) % 99) as f64 - 49.5).view()).0;
            let near = Factor::quantise(&cosine::forward(&exact), &vec![length; cols]).matrix(n);
            let dot = |a: &Matrix<f64>, j: usize, k: usize| (0..n).map(|i| a[(i, j)] * near[(i, k)]).sum::<f64>();
            for j in 0..n {
                assert!((0..n).all(|k| (dot(&near, j, k) - f64::from(j == k)).abs() < 1e-13));
            }
            // Rounding moves each of n entries by less than 1, and so does that of the earlier columns.
            assert!((0..cols).all(|j| 1.0 - dot(&exact, j, j) <= n as f64 / (length * length) + 1e-13));
        }
    }
}
