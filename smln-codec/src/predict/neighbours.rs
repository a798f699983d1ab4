//! The neighbours that an entry is predicted from: some to its left, and some in earlier rows.

use std::ops::RangeInclusive;

use smln_core::internal::Grid;

/// The neighbours to the left, and how far any neighbour lies to the right.
pub const LEFT: usize = 4;
pub const RIGHT: usize = 2;
/// The axes before the last that have neighbours.
const AXES: usize = 4;

/// An earlier row: the steps back to it along each axis from the last but one on, and its neighbours' columns.
type EarlierRow = ([isize; AXES], RangeInclusive<isize>);

const EARLIER_ROWS: [EarlierRow; 13] = [
    ([1, 0, 0, 0], -2..=2),
    ([2, 0, 0, 0], -1..=1),
    ([0, 1, 0, 0], -1..=1),
    ([1, 1, 0, 0], -1..=1),
    ([-1, 1, 0, 0], -1..=1),
    ([0, 2, 0, 0], -1..=0),
    ([1, 2, 0, 0], 0..=0),
    ([0, 3, 0, 0], 0..=0),
    ([0, 0, 1, 0], -1..=1),
    ([1, 0, 1, 0], -1..=0),
    ([0, 1, 1, 0], 0..=0),
    ([0, 0, 2, 0], 0..=0),
    ([0, 0, 0, 1], -1..=0),
];

/// The places in that list of the two rows above, of the same row in the slice before, and of those on either side of it.
pub const ABOVE: usize = 0;
pub const HIGHER: usize = 1;
pub const BEFORE: usize = 2;
pub const BEFORE_ABOVE: usize = 3;
pub const BEFORE_BELOW: usize = 4;

/// One neighbour in an earlier row.
#[derive(Clone, Copy)]
pub struct Neighbour {
    /// The row's place in the list.
    pub row: usize,
    /// Its column, counted from [`LEFT`] before the entry's.
    pub column: usize,
}

/// The neighbours in a tensor of some shape.
pub struct Neighbours {
    /// Every axis but the last.
    outer: Vec<usize>,
    strides: Vec<usize>,
    /// The earlier rows that need no more axes than it has.
    rows: &'static [EarlierRow],
    pub earlier: Vec<Neighbour>,
}

impl Neighbours {
    pub fn of(shape: &[usize]) -> Self {
        let outer = shape[..shape.len() - 1].to_vec();
        let exists = |row: &&EarlierRow| row.0.iter().skip(outer.len()).all(|&steps| steps == 0);
        let rows = &EARLIER_ROWS[..EARLIER_ROWS.iter().filter(exists).count()];
        let mut earlier = Vec::new();
        for (row, (_, columns)) in rows.iter().enumerate() {
            earlier.extend(columns.clone().map(|column| Neighbour { row, column: LEFT.wrapping_add_signed(column) }));
        }
        Self { strides: outer.strides(), outer, rows, earlier }
    }

    /// Those to the left and the earlier ones.
    pub fn count(&self) -> usize {
        LEFT + self.earlier.len()
    }

    /// The place among all neighbours of the one at a column of an earlier row, if there is one.
    pub fn place(&self, row: usize, column: isize) -> Option<usize> {
        let column = LEFT.wrapping_add_signed(column);
        Some(LEFT + self.earlier.iter().position(|neighbour| neighbour.row == row && neighbour.column == column)?)
    }

    pub fn outer(&self) -> &[usize] {
        &self.outer
    }

    pub fn earlier_rows(&self) -> usize {
        self.rows.len()
    }

    /// How many rows back the nearest one lies: a step along the last axis on which the index is above 0. It is 0 for the
    /// first row.
    fn nearest(&self, index: &[usize]) -> usize {
        index.iter().rposition(|&at| at > 0).map_or(0, |axis| self.strides[axis])
    }

    /// How many rows back each earlier row lies. Steps stop at the tensor's faces, and if they then lead to no earlier
    /// row, the nearest one stands in.
    pub fn distances(&self, index: &[usize], distances: &mut Vec<usize>) {
        let nearest = self.nearest(index);
        distances.clear();
        for (steps, _) in self.rows {
            let mut distance = 0;
            for (axis, &steps) in (0..index.len()).rev().zip(steps) {
                let back = index[axis];
                let ahead = self.outer[axis] - 1 - index[axis];
                distance += steps.clamp(-(ahead as isize), back as isize) * self.strides[axis] as isize;
            }
            distances.push(if distance > 0 { distance as usize } else { nearest });
        }
    }

    /// The most that any of those can be.
    pub fn farthest(&self) -> usize {
        let last: Vec<usize> = self.outer.iter().map(|len| len - 1).collect();
        let mut distances = Vec::new();
        self.distances(&last, &mut distances);
        distances.into_iter().chain(self.strides.first().copied()).max().unwrap_or(0)
    }
}
