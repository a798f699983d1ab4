//! Ranks for a tolerance: a guarantee where the data can be read again, an estimate where it cannot.

use std::borrow::Cow;

use smln_core::internal::{Convert, Grid, Norm, RangeBasis};
use smln_core::{TensorOps, Tucker};

use super::later::{Fit, Start};
use super::run::Run;
use super::search::{CANCELLATION, ROUNDING, Search};
use super::widths::WIDEST_RANK;
use crate::accumulator::recovery::Aim;
use crate::accumulator::sketch::Sketch;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::result::compressed::{Compressed, Report};

/// A first sketch has this share of the tensor's entries in its core, within these bounds. It is
/// generous, because a sparse sketch costs about the same at any width, and a second one a whole pass.
const FIRST_CORE: (usize, usize, usize) = (32, 1 << 21, 1 << 24);
/// The core of a single pass with no limit given: there is no second chance to widen it.
const ONLY_CORE: usize = 1 << 24;
/// Sparse entries cost the whole core each in a later pass.
const SPARSE_CORE: usize = 1 << 15;
/// Bases are refined if what lies outside them takes this share of the squared tolerance, for a small
/// tensor and for a large one. Between the two, refining saves a few percent of the result for four times the work.
const WORTH_REFINING: (f64, f64) = (0.1, 0.5);
const LARGE_TENSOR: usize = 1 << 25;
/// The sketch is widened if what lies outside its bases takes this share of the tolerance.
const TOO_NARROW: f64 = 0.9;

impl Run<'_, '_> {
    /// One pass, as wide as the limits allow, with ranks from the estimate.
    pub fn estimate_within<T: Scalar>(&mut self, tolerance: f64) -> Result<Compressed<T>> {
        let unlimited = self.settings.options.requested_ranks(self.shape.lens().len())?.contains(&usize::MAX);
        let plan = match (unlimited, self.settings.memory) {
            (true, Some(_)) => self.widest_plan::<T>()?,
            (true, None) => self.first_plan::<T>(ONLY_CORE, false)?,
            (false, _) => self.plan_towards::<T>(&vec![1; self.shape.lens().len()], &self.rank_limits()?, false)?,
        };
        let sketch = self.sketch::<T>(plan)?;
        let (scheme, limits) = (sketch.state.scheme(), self.rank_limits()?);
        let most = |axis: usize| if scheme.is_lossless(axis) { limits[axis] } else { scheme.modes[axis].rank };
        let ranks = sketch.admissible(&(0..limits.len()).map(most).collect::<Vec<_>>())?;
        let advice = self.advice_for_one_pass(&ranks, sketch.shape().lens(), unlimited)?;
        Sketch::result(Cow::Owned(sketch), Aim::Tolerance { tolerance, ranks: &ranks, advice: &advice })
    }

    /// What would let a single pass that fell short at these ranks go further.
    fn advice_for_one_pass(&self, ranks: &[usize], lens: &[usize], unlimited: bool) -> Result<String> {
        let limits = self.rank_limits()?;
        let cut: Vec<usize> = (0..ranks.len()).filter(|&axis| ranks[axis] < lens[axis]).collect();
        let wider = match () {
            () if cut.is_empty() => return Ok("that is the level of rounding; raise the tolerance".into()),
            () if cut.iter().all(|&axis| ranks[axis] == limits[axis]) => "raise the maximum rank",
            () if unlimited && self.settings.memory.is_none() => "give a memory limit, which is then put to use",
            () if unlimited && cut.iter().all(|&axis| ranks[axis] >= WIDEST_RANK) => "give a larger maximum rank",
            () => "raise the memory limit",
        };
        let again = if self.input.info().rereadable {
            "allow more passes"
        } else {
            "save the data to a file, which can be read again"
        };
        Ok(format!("{wider}, or {again}"))
    }

    /// A plan with room for the ranks `wanted`, by place, or as near as fits; none if it is no wider.
    fn wider<T: Scalar>(&self, sketch: &Sketch<T>, wanted: &[usize]) -> Result<Option<Plan>> {
        let (now, limits) = (sketch.ranks(), self.rank_limits()?);
        let wanted = self.shape.layout().arrange(wanted);
        let high: Vec<usize> = (0..now.len()).map(|axis| wanted[axis].min(limits[axis]).max(now[axis])).collect();
        let Ok(plan) = self.plan_towards::<T>(&now, &high, true) else { return Ok(None) };
        let (before, after) = (sketch.plan().core_shape(), plan.core_shape());
        let gains = |axis: usize| {
            after[axis] * 10 > before[axis] * 11
                || (after[axis] > before[axis] && plan.scheme.ranks()[axis] == high[axis])
        };
        Ok((self.passes_left() >= 2 && (0..now.len()).any(gains)).then_some(plan))
    }

