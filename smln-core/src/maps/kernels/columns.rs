//! A piece of a sparse map, by columns.

use crate::base::real::{Convert, Real};
use crate::maps::STEPS;

/// The non-zeros that the integer kernel takes at a time.
pub const GROUP: usize = 4;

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

/// A sparse matrix in compressed columns. Every row index is below `height`.
pub struct Columns<T> {
    height: usize,
    pub(super) ends: Vec<u32>,
    pub(super) rows: Vec<u32>,
    pub(super) values: Vec<T>,
    /// In place of `values`, their multiples of `step`, with zeros that fill each column's last group.
    pub(super) multiples: Vec<i8>,
    pub(super) step: T,
}

/// A counting sort, which gives each column a whole number of groups.
fn sort<T: Copy, V: Copy>(
    (height, width, group): (usize, usize, u32),
    nonzeros: &Nonzeros<T>,
    zero: V,
    convert: impl Fn(T) -> V,
) -> (Vec<u32>, Vec<u32>, Vec<V>) {
    assert!(height > 0 && nonzeros.rows.iter().max().is_none_or(|&row| (row as usize) < height));
    let (mut ends, mut total) = (vec![0u32; width], 0);
    nonzeros.columns.iter().for_each(|&column| ends[column as usize] += 1);
    for end in &mut ends {
        total += std::mem::replace(end, total).next_multiple_of(group);
    }
    let (mut rows, mut values) = (vec![0; total as usize], vec![zero; total as usize]);
    let run = nonzeros.rows.len().max(1);
    for (columns, given) in nonzeros.columns.chunks(run).zip(nonzeros.values.chunks(run)) {
        for ((&row, &column), &value) in nonzeros.rows.iter().zip(columns).zip(given) {
            let end = &mut ends[column as usize];
            (rows[*end as usize], values[*end as usize]) = (row, convert(value));
            *end += 1;
        }
    }
    ends.iter_mut().for_each(|end| *end = end.next_multiple_of(group));
    (ends, rows, values)
}

impl<T: Real> Columns<T> {
    /// `weight` times the `height × width` matrix with these non-zeros.
    pub fn new(height: usize, width: usize, nonzeros: &Nonzeros<T>, weight: T) -> Self {
        let (ends, rows, values) = sort((height, width, 1), nonzeros, T::zero(), |value| value * weight);
        Self { height, ends, rows, values, multiples: Vec::new(), step: T::zero() }
    }

    /// The same in integers, for bytes. The non-zeros must be a map's own, which are multiples of 1/[`STEPS`].
    pub fn in_steps(height: usize, width: usize, nonzeros: &Nonzeros<T>, weight: T) -> Self {
        let multiple = |value: T| (value.as_f64() * f64::from(STEPS)) as i8;
        let (ends, rows, multiples) = sort((height, width, GROUP as u32), nonzeros, 0, multiple);
        Self { height, ends, rows, values: Vec::new(), multiples, step: weight / T::nearest(STEPS.into()) }
    }

    /// Whether it is [`in_steps`](Self::in_steps).
    pub fn is_integral(&self) -> bool {
        self.values.is_empty()
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.ends.len()
    }
}
