//! Passes after the first: projection on the sketch's bases, and their refinement.

use smln_core::Tucker;
use smln_core::internal::{Convert, Grid, Norm, Projection, RangeBasis, Values};

use super::read::pass::is_densifiable;
use super::read::task::{Bases, Outcome, Project, Task};
use super::run::Run;
use crate::accumulator::sketch::Sketch;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::result::compressed::{Compressed, Report};

/// ‖A‖² − ‖core‖² is uncertain by some tens of ε‖A‖², so it serves for squared errors this many ε and up.
const CANCELLATION: f64 = 1e4;

/// The memory that blocks across a faster axis may take, and the fewest indices and contiguous bytes in one.
const CROSSING_BYTES: usize = 256 << 20;
const THINNEST_CROSSING: (usize, usize) = (16, 1 << 15);

/// Where the next pass starts from, in storage order.
pub struct Start<T> {
    plan: Plan,
    bases: Bases<T>,
    guess: Option<Tucker<T>>,
    /// Whether missing values are filled in, which takes whole slices.
    fills: bool,
    /// What to take them from, in place of their neighbours.
    filler: Option<Tucker<T>>,
}

/// A sketch's plan, with a growing axis at the length that it came to.
fn fixed_plan<T: Scalar>(sketch: &Sketch<T>) -> Plan {
    let mut plan = sketch.plan();
    plan.scheme.growing = None;
    plan
}

impl<T: Scalar> Start<T> {
    /// The first `width(range)` vectors of each range. It frees all of the sketch but its description.
    pub fn new(
        sketch: &mut Sketch<T>,
        ranges: Vec<Option<RangeBasis<T>>>,
        width: impl Fn(&RangeBasis<T>) -> usize,
        guessing: bool,
    ) -> Result<Self> {
        let bases = ranges.into_iter().map(|range| range.map(|range| range.leading(width(&range)))).collect();
        let ops = sketch.ops.clone();
        let guess =
            if guessing { Some(sketch.state.recover_and_free(&*ops, None)?.rebase(&*ops, &bases)) } else { None };
        sketch.state.free();
        Ok(Self { plan: fixed_plan(sketch), bases, guess, fills: sketch.mask.is_some(), filler: None })
    }

    /// A pass on these bases that takes missing values from `filler`, which is also its guess if one is needed.
    pub fn refilling(sketch: &Sketch<T>, bases: Bases<T>, filler: Tucker<T>, guessing: bool) -> Self {
        let guess = guessing.then(|| filler.clone().rebase(&*sketch.ops, &bases));
        Self { plan: fixed_plan(sketch), bases, guess, fills: false, filler: Some(filler) }
    }
}

/// The data's projection on some bases, in storage order.
pub struct Fit<T> {
    pub tucker: Tucker<T>,
    /// The norm of what lies outside the bases.
    pub outside: f64,
    /// The norm of the observed data.
    pub norm: f64,
    /// The error of the filler on the observed data, if there was one.
    pub filler_error: f64,
    refinement: Option<(Plan, bool, Bases<T>)>,
}

impl<T: Scalar> Fit<T> {
    pub fn can_refine(&self) -> bool {
        self.refinement.is_some()
    }

    pub fn without_refinement(&self) -> Self {
        Self { tucker: self.tucker.clone(), refinement: None, ..*self }
    }

    /// The start of a pass on the refined bases, if this pass summed them.
    pub fn refined(self, ops: &dyn smln_core::TensorOps<T>) -> Option<Start<T>> {
        let (plan, fills, sums) = self.refinement?;
        let bases = Projection::refined_bases(ops, sums, self.tucker.factors());
        Some(Start { plan, guess: Some(self.tucker.rebase(ops, &bases)), bases, fills, filler: None })
    }

    /// The refined bases if this pass summed them, and else its own.
    pub fn into_bases(self, ops: &dyn smln_core::TensorOps<T>) -> Bases<T> {
        match self.refinement {
            Some((_, _, sums)) => Projection::refined_bases(ops, sums, self.tucker.factors()),
            None => self.tucker.into_parts().1,
        }
    }
}

