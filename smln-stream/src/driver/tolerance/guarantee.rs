//! A guaranteed tolerance, for data that can be read again.
//!
//! A first pass finds bases and spectra. A second projects on bases just above the ranks that the spectra
//! call for, which makes the error exact. Truncation then spends what is left of the tolerance. If nothing
//! is left, the steps are taken again with wider bases.

use smln_core::internal::{Convert, Grid, Norm};
use smln_core::{TensorOps, Tucker};

use super::first_pass::{FirstPass, guess_level};
use super::gaps::{Ending, FIRST_WIDTH};
use super::search::{ROUNDING, Search};
use super::sizing::Sizing;
use super::spectra::{Spectra, generous};
use crate::accumulator::sketch::Sketch;
use crate::driver::pass::later::{Fit, Start};
use crate::driver::pass::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::input::source::Input;
use crate::result::compressed::{Compressed, Report};

/// The share of the tolerance that the spectra are asked for, since they are only estimates.
const AIM: f64 = 0.95;
/// After a shortfall, the share that they are asked for of what should just do.
const AIM_AGAIN: f64 = 0.8;

/// The multiply-adds that a first attempt on sparse data keeps to, unless that means ranks below this.
const FIRST_SPARSE_WORK: f64 = 3e9;
const FIRST_SPARSE_RANK: usize = 8;

/// What one round of the steps aims at.
struct Attempt {
    /// The first passes that there have been.
    number: usize,
    /// The relative error that the spectra are asked for.
    level: f64,
    /// The widths of the last projection, by place, which the next must exceed.
    tried: Vec<usize>,
}

impl Attempt {
    fn least_widths(&self) -> Vec<usize> {
        self.tried.iter().map(|width| width + width / 4 + 1).collect()
    }

    /// After bases of these widths gave `shortfall` times the tolerance.
    fn fell_short(&mut self, widths: Vec<usize>, shortfall: f64) {
        self.level *= AIM_AGAIN / shortfall.clamp(1.0, 4.0);
        self.tried = widths;
    }
}

/// The bases for one projection, and how to truncate it.
struct Chosen<'a, T> {
    start: Start<T>,
    /// Narrow bases for a completion to start from, if one is to be tried first.
    for_gaps: Option<Start<T>>,
    search: Search<'a, T>,
    widths: Vec<usize>,
    /// Whether a further attempt could have wider ones.
    can_widen: bool,
}

/// A truncated fit in storage order, and what is known of its error.
type Truncated<T> = (Tucker<T>, Report);

/// A guess at the data that lies within bases of these widths, by place.
fn guess_from<T: Scalar>(
    mut sketch: Sketch<T>,
    spectra: &Spectra<T>,
    lens: &[usize],
    widths: &[usize],
    tolerance: f64,
) -> Result<Tucker<T>> {
    let ranks = spectra.ranks_for(guess_level::<T>(tolerance));
    let width = |place: usize| match widths[place] {
        whole if whole == lens[place] => whole,
        width => width.min(generous(ranks[place])),
    };
    let leading = spectra.bases(&(0..widths.len()).map(width).collect::<Vec<_>>());
    let by_axis = sketch.shape().layout().arrange(&ranks);
    Ok(sketch.recover_and_free(Some(&by_axis))?.rebase(&*sketch.ops, &leading))
}

impl Compression<'_, '_> {
    /// A result whose exact error is within the tolerance, or else the best that the limits allow.
    pub fn guarantee<T: Scalar>(&mut self, tolerance: f64) -> Result<Compressed<T>> {
        let ops = T::ops(&self.backend);
        let level = AIM * tolerance.max(ROUNDING * T::epsilon_f64());
        let mut attempt = Attempt { number: 0, level, tried: vec![0; self.shape.lens().len()] };
        let mut refilled: Option<Truncated<T>> = None;
        loop {
            let Chosen { start, for_gaps, search, widths, can_widen } =
                self.choose_bases(&*ops, tolerance, &mut attempt)?;
            match for_gaps.map(|narrow| self.complete_within(&search, narrow)).transpose()? {
                Some(Ending::Met(result)) => return Ok(*result),
                Some(Ending::Missed { filler: Some(filler) }) => {
                    let (tucker, report) = self.project_refilled(&search, &start, filler)?;
                    if report.tolerance_reached == Some(true) {
                        return self.result(tucker, report);
                    }
                    refilled = Some((tucker, report));
                }
                _ => {}
            }
            let fit = self.project_exactly(&search, start)?;
            let (fit, _) = self.clear_unobserved(fit, &search.frozen)?;
            let can_improve = can_widen && fit.outside.relative_to(fit.norm) > ROUNDING * T::epsilon_f64();
            if fit.outside > search.allowed(&fit) * fit.norm && can_improve && self.passes_left() >= 2 {
                attempt.fell_short(widths, search.outside(&fit));
                continue;
            }
            let (tucker, report) = self.truncate_and_verify(&search, fit)?;
            if report.tolerance_reached == Some(false) && can_improve && self.passes_left() >= 2 {
                attempt.fell_short(widths, report.worst_exact_error() / tolerance);
                continue;
            }
            let is_better = |(_, other): &Truncated<T>| other.worst_exact_error() < report.worst_exact_error();
            let better = refilled.filter(|refilled| report.tolerance_reached == Some(false) && is_better(refilled));
            let (tucker, report) = better.unwrap_or((tucker, report));
            return self.result(tucker, report);
        }
    }

