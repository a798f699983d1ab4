//! A piece of a sparse map, by columns.

use num_traits::Zero;

use crate::base::real::{Convert, Real};
use crate::maps::STEPS;

/// The non-zeros that the integer kernel takes at a time.
pub const GROUP: usize = 4;
/// How many non-zeros ahead it asks for rows. That many spare row indices follow the last column's.
pub const AHEAD: usize = 24;

/// The non-zeros of a piece of a map, in any order. `rows` starts over as often as the others need.
pub struct Nonzeros<T> {
    /// Counted from the piece's first row.
    pub rows: Vec<u32>,
    /// Their columns.
    pub columns: Vec<u32>,
    /// Their values.
    pub values: Vec<T>,
}

impl<T> Default for Nonzeros<T> {
    fn default() -> Self {
        Self { rows: Vec::new(), columns: Vec::new(), values: Vec::new() }
    }
}

/// A sparse matrix in compressed columns: `factor` times weights of type `W`. Every row index is below `height`.
pub struct Columns<W> {
    height: usize,
    pub(super) ends: Vec<u32>,
    pub(super) rows: Vec<u32>,
    pub(super) weights: Vec<W>,
    pub(super) factor: f64,
}

impl<W: Zero + Copy> Columns<W> {
    /// A counting sort, which fills each column with zeros up to a whole number of groups.
    fn sorted<T: Copy>(
        (height, width): (usize, usize),
        nonzeros: &Nonzeros<T>,
        group: u32,
        factor: f64,
        convert: impl Fn(T) -> W,
    ) -> Self {
        assert!(height > 0 && nonzeros.rows.iter().max().is_none_or(|&row| (row as usize) < height));
        let mut ends = vec![0u32; width];
        for &column in &nonzeros.columns {
            ends[column as usize] += 1;
        }
        let mut total = 0;
        for end in &mut ends {
            total += std::mem::replace(end, total).next_multiple_of(group);
        }
        let mut rows = vec![0; total as usize + AHEAD];
        let mut weights = vec![W::zero(); total as usize];
        let run = nonzeros.rows.len().max(1);
        for (columns, values) in nonzeros.columns.chunks(run).zip(nonzeros.values.chunks(run)) {
            for ((&row, &column), &value) in nonzeros.rows.iter().zip(columns).zip(values) {
                let end = &mut ends[column as usize];
                rows[*end as usize] = row;
                weights[*end as usize] = convert(value);
                *end += 1;
            }
        }
        for end in &mut ends {
            *end = end.next_multiple_of(group);
        }
        Self { height, ends, rows, weights, factor }
    }
}

impl<T: Real> Columns<T> {
    /// `weight` times the matrix of this height and width with these non-zeros. Its factor is 1.
    pub fn of_floats(shape: (usize, usize), nonzeros: &Nonzeros<T>, weight: T) -> Self {
        Self::sorted(shape, nonzeros, 1, 1.0, |value| value * weight)
    }
}

impl Columns<i8> {
    /// The same in integers, for bytes. The non-zeros must be a map's own, which are multiples of 1/[`STEPS`].
    pub fn of_integers<T: Real>(shape: (usize, usize), nonzeros: &Nonzeros<T>, weight: T) -> Self {
        let steps = f64::from(STEPS);
        Self::sorted(shape, nonzeros, GROUP as u32, weight.as_f64() / steps, |value| (value.as_f64() * steps) as i8)
    }
}

impl<W> Columns<W> {
    /// The number of rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.ends.len()
    }
}
