//! A piece of a sparse map, by columns, and the loop that applies it to a tile.

use std::any::Any;
use std::cell::RefCell;

use super::isa::Isa;
use super::{LINE, Tiled};
use crate::buffer::Buffer;
use crate::real::Real;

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
    ends: Vec<u32>,
    rows: Vec<u32>,
    values: Vec<T>,
}

impl<T: Real> Columns<T> {
    /// Sorts the non-zeros of a `height × width` matrix into columns.
    pub fn new(height: usize, width: usize, nonzeros: &Nonzeros<T>) -> Self {
        assert!(height > 0 && nonzeros.rows.iter().max().is_none_or(|&row| (row as usize) < height));
        let (mut ends, count) = (vec![0u32; width], nonzeros.columns.len());
        nonzeros.columns.iter().for_each(|&column| ends[column as usize] += 1);
        let mut total = 0;
        for end in &mut ends {
            total += std::mem::replace(end, total);
        }
        let (mut rows, mut values) = (vec![0; count], vec![T::zero(); count]);
        let run = nonzeros.rows.len().max(1);
        for (columns, given) in nonzeros.columns.chunks(run).zip(nonzeros.values.chunks(run)) {
            for ((&row, &column), &value) in nonzeros.rows.iter().zip(columns).zip(given) {
                let end = &mut ends[column as usize];
                (rows[*end as usize], values[*end as usize]) = (row, value);
                *end += 1;
            }
        }
        Self { height, ends, rows, values }
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.ends.len()
    }

    /// The sums of each column over a tile, whose row i is the `K` lines from `tile[i · stride]` on.
    #[inline(always)]
    pub(super) fn over<'a, S: Tiled<T>, const K: usize>(
        &'a self,
        tile: &'a [S::Packed],
        stride: usize,
    ) -> Gather<'a, S, T, K> {
        assert!(self.height == 0 || (self.height - 1) * stride + K * LINE <= tile.len());
        Gather { columns: self, tile, stride, start: 0 }
    }
}

/// Walks the columns in order.
pub(super) struct Gather<'a, S: Tiled<T>, T, const K: usize> {
    columns: &'a Columns<T>,
    tile: &'a [S::Packed],
    stride: usize,
    start: usize,
}

impl<S: Tiled<T>, T: Real, const K: usize> Gather<'_, S, T, K> {
    /// Whether `column`, which comes next, has no non-zeros.
    #[inline(always)]
    pub fn is_empty(&self, column: usize) -> bool {
        self.columns.ends[column] as usize == self.start
    }

    /// `sums + Σ value · tile[row]` over the non-zeros of `column`, which comes next.
    #[inline(always)]
    pub fn add<I: Isa>(&mut self, column: usize, mut sums: [[T; LINE]; K]) -> [[T; LINE]; K] {
        let span = self.start..self.columns.ends[column] as usize;
        self.start = span.end;
        for (&row, &value) in self.columns.rows[span.clone()].iter().zip(&self.columns.values[span]) {
            // SAFETY: `row` is below the height, and `over` checked that so many rows fit in the tile.
            let lines =
                unsafe { &*self.tile.as_ptr().add(row as usize * self.stride).cast::<[[S::Packed; LINE]; K]>() };
            for line in 0..K {
                for lane in 0..LINE {
                    sums[line][lane] = I::mul_add(value, S::unpack(lines[line][lane]), sums[line][lane]);
                }
            }
        }
        sums
    }
}

/// Lends `work` a tile of `len` entries that this thread keeps, so that it stays in cache.
pub fn with_tile<T: Real, R>(len: usize, work: impl FnOnce(&mut [T]) -> R) -> R {
    thread_local!(static TILES: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) });
    // It is taken out meanwhile, so that `work` can borrow another.
    let kept =
        TILES.with_borrow_mut(|tiles| tiles.iter().rposition(|tile| tile.is::<Buffer<T>>()).map(|at| tiles.remove(at)));
    let mut tile = kept.and_then(|tile| tile.downcast::<Buffer<T>>().ok()).unwrap_or_default();
    let outcome = work(tile.scratch(len));
    TILES.with_borrow_mut(|tiles| tiles.push(tile));
    outcome
}

/// Calls the method `$name::<I, K>` with `K` equal to `$lines`, which is at most a strip's.
macro_rules! with_lines {
    ($lines:expr, $self:ident . $name:ident :: <$isa:ty> ($($argument:expr),*)) => {
        match $lines {
            1 => $self.$name::<$isa, 1>($($argument),*),
            3 if const { super::strip_lines::<T>() == 4 } => $self.$name::<$isa, 3>($($argument),*),
            4 if const { super::strip_lines::<T>() == 4 } => $self.$name::<$isa, 4>($($argument),*),
            _ => $self.$name::<$isa, 2>($($argument),*),
        }
    };
}
pub(super) use with_lines;
