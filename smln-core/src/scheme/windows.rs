//! How many slices adaptive maps look at together. That depends on the shape and the ranks alone, so that
//! neither threads nor memory change a result.

use super::options::{Maps, Method};
use super::widths::{Scheme, Widths};
use crate::base::axes::sort_few;
use crate::base::error::{Error, Result};
use crate::base::grid::Grid;
use crate::simd::isa::LINE;

/// The fewest entries in a window, so that its fixed costs do not count.
const LEAST_ENTRIES: usize = 1_000_000;
/// Every window reads and writes all of each Ω, so it has this many entries for each of theirs.
const ENTRIES_PER_OMEGA: usize = 5;
/// While a stream keeps learning, its windows are this many times as long. A whole multiple stays in step with the blocks.
const MOST_LENGTHENING: usize = 2;
/// A larger window is gathered from blocks that stay in cache while they are checked, which saves more than the copy costs.
const LARGEST_BLOCK: usize = 1 << 22;

/// The slices in a window.
#[derive(Debug, Clone, Copy)]
pub struct WindowLens {
    /// In most.
    pub usual: usize,
    /// While the maps keep changing.
    pub longest: usize,
}

impl Scheme {
    /// Whether each Y is learnt from the data.
    pub fn is_adaptive(&self) -> bool {
        self.maps == Maps::Adaptive
    }

    /// The axis that windows are cut along: the one that grows, or else the slowest.
    pub fn window_axis(&self) -> usize {
        self.shape().window_axis()
    }

    /// The axes of a slice, in storage order.
    pub fn slice_axes(&self) -> Vec<usize> {
        (0..self.modes.len()).map(|place| self.place(place)).filter(|&axis| axis != self.window_axis()).collect()
    }

    /// The lengths of those.
    pub fn slice_shape(&self) -> Vec<usize> {
        self.slice_axes().into_iter().map(|axis| self.modes[axis].len).collect()
    }

    /// The axes that learn a map, in the order in which they are processed, with their widths.
    pub fn learning_axes(&self) -> impl Iterator<Item = (usize, Widths)> {
        let others = self.order.iter().filter(|&&axis| axis != self.window_axis());
        others.filter_map(|&axis| Some((axis, self.modes[axis].widths?)))
    }

    /// The slices in a window.
    pub fn window_lens(&self) -> WindowLens {
        let omegas = self.learning_axes().map(|(axis, widths)| widths.x.saturating_mul(self.modes[axis].len));
        let entries = omegas.fold(0, usize::saturating_add).saturating_mul(ENTRIES_PER_OMEGA).max(LEAST_ENTRIES);
        let most = self.longest(self.window_axis());
        let usual = entries.div_ceil(self.slice_shape().volume()).min(most);
        WindowLens { usual, longest: usual.saturating_mul(MOST_LENGTHENING).min(most) }
    }

    /// The entries in a block that runs fastest: a window, which then need not be copied, unless that is large.
    pub(super) fn adaptive_block(&self) -> usize {
        let slice = self.slice_shape().volume();
        let window = self.window_lens().usual.saturating_mul(slice);
        let block = if window <= LARGEST_BLOCK { window } else { slice };
        block.max(LEAST_ENTRIES)
    }

    /// The most reduced slices that are held: they are cut back to their width once they are twice that.
    pub fn stack_rows(&self) -> usize {
        let mode = &self.modes[self.window_axis()];
        let Some(widths) = mode.widths else { return mode.len };
        (2 * widths.y - 1 + self.window_lens().longest).min(self.longest(self.window_axis()))
    }

    /// `first`, then the axes with contiguous rows, each kind by how much it shrinks the window. The window's own
    /// axis is last in any case.
    pub(super) fn adaptive_order(&self, first: &[usize]) -> Vec<usize> {
        let axes = self.slice_axes();
        let shape = self.slice_shape();
        let key = |axis: usize| {
            let mode = &self.modes[axis];
            let share = mode.widths?.y as f64 / self.longest(axis) as f64;
            let given = first.iter().position(|&other| other == axis).unwrap_or(usize::MAX);
            let in_slice = axes.iter().position(|&other| other == axis);
            let is_thin = in_slice.is_none_or(|at| shape.around(at).right < LINE);
            Some((in_slice.is_none(), given, is_thin, share.to_bits(), self.place(axis)))
        };
        let mut order: Vec<usize> = (0..self.modes.len()).filter(|&axis| key(axis).is_some()).collect();
        sort_few(&mut order, |&axis| key(axis));
        order
    }

    /// Refuses the options that adaptive maps have no meaning with.
    pub(super) fn check_adaptive(&self) -> Result<()> {
        let other = if self.paper {
            "the method as published"
        } else if self.method == Method::Mln {
            "the non-sequential method"
        } else {
            return Ok(());
        };
        Err(Error::Invalid(format!("{other} needs maps that are fixed beforehand; use sparse or Gaussian maps for it")))
    }
}
