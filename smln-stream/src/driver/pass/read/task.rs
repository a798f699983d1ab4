//! What a pass computes. With fixed maps every outcome is a sum over blocks, so parts made anywhere add up.

use std::sync::Arc;

use smln_core::internal::{Buffer, Projection, Route, Samples, Values, take_known};
use smln_core::{Matrix, Tensor, TensorOps, Tucker};

use super::block::{Block, Preparation};
use super::growing::{Growing, GrowingPlan};
use super::measure::Differences;
use super::survey::{SurveyPlan, Surveying};
use crate::accumulator::sketch::Sketch;
use crate::error::{Result, invalid};
use crate::input::bounds::check_box;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::result::mask::Mask;
use crate::result::normalize::Moments;

/// Orthonormal columns for each place, or `None` where the axis is kept whole.
pub type Bases<T> = Vec<Option<Matrix<T>>>;

/// A later pass. Everything is in storage order.
pub struct Project<T> {
    pub plan: Plan,
    pub bases: Bases<T>,
    pub route: Route,
    /// What missing values are taken from, in place of their neighbours.
    pub filler: Option<Tucker<T>>,
    /// A tensor near the data whose factors are the bases, or their leading vectors unless the pass refines.
    /// The next two need it.
    pub guess: Option<Tucker<T>>,
    /// Whether to project the data less the guess, so that a small error does not cancel away.
    pub residual: bool,
    /// Whether to sum a step towards better bases too.
    pub refine: bool,
}

impl<T: Scalar> Project<T> {
    fn start(self) -> Projecting<T> {
        let lens = self.plan.scheme.longest_stored();
        let mut projection = Projection::new(&lens, self.bases, &self.route.order, self.plan.pending_entries);
        match self.guess {
            Some(guess) if self.residual => {
                if self.refine {
                    projection.refine(guess.clone());
                }
                projection.subtract(guess);
            }
            Some(guess) if self.refine => projection.refine(guess),
            _ => {}
        }
        Projecting { projection, filler: self.filler, data_norm: 0.0, filler_error: 0.0 }
    }
}

/// A later pass under way.
pub struct Projecting<T> {
    projection: Projection<T>,
    filler: Option<Tucker<T>>,
    data_norm: f64,
    filler_error: f64,
}

impl<T: Scalar> Projecting<T> {
    fn add_block(&mut self, ops: &dyn TensorOps<T>, block: &Block<T>, scratch: &mut Buffer<T>) -> Result<()> {
        if let Some(filler) = &self.filler {
            let filled = scratch.scratch(block.region.entries());
            filler.write_region(ops, &block.region, filled)?;
            let (norm, error) = match block.values() {
                Samples::Native(values) => {
                    let norms = take_known(values, filled);
                    self.projection.add_block(ops, &block.region, Samples::Native(filled))?;
                    (norms.values, norms.error)
                }
                // Bytes have no gaps.
                bytes => (self.projection.add_block(ops, &block.region, bytes)?, bytes.minus(filled)),
            };
            self.data_norm = self.data_norm.hypot(norm);
            self.filler_error = self.filler_error.hypot(error);
            return Ok(());
        }
        if block.missing.is_empty() {
            let norm = self.projection.add_block(ops, &block.region, block.values())?;
            self.data_norm = self.data_norm.hypot(norm);
            return Ok(());
        }
        let values = block.copy_into(scratch);
        self.projection.add_block(ops, &block.region, Samples::Native(values))?;
        block.clear(values, true);
        self.data_norm = self.data_norm.hypot(values.norm());
        Ok(())
    }
}

/// The work of one pass.
pub enum Task<T> {
    /// The moments of each slice along this place.
    Moments(usize),
    Sketch(Plan),
    /// A sketch of sparse entries, of which only this place's Ω will be read.
    Omega(Plan, usize),
    Survey(SurveyPlan),
    Grow(GrowingPlan),
    Project(Project<T>),
    /// The error of a result in storage order.
    Measure(Tucker<T>),
}

impl<T> Task<T> {
    /// Whether it is the first that a compression asks of the values.
    pub fn is_first(&self) -> bool {
        matches!(self, Self::Sketch(_) | Self::Omega(..) | Self::Survey(_) | Self::Grow(_))
    }

    /// Whether it finds an error that a difference of squares would lose.
    pub fn measures_small_errors(&self) -> bool {
        matches!(self, Self::Measure(_) | Self::Project(Project { residual: true, .. }))
    }
}

