//! A result from a sketch alone, with its estimated error.

use std::borrow::Cow;

use smln_core::internal::{Estimate, Norm, Region, TruncationPath, check_tolerance};
use smln_core::{Error as CoreError, Matrix, Options, Real, Tucker};

use super::sketch::{AnySketch, Sketch};
use crate::error::Result;
use crate::input::precision::ByPrecision;
use crate::result::compressed::{AnyCompressed, Compressed, Report};
use crate::result::mask::missing_share;
use crate::result::unobserved::{Unobserved, without_unobserved};

/// The share of a tolerance that an estimate may use. It is rarely below 0.8 of the true error.
pub const SAFETY: f64 = 0.75;

/// From this variance of its square on, an estimate is not to be trusted.
const ROUGH_VARIANCE: f64 = 0.75;

const SKETCH_AGAIN: &str = "sketch the data again at larger ranks, or raise the tolerance";

/// What to recover.
#[derive(Clone, Copy)]
pub(crate) enum Aim<'a> {
    Ranks(&'a [usize]),
    /// With ranks of at most these, and what to advise if they are too small.
    Tolerance {
        tolerance: f64,
        ranks: &'a [usize],
        advice: &'a str,
    },
}

#[derive(Clone, Copy)]
struct Estimates {
    /// In the units of the sketch.
    stored: Estimate,
    /// For normalised data, the relative error in its own units, and the norm that it is relative to.
    original: Option<f64>,
    own_norm: Option<f64>,
}

impl Estimates {
    /// A tolerance must hold in both units.
    fn worst(self) -> f64 {
        self.stored.relative().max(self.original.unwrap_or(0.0))
    }
}

pub(crate) fn note_lowered_ranks<T: Real>(result: &mut Compressed<T>, options: &Options) -> Result<()> {
    let shape = result.tucker.shape();
    for (axis, (asked, len)) in options.requested_ranks(shape.len())?.into_iter().zip(shape).enumerate() {
        if asked > len && !result.report.recipe.skip.contains(&axis) {
            result.report.notes.push(format!("the rank of axis {axis} was lowered from {asked} to its length, {len}"));
        }
    }
    Ok(())
}

/// Recovers at `ranks`, or within `tolerance` at `ranks` at most. The default ranks are the sketch's own.
pub fn recover_any(
    sketch: Cow<'_, AnySketch>,
    ranks: Option<&[usize]>,
    tolerance: Option<f64>,
) -> Result<AnyCompressed> {
    let sketch = match sketch {
        Cow::Borrowed(ByPrecision::F32(sketch)) => ByPrecision::F32(Cow::Borrowed(sketch)),
        Cow::Borrowed(ByPrecision::F64(sketch)) => ByPrecision::F64(Cow::Borrowed(sketch)),
        Cow::Owned(ByPrecision::F32(sketch)) => ByPrecision::F32(Cow::Owned(sketch)),
        Cow::Owned(ByPrecision::F64(sketch)) => ByPrecision::F64(Cow::Owned(sketch)),
    };
    match sketch {
        ByPrecision::F32(sketch) => Sketch::result_as_asked(sketch, ranks, tolerance).map(ByPrecision::F32),
        ByPrecision::F64(sketch) => Sketch::result_as_asked(sketch, ranks, tolerance).map(ByPrecision::F64),
    }
}

impl<T: Real> Sketch<T> {
    /// The result so far, at the ranks that the sketch was made for. The sketch can go on.
    ///
    /// # Errors
    /// If a growing axis is still empty, or the backend's SVD fails.
    pub fn recover(&self) -> Result<Compressed<T>> {
        self.recover_at(self.ranks())
    }

    /// The result so far at smaller ranks. One number stands for every axis.
    ///
    /// # Errors
    /// If a rank is 0 or above the sketch's, or as for [`recover`](Self::recover).
    pub fn recover_at(&self, ranks: impl AsRef<[usize]>) -> Result<Compressed<T>> {
        let ranks = self.admissible(ranks.as_ref())?;
        Self::result(Cow::Borrowed(self), Aim::Ranks(&ranks))
    }

