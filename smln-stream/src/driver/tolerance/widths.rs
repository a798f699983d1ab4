//! How wide to sketch when a tolerance, and not the user, chooses the ranks.

use smln_core::internal::{Grid, Scheme};
use smln_core::{Options, Shape};

use crate::driver::pass::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::plan::footprint::Workload;

/// The length that a growing axis is taken to have, for sharing out the core.
const NOMINAL_LENGTH: usize = 1024;
/// Past this rank, the cubic cost of recovery outweighs a pass, so a first guess stays below it.
const FIRST_RANK_LIMIT: usize = 400;

/// Up to this rank a single pass uses the memory that it is given. Recovery then takes about a minute.
pub const WIDEST_RANK: usize = 2000;
/// X is this many times as wide as Y in such a sketch, so that a long stream's Ω still fits.
const WIDEST_RANGE_FACTOR: usize = 2;

/// Rank `t`, between `low` at 0 and `high` at 1, on a logarithmic scale.
fn between(low: &[usize], high: &[usize], t: f64) -> Vec<usize> {
    low.iter()
        .zip(high)
        .map(|(&low, &high)| ((low as f64).powf(1.0 - t) * (high as f64).powf(t)).round() as usize)
        .collect()
}

/// The largest `t` in [0, 1] that is `good`, which is true of small ones.
fn largest(good: impl Fn(f64) -> bool) -> f64 {
    if good(1.0) {
        return 1.0;
    }
    (1..=14).fold(0.0, |t, halvings| if good(t + 0.5_f64.powi(halvings)) { t + 0.5_f64.powi(halvings) } else { t })
}

/// Finds plans of one workload that fit its memory.
pub struct Planner {
    pub shape: Shape,
    pub options: Options,
    pub workload: Workload,
    pub memory: u64,
    /// The most that each rank may be.
    pub limits: Vec<usize>,
}

impl Compression<'_, '_> {
    /// The most that each rank may be. An axis has no more patterns than it has fibres.
    pub fn rank_limits(&self) -> Result<Vec<usize>> {
        let asked = self.settings.options.requested_ranks(self.shape.lens().len())?;
        let longest: Vec<usize> = (0..asked.len()).map(|axis| self.shape.longest(axis)).collect();
        Ok((0..asked.len()).map(|axis| asked[axis].min(longest[axis]).min(longest.around(axis).fibres())).collect())
    }

    pub fn planner<T: Scalar>(&self, projects: bool) -> Result<Planner> {
        Ok(Planner {
            shape: self.shape.clone(),
            options: self.settings.options.clone(),
            workload: self.workload::<T>(projects),
            memory: self.memory,
            limits: self.rank_limits()?,
        })
    }
}

impl Planner {
    /// For a projection on bases as wide as the ranks, after a first pass that kept so many bytes.
    pub fn for_projection(mut self, first_pass: u64) -> Self {
        self.options = self.options.oversample([0]);
        self.workload.first_pass = Some(first_pass);
        self
    }

    /// The plan at exactly these ranks, with blocks that are not too small to be fast.
    fn roomy_plan(&self, ranks: &[usize]) -> Option<Plan> {
        self.roomy_plan_for(&self.options.clone().ranks(ranks))
    }

    fn roomy_plan_for(&self, options: &Options) -> Option<Plan> {
        let scheme = Scheme::new(&self.shape, options).ok()?;
        let growth = if self.shape.growing_axis().is_some() { self.memory / 4 } else { 0 };
        let mut plan = Plan::fit_blocks(scheme, self.workload.clone(), self.memory - growth).ok()?;
        plan.limit = self.memory;
        (plan.block_entries >= 1 << 16).then_some(plan)
    }

    /// The plan nearest to the ranks `high`, and at least `low`, that fits the memory.
    pub fn plan_towards(&self, low: &[usize], high: &[usize]) -> Result<Plan> {
        let ranks = between(low, high, largest(|t| self.roomy_plan(&between(low, high, t)).is_some()));
        self.roomy_plan(&ranks).map_or_else(
            || Plan::fit(&self.shape, &self.options.clone().ranks(&ranks), self.workload.clone(), self.memory),
            Ok,
        )
    }

    /// The widest plan whose core has at most `entries`, with ranks in proportion to the roots of the lengths.
    pub fn first_plan(&self, entries: usize) -> Result<Plan> {
        let limits = &self.limits;
        let lens = self.shape.lens();
        Scheme::new(&self.shape, &self.options.clone().ranks([1]))?;
        let ranks_at = |t: f64| -> Vec<usize> {
            let len = |axis: usize| if self.shape.growing_axis() == Some(axis) { NOMINAL_LENGTH } else { lens[axis] };
            let rank = |axis: usize| ((len(axis) as f64).sqrt() * (14.0 * t - 8.0).exp2()) as usize;
            (0..lens.len()).map(|axis| rank(axis).min(FIRST_RANK_LIMIT).clamp(1, limits[axis])).collect()
        };
        let small = |t: f64| {
            let scheme = Scheme::new(&self.shape, &self.options.clone().ranks(ranks_at(t)));
            scheme.is_ok_and(|scheme| scheme.core_shape().volume() <= entries)
        };
        let ranks = ranks_at(largest(|t| small(t) && self.roomy_plan(&ranks_at(t)).is_some()));
        self.plan_towards(&ranks, &ranks)
    }

    /// The plan of a single pass that has all of the memory limit to use.
    pub fn widest_plan(&self) -> Result<Plan> {
        let first = self.first_plan(usize::MAX)?;
        let limits = &self.limits;
        let low: Vec<usize> = first.scheme.modes.iter().map(|mode| mode.rank).collect();
        let high: Vec<usize> = (0..low.len()).map(|axis| limits[axis].min(WIDEST_RANK).max(low[axis])).collect();
        let plan_at = |t: f64| {
            let options = self.options.clone().ranks(between(&low, &high, t));
            self.roomy_plan_for(&options.or_range_factor(WIDEST_RANGE_FACTOR))
        };
        let t = largest(|t| plan_at(t).is_some());
        // A narrower X costs accuracy, which only much larger ranks make up for.
        let gains = between(&low, &high, t)
            .iter()
            .zip(&low)
            .any(|(&wide, &low)| low >= FIRST_RANK_LIMIT && 2 * wide >= 3 * low);
        Ok(plan_at(t).filter(|_| gains).unwrap_or(first))
    }
}
