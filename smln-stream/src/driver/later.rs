//! Passes after the first: projection on the sketch's bases, and their refinement.

use rayon::prelude::*;
use smln_core::internal::{
    Bases, Convert, Grid, Norm, RangeBasis, Scheme, Values, for_later_passes, projection_order, rebase, refined_bases,
    resize_columns, truncate_to,
};
use smln_core::{Real, Tucker};

use super::read::pass::is_densifiable;
use super::read::task::{Outcome, Project, Task};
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

/// One axis's basis from the first pass.
pub struct Range<T>(pub RangeBasis<T>);

impl<T: Real> Range<T> {
    /// The share of Ω's norm that the first `rank` vectors leave out: about the error of cutting this
    /// axis alone to that rank.
    pub fn tail(&self, rank: usize) -> f64 {
        let from = |rank: usize| self.0.basis.sigma.iter().skip(rank).copied().fold(self.0.rest, f64::hypot);
        from(rank).relative_to(from(0))
    }

    pub fn width(&self) -> usize {
        self.0.basis.sigma.len()
    }
}

/// The bases of a sketch, by place.
pub fn ranges<T: Scalar>(sketch: &Sketch<T>) -> Result<Vec<Option<Range<T>>>> {
    let (scheme, ops) = (sketch.state.scheme(), &*sketch.ops);
    if let Some(axis) = scheme.modes.iter().position(|mode| mode.len == 0) {
        return Err(smln_core::Error::Empty { axis }.into());
    }
    let of_place =
        |place| Ok(sketch.state.range_basis(ops, scheme.layout.place(place, scheme.modes.len()))?.map(Range));
    (0..scheme.modes.len()).into_par_iter().with_max_len(1).map(of_place).collect()
}

/// Where the next pass starts from, in storage order.
pub struct Start<T> {
    plan: Plan,
    bases: Bases<T>,
    guess: Option<Tucker<T>>,
    /// Whether missing values are filled in, which takes whole slices.
    fills: bool,
}

impl<T: Scalar> Start<T> {
    /// The first `width(range)` vectors of each range. It frees all of the sketch but its description.
    pub fn new(
        sketch: &mut Sketch<T>,
        ranges: Vec<Option<Range<T>>>,
        width: impl Fn(&Range<T>) -> usize,
        guessing: bool,
    ) -> Result<Self> {
        let bases = ranges
            .into_iter()
            .map(|range| range.map(|range| resize_columns(&range.0.basis.vectors, width(&range))))
            .collect();
        let ops = sketch.ops.clone();
        let guess =
            if guessing { Some(rebase(&*ops, sketch.state.recover_and_free(&*ops, None)?, &bases)) } else { None };
        sketch.state.free();
        let mut plan = sketch.plan();
        plan.scheme = Scheme { growing: None, ..plan.scheme };
        Ok(Self { plan, bases, guess, fills: sketch.mask.is_some() })
    }
}

/// The data's projection on some bases, in storage order.
pub struct Fit<T> {
    pub tucker: Tucker<T>,
    /// The norm of what lies outside the bases.
    pub outside: f64,
    /// The norm of the observed data.
    pub norm: f64,
    refinement: Option<(Plan, bool, Bases<T>)>,
}

impl<T: Scalar> Fit<T> {
    pub fn can_refine(&self) -> bool {
        self.refinement.is_some()
    }

    /// The start of a pass on the refined bases, if this pass summed them.
    pub fn refined(self, ops: &dyn smln_core::TensorOps<T>) -> Option<Start<T>> {
        let (plan, fills, sums) = self.refinement?;
        let bases = refined_bases(ops, sums, self.tucker.factors());
        Some(Start { plan, guess: Some(rebase(ops, self.tucker, &bases)), bases, fills })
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
        let cost = |block: &Vec<usize>| projection_order(&lens, &start.bases, block).1;
        let others = (1..lens.len()).filter(|_| info.random_access && !start.fills).filter_map(across);
        others
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .filter(|block| cost(block) < 0.8 * cost(&usual))
            .unwrap_or(usual)
    }

    /// One projecting pass.
    pub fn fit<T: Scalar>(&mut self, start: Start<T>, residual: bool, refine: bool) -> Result<Fit<T>> {
        let (block, Start { plan, bases, guess, fills }) = (self.projection_block(&start, residual || refine), start);
        let subtracted = guess.as_ref().filter(|_| residual).map(|guess| guess.core().clone());
        let task = Task::Project(Project { plan: plan.clone(), bases: bases.clone(), block, guess, residual, refine });
        let Outcome::Projected(mut sums) = self.pass(task, plan.block_entries)? else {
            unreachable!("a pass gives its task's outcome")
        };
        let outside = sums.norm.minus_orthogonal(sums.core.norm());
        subtracted.iter().for_each(|guess| sums.core.data_mut().add_scaled(guess.data(), T::one()));
        let refinement = sums.refinement.map(|sums| (plan, fills, sums));
        Ok(Fit { tucker: Tucker::from_orthonormal(sums.core, bases)?, outside, norm: sums.data_norm, refinement })
    }

    /// Measures a result by a pass of its own, and puts the errors in the report.
    pub fn verify<T: Scalar>(&mut self, tucker: &Tucker<T>, report: &mut Report) -> Result<()> {
        let sums = self.measure(tucker.cast(), self.normalization.clone())?;
        report.exact_error = Some(sums.stored.relative());
        report.original_error = self.normalization.as_ref().map(|_| sums.original.relative());
        Ok(())
    }

    /// A result at the ranks asked for, in two passes or more.
    pub fn project<T: Scalar>(&mut self, passes: usize) -> Result<Compressed<T>> {
        let mut sketch = self.sketch::<T>(self.plan::<T>(&for_later_passes(&self.settings.options), true)?)?;
        self.fix_shape(sketch.shape().lens());
        let (ops, ranks, ranges) = (sketch.ops.clone(), self.shape.layout().arrange(&sketch.ranks()), ranges(&sketch)?);
        let least_error =
            ranges.iter().zip(&ranks).filter_map(|(range, &rank)| Some(range.as_ref()?.tail(rank))).fold(0.0, f64::max);
        let residual =
            least_error.powi(2) < CANCELLATION * T::epsilon_f64() && sketch.mask.is_none() && self.allows_residual();
        let mut start = Start::new(&mut sketch, ranges, Range::width, residual || passes > 2)?;
        for _ in 2..passes {
            start = self.fit(start, false, true)?.refined(&*ops).expect("the pass refined");
        }
        let fit = self.fit(start, residual, false)?;
        let (tucker, removed) = truncate_to(&*ops, fit.tucker, &ranks, self.shape.layout())?;
        let mut report = sketch.report();
        report.exact_error = Some(fit.outside.hypot(removed).relative_to(fit.norm));
        if sketch.mask.is_some() {
            // That error counts the filled entries too.
            self.verify(&tucker, &mut report)?;
        }
        Ok(sketch.wrap(tucker, report))
    }
}
