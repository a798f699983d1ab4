//! From options and a shape to a scheme. These defaults are part of the sketch format, since new
//! sketches must merge with old ones.

use super::options::{Maps, Options, Oversampling};
use super::order::cheapest_order;
use super::shape::Shape;
use super::widths::{Mode, Scheme, Widths, check_axes};
use crate::base::axes::{per_axis, per_axis_ranks};
use crate::base::error::{Error, Result};
use crate::base::grid::{Grid, MAX_LENGTH};

/// The error sketch is this wide in each mode at most, and narrower until it has `ERROR_ENTRIES`.
const ERROR_WIDTH: usize = 64;
const ERROR_ENTRIES: usize = 1 << 18;

/// The least ℓ of each axis, and the multiple of the rank that ℓ is if that is more.
fn oversampling(options: &Options, axes: usize) -> Result<(Vec<usize>, f64)> {
    let multiple = match &options.oversample {
        Some(Oversampling::ByAxis(extra)) => return Ok((per_axis("oversampling", extra, axes)?, 0.0)),
        Some(Oversampling::Multiple(bits)) => f64::from_bits(*bits),
        None => 0.5,
    };
    if !(multiple.is_finite() && multiple >= 0.0) {
        return Err(Error::Invalid(format!(
            "the oversampling is {multiple} times the rank; it must be 0 or more, and finite"
        )));
    }
    Ok((vec![if options.paper { 1 } else { options.least_oversample }; axes], multiple))
}

/// The product rounded down, unless only rounding keeps it from a whole number, as with 100 × 1.15.
fn times(rank: usize, multiple: f64) -> usize {
    (rank as f64 * multiple + 1e-9) as usize
}

impl Scheme {
    /// Resolves the options for a shape.
    pub fn new(shape: &Shape, options: &Options) -> Result<Self> {
        shape.check()?;
        let axes = shape.lens.len();
        check_axes("the skip list", &options.skip, axes)?;
        check_axes("the order", options.order.as_deref().unwrap_or_default(), axes)?;
        let ranks = per_axis_ranks(&options.ranks, axes)?;
        let (least, multiple) = oversampling(options, axes)?;
        let maps = options.maps.unwrap_or(if options.paper { Maps::Gaussian } else { Maps::Sparse });
        let factor = options.range_factor.unwrap_or(if maps.are_sparse() { 8 } else { 4 }).max(1);
        let mode = |axis: usize| {
            let len = shape.lens[axis];
            let grows = shape.growing == Some(axis);
            let skipped = options.skip.contains(&axis);
            let longest = if grows { MAX_LENGTH } else { len };
            let rank = if skipped { longest } else { ranks[axis].min(longest) };
            // No random map meets the axis that windows are cut along, so it needs less to spare.
            let is_stacked = maps == Maps::Adaptive && axis == shape.window_axis() && options.oversample.is_none();
            let multiple = if is_stacked { multiple / 2.0 } else { multiple };
            let y = rank.saturating_add(times(rank, multiple).max(least[axis]));
            let x = if options.paper { rank } else { y.saturating_mul(factor) };
            Mode {
                len,
                rank,
                skipped,
                widths: (y < longest).then_some(Widths { y, x, x_is_identity: false }),
                error_width: None,
            }
        };
        let mut scheme = Self {
            modes: (0..axes).map(mode).collect(),
            order: Vec::new(),
            growing: shape.growing,
            layout: shape.layout,
            maps,
            method: options.method,
            paper: options.paper,
            seed: options.seed,
        };
        let first = options.order.as_deref().unwrap_or_default();
        if scheme.is_adaptive() {
            scheme.check_adaptive()?;
            scheme.order = scheme.adaptive_order(first);
        } else {
            scheme.order = cheapest_order(&scheme, first);
        }
        scheme.narrow_ranges();
        scheme.choose_error_widths();
        scheme.check()?;
        Ok(scheme)
    }

    /// An Ω wider than the unfolding would be larger than the unfolding itself, and less exact.
    fn narrow_ranges(&mut self) {
        for axis in self.order.clone() {
            let fibres = self.fibres_at(axis);
            if let Some(widths) = &mut self.modes[axis].widths
                && fibres <= widths.x
                && self.maps.are_sparse()
                && !self.paper
            {
                widths.x = fibres;
                widths.x_is_identity = true;
            }
        }
    }

    fn choose_error_widths(&mut self) {
        let lens: Vec<usize> = (0..self.modes.len()).map(|axis| self.longest(axis)).collect();
        let entries = |width: usize| lens.iter().map(|&len| len.min(width)).collect::<Vec<_>>().volume();
        let width = (2..=ERROR_WIDTH).rfind(|&width| entries(width) <= ERROR_ENTRIES).unwrap_or(2);
        for (mode, len) in self.modes.iter_mut().zip(lens) {
            mode.error_width = (width < len).then_some(width);
        }
    }
}