    /// Sketches, projects and widens until the exact error is within the tolerance or the limits are reached.
    pub fn guarantee<T: Scalar>(&mut self, tolerance: f64) -> Result<Compressed<T>> {
        let ops = T::ops(&self.backend);
        let mut plan = self.first_plan::<T>(self.first_core(), true)?;
        // Once bases that the spectra promised to be enough were not, they are taken at full width.
        let mut at_full_width = false;
        loop {
            let mut sketch = self.sketch::<T>(plan)?;
            self.fix_shape(sketch.shape().lens());
            let search = self.search(&*ops, tolerance, sketch.state.scheme().skipped())?;
            let ranges = sketch.state.range_bases(&*ops)?;
            let needs = search.needed_ranks(&ranges);
            if search.is_too_narrow(&ranges)
                && let Some(wider) = self.wider(&sketch, &needs)?
            {
                plan = wider;
                continue;
            }

            let fit = self.first_fit(&search, &mut sketch, ranges, at_full_width)?;
            let next = self.next_plan(&search, &sketch, &fit, &needs, at_full_width)?;
            at_full_width = true;
            // Bases that leave out most of the budget are too narrow to spend it well.
            if let Some(next) = next.clone().filter(|_| search.outside(&fit) > TOO_NARROW) {
                plan = next;
                continue;
            }

            let fit = self.refine_if_worthwhile(&search, fit)?;
            let mut report = sketch.report();
            let tucker = self.truncate_and_verify(&search, &fit, sketch.mask.is_some(), &mut report)?;
            match next.filter(|_| report.tolerance_reached == Some(false) && self.passes_left() >= 2) {
                Some(next) => plan = next,
                None if sketch.mask.is_some() => {
                    return self.refilled_if_better(&search, &sketch, fit, (tucker, report));
                }
                None => return Ok(sketch.wrap(tucker, report)),
            }
        }
    }

    /// The `first` result for data with gaps, or one from refilling them if that is smaller or alone in
    /// reaching the tolerance.
    fn refilled_if_better<T: Scalar>(
        &mut self,
        search: &Search<'_, T>,
        sketch: &Sketch<T>,
        fit: Fit<T>,
        first: (Tucker<T>, Report),
    ) -> Result<Compressed<T>> {
        let to_beat = if first.1.tolerance_reached == Some(true) { first.0.stored_numbers() } else { usize::MAX };
        if let Some(fit) = self.refill(search, sketch, fit, to_beat)? {
            let mut report = sketch.report();
            let tucker = self.truncate_and_verify(search, &fit, true, &mut report)?;
            if report.tolerance_reached == Some(true) && tucker.stored_numbers() < to_beat {
                return Ok(sketch.wrap(tucker, report));
            }
        }
        Ok(sketch.wrap(first.0, first.1))
    }

    /// The entries in the core of the first sketch.
    fn first_core(&self) -> usize {
        let entries = if self.shape.growing_axis().is_some() { usize::MAX } else { self.shape.lens().volume() };
        let dense = (entries / FIRST_CORE.0).clamp(FIRST_CORE.1, FIRST_CORE.2);
        self.settings.first_core.unwrap_or(if self.is_sparse() { SPARSE_CORE } else { dense })
    }