    /// The smallest result so far whose estimated error is safely within `tolerance`. If there is
    /// none, it is the largest, and [`Report::tolerance_reached`] is false.
    ///
    /// # Errors
    /// If the tolerance is not between 0 and 1, or as for [`recover`](Self::recover).
    pub fn recover_within(&self, tolerance: f64) -> Result<Compressed<T>> {
        check_tolerance(tolerance)?;
        Self::result(Cow::Borrowed(self), Aim::Tolerance { tolerance, ranks: &self.ranks(), advice: SKETCH_AGAIN })
    }

    /// A sketch that is given up is freed on the way, which takes less memory.
    #[inline(never)]
    pub(crate) fn result(mut sketch: Cow<'_, Self>, aim: Aim<'_>) -> Result<Compressed<T>> {
        let (Aim::Ranks(ranks) | Aim::Tolerance { ranks, .. }) = aim;
        let wide = match &mut sketch {
            Cow::Borrowed(sketch) => sketch.recover_wide(Some(ranks))?,
            Cow::Owned(sketch) => sketch.recover_and_free(Some(ranks))?,
        };
        sketch.finish(wide, aim)
    }

    fn result_as_asked(
        sketch: Cow<'_, Self>,
        asked: Option<&[usize]>,
        tolerance: Option<f64>,
    ) -> Result<Compressed<T>> {
        let own = sketch.ranks();
        if let Some(tolerance) = tolerance {
            check_tolerance(tolerance)?;
            let limits = asked.map_or_else(Options::default, Options::new).requested_ranks(own.len())?;
            let lowest: Vec<_> = own.iter().zip(limits).map(|(&own, limit)| own.min(limit).max(1)).collect();
            let ranks = sketch.admissible(&lowest)?;
            let advice = if ranks == own { SKETCH_AGAIN } else { "raise the maximum rank" };
            return Self::result(sketch, Aim::Tolerance { tolerance, ranks: &ranks, advice });
        }
        let ranks = sketch.admissible(asked.unwrap_or(&own))?;
        let mut result = Self::result(sketch, Aim::Ranks(&ranks))?;
        note_lowered_ranks(&mut result, &Options::new(asked.unwrap_or(&own)))?;
        Ok(result)
    }

    /// A rank for each axis, lowered to its length, if the sketch can give them.
    pub(crate) fn admissible(&self, ranks: &[usize]) -> Result<Vec<usize>> {
        let scheme = self.state.scheme();
        scheme.check_filled()?;
        let of_axis = |(axis, rank): (usize, usize)| {
            let mode = &scheme.modes[axis];
            let rank = if mode.skipped { mode.len } else { rank.min(mode.len) };
            if scheme.is_lossless(axis) || rank <= mode.rank {
                Ok(rank)
            } else {
                Err(CoreError::RankAboveSketch { axis, rank, limit: mode.rank }.into())
            }
        };
        Options::new(ranks).requested_ranks(scheme.modes.len())?.into_iter().enumerate().map(of_axis).collect()
    }

    /// The estimates for a result in storage order. For normalised data, `own_norm` is the data's in its own units.
    fn estimate(&self, tucker: &Tucker<T>, own_norm: Option<f64>) -> Result<Estimates> {
        let scheme = self.state.scheme();
        let missing = self.mask.as_ref().map(|mask| move |region: &Region| mask.missing_in(region, scheme.layout));
        let scales = self.normalization.as_ref().map(|of| (scheme.place(of.axis()), of.scales()));
        let stored = self.state.estimate(&*self.ops, tucker, missing.as_ref().map(|missing| missing as _), scales)?;
        let original = stored.scaled_error.zip(own_norm).map(|(error, norm)| error.relative_to(norm));
        Ok(Estimates { stored, original, own_norm })
    }

