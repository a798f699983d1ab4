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
        let entries = if self.shape.growing_axis().is_some() { usize::MAX } else { self.shape.lens().volume() };
        let core =
            if self.is_sparse() { SPARSE_CORE } else { (entries / FIRST_CORE.0).clamp(FIRST_CORE.1, FIRST_CORE.2) };
        let mut plan = self.first_plan::<T>(self.settings.first_core.unwrap_or(core), true)?;
        let (ops, layout, axes) = (T::ops(&self.backend), self.shape.layout(), self.shape.lens().len());
        let residual = tolerance.powi(2) < CANCELLATION.0 * T::epsilon_f64() && self.allows_residual();
        let frozen = plan.scheme.skipped();
        let share = tolerance.max(ROUNDING.1 * T::epsilon_f64()) / ((axes - frozen.len()).max(1) as f64).sqrt();
        // Once bases that the spectra promised to be enough were not, they are taken at full width.
        let mut at_full_width = false;
        loop {
            let mut sketch = self.sketch::<T>(plan)?;
            self.fix_shape(sketch.shape().lens());
            let mut limits = self.rank_limits()?;
            frozen.iter().for_each(|&axis| limits[axis] = usize::MAX);
            let search = Search { ops: &*ops, tolerance, limits, frozen: frozen.clone(), layout, residual };
            let ranges = sketch.state.range_bases(&*sketch.ops)?;
            let needs: Vec<usize> =
                ranges.iter().map(|range| range.as_ref().map_or(1, |range| range.rank_for(share))).collect();
            let rests: Vec<f64> = ranges.iter().flatten().map(|range| range.tail(range.width())).collect();
            // No projection can leave out less than any one axis does.
            if rests.iter().any(|&rest| rest > 0.8 * tolerance.max(2.0 * share))
                && let Some(wider) = self.wider(&sketch, &needs)?
            {
                plan = wider;
                continue;
            }
            let width = |range: &RangeBasis<T>| {
                let need = range.rank_for(share);
                let enough = range.rank_for(share / 4.0).clamp(need + need / 2 + 8, 3 * need + 8);
                if at_full_width { range.width() } else { enough.min(range.width()) }
            };
            let left_out = ranges.iter().flatten().map(|range| range.tail(width(range))).fold(0.0, f64::hypot);
            let worth = if self.shape.lens().volume() < LARGE_TENSOR { WORTH_REFINING.0 } else { WORTH_REFINING.1 };
            let refine = left_out.powi(2) > worth * tolerance.powi(2) && self.passes_left() >= 2;
            let start = Start::new(&mut sketch, ranges, width, residual || refine)?;
            let mut fit = self.fit(start, residual, refine)?;
            let outside = fit.outside.relative_to(fit.norm) / tolerance;
            let grown: Vec<usize> = layout
                .arrange(&sketch.ranks())
                .iter()
                .zip(needs)
                .map(|(&rank, need)| need.clamp(rank + rank / 2 + 1, 3 * rank))
                .collect();
            let can_improve = fit.outside.relative_to(fit.norm) > ROUNDING.1 * T::epsilon_f64();
            let retry = (!at_full_width && self.passes_left() >= 2).then(|| sketch.plan()).filter(|_| outside > 1.0);
            let next = self.wider(&sketch, &grown)?.or(retry).filter(|_| can_improve);
            at_full_width = true;
            // Bases that leave out most of the budget are too narrow to spend it well.
            if let Some(next) = next.clone().filter(|_| outside > TOO_NARROW) {
                plan = next;
                continue;
            }
            if fit.can_refine() && outside.powi(2) > worth {
                let start = fit.refined(&*ops).expect("the pass refined");
                fit = self.fit(start, residual, false)?;
            }
            let mut report = sketch.report();
            let tucker = self.truncate_and_verify(&search, &fit, sketch.mask.is_some(), &mut report)?;
            match next.filter(|_| report.tolerance_reached == Some(false) && self.passes_left() >= 2) {
                Some(next) => plan = next,
                None => return Ok(sketch.wrap(tucker, report)),
            }
        }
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
