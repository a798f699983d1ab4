//! Passes after the first: projection on bases, and their refinement.

use smln_core::internal::{Grid, Norm, Projection};
use smln_core::{Matrix, TensorOps, Tucker};

use super::read::pass::is_densifiable;
use super::read::task::{Bases, Outcome, Project, Task};
use super::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::result::compressed::Report;
use crate::result::unobserved::Unobserved;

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
    /// The sums of a step towards better bases, if the pass refined.
    pub refinement: Option<Bases<T>>,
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
}

impl Compression<'_, '_> {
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
        if let Some(guess) = &subtracted {
            sums.core.add_to_corner(guess);
        }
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
        report.exact_error = Some(sums.stored.relative());
        report.max_error = sums.largest;
        report.original_error = self.normalization.as_ref().map(|_| sums.original.relative());
        Ok(())
    }

    /// Where the data has no value at all along the places other than the `whole` ones, if it has gaps.
    pub fn unobserved(&self, whole: &[usize]) -> Option<Unobserved> {
        let layout = self.shape.layout();
        let lens = layout.arrange(self.shape.lens());
        let kept = (0..lens.len()).map(|place| whole.contains(&place)).collect();
        Some(Unobserved::find(self.mask.as_ref()?, &lens, kept, layout))
    }

    /// The share of the other entries that is missing.
    pub fn share_to_fit(&self, unobserved: Option<&Unobserved>) -> f64 {
        let Some((mask, unobserved)) = self.mask.as_ref().zip(unobserved) else { return 0.0 };
        let entries = self.shape.lens().volume() as u64 - unobserved.entries;
        (mask.count() - unobserved.entries) as f64 / entries.max(1) as f64
    }

    /// Sets a fit to zero where the data is unobserved, and also returns the share that is left to fit.
    pub fn clear_unobserved<T: Scalar>(&self, mut fit: Fit<T>, whole: &[usize]) -> Result<(Fit<T>, f64)> {
        let Some(unobserved) = self.unobserved(whole) else { return Ok((fit, 0.0)) };
        fit.tucker = unobserved.cleared(fit.tucker)?;
        Ok((fit, self.share_to_fit(Some(&unobserved))))
    }
}