/// The sums of a later pass.
pub struct Projected<T> {
    /// Of the data, or of its residual.
    pub core: Tensor<T>,
    /// Of what `core` is the projection of.
    pub norm: f64,
    /// Of the observed data.
    pub data_norm: f64,
    /// The filler's error on the observed entries.
    pub filler_error: f64,
    pub refinement: Option<Bases<T>>,
}

/// What a pass found.
pub enum Outcome<T> {
    Moments(Vec<Moments>),
    Sketch(Box<Sketch<T>>),
    Surveyed(Box<Surveying<T>>),
    Grown(Box<Growing<T>>),
    Projected(Projected<T>),
    Measured(Differences),
}

fn add_moments(sums: &mut Vec<Moments>, first: usize, moments: &[Moments]) {
    sums.resize(sums.len().max(first + moments.len()), Moments::default());
    for (sum, &moments) in sums[first..].iter_mut().zip(moments) {
        sum.add(moments);
    }
}

#[cfg(feature = "cluster")]
impl<T: Scalar> Outcome<T> {
    /// Adds the outcome of the same task on other blocks.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        match (self, other) {
            (Self::Moments(ours), Self::Moments(theirs)) => add_moments(ours, 0, &theirs),
            (Self::Sketch(ours), Self::Sketch(theirs)) => ours.merge(&theirs)?,
            (Self::Surveyed(ours), Self::Surveyed(theirs)) => ours.merge(*theirs)?,
            (Self::Measured(ours), Self::Measured(theirs)) => ours.merge(&theirs),
            (Self::Projected(ours), Self::Projected(theirs)) => {
                ours.core.data_mut().add_scaled(theirs.core.data(), T::one());
                ours.norm = ours.norm.hypot(theirs.norm);
                ours.data_norm = ours.data_norm.hypot(theirs.data_norm);
                ours.filler_error = ours.filler_error.hypot(theirs.filler_error);
                for (ours, theirs) in
                    ours.refinement.iter_mut().flatten().flatten().zip(theirs.refinement.iter().flatten().flatten())
                {
                    ours.data_mut().add_scaled(theirs.data(), T::one());
                }
            }
            _ => return Err(invalid("the parts are of different passes")),
        }
        Ok(())
    }
}

pub enum TaskSums<T> {
    Moments(usize, Vec<Moments>),
    Sketch(Box<Sketch<T>>),
    Survey(Box<Surveying<T>>),
    Grow(Box<Growing<T>>),
    Project(Box<Projecting<T>>),
    Measure(Tucker<T>, Differences),
}

fn sketch_block<T: Scalar>(
    sketch: &mut Sketch<T>,
    block: &Block<T>,
    how: &Preparation,
    scratch: &mut Buffer<T>,
) -> Result<()> {
    let shape = sketch.shape();
    let region = &block.region;
    block.check_mask_memory(sketch.mask.as_ref(), shape.lens(), how.layout, sketch.plan.limit)?;
    sketch.grow(check_box(&shape, &how.layout.arrange(region.start()), &how.layout.arrange(region.shape()))?)?;
    sketch.state.add_block(&*sketch.ops, region, block.values(), how.weight);
    if let Some(adaptive) = &mut sketch.adaptive {
        adaptive.add_block(&*sketch.ops, region, block.values())?;
    }
    if block.missing.is_empty() {
        return Ok(());
    }
    // The error sketch is of the observed entries alone, so the fills are taken out again.
    let fills = block.copy_into(scratch);
    block.clear(fills, false);
    sketch.state.add_to_error_sketch(&*sketch.ops, region, fills, -how.weight);
    sketch.mask.get_or_insert_with(|| Mask::new(shape.lens(), how.layout)).record(region, &block.missing);
    Ok(())
}

/// Brings a sketch up to date after its last block.
fn settle<T: Scalar>(sketch: &mut Sketch<T>) -> Result<()> {
    sketch.state.flush(&*sketch.ops);
    sketch.state.release_scratch();
    sketch.norm_bound = None;
    if let Some(adaptive) = &mut sketch.adaptive {
        adaptive.flush(&*sketch.ops)?;
    }
    Ok(())
}

/// A pass under way.
pub struct Tally<T> {
    ops: Arc<dyn TensorOps<T>>,
    pub sums: TaskSums<T>,
    scratch: Buffer<T>,
}