    /// Takes first passes until one shows enough of the spectra.
    fn find_spectra<T: Scalar>(
        &mut self,
        ops: &dyn TensorOps<T>,
        tolerance: f64,
        attempt: &mut Attempt,
    ) -> Result<(Spectra<T>, FirstPass<T>)> {
        loop {
            let mut findings = self.first_pass::<T>(tolerance, attempt.number)?;
            attempt.number += 1;
            let layout = self.shape.layout();
            let lens = layout.arrange(self.shape.lens());
            let limits = layout.arrange(&self.rank_limits()?);
            let limits: Vec<usize> = limits.into_iter().map(|limit| limit.min(self.rank_to_try(attempt))).collect();
            let mixtures = std::mem::take(&mut findings.mixtures);
            let spectra = Spectra::find(ops, &mixtures, &lens, &limits, self.level(attempt), &attempt.least_widths())?;
            if !(spectra.is_narrow && findings.can_widen && self.passes_left() >= 2) {
                return Ok((spectra, findings));
            }
        }
    }

    /// The highest rank for this attempt. Spectra overstate the ranks of sparse data, each of whose entries costs
    /// a whole core. So while passes are left it starts low, and the widths about double each time.
    fn rank_to_try(&self, attempt: &Attempt) -> usize {
        let Input::Sparse(source) = &*self.input else { return usize::MAX };
        let core = FIRST_SPARSE_WORK / source.entries().max(1) as f64;
        let first = (core.powf(1.0 / attempt.tried.len() as f64) as usize).max(FIRST_SPARSE_RANK);
        let tried = attempt.tried.iter().zip(self.shape.layout().arrange(self.shape.lens()));
        let widest = tried.filter(|&(&width, len)| width < len).map(|(&width, _)| width).max().unwrap_or(0);
        if self.passes_left() < 3 { usize::MAX } else { first.max(widest + widest / 3) }
    }

    /// The spectra are of the data with its gaps filled, and the tolerance is of the rest.
    fn level(&self, attempt: &Attempt) -> f64 {
        attempt.level * (1.0 - self.missing_share()).sqrt()
    }