impl Run<'_, '_> {
    /// Whether a pass can work on the data less a guess, which for sparse data is dense.
    pub fn allows_residual(&self) -> bool {
        !self.is_sparse() || is_densifiable(self.shape.lens(), self.memory)
    }

    /// The blocks that need the fewest flops. Dense products cost their width, so where the source
    /// allows it, it can pay to hold the slowest axis whole and cut across another.
    fn projection_block<T: Scalar>(&self, start: &Start<T>, expands: bool) -> Vec<usize> {
        let (plan, usual, info) = (&start.plan, start.plan.block(), self.input.info());
        let lens = self.shape.layout().arrange(self.shape.lens());
        let bytes_per_entry = plan.workload.reading + size_of::<T>() * if expands { 4 } else { 1 };
        let spare = (self.memory.saturating_sub(plan.peak_bytes()) as usize).min(CROSSING_BYTES);
        let entries = plan.block_entries.max(spare / bytes_per_entry);
        let across = |place: usize| {
            let mut block = lens.clone();
            block[place] = (entries / (lens.volume() / lens[place])).min(lens[place]);
            (block[place] >= THINNEST_CROSSING.0
                && block[place..].volume() * info.encoding.dtype.size() >= THINNEST_CROSSING.1)
                .then_some(block)
        };
        let cost = |block: &Vec<usize>| Projection::cost(&lens, &start.bases, block);
        let others = (1..lens.len()).filter(|_| info.random_access && !start.fills).filter_map(across);
        others
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .filter(|block| cost(block) < 0.8 * cost(&usual))
            .unwrap_or(usual)
    }

    /// One projecting pass.
    pub fn fit<T: Scalar>(&mut self, start: Start<T>, residual: bool, refine: bool) -> Result<Fit<T>> {
        let block = self.projection_block(&start, residual || refine || start.filler.is_some());
        let Start { plan, bases, guess, fills, filler } = start;
        let subtracted = guess.as_ref().filter(|_| residual).map(|guess| guess.core().clone());
        let task =
            Task::Project(Project { plan: plan.clone(), bases: bases.clone(), block, guess, filler, residual, refine });
        let Outcome::Projected(mut sums) = self.pass(task, plan.block_entries)? else {
            unreachable!("a pass gives its task's outcome")
        };
        let outside = sums.norm.minus_orthogonal(sums.core.norm());
        subtracted.iter().for_each(|guess| sums.core.data_mut().add_scaled(guess.data(), T::one()));
        let refinement = sums.refinement.map(|sums| (plan, fills, sums));
        Ok(Fit {
            tucker: Tucker::from_orthonormal(sums.core, bases)?,
            outside,
            norm: sums.data_norm,
            filler_error: sums.filler_error,
            refinement,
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
        let (ops, ranks, ranges) =
            (sketch.ops.clone(), self.shape.layout().arrange(&sketch.ranks()), sketch.state.range_bases(&*sketch.ops)?);
        let least_error =
            ranges.iter().zip(&ranks).filter_map(|(range, &rank)| Some(range.as_ref()?.tail(rank))).fold(0.0, f64::max);
        let residual =
            least_error.powi(2) < CANCELLATION * T::epsilon_f64() && sketch.mask.is_none() && self.allows_residual();
        let mut start = Start::new(&mut sketch, ranges, RangeBasis::width, residual || passes > 2)?;
        for _ in 2..passes {
            start = self.fit(start, false, true)?.refined(&*ops).expect("the pass refined");
        }
        let fit = self.fit(start, residual, false)?;
        let (tucker, removed) = fit.tucker.truncate_to(&*ops, &ranks, self.shape.layout())?;
        let mut report = sketch.report();
        report.exact_error = Some(fit.outside.hypot(removed).relative_to(fit.norm));
        if sketch.mask.is_some() {
            // That error counts the filled entries too.
            self.verify(&tucker, &mut report)?;
        }
        Ok(sketch.wrap(tucker, report))
    }
}
