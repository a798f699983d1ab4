//! The earlier rows of a part, and what they say of the next row. All of it is vectors along the row.

use smln_core::internal::{Grid, Isa, zeros};

use super::candidates::same;
use super::folding::Span;
use super::neighbours::{ABOVE, BEFORE, BEFORE_ABOVE, BEFORE_BELOW, HIGHER, LEFT, Neighbours, RIGHT};
use crate::base::work::{LANES, Work};

/// A row is coded in stretches of this many entries, and the rest.
pub const STRETCH: usize = 1024;
/// The slice before, where there is none.
static NO_SLICE: [f64; STRETCH + 2] = [f64::NAN; _];

/// The residuals that an entry's is expected to be like: their earlier row, their column, and their weight in 256ths
/// without a slice before and with one.
const SIZES: [(usize, isize, [u8; 2]); 12] = [
    (ABOVE, 0, [64, 48]),
    (ABOVE, -1, [36, 27]),
    (ABOVE, 1, [36, 27]),
    (ABOVE, -2, [21, 16]),
    (ABOVE, 2, [21, 16]),
    (HIGHER, 0, [36, 26]),
    (HIGHER, -1, [21, 16]),
    (HIGHER, 1, [21, 16]),
    (BEFORE, 0, [0, 28]),
    (BEFORE, -1, [0, 12]),
    (BEFORE, 1, [0, 12]),
    (BEFORE_BELOW, 0, [0, 12]),
];

/// What the earlier rows say of a stretch. Each slice of levels starts one entry before it, and ends one after.
pub struct Surroundings<'a> {
    /// The prediction, less the terms of the left neighbours.
    pub sums: &'a [f64],
    /// The mean size of the residuals nearby.
    pub sizes: &'a [f32],
    pub is_first_row: bool,
    pub above: &'a [f64],
    pub before: &'a [f64],
    pub before_above: &'a [f64],
}

impl Surroundings<'_> {
    /// For each entry, a 1 in the byte for each thing that holds of the level above it: that it equals the one to its
    /// left, the one in the slice before, and the lowest.
    #[inline(always)]
    pub fn find_repeats(&self, lowest: f64, repeats: &mut [u32]) {
        let len = repeats.len();
        let lefts = &self.above[..len];
        let levels = &self.above[1..][..len];
        let before = &self.before_above[1..][..len];
        for at in 0..len {
            let repeat = |other: f64, byte: u32| u32::from(same(levels[at], other)) << (8 * byte);
            repeats[at] = repeat(lefts[at], 0) | repeat(before[at], 1) | repeat(lowest, 2);
        }
    }
}

/// One term of a sum over earlier entries: where they start, and their weight.
#[derive(Clone, Copy)]
struct WeightedStart<T> {
    start: usize,
    weight: T,
}

/// Sets each of some `sums` to a constant plus the terms in order. They are taken in pairs of `N`, which are 64 bytes.
#[inline(always)]
fn sum_terms<T: Work, const N: usize>(
    isa: impl Isa,
    values: &[T],
    terms: &[WeightedStart<T>],
    constant: T,
    sums: &mut [T],
) {
    for (at, sums) in sums.as_chunks_mut::<N>().0.as_chunks_mut::<2>().0.iter_mut().enumerate() {
        let mut totals = [[constant; N]; 2];
        for term in terms {
            let (pair, _) = values[term.start + 2 * N * at..][..2 * N].as_chunks::<N>();
            totals[0] = isa.add_products(totals[0], [term.weight; N], pair[0]);
            totals[1] = isa.add_products(totals[1], [term.weight; N], pair[1]);
        }
        *sums = totals;
    }
}

/// A ring of rows, each padded on both sides.
pub struct History<'a> {
    neighbours: &'a Neighbours,
    len: usize,
    width: usize,
    /// The rows in the ring. One more follows them, and stands above the first row.
    rows: usize,
    levels: Vec<f64>,
    sizes: Vec<f32>,
    index: Vec<usize>,
    /// The place in the ring of the present row, and where each earlier one starts.
    place: usize,
    starts: Vec<usize>,
    level_terms: Vec<WeightedStart<f64>>,
    size_terms: Vec<WeightedStart<f32>>,
    sums: Vec<f64>,
    nearby: Vec<f32>,
}

