//! A tolerance in a single pass with fixed maps, where it rests on the estimate.

use std::borrow::Cow;

use smln_core::internal::Grid;

use super::widths::WIDEST_RANK;
use crate::accumulator::recovery::Aim;
use crate::accumulator::sketch::Sketch;
use crate::driver::pass::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::result::compressed::Compressed;

/// The core of a single pass with no limit given: there is no second chance to widen it.
const ONLY_CORE: usize = 1 << 24;

impl Compression<'_, '_> {
    /// One pass, as wide as the limits allow, with ranks from the estimate.
    pub fn estimate_within<T: Scalar>(&mut self, tolerance: f64) -> Result<Compressed<T>> {
        let unlimited = self.settings.options.requested_ranks(self.shape.lens().len())?.contains(&usize::MAX);
        let planner = self.planner::<T>(false)?;
        let plan = match (unlimited, self.settings.memory) {
            (true, Some(_)) => planner.widest_plan()?,
            (true, None) => planner.first_plan(ONLY_CORE)?,
            (false, _) => planner.plan_towards(&vec![1; planner.limits.len()], &planner.limits)?,
        };
        let sketch = self.sketch::<T>(plan)?;
        let scheme = sketch.state.scheme();
        let limits = self.rank_limits()?;
        let most = |axis: usize| if scheme.is_lossless(axis) { limits[axis] } else { scheme.modes[axis].rank };
        let ranks = sketch.admissible(&(0..limits.len()).map(most).collect::<Vec<_>>())?;
        let advice = self.advice_for_one_pass(&ranks, sketch.shape().lens(), unlimited)?;
        Sketch::result(Cow::Owned(sketch), Aim::Tolerance { tolerance, ranks: &ranks, advice: &advice })
    }

    /// What would let a single pass that fell short at these ranks go further.
    fn advice_for_one_pass(&self, ranks: &[usize], lens: &[usize], unlimited: bool) -> Result<String> {
        let limits = self.rank_limits()?;
        let is_cut = |&axis: &usize| ranks[axis] < lens[axis].min(lens.around(axis).fibres());
        let cut: Vec<usize> = (0..ranks.len()).filter(is_cut).collect();
        let wider = if cut.is_empty() {
            return Ok("that is the level of rounding; raise the tolerance".into());
        } else if cut.iter().all(|&axis| ranks[axis] == limits[axis]) {
            "raise the maximum rank"
        } else if unlimited && self.settings.memory.is_none() {
            "give a memory limit, which is then put to use"
        } else if unlimited && cut.iter().all(|&axis| ranks[axis] >= WIDEST_RANK) {
            "give a larger maximum rank"
        } else {
            "raise the memory limit"
        };
        Ok(format!("{wider}, or {}", self.advice_to_read_again()))
    }
}
