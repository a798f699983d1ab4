//! Ranks for a tolerance: a guarantee where the data can be read again, an estimate where it cannot.

use std::borrow::Cow;

use smln_core::internal::{Convert, Grid, Norm, RangeBasis};
use smln_core::{Layout, TensorOps, Tucker};

use super::later::{Fit, Start};
use super::run::Run;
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
/// In ε: a squared tolerance below this is not trusted to ‖A‖² − ‖core‖², and that difference's error.
const CANCELLATION: (f64, f64) = (1e6, 2e3);
/// In ε: a tolerance below this is checked by a pass of its own, and the rounding allowed for above it.
const ROUNDING: (f64, f64) = (1e4, 1e2);
/// Singular values from a Gram matrix, and so the norm that a fixed rank removes, are this accurate.
const TRUNCATION_SLACK: f64 = 1.002;

/// The search for one tolerance. It works by axis, so that the layout does not sway it.
struct Search<'a, T> {
    ops: &'a dyn TensorOps<T>,
    tolerance: f64,
    limits: Vec<usize>,
    frozen: Vec<usize>,
    layout: Layout,
    residual: bool,
    /// The relative error that each axis may leave out.
    share: f64,
    /// The share of the squared tolerance from which bases are refined.
    worth_refining: f64,
}

impl<T: Scalar> Search<'_, T> {
    fn is_near_rounding(&self) -> bool {
        self.tolerance < ROUNDING.0 * T::epsilon_f64()
    }

    /// The relative error that the projection and truncation together may have.
    fn allowed(&self) -> f64 {
        let rounding = if self.is_near_rounding() { 0.1 * ROUNDING.1 } else { ROUNDING.1 } * T::epsilon_f64();
        let cancellation = if self.residual { 0.0 } else { (CANCELLATION.1 * T::epsilon_f64()).sqrt() };
        (self.tolerance - rounding).minus_orthogonal(cancellation)
    }

    /// The rank that each place's spectrum calls for.
    fn needed_ranks(&self, ranges: &[Option<RangeBasis<T>>]) -> Vec<usize> {
        ranges.iter().map(|range| range.as_ref().map_or(1, |range| range.rank_for(self.share))).collect()
    }

    /// Whether one axis alone leaves out too much. No projection can leave out less than that.
    fn is_too_narrow(&self, ranges: &[Option<RangeBasis<T>>]) -> bool {
        let most = 0.8 * self.tolerance.max(2.0 * self.share);
        ranges.iter().flatten().any(|range| range.tail(range.width()) > most)
    }

    /// The vectors of a basis that its spectrum promises to be enough.
    fn promising_width(&self, range: &RangeBasis<T>) -> usize {
        let need = range.rank_for(self.share);
        range.rank_for(self.share / 4.0).clamp(need + need / 2 + 8, 3 * need + 8).min(range.width())
    }

    /// What lies outside a fit's bases, as a share of the tolerance.
    fn outside(&self, fit: &Fit<T>) -> f64 {
        fit.outside.relative_to(fit.norm) / self.tolerance
    }

    /// The smallest truncation of a fit within the relative error `allowed`, and its error. If there
    /// is none, it is the largest that the limits allow, less what is negligible beside its error.
    fn truncate(&self, fit: &Fit<T>, allowed: f64) -> Result<(Tucker<T>, f64)> {
        let (capped, removed) =
            fit.tucker.clone().arranged(self.layout).truncate_to(self.ops, &self.limits, Layout::C)?;
        let spent = fit.outside.hypot(removed * TRUNCATION_SLACK);
        let (tucker, more) =
            capped.truncate_within(self.ops, &self.frozen, (allowed * fit.norm).minus_orthogonal(spent))?;
        Ok((tucker.arranged(self.layout), fit.outside.hypot(removed).hypot(more).relative_to(fit.norm)))
    }
}

impl Run<'_, '_> {
    /// One pass, as wide as the limits allow, with ranks from the estimate.
    pub fn estimate_within<T: Scalar>(&mut self, tolerance: f64) -> Result<Compressed<T>> {
        let unlimited = self.settings.options.requested_ranks(self.shape.lens().len())?.contains(&usize::MAX);
        let plan = if unlimited {
            self.first_plan::<T>(if self.settings.memory.is_some() { usize::MAX } else { ONLY_CORE }, false)?
        } else {
            self.plan_towards::<T>(&vec![1; self.shape.lens().len()], &self.rank_limits()?, false)?
        };
        let sketch = self.sketch::<T>(plan)?;
        let (scheme, limits) = (sketch.state.scheme(), self.rank_limits()?);
        let most = |axis: usize| if scheme.is_lossless(axis) { limits[axis] } else { scheme.modes[axis].rank };
        let ranks = sketch.admissible(&(0..limits.len()).map(most).collect::<Vec<_>>())?;
        Sketch::result(Cow::Owned(sketch), Aim::Tolerance(tolerance, &ranks))
    }

    fn passes_left(&self) -> usize {
        self.settings
            .passes
            .map_or(usize::MAX, |most| (most + usize::from(self.normalization.is_some())).saturating_sub(self.passes))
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
                None => return Ok(sketch.wrap(tucker, report)),
            }
        }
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
