//! Passes after the first: projection on bases, and their refinement.

use smln_core::internal::{Convert, Mixtures, Norm, Parallel, Projection, RangeBasis};
use smln_core::{Matrix, TensorOps, Tucker};

use super::read::pass::is_densifiable;
use super::read::task::{Bases, Outcome, Project, Task};
use super::run::Run;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::result::compressed::{Compressed, Report};

/// ‖A‖² − ‖core‖² is uncertain by some tens of ε‖A‖², so it serves for squared errors this many ε and up.
const CANCELLATION: f64 = 1e4;

/// Where the next pass starts from, in storage order.
pub struct Start<T> {
    pub plan: Plan,
    pub bases: Bases<T>,
    /// A tensor near the data whose factors are the bases, or their leading vectors unless the pass refines.
    pub guess: Option<Tucker<T>>,
    /// What to take missing values from, in place of their neighbours.
    pub filler: Option<Tucker<T>>,
}

/// The data's projection on some bases, in storage order.
pub struct Fit<T> {
    pub tucker: Tucker<T>,
    /// The norm of what lies outside the bases.
    pub outside: f64,
    /// The norm of the observed data.
    pub norm: f64,
    /// The norm whose square was lessened by the core's to give `outside`, or 0 if every axis is whole.
    pub projected: f64,
    /// The error of the filler on the observed data, if there was one.
    pub filler_error: f64,
    pub plan: Plan,
    refinement: Option<Bases<T>>,
}

impl<T: Scalar> Fit<T> {
    pub fn without_refinement(&self) -> Self {
        Self { tucker: self.tucker.clone(), plan: self.plan.clone(), refinement: None, ..*self }
    }

    /// The start of a pass that has this fit as its guess, on the refined bases if this pass summed them.
    pub fn again(self, ops: &dyn TensorOps<T>) -> Start<T> {
        let guess = match self.refinement {
            Some(sums) => {
                let bases = Projection::refined_bases(ops, sums, self.tucker.factors());
                self.tucker.rebase(ops, &bases)
            }
            None => self.tucker,
        };
        Start { plan: self.plan, bases: guess.factors().to_vec(), guess: Some(guess), filler: None }
    }

    /// The start of a pass that takes missing values from `filler`, which is also its guess.
    pub fn refilled(self, ops: &dyn TensorOps<T>, filler: Tucker<T>) -> Start<T> {
        let bases = match self.refinement {
            Some(sums) => Projection::refined_bases(ops, sums, self.tucker.factors()),
            None => self.tucker.into_parts().1,
        };
        let guess = Some(filler.clone().rebase(ops, &bases));
        Start { plan: self.plan, bases, guess, filler: Some(filler) }
    }
}

impl Run<'_, '_> {
    /// Whether a pass can work on the data less a guess, which for sparse data is dense.
    pub fn allows_residual(&self) -> bool {
        !self.is_sparse() || is_densifiable(self.shape.lens(), self.memory)
    }

    /// One projecting pass.
    pub fn fit<T: Scalar>(&mut self, start: Start<T>, residual: bool, refine: bool) -> Result<Fit<T>> {
        let Start { plan, bases, guess, filler } = start;
        let widths: Vec<_> = bases.iter().map(|basis| basis.as_ref().map(Matrix::cols)).collect();
        let copies = if refine || filler.is_some() { 3 } else { usize::from(residual) };
        let route = self.route(&plan, &widths, copies, self.mask.is_some() && filler.is_none());
        let subtracted = guess.as_ref().filter(|_| residual).map(|guess| guess.core().clone());
        let task =
            Task::Project(Project { plan: plan.clone(), bases: bases.clone(), route, guess, filler, residual, refine });
        let Outcome::Projected(mut sums) = self.pass(task, plan.block_entries)? else {
            unreachable!("a pass gives its task's outcome")
        };
        let projected = if widths.iter().any(Option::is_some) { sums.norm } else { 0.0 };
        let outside = projected.minus_orthogonal(sums.core.norm());
        subtracted.iter().for_each(|guess| sums.core.add_to_corner(guess));
        Ok(Fit {
            tucker: Tucker::from_orthonormal(sums.core, bases)?,
            outside,
            norm: sums.data_norm,
            projected,
            filler_error: sums.filler_error,
            plan,
            refinement: sums.refinement,
        })
    }

    /// Measures a result by a pass of its own, and puts the errors in the report.
    pub fn verify<T: Scalar>(&mut self, tucker: &Tucker<T>, report: &mut Report) -> Result<()> {
        let sums = self.measure(tucker.cast(), self.normalization.clone())?;
        (report.exact_error, report.max_error) = (Some(sums.stored.relative()), sums.largest);
        report.original_error = self.normalization.as_ref().map(|_| sums.original.relative());
        Ok(())
    }

    /// A result at the ranks asked for, in two passes or more.
    pub fn project<T: Scalar>(&mut self, passes: usize) -> Result<Compressed<T>> {
        let mut sketch = self.sketch::<T>(self.plan::<T>(&self.settings.options.for_later_passes(), true)?)?;
        self.fix_shape(sketch.shape().lens());
        self.mask = sketch.mask.take();
        let ops = sketch.ops.clone();
        let ranks = self.shape.layout().arrange(&sketch.ranks());
        let basis = |sums: Option<Mixtures<T>>| sums.map(|sums| sums.basis(&*ops, usize::MAX, 0.0)).transpose();
        let ranges = sketch.mixtures()?.map_parallel(basis).into_iter().collect::<smln_core::Result<Vec<_>>>()?;
        let least_error =
            ranges.iter().zip(&ranks).filter_map(|(range, &rank)| Some(range.as_ref()?.tail(rank))).fold(0.0, f64::max);
        let residual =
            least_error.powi(2) < CANCELLATION * T::epsilon_f64() && self.mask.is_none() && self.allows_residual();

        let lens = self.shape.layout().arrange(self.shape.lens());
        let most: Vec<_> =
            ranges.iter().zip(lens).map(|(range, len)| range.as_ref().map_or(len, RangeBasis::width)).collect();
        let widths = if passes == 2 { self.widths_for_ranks(&ranks, &most) } else { most };
        let bases: Bases<T> =
            ranges.into_iter().zip(widths).map(|(range, width)| Some(range?.leading(width))).collect();
        let guess = (residual || passes > 2).then(|| sketch.recover_and_free(None)).transpose()?;
        let mut plan = sketch.plan();
        plan.scheme.growing = None;
        let mut report = sketch.report();
        drop(sketch);
        let mut start = Start { plan, guess: guess.map(|guess| guess.rebase(&*ops, &bases)), bases, filler: None };
        for _ in 2..passes {
            start = self.fit(start, false, true)?.again(&*ops);
        }
        let fit = self.fit(start, residual, false)?;
        let (tucker, removed) = fit.tucker.truncate_to(&*ops, &ranks, self.shape.layout())?;
        report.exact_error = Some(fit.outside.hypot(removed).relative_to(fit.norm));
        if self.mask.is_some() {
            // That error counts the filled entries too.
            self.verify(&tucker, &mut report)?;
        }
        Ok(self.result(tucker, report))
    }
}
