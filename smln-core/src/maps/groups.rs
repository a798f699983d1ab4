//! A map with one non-zero in each row. Each column sums a group of the axis's indices.

use crate::array::matrix::Matrix;
use crate::base::real::{Convert, Real};

/// An n × width matrix, no two of whose columns share a row.
#[derive(Debug, Clone)]
pub struct GroupMap<T> {
    /// The column of each row's non-zero.
    columns: Vec<usize>,
    values: Vec<T>,
    width: usize,
}

impl<T: Real> GroupMap<T> {
    /// Takes each row's column and value. No column may be without a row.
    pub fn new(width: usize, columns: Vec<usize>, values: Vec<T>) -> Self {
        Self { columns, values, width }
    }

    /// The same with each column scaled to length 1. None may be all zero.
    pub fn orthonormal(width: usize, columns: Vec<usize>, values: &[f64]) -> Self {
        let mut lengths = vec![0.0_f64; width];
        for (&column, &value) in columns.iter().zip(values) {
            lengths[column] = lengths[column].hypot(value);
        }
        let values = columns.iter().zip(values).map(|(&column, value)| T::nearest(value / lengths[column])).collect();
        Self { columns, values, width }
    }

    /// The map that sums neighbouring indices.
    pub fn of_neighbours(len: usize, width: usize) -> Self {
        let columns = (0..len).map(|row| (row as u128 * width as u128 / len as u128) as usize).collect();
        Self::orthonormal(width, columns, &vec![1.0; len])
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.columns.len()
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The column of a row's non-zero.
    pub fn column(&self, row: usize) -> usize {
        self.columns[row]
    }

    /// The non-zero of a row.
    pub fn value(&self, row: usize) -> T {
        self.values[row]
    }

    /// The rows of each column's non-zeros.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        let mut groups = vec![Vec::new(); self.width];
        for (row, &column) in self.columns.iter().enumerate() {
            groups[column].push(row);
        }
        groups
    }

    /// The map with its zeros.
    pub fn to_matrix(&self) -> Matrix<T> {
        let mut matrix = Matrix::zeros(self.columns.len(), self.width);
        for (row, &column) in self.columns.iter().enumerate() {
            matrix[(row, column)] = self.values[row];
        }
        matrix
    }

    /// `target ← target + YM`.
    pub fn add_expanded(&self, matrix: &Matrix<T>, target: &mut Matrix<T>) {
        for (row, sums) in target.data_mut().chunks_mut(matrix.cols()).enumerate() {
            for (sum, &term) in sums.iter_mut().zip(matrix.row(self.columns[row])) {
                *sum = *sum + self.values[row] * term;
            }
        }
    }
}
