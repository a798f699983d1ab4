//! Cuts the fibres along an axis into panels: matrices that fit the cache, with a fibre in each column.
//!
//! A transform then works on whole rows, whichever axis it is for.

use smln_core::MatMut;
use smln_core::internal::{Dims, prefetch_row, transpose};

use crate::base::work::{LANES, Work};

/// About the entries in a panel.
const ENTRIES: usize = 1 << 14;
/// Rows lie too far apart for the hardware to foresee them, so they are asked for this many ahead.
const AHEAD: usize = 4;

/// The fibres of some slabs of a tensor seen as (left, n, right), and of some of its columns.
#[derive(Debug, Clone, Copy)]
pub struct Panel {
    first_slab: usize,
    slabs: usize,
    first_column: usize,
    columns: usize,
    right: usize,
}

pub struct Panels {
    dims: Dims,
    slabs: usize,
    columns: usize,
}

impl Panels {
    /// For fibres that have at most `longest` entries, before or after the transform.
    pub fn new(dims: Dims, longest: usize) -> Self {
        // With an odd number of lines in a row, a column does not fall into few sets of the cache.
        let width = ((ENTRIES / longest / LANES).max(2) | 1) * LANES;
        let (slabs, columns) = match dims.right {
            right if right < LANES => ((width / right).max(1).next_multiple_of(LANES), right),
            right if right <= width => (width / right, right),
            right => (1, right.div_ceil(right.div_ceil(width)).next_multiple_of(LANES)),
        };
        Self { dims, slabs, columns }
    }

    pub fn all(&self) -> Vec<Panel> {
        let Dims { left, right, .. } = self.dims;
        let panel = |first_slab: usize, first_column: usize| Panel {
            first_slab,
            slabs: self.slabs.min(left - first_slab),
            first_column,
            columns: self.columns.min(right - first_column),
            right,
        };
        let band = |slab| (0..right).step_by(self.columns).map(move |column| panel(slab, column));
        (0..left).step_by(self.slabs).flat_map(band).collect()
    }

    /// Each panel with its entries of a tensor whose fibres have length `n`.
    pub fn tiles<'a, T>(&self, tensor: &'a mut [T], n: usize) -> Vec<(Panel, MatMut<'a, T>)> {
        let whole = MatMut::new(tensor, self.dims.left * n, self.dims.right);
        self.all().into_iter().zip(whole.into_tiles(self.slabs * n, self.columns)).collect()
    }
}

impl Panel {
    pub fn fibres(&self) -> usize {
        self.slabs * self.columns
    }

    /// Short runs are slow to copy, so such a panel is a transpose, with each slab's fibres spread over it.
    fn is_transposed(&self) -> bool {
        self.right < LANES
    }

    /// The position in the tensor of the first entry of the fibre in this column.
    pub fn fibre_start(&self, column: usize, n: usize) -> usize {
        let (slab, column) = if self.is_transposed() {
            (column % self.slabs, column / self.slabs)
        } else {
            (column / self.columns, column % self.columns)
        };
        (self.first_slab + slab) * n * self.right + self.first_column + column
    }

    /// Copies the fibres from a tensor into `n` rows of `width`, and pads those with zeros.
    pub fn gather<T: Work>(&self, tensor: &[T], n: usize, rows: &mut [T], width: usize) {
        let source = &tensor[self.fibre_start(0, n)..];
        if self.is_transposed() {
            return self.gather_transposed(source, n, rows, width);
        }
        self.each_run(source.as_ptr(), n, width, |run, at| {
            rows[at..][..self.columns].copy_from_slice(&source[run * self.right..][..self.columns])
        });
        self.pad(rows, width);
    }

    /// [`gather`](Self::gather) from the panel's own tile.
    pub fn gather_tile<T: Work>(&self, tile: &mut MatMut<'_, T>, n: usize, rows: &mut [T], width: usize) {
        if self.is_transposed() {
            return self.gather_transposed(tile.contiguous(), n, rows, width);
        }
        self.each_run(tile.as_mut_ptr(), n, width, |run, at| {
            rows[at..][..self.columns].copy_from_slice(tile.row_mut(run))
        });
        self.pad(rows, width);
    }

    fn gather_transposed<T: Work>(&self, source: &[T], n: usize, rows: &mut [T], width: usize) {
        let slab = n * self.right;
        if self.slabs == 1 {
            rows[..slab].copy_from_slice(&source[..slab]);
        } else {
            transpose(source, slab, self.slabs, slab, rows, self.slabs);
        }
        if width > self.fibres() {
            for row in (1..n).rev() {
                rows.copy_within(row * self.fibres()..(row + 1) * self.fibres(), row * width);
            }
            self.pad(rows, width);
        }
    }

    /// Copies `n` rows of `width` back to the panel's tile, and may spoil them.
    pub fn scatter<T: Work>(&self, rows: &mut [T], n: usize, width: usize, tile: &mut MatMut<'_, T>) {
        if !self.is_transposed() {
            return self.each_run(tile.as_mut_ptr(), n, width, |run, at| {
                tile.row_mut(run).copy_from_slice(&rows[at..][..self.columns])
            });
        }
        if width > self.fibres() {
            for row in 1..n {
                rows.copy_within(row * width..row * width + self.fibres(), row * self.fibres());
            }
        }
        let slab = n * self.right;
        if self.slabs == 1 {
            tile.contiguous().copy_from_slice(&rows[..slab]);
        } else {
            transpose(&*rows, self.slabs, slab, self.slabs, tile.contiguous(), slab);
        }
    }

    /// Visits each row of the tile that starts at `first`, with its position in the panel.
    #[inline(always)]
    fn each_run<T>(&self, first: *const T, n: usize, width: usize, mut visit: impl FnMut(usize, usize)) {
        for slab in 0..self.slabs {
            for row in 0..n {
                if self.columns < self.right && row + AHEAD < n {
                    prefetch_row(first.wrapping_add((row + AHEAD) * self.right), self.columns.min(16 * LANES));
                }
                visit(slab * n + row, row * width + slab * self.columns);
            }
        }
    }

    fn pad<T: Work>(&self, rows: &mut [T], width: usize) {
        if width > self.fibres() {
            for row in rows.chunks_exact_mut(width) {
                row[self.fibres()..].fill(T::zero());
            }
        }
    }
}