impl<T: Scalar> Tally<T> {
    pub fn new(ops: Arc<dyn TensorOps<T>>, task: Task<T>) -> Self {
        let sums = match task {
            Task::Moments(place) => TaskSums::Moments(place, Vec::new()),
            Task::Sketch(plan) => TaskSums::Sketch(Box::new(Sketch::with_plan(ops.clone(), plan))),
            Task::Omega(plan, place) => {
                let mut sketch = Sketch::with_plan(ops.clone(), plan);
                sketch.state.sum_only_omega(place);
                TaskSums::Sketch(Box::new(sketch))
            }
            Task::Survey(plan) => TaskSums::Survey(Box::new(Surveying::new(ops.clone(), plan))),
            Task::Grow(plan) => TaskSums::Grow(Box::new(Growing::new(plan))),
            Task::Measure(tucker) => TaskSums::Measure(tucker, Differences::default()),
            Task::Project(project) => TaskSums::Project(Box::new(project.start())),
        };
        Self { ops, sums, scratch: Buffer::default() }
    }

    /// Whether missing entries must be filled in from their neighbours.
    pub fn fills(&self) -> bool {
        match &self.sums {
            TaskSums::Project(sums) => sums.filler.is_none(),
            TaskSums::Grow(_) => true,
            _ => self.is_linear(),
        }
    }

    /// Whether it is a first pass, which is linear in the data.
    pub fn is_linear(&self) -> bool {
        matches!(self.sums, TaskSums::Sketch(_) | TaskSums::Survey(_))
    }

    pub fn add_block(&mut self, block: &Block<T>, how: &Preparation) -> Result<()> {
        let ops = &*self.ops;
        let region = &block.region;
        match &mut self.sums {
            TaskSums::Moments(place, sums) => {
                let moments = Moments::along(block.copy_into(&mut self.scratch), region.shape(), *place);
                add_moments(sums, region.start()[*place], &moments);
            }
            TaskSums::Measure(tucker, sums) => {
                check_box(&tucker.shape().into(), region.start(), region.shape())?;
                sums.add_block(ops, tucker, block, how, &mut self.scratch)?;
            }
            TaskSums::Sketch(sketch) => sketch_block(sketch, block, how, &mut self.scratch)?,
            TaskSums::Survey(surveying) => surveying.add_block(block, how)?,
            TaskSums::Grow(growing) => growing.add_block(ops, block, how, &mut self.scratch)?,
            TaskSums::Project(sums) => sums.add_block(ops, block, &mut self.scratch)?,
        }
        Ok(())
    }

    /// Adds sparse entries, which must be distinct unless the pass is linear.
    pub fn add_entries(&mut self, indices: &[usize], values: &[T], weight: f64) -> Result<()> {
        let ops = &*self.ops;
        match &mut self.sums {
            TaskSums::Moments(..) => {
                return Err(invalid("sparse data cannot be normalised, because centring would make it dense"));
            }
            TaskSums::Sketch(sketch) => sketch.add_entries(indices, values, weight)?,
            TaskSums::Survey(surveying) => surveying.add_entries(indices, values)?,
            TaskSums::Grow(_) => unreachable!("bases grow on dense data alone"),
            TaskSums::Measure(tucker, sums) => sums.add_entries(ops, tucker, indices, values),
            TaskSums::Project(sums) => {
                sums.data_norm = sums.data_norm.hypot(sums.projection.add_entries(ops, indices, values))
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Outcome<T>> {
        let ops = &*self.ops;
        Ok(match self.sums {
            TaskSums::Moments(_, moments) => Outcome::Moments(moments),
            TaskSums::Grow(growing) => Outcome::Grown(growing),
            TaskSums::Measure(_, sums) => Outcome::Measured(sums),
            TaskSums::Sketch(mut sketch) => {
                settle(&mut sketch)?;
                Outcome::Sketch(sketch)
            }
            TaskSums::Survey(mut surveying) => {
                if let Some(sketch) = &mut surveying.sketch {
                    settle(sketch)?;
                }
                Outcome::Surveyed(surveying)
            }
            TaskSums::Project(sums) => {
                let Projecting { projection, data_norm, filler_error, .. } = *sums;
                let (core, norm, refinement) = projection.finish(ops)?;
                Outcome::Projected(Projected { core, norm, data_norm, filler_error, refinement })
            }
        })
    }
}