impl<'a> History<'a> {
    pub fn new(neighbours: &'a Neighbours, len: usize, span: Span) -> Self {
        let width = LEFT + len + RIGHT;
        let rows = neighbours.farthest() + 1;
        // Loops run over whole pairs of lines, and so past the last row.
        let room = (rows + 1) * width + 2 * LANES;
        let mut levels = zeros(room);
        levels[rows * width..].fill(span.nearest_zero());
        Self {
            neighbours,
            len,
            width,
            rows,
            levels,
            sizes: zeros(room),
            index: vec![0; neighbours.outer().len()],
            place: 0,
            starts: Vec::new(),
            level_terms: Vec::new(),
            size_terms: Vec::new(),
            sums: vec![0.0; STRETCH],
            nearby: vec![0.0; STRETCH],
        }
    }

    fn start(&self, distance: usize) -> usize {
        let place = match distance {
            0 => self.rows,
            _ if distance <= self.place => self.place - distance,
            _ => self.place + self.rows - distance,
        };
        place * self.width
    }

    /// Where an earlier row has a column. In a tensor of one axis, it is the row after the ring.
    fn position(&self, row: usize, column: usize) -> usize {
        self.starts.get(row).unwrap_or(&(self.rows * self.width)) + LEFT + column
    }

    fn has_slice_before(&self) -> bool {
        self.index.iter().rev().nth(1).is_some_and(|&slice| slice > 0)
    }

    /// Finds the earlier rows, and returns the level and the residual's size that stand to the left of this one.
    pub fn begin_row(&mut self) -> (f64, f32) {
        let mut starts = std::mem::take(&mut self.starts);
        self.neighbours.distances(&self.index, &mut starts);
        for start in &mut starts {
            *start = self.start(*start);
        }
        self.starts = starts;
        let first = self.position(ABOVE, 0);
        (self.levels[first], self.sizes[first])
    }

    /// For a stretch from the column `first` on, with the `weights` of the earlier neighbours.
    #[inline(never)]
    fn list_terms(&mut self, first: usize, weights: &[f64]) {
        self.level_terms.clear();
        // A term of zero changes no sum that is rounded to a whole number.
        for (neighbour, &weight) in self.neighbours.earlier.iter().zip(weights).filter(|pair| *pair.1 != 0.0) {
            self.level_terms
                .push(WeightedStart { start: self.starts[neighbour.row] + first + neighbour.column, weight });
        }
        self.size_terms.clear();
        let choice = usize::from(self.has_slice_before());
        for (row, column, weights) in SIZES.into_iter().filter(|size| size.2[choice] > 0) {
            let start = self.position(row, first).wrapping_add_signed(column);
            self.size_terms.push(WeightedStart { start, weight: f32::from(weights[choice]) / 256.0 });
        }
    }

    /// For `len` entries of the present row from the column `first` on.
    #[inline(always)]
    pub fn surroundings(
        &mut self,
        isa: impl Isa,
        first: usize,
        len: usize,
        constant: f64,
        weights: &[f64],
    ) -> Surroundings<'_> {
        self.list_terms(first, weights);
        let lines = len.next_multiple_of(LANES);
        sum_terms::<f64, 8>(isa, &self.levels, &self.level_terms, constant, &mut self.sums[..lines]);
        sum_terms::<f32, 16>(
            isa,
            &self.sizes,
            &self.size_terms,
            0.0,
            &mut self.nearby[..len.next_multiple_of(2 * LANES)],
        );
        let levels = |row: usize| &self.levels[self.position(row, first) - 1..][..len + 2];
        let in_slice_before = |row: usize| if self.has_slice_before() { levels(row) } else { &NO_SLICE };
        Surroundings {
            sums: &self.sums,
            sizes: &self.nearby,
            is_first_row: self.index.iter().all(|&at| at == 0),
            above: levels(ABOVE),
            before: in_slice_before(BEFORE),
            before_above: in_slice_before(BEFORE_ABOVE),
        }
    }

    /// Keeps a stretch of the present row, and the sizes of its residuals.
    pub fn keep(&mut self, column: usize, levels: &[f64], sizes: &[f32]) {
        let start = self.place * self.width + LEFT + column;
        self.levels[start..][..levels.len()].copy_from_slice(levels);
        self.sizes[start..][..sizes.len()].copy_from_slice(sizes);
    }

    /// Pads the present row with its first and last entries, and moves to the next.
    pub fn end_row(&mut self) {
        pad(&mut self.levels[self.place * self.width..], self.len);
        pad(&mut self.sizes[self.place * self.width..], self.len);
        self.place = if self.place + 1 == self.rows { 0 } else { self.place + 1 };
        self.neighbours.outer().advance(&mut self.index);
    }
}

fn pad<V: Copy>(row: &mut [V], len: usize) {
    let first = row[LEFT];
    let last = row[LEFT + len - 1];
    row[..LEFT].fill(first);
    row[LEFT + len..][..RIGHT].fill(last);
}