    /// The search, once the shape is known. The `frozen` axes are kept whole.
    fn search<'o, T: Scalar>(
        &self,
        ops: &'o dyn TensorOps<T>,
        tolerance: f64,
        frozen: Vec<usize>,
    ) -> Result<Search<'o, T>> {
        let mut limits = self.rank_limits()?;
        frozen.iter().for_each(|&axis| limits[axis] = usize::MAX);
        let truncated_axes = (limits.len() - frozen.len()).max(1);
        Ok(Search {
            ops,
            tolerance,
            limits,
            frozen,
            layout: self.shape.layout(),
            residual: tolerance.powi(2) < CANCELLATION.0 * T::epsilon_f64() && self.allows_residual(),
            share: tolerance.max(ROUNDING.1 * T::epsilon_f64()) / (truncated_axes as f64).sqrt(),
            worth_refining: if self.shape.lens().volume() < LARGE_TENSOR { WORTH_REFINING.0 } else { WORTH_REFINING.1 },
        })
    }

    /// Projects on the sketch's bases, and sums a refinement too if their spectra suggest one.
    fn first_fit<T: Scalar>(
        &mut self,
        search: &Search<'_, T>,
        sketch: &mut Sketch<T>,
        ranges: Vec<Option<RangeBasis<T>>>,
        at_full_width: bool,
    ) -> Result<Fit<T>> {
        let width = |range: &RangeBasis<T>| if at_full_width { range.width() } else { search.promising_width(range) };
        let left_out = ranges.iter().flatten().map(|range| range.tail(width(range))).fold(0.0, f64::hypot);
        let refine = left_out.powi(2) > search.worth_refining * search.tolerance.powi(2) && self.passes_left() >= 2;
        let start = Start::new(sketch, ranges, width, search.residual || refine)?;
        self.fit(start, search.residual, refine)
    }

    /// The sketch to try if this fit falls short: a wider one, or the same with its bases at full width.
    fn next_plan<T: Scalar>(
        &self,
        search: &Search<'_, T>,
        sketch: &Sketch<T>,
        fit: &Fit<T>,
        needs: &[usize],
        at_full_width: bool,
    ) -> Result<Option<Plan>> {
        let ranks = search.layout.arrange(&sketch.ranks());
        let grown = ranks.iter().zip(needs).map(|(&rank, &need)| need.clamp(rank + rank / 2 + 1, 3 * rank));
        let wider = self.wider(sketch, &grown.collect::<Vec<_>>())?;
        let retries = !at_full_width && self.passes_left() >= 2 && search.outside(fit) > 1.0;
        let can_improve = fit.outside.relative_to(fit.norm) > ROUNDING.1 * T::epsilon_f64();
        Ok(wider.or_else(|| retries.then(|| sketch.plan())).filter(|_| can_improve))
    }

    fn refine_if_worthwhile<T: Scalar>(&mut self, search: &Search<'_, T>, fit: Fit<T>) -> Result<Fit<T>> {
        if fit.can_refine() && search.outside(&fit).powi(2) > search.worth_refining {
            return self.fit(fit.refined(search.ops).expect("the pass refined"), search.residual, false);
        }
        Ok(fit)
    }

    /// Truncates a fit. Where its own sums do not give the error that is promised, a pass measures
    /// it, and the truncation is eased until that holds.
    fn truncate_and_verify<T: Scalar>(
        &mut self,
        search: &Search<'_, T>,
        fit: &Fit<T>,
        masked: bool,
        report: &mut Report,
    ) -> Result<Tucker<T>> {
        let (tolerance, mut allowed) = (search.tolerance, search.allowed());
        let measures = masked || self.normalization.is_some() || (search.is_near_rounding() && search.residual);
        let (tucker, reached) = loop {
            let (tucker, error) = search.truncate(fit, allowed)?;
            report.exact_error = Some(error);
            if !measures {
                break (tucker, error <= allowed);
            }
            self.verify(&tucker, report)?;
            let worst = report.exact_error.into_iter().chain(report.original_error).fold(0.0, f64::max);
            if worst <= tolerance || error > allowed || allowed < 0.01 * tolerance {
                break (tucker, worst <= tolerance);
            }
            allowed = error * 0.9 * tolerance / worst;
        };
        (report.tolerance, report.tolerance_reached) = (Some(tolerance), Some(reached));
        if !reached {
            let limited = search
                .layout
                .arrange(&search.limits)
                .iter()
                .zip(tucker.ranks())
                .zip(tucker.shape())
                .any(|((limit, rank), len)| limit == rank && *rank < len);
            let advice = match () {
                () if search.allowed() == 0.0 && !search.residual => {
                    "a large sparse tensor's error cannot be verified below 1e-6; raise the tolerance"
                }
                () if report.exact_error < Some(ROUNDING.1 * T::epsilon_f64()) => {
                    "that is the level of rounding; raise the tolerance"
                }
                () if limited => "raise the maximum rank or the tolerance",
                () if self.passes_left() < 2 => "allow more passes, or raise the tolerance",
                () => "raise the memory limit or the tolerance",
            };
            let error = report.exact_error.into_iter().chain(report.original_error).fold(0.0, f64::max);
            report.notes.push(format!(
                "the tolerance {tolerance:e} was not reached, and the best error is {error:.3e}: {advice}"
            ));
        }
        Ok(tucker)
    }
}
