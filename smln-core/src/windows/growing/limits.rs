//! How far the bases may grow: the ranks that were allowed, and the memory.

use crate::base::grid::Grid;

/// The slices in a window, unless they are very small or very large.
const WINDOW_SLICES: usize = 12;
const LEAST_WINDOW_ENTRIES: usize = 1 << 20;
const MOST_WINDOW_ENTRIES: usize = 1 << 25;
/// The most copies of a window that are held as numbers: three products, and the sums that show new directions.
const WINDOW_COPIES: f64 = 8.0;
/// The most copies of a basis, while it is extended or truncated.
const BASIS_COPIES: f64 = 7.0;
/// An axis up to this long is kept whole until the end, since a product along it costs more than it saves.
const SHORT_AXIS: usize = 8;
/// From this length on, an axis with few fibres in a slice is kept whole until the end too.
const WIDE_AXIS: usize = 1 << 14;
/// The most copies of the core while such an axis is truncated.
const WIDE_CORE_COPIES: f64 = 6.0;
/// The rank that the first axis is taken to need at least, while the others grow.
const LEAST_FIRST_RANK: usize = 16;

/// What a pass with growing bases is asked to do. All lists are in storage order.
#[derive(Debug, Clone)]
pub struct GrowingScheme {
    /// The relative error.
    pub tolerance: f64,
    /// The length of the first axis, if that is known.
    pub slices: Option<usize>,
    /// The lengths of the others.
    pub slice_shape: Vec<usize>,
    /// The most that each rank of the result may be.
    pub ranks: Vec<usize>,
    /// The axes that are kept whole on request.
    pub skipped: Vec<usize>,
    /// Whether the tolerance is to hold in the data's own units too.
    pub is_normalized: bool,
    /// The seed of the random sums.
    pub seed: u64,
    /// The slices in a window.
    pub window: usize,
    /// The numbers that the core, the bases and the work on them may take.
    pub room: f64,
}

/// The sizes that decide the memory.
#[derive(Clone)]
pub struct Extent {
    pub slices: usize,
    /// What a cut keeps of the first axis, and then the width of each other.
    pub widths: Vec<usize>,
}

impl GrowingScheme {
    /// The slices in a window where memory is no limit.
    pub fn usual_window(slice_shape: &[usize]) -> usize {
        let slice = slice_shape.volume();
        WINDOW_SLICES.min(MOST_WINDOW_ENTRIES / slice).max(LEAST_WINDOW_ENTRIES.div_ceil(slice))
    }

    /// The numbers that the work on a window takes, beside the window itself.
    pub fn window_numbers(&self) -> f64 {
        WINDOW_COPIES * self.window as f64 * self.slice_shape.volume() as f64
    }

    /// The axes of a slice that have a basis.
    pub(super) fn projected_axes(&self) -> Vec<usize> {
        let is_projected = |axis: &usize| {
            !self.skipped.contains(axis) && self.slice_shape[axis - 1] > SHORT_AXIS && !self.is_wide_along(*axis)
        };
        (1..=self.slice_shape.len()).filter(is_projected).collect()
    }

    /// Whether an axis has nearly all of a large slice, as in a wide matrix. A basis would then
    /// be larger than the core that it stands for. The cuts of the first axis serve alone, and unlike a basis they can
    /// exchange an early vector for a better one.
    fn is_wide_along(&self, axis: usize) -> bool {
        let len = self.slice_shape[axis - 1];
        let fibres = self.slice_shape.volume() / len;
        self.cuts_first_axis() && !self.skipped.contains(&axis) && fibres <= SHORT_AXIS && len >= WIDE_AXIS
    }

    /// Whether the first axis is cut as the stream runs.
    pub(super) fn cuts_first_axis(&self) -> bool {
        !self.skipped.contains(&0)
    }

    /// The most vectors in an axis's basis. A basis that only grows needs several for each that is kept in the end.
    pub(super) fn widest(&self, axis: usize) -> usize {
        self.ranks[axis].saturating_mul(5).saturating_add(32) / 2
    }

    /// The least room with which it can start.
    pub fn least_room(&self) -> f64 {
        let mut widths = [&[1], &self.slice_shape[..]].concat();
        for axis in self.projected_axes() {
            widths[axis] = 1;
        }
        self.numbers(&Extent { slices: self.window, widths })
    }

    /// The most numbers that are held at this extent, while the stream runs or when it is truncated.
    pub(super) fn numbers(&self, extent: &Extent) -> f64 {
        let slices = self.slices.unwrap_or(extent.slices) as f64;
        let slice: f64 = extent.widths[1..].iter().map(|&width| width as f64).product();
        let square = |width: f64| (10 + 6 * rayon::current_num_threads()) as f64 * width * width;
        let of_axis = |axis: usize| {
            let width = extent.widths[axis] as f64;
            BASIS_COPIES * self.slice_shape[axis - 1] as f64 * width + square(width)
        };
        let bases: f64 = self.projected_axes().into_iter().map(of_axis).sum();
        if !self.cuts_first_axis() {
            return bases + 3.0 * slices * slice;
        }
        let kept = (extent.widths[0] as f64).min(slices);
        let is_wide = (1..=self.slice_shape.len()).any(|axis| self.is_wide_along(axis));
        let copies = if is_wide { WIDE_CORE_COPIES } else { 3.0 };
        let core = (copies * kept).max(2.0 * kept + self.window as f64) * slice;
        bases + core + square(kept.min(slice)) + BASIS_COPIES * slices * kept
    }

    pub(super) fn fits(&self, extent: &Extent) -> bool {
        self.numbers(extent) <= self.room
    }

    /// The same extent with room for the first axis, whose rank is not known until the others have theirs.
    pub(super) fn with_first_rank(&self, extent: &Extent) -> Extent {
        let mut extent = extent.clone();
        extent.widths[0] = extent.widths[0].max(LEAST_FIRST_RANK.min(self.widest(0)));
        extent
    }

    /// The widths that fit: at least `least`, and else all in the same proportion to those that are `wanted`.
    pub(super) fn widths_that_fit(&self, least: &[usize], wanted: &Extent) -> Vec<usize> {
        let at = |share: f64| {
            let width = |(&least, &wanted): (&usize, &usize)| least.max((share * wanted as f64) as usize).max(1);
            Extent { widths: least.iter().zip(&wanted.widths).map(width).collect(), ..wanted.clone() }
        };
        let mut share = 0.0;
        for halvings in 1..=16 {
            let step = 0.5_f64.powi(halvings);
            share += if self.fits(&at(share + step)) { step } else { 0.0 };
        }
        at(share).widths
    }
}
