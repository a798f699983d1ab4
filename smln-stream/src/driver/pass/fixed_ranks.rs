//! A result at the ranks asked for, in two passes or more. Everything is in storage order.

use smln_core::internal::{Convert, Mixtures, Norm, Parallel, RangeBasis};
use smln_core::{TensorOps, Tucker};

use super::completion::{Completed, Completion};
use super::later::{Fit, Start};
use super::read::task::Bases;
use super::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::result::compressed::{Compressed, Report};

/// ‖A‖² − ‖core‖² is uncertain by some tens of ε‖A‖², so it serves for squared errors this many ε and up.
const CANCELLATION: f64 = 1e4;
/// If a last step has raised the error by this factor, the fit before it is measured and taken.
const WORTH_A_PASS: f64 = 1.01;

impl Compression<'_, '_> {
    /// A first pass finds bases, the last projects on them, and those between make them better.
    pub fn project<T: Scalar>(&mut self, passes: usize) -> Result<Compressed<T>> {
        let mut sketch = self.sketch_for_later_passes::<T>()?;
        self.fix_shape(sketch.shape().lens());
        self.mask = sketch.mask.take();
        let ops = sketch.ops.clone();
        let ranks = self.shape.layout().arrange(&sketch.ranks());
        let mut plan = sketch.plan();
        plan.scheme.growing = None;
        let mut report = sketch.report();
        let lens = self.shape.layout().arrange(self.shape.lens());
        if let Some(place) = self.place_to_alternate_from(&plan.scheme)
            && let Some(of_shorter) = sketch.state.mixtures_of(place)?
        {
            let range = of_shorter.basis(&*ops, usize::MAX, 0.0)?;
            if !self.needs_residual::<T>(range.tail(ranks[place])) {
                drop((sketch, of_shorter));
                let mut fit = self.alternate(plan, place, range.leading(range.width()), passes - 1)?;
                fit.tucker = fit.tucker.padded_to(&*ops, &ranks);
                return self.truncated(fit, &ranks, report);
            }
        }
        let basis = |sums: Option<Mixtures<T>>| sums.map(|sums| sums.basis(&*ops, usize::MAX, 0.0)).transpose();
        let ranges = sketch.mixtures()?.map_parallel(basis).into_iter().collect::<smln_core::Result<Vec<_>>>()?;
        let least_error =
            ranges.iter().zip(&ranks).filter_map(|(range, &rank)| Some(range.as_ref()?.tail(rank))).fold(0.0, f64::max);
        let residual = self.needs_residual::<T>(least_error);

        let most: Vec<_> =
            ranges.iter().zip(lens).map(|(range, len)| range.as_ref().map_or(len, RangeBasis::width)).collect();
        let widths = if passes == 2 { self.widths_for_ranks(&ranks, &most) } else { most };
        let bases: Bases<T> =
            ranges.into_iter().zip(widths).map(|(range, width)| Some(range?.leading(width))).collect();
        let needs_guess = residual || (passes > 2 && self.mask.is_none());
        let guess = needs_guess.then(|| sketch.recover_and_free(None)).transpose()?;
        drop(sketch);

        let mut start = Start { plan, guess: guess.map(|guess| guess.rebase(&*ops, &bases)), bases, filler: None };
        if self.mask.is_some() {
            let tucker = self.fit_around_gaps(&*ops, start, &ranks, passes, &mut report)?;
            return self.result(tucker, report);
        }
        for _ in 2..passes {
            start = self.fit(start, false, true)?.again(&*ops);
        }
        let fit = self.fit(start, residual, false)?;
        self.truncated(fit, &ranks, report)
    }

    /// Whether the last pass should project the data less a guess, so that an error of this size does not cancel away.
    fn needs_residual<T: Scalar>(&self, error: f64) -> bool {
        error.powi(2) < CANCELLATION * T::epsilon_f64() && self.mask.is_none() && self.allows_residual()
    }

    fn truncated<T: Scalar>(&mut self, fit: Fit<T>, ranks: &[usize], mut report: Report) -> Result<Compressed<T>> {
        let (tucker, removed) = fit.tucker.truncate_to(&*T::ops(&self.backend), ranks, self.shape.layout())?;
        report.exact_error = Some(fit.outside.hypot(removed).relative_to(fit.norm));
        self.result(tucker, report)
    }

    /// The second pass projects the data with its first fills, and the rest fit the entries that exist. One more
    /// puts the errors in the report.
    fn fit_around_gaps<T: Scalar>(
        &mut self,
        ops: &dyn TensorOps<T>,
        start: Start<T>,
        ranks: &[usize],
        passes: usize,
        report: &mut Report,
    ) -> Result<Tucker<T>> {
        let lens = self.shape.layout().arrange(self.shape.lens());
        let is_whole = |&place: &usize| ranks[place] == lens[place] && start.bases[place].is_none();
        let whole: Vec<usize> = (0..lens.len()).filter(is_whole).collect();
        let fit = self.fit(start, false, false)?;
        let (fit, missing) = self.clear_unobserved(fit, &whole)?;
        if passes == 2 || fit.norm == 0.0 || whole.len() == lens.len() {
            let tucker = fit.tucker.truncate_to(ops, ranks, self.shape.layout())?.0;
            self.verify(&tucker, report)?;
            return Ok(tucker);
        }
        let norm = fit.norm;
        let Completed { mut tucker, fallback } =
            Completion::new(ops, fit, &whole, ranks, missing)?.at_limits(self, passes - 2)?;
        self.verify(&tucker, report)?;
        if let Some(better) = fallback.filter(|trial| Some(WORTH_A_PASS * trial.error / norm) < report.exact_error) {
            tucker = better.tucker;
            self.verify(&tucker, report)?;
        }
        Ok(tucker.padded_to(ops, ranks))
    }
}
