//! The widths of a survey: a first pass that finds only each axis's basis and spectrum.

use crate::base::grid::Grid;
use crate::simd::isa::LINE;

/// Up to this many entries, a survey keeps the unfoldings themselves, and so is exact.
const EXACT_ENTRIES: usize = 1 << 20;
/// Up to this many, each fibre goes to several columns, so that none is lost by sharing its only one.
const REPEATED_ENTRIES: usize = 1 << 24;
const REPEATS: usize = 4;
/// An axis gets this many columns for each index, and at least `LEAST_WIDTH`.
const COLUMNS_PER_INDEX: usize = 8;
const LEAST_WIDTH: usize = 2048;
/// A long axis gets fewer, until its sums have this many entries, but at least `LEAST_LONG_WIDTH`.
const MOST_ENTRIES: usize = 1 << 24;
const LEAST_LONG_WIDTH: usize = 256;
/// Sums of more entries than this do not stay in cache. So up to `RUNS_TOGETHER` short runs of fibres in a row
/// go to the same columns, while each column still gets `LEAST_ROUNDS` such groups.
const CACHED_ENTRIES: usize = 1 << 20;
const RUNS_TOGETHER: usize = 8;
const LEAST_ROUNDS: usize = 3;
/// The fibres in such a run, where they lie side by side in memory and where they lie end to end.
const SHORT_RUN_SIDE_BY_SIDE: usize = 256;
const SHORT_RUN_END_TO_END: usize = 32;
/// Finding a basis takes this many times the memory of its sums, if they are wide and if not.
const COPIES_IF_WIDE: f64 = 3.5;
const COPIES_IF_NARROW: f64 = 7.0;
/// The length that a growing axis is taken to have.
const NOMINAL_LENGTH: usize = 4096;

/// The columns of one axis's sums.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct SurveyWidths {
    /// The columns of one repeat.
    pub columns: usize,
    /// How many columns each fibre goes to.
    pub repeats: usize,
    /// How many consecutive fibres go to consecutive columns.
    pub run: usize,
    /// How many such runs in a row go to the same columns.
    pub runs_together: usize,
    /// Whether each fibre has a column of its own.
    pub is_exact: bool,
}

/// What decides a survey's contents, in storage order.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct SurveyScheme {
    /// The lengths. The first is 0 if that axis grows.
    pub lens: Vec<usize>,
    /// `None` for an axis that is not surveyed.
    pub widths: Vec<Option<SurveyWidths>>,
    /// The seed of every map.
    pub seed: u64,
}

impl SurveyScheme {
    /// A survey of all places but the `skipped`, with `scale` times the usual widths. It is `thorough` for data
    /// whose weight may lie in a few fibres.
    pub fn new(lens: &[usize], skipped: &[usize], scale: f64, thorough: bool, seed: u64) -> Self {
        let longest: Vec<usize> = lens.iter().map(|&len| if len == 0 { usize::MAX } else { len }).collect();
        let of_place = |place: usize| {
            let len = if lens[place] == 0 { NOMINAL_LENGTH } else { lens[place] };
            let fibres = longest[..place].volume().saturating_mul(longest[place + 1..].volume());
            let most = (MOST_ENTRIES / len).max(LEAST_LONG_WIDTH);
            let usual = len.saturating_mul(COLUMNS_PER_INDEX).max(LEAST_WIDTH).min(most);
            let usual = if longest.volume() <= EXACT_ENTRIES { usual.max(fibres) } else { usual };
            let width = ((usual as f64 * scale) as usize).max(2 * REPEATS);
            if fibres <= width {
                return SurveyWidths { columns: fibres, repeats: 1, run: fibres, runs_together: 1, is_exact: true };
            }
            let repeats = if thorough || longest.volume() <= REPEATED_ENTRIES { REPEATS } else { 1 };
            let columns = width / repeats;
            let is_local = repeats == 1 && len.saturating_mul(width) > CACHED_ENTRIES;
            let runs_together = if is_local { (fibres / columns / LEAST_ROUNDS).clamp(1, RUNS_TOGETHER) } else { 1 };
            let short_run =
                if place == Self::fastest_place(lens) { SHORT_RUN_END_TO_END } else { SHORT_RUN_SIDE_BY_SIDE };
            let run = if runs_together > 1 { short_run.min(columns) } else { columns };
            SurveyWidths { columns, repeats, run, runs_together, is_exact: false }
        };
        let widths = (0..lens.len()).map(|place| (!skipped.contains(&place)).then(|| of_place(place))).collect();
        Self { lens: lens.to_vec(), widths, seed }
    }

    /// The place that is fastest in a block as a survey reads it. Short last axes, such as colour, would leave its
    /// vectors mostly empty, so the long axis before them is moved to the end.
    pub fn fastest_place(lens: &[usize]) -> usize {
        let is_before_short_axes = |&place: &usize| lens[place] >= LINE && lens[place + 1..].volume() < LINE;
        (1..lens.len()).find(is_before_short_axes).unwrap_or(lens.len() - 1)
    }

    /// Whether that place is not the last, so that each block is copied.
    pub fn moves_an_axis(lens: &[usize]) -> bool {
        Self::fastest_place(lens) + 1 < lens.len()
    }

    /// The length of the slowest axis, or a nominal one if it grows.
    pub fn nominal_len(&self) -> usize {
        if self.lens[0] == 0 { NOMINAL_LENGTH } else { self.lens[0] }
    }

    /// The rows and columns of each place's sums, if the slowest axis has this length.
    fn shapes(&self, first_len: usize) -> impl Iterator<Item = (f64, f64)> {
        let len = move |place: usize| if place == 0 { first_len } else { self.lens[place] } as f64;
        let widths = self.widths.iter().enumerate().filter_map(|(place, widths)| Some((place, (*widths)?)));
        widths.map(move |(place, widths)| (len(place), (widths.columns * widths.repeats) as f64))
    }

    /// The numbers in the survey, if the slowest axis has this length.
    pub fn numbers(&self, first_len: usize) -> f64 {
        self.shapes(first_len).map(|(rows, cols)| rows * cols).sum()
    }

    /// The same while bases are found from it.
    pub fn working_numbers(&self, first_len: usize) -> f64 {
        let copies = |rows: f64, cols: f64| if cols >= 4.0 * rows { COPIES_IF_WIDE } else { COPIES_IF_NARROW };
        self.shapes(first_len).map(|(rows, cols)| rows * cols * copies(rows, cols)).sum()
    }
}
