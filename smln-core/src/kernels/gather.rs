//! A piece of a sparse map, by columns, and the loop that applies it to a tile.

use std::cell::RefCell;

use super::LINE;
use super::isa::Isa;
use crate::buffer::Buffer;
use crate::real::Real;

/// One non-zero of a map.
#[derive(Clone, Copy)]
pub struct Nonzero<T> {
    /// Counted from the piece's first row.
    pub row: u32,
    /// Its column.
    pub column: u32,
    /// Its value.
    pub value: T,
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
    pub fn new(height: usize, width: usize, nonzeros: &[Nonzero<T>]) -> Self {
        let mut ends = vec![0u32; width];
        for nonzero in nonzeros {
            assert!((nonzero.row as usize) < height);
            ends[nonzero.column as usize] += 1;
        }
        let mut total = 0;
        for end in &mut ends {
            total += std::mem::replace(end, total);
        }
        let (mut rows, mut values) = (vec![0; nonzeros.len()], vec![T::zero(); nonzeros.len()]);
        for nonzero in nonzeros {
            let end = &mut ends[nonzero.column as usize];
            (rows[*end as usize], values[*end as usize]) = (nonzero.row, nonzero.value);
            *end += 1;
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
    pub(super) fn over<'a, const K: usize>(&'a self, tile: &'a [T], stride: usize) -> Gather<'a, T, K> {
        assert!(self.height == 0 || (self.height - 1) * stride + K * LINE <= tile.len());
        Gather { columns: self, tile, stride, start: 0 }
    }
}

/// Walks the columns in order.
pub(super) struct Gather<'a, T, const K: usize> {
    columns: &'a Columns<T>,
    tile: &'a [T],
    stride: usize,
    start: usize,
}

impl<T: Real, const K: usize> Gather<'_, T, K> {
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
            let lines = unsafe { &*self.tile.as_ptr().add(row as usize * self.stride).cast::<[[T; LINE]; K]>() };
            for line in 0..K {
                for lane in 0..LINE {
                    sums[line][lane] = I::mul_add(value, lines[line][lane], sums[line][lane]);
                }
            }
        }
        sums
    }
}

/// Lends `work` a tile of `len` entries that this thread keeps, so that it stays in cache.
pub(super) fn with_tile<T: Real, R>(len: usize, work: impl FnOnce(&mut [T]) -> R) -> R {
    thread_local!(static TILE: RefCell<Box<dyn std::any::Any>> = RefCell::new(Box::new(())));
    TILE.with_borrow_mut(|tile| {
        if !tile.is::<Buffer<T>>() {
            *tile = Box::new(Buffer::<T>::default());
        }
        work(tile.downcast_mut::<Buffer<T>>().expect("it was just given this type").scratch(len))
    })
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