    /// The smallest truncation whose estimate is within `target`, as that of `largest` is.
    fn shrink(&self, largest: Tucker<T>, estimate: Estimates, target: f64) -> Result<(Tucker<T>, Estimates)> {
        let ops = &*self.ops;
        let scheme = self.state.scheme();
        let frozen: Vec<usize> = scheme.skipped().iter().map(|&axis| scheme.place(axis)).collect();
        let path = TruncationPath::new(ops, largest, &frozen)?;
        // What truncation removes is known exactly, and guards against an estimate that is low by chance.
        let truncations = path.descend(if self.mask.is_some() {
            f64::INFINITY
        } else {
            target * estimate.stored.norm / SAFETY.sqrt()
        });
        let mut good = 0;
        let mut bad = truncations.len();
        let mut best = estimate;
        while good + 1 < bad {
            let middle = good.midpoint(bad);
            let estimate = self.estimate(&path.at(ops, &truncations[middle].ranks), estimate.own_norm)?;
            if estimate.worst() <= target {
                good = middle;
                best = estimate;
            } else {
                bad = middle;
            }
        }
        Ok((path.at(ops, &truncations[good].ranks), best))
    }

    /// Takes out the fills that need not count when the patterns are chosen.
    fn clear_unobserved(&self, wide: Tucker<T>, aim: Aim<'_>) -> Result<Tucker<T>> {
        let Some(mask) = &self.mask else { return Ok(wide) };
        let scheme = self.state.scheme();
        let stays_whole = |(place, factor): (usize, &Option<Matrix<T>>)| {
            let axis = scheme.place(place);
            let is_uncut = matches!(aim, Aim::Ranks(ranks) if ranks[axis] == scheme.modes[axis].len);
            factor.is_none() && (is_uncut || scheme.modes[axis].skipped)
        };
        let kept = wide.factors().iter().enumerate().map(stays_whole).collect();
        Unobserved::find(mask, &wide.shape(), kept, scheme.layout).cleared(wide)
    }

    fn finish(&self, wide: Tucker<T>, aim: Aim<'_>) -> Result<Compressed<T>> {
        let (Aim::Ranks(ranks) | Aim::Tolerance { ranks, .. }) = aim;
        let layout = self.state.scheme().layout;
        let mut tucker = self.clear_unobserved(wide, aim)?.truncate_to(&*self.ops, &layout.arrange(ranks), layout)?.0;
        let observed = (1.0 - missing_share(self.mask.as_ref(), self.shape().lens())).sqrt();
        let own_norm = self.normalization.as_ref().map(|of| observed * of.norm_of(&*self.ops, &tucker, layout));
        let mut estimate = self.estimate(&tucker, own_norm)?;
        let mut report = self.report();
        if let Aim::Tolerance { tolerance, advice, .. } = aim {
            let reached = estimate.worst() <= SAFETY * tolerance;
            if reached {
                (tucker, estimate) = self.shrink(tucker, estimate, SAFETY * tolerance)?;
            }
            report.tolerance = Some(tolerance);
            report.tolerance_reached = Some(reached);
            let (units, advice) = if estimate.stored.relative() <= SAFETY * tolerance {
                (" in the data's own units", "compress the data from a file, or without normalising it")
            } else {
                ("", advice)
            };
            let note = if reached {
                "the ranks were chosen from an estimate of the error, with a safety margin; only a second pass can \
                 guarantee it"
                    .into()
            } else {
                format!(
                    "the tolerance {tolerance:e} was not reached: at the largest ranks, {ranks:?}, the estimated \
                     error{units} is {:.3e}, and an estimate must be within {SAFETY} of the tolerance; {advice}",
                    estimate.worst()
                )
            };
            report.notes.push(note);
        }
        report.estimated_error = Some(estimate.stored.relative());
        report.estimated_original_error = estimate.original;
        report.estimate_is_rough = self.state.scheme().estimate_variance() >= ROUGH_VARIANCE;
        if report.estimate_is_rough {
            report.notes.push(format!(
                "with {} axes the error sketch is too narrow to trust: the estimated error can be several times too low \
                 or too high, and only a second pass gives the exact one",
                ranks.len()
            ));
        }
        let tucker = without_unobserved(&*self.ops, tucker, self.mask.as_ref(), layout, report.tolerance.is_some())?;
        Ok(Compressed::new(tucker.arranged(layout), self.normalization.clone(), self.mask.clone(), report))
    }

    /// A report with no errors in it yet.
    pub(crate) fn report(&self) -> Report {
        Report::new(self.plan(), self.ops.name(), self.labels.clone())
    }
}