    fn choose_bases<'o, T: Scalar>(
        &mut self,
        ops: &'o dyn TensorOps<T>,
        tolerance: f64,
        attempt: &mut Attempt,
    ) -> Result<Chosen<'o, T>> {
        let (spectra, findings) = self.find_spectra(ops, tolerance, attempt)?;
        let layout = self.shape.layout();
        let level = self.level(attempt);
        let ranks = spectra.ranks_for(level);
        // Limits that bind leave the choice of vectors to truncation, and the spectra of filled data are rough.
        let is_limited = spectra.error_at(&ranks) > level;
        let unsure = is_limited || self.mask.is_some();
        let Sizing { mut plan, widths, is_short_of_memory, effort } =
            self.size_projection(&spectra, &ranks, unsure, &attempt.least_widths(), findings.bytes)?;

        let lens = layout.arrange(self.shape.lens());
        let guess =
            findings.sketch.map(|sketch| guess_from(sketch, &spectra, &lens, &widths, tolerance)).transpose()?;

        let mut limits = layout.arrange(&self.rank_limits()?);
        let mut frozen: Vec<usize> = plan.scheme.skipped().into_iter().map(|axis| plan.scheme.place(axis)).collect();
        for &place in &frozen {
            limits[place] = usize::MAX;
        }
        // An axis whose faintest vector is too dear to drop need not be rotated.
        let must_stay = |&place: &usize| {
            widths[place] == lens[place]
                && limits[place].min(spectra.width(place)) >= lens[place]
                && spectra.tail(place, lens[place] - 1) > 2.0 * tolerance
        };
        if self.mask.is_none() {
            frozen.extend((0..lens.len()).filter(must_stay));
        }

        let is_cut = |place: usize| widths[place] < lens[place].min(lens.around(place).fibres());
        let can_widen = !is_short_of_memory
            && widths.iter().zip(&attempt.tried).any(|(width, tried)| width > tried)
            && (0..lens.len()).any(|place| is_cut(place) && (widths[place] < limits[place] || !is_limited));
        plan.workload.earlier_peak = findings.peak_bytes.min(self.memory);
        self.announce(&plan);
        let is_first = attempt.tried.iter().all(|&width| width == 0);
        let for_gaps = (is_first && self.should_complete(tolerance, &frozen)).then(|| {
            let narrow: Vec<usize> = (0..lens.len()).map(|place| spectra.width(place).min(FIRST_WIDTH)).collect();
            Start { plan: plan.clone(), bases: spectra.bases(&narrow), guess: None, filler: None }
        });
        Ok(Chosen {
            for_gaps,
            start: Start { plan, bases: spectra.bases(&widths), guess, filler: None },
            search: Search { ops, tolerance, limits, frozen, layout, effort },
            widths,
            can_widen,
        })
    }

    /// Projects, and once more with that as the guess if cancellation left the error in doubt.
    fn project_exactly<T: Scalar>(&mut self, search: &Search<'_, T>, start: Start<T>) -> Result<Fit<T>> {
        let residual = start.guess.is_some();
        let fit = self.fit(start, residual, false)?;
        if search.is_in_doubt(&fit) && self.allows_residual() && self.passes_left() >= 1 {
            return self.fit(fit.again(search.ops), true, false);
        }
        Ok(fit)
    }

    /// The result with the gaps filled from a completion. The bases are those of the first fills, so it can miss a
    /// tolerance that those would meet.
    fn project_refilled<T: Scalar>(
        &mut self,
        search: &Search<'_, T>,
        start: &Start<T>,
        filler: Tucker<T>,
    ) -> Result<Truncated<T>> {
        let guess = Some(filler.clone().rebase(search.ops, &start.bases));
        let start = Start { plan: start.plan.clone(), bases: start.bases.clone(), guess, filler: Some(filler) };
        let fit = self.fit(start, true, false)?;
        self.truncate_and_verify(search, fit)
    }

    /// Truncates a fit. Where its own sums do not give the error that is promised, a pass measures
    /// it, and the truncation is eased until that holds.
    fn truncate_and_verify<T: Scalar>(&mut self, search: &Search<'_, T>, fit: Fit<T>) -> Result<Truncated<T>> {
        let tolerance = search.tolerance;
        let mut allowed = search.allowed(&fit);
        let mut report = self.report::<T>(fit.plan.clone());
        let is_unverifiable = allowed == 0.0 && !self.allows_residual();
        let measures = self.mask.is_some()
            || self.normalization.is_some()
            || (search.is_near_rounding() && self.allows_residual());
        let (tucker, reached) = if measures {
            loop {
                let (tucker, error) = search.truncate(fit.without_refinement(), allowed)?;
                self.verify(&tucker, &mut report)?;
                let worst = report.worst_exact_error();
                if worst <= tolerance || error > allowed || allowed < 0.01 * tolerance {
                    break (tucker, worst <= tolerance);
                }
                allowed = error * 0.9 * tolerance / worst;
            }
        } else {
            let (tucker, error) = search.truncate(fit, allowed)?;
            report.exact_error = Some(error);
            (tucker, allowed > 0.0 && error <= allowed)
        };
        report.tolerance = Some(tolerance);
        report.tolerance_reached = Some(reached);
        if !reached {
            let error = report.worst_exact_error();
            let advice = if is_unverifiable {
                "a large sparse tensor's error cannot be verified below 1e-6; raise the tolerance"
            } else {
                self.advice(search, &tucker, error)
            };
            report.notes.push(format!(
                "the tolerance {tolerance:e} was not reached, and the best error is {error:.3e}: {advice}"
            ));
        }
        Ok((tucker, report))
    }

    /// What would let a result that fell short with this error go further.
    fn advice<T: Scalar>(&self, search: &Search<'_, T>, tucker: &Tucker<T>, error: f64) -> &'static str {
        let lens = tucker.shape();
        let ranks = tucker.ranks();
        let is_limited = |place: usize| {
            ranks[place] == search.limits[place] && ranks[place] < lens[place].min(lens.around(place).fibres())
        };
        if error < ROUNDING * T::epsilon_f64() && search.is_near_rounding() {
            "that is the level of rounding; raise the tolerance"
        } else if (0..lens.len()).any(is_limited) {
            "raise the maximum rank or the tolerance"
        } else if self.passes_left() < 2 {
            "allow more passes, or raise the tolerance"
        } else {
            "raise the memory limit or the tolerance"
        }
    }
}
