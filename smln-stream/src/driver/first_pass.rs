//! The first pass towards a tolerance, which needs to find only bases and spectra.

use smln_core::Options;
use smln_core::internal::{Convert, Grid, Mixtures, Scheme, SurveyScheme};

use super::read::survey::{SurveyPlan, Surveying};
use super::run::Run;
use super::widths::Planner;
use crate::accumulator::sketch::Sketch;
use crate::error::{Error, Result};
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::plan::footprint::{SURVEY_COPIES, program_bytes};

/// A sketch has this share of the tensor's entries in its core, within these bounds.
const CORE_SHARE: usize = 32;
const CORE_BOUNDS: (usize, usize) = (1 << 21, 1 << 24);
/// The core of a sketch of sparse data, or of one whose guess may be as rough as `ROUGH_GUESS`.
const SMALL_CORE: usize = 1 << 15;
const ROUGH_GUESS: f64 = 0.1;
/// In ε: a squared tolerance below this needs a guess. A guess costs a small tensor nothing, so it gets one
/// far earlier.
const NEEDS_GUESS: f64 = 2e4;
const SMALL_NEEDS_GUESS: f64 = 1e7;
const LARGE_TENSOR: usize = 1 << 25;
/// In ε: the squared tolerance over the squared error that a guess aims at.
const GUESS_MARGIN: f64 = 1e5;
/// Each survey after the first is this many times as wide as the one before.
const WIDENING: f64 = 3.0;

/// What a first pass found.
pub struct Findings<T> {
    /// For each place, or `None` if the axis is kept whole.
    pub mixtures: Vec<Option<Mixtures<T>>>,
    /// What a guess at the data can be recovered from, if one is needed.
    pub sketch: Option<Sketch<T>>,
    /// The memory that the pass kept.
    pub bytes: u64,
    /// Whether a further survey would have the memory to be wider.
    pub can_widen: bool,
}

/// The relative error of a guess that leaves the tolerance well clear of cancellation.
pub fn guess_level<T: Scalar>(tolerance: f64) -> f64 {
    tolerance / (GUESS_MARGIN * T::epsilon_f64()).sqrt()
}

impl Run<'_, '_> {
    /// Reads the data for the `attempt`th time, counted from 0, to find its bases.
    pub fn first_pass<T: Scalar>(&mut self, tolerance: f64, attempt: usize) -> Result<Findings<T>> {
        // Only a sketch has a checkpoint file, and options for its maps.
        if attempt == 0 && (self.has_checkpoints() || self.settings.options.shapes_the_sketch()) {
            return self.sketch_for_bases(tolerance);
        }
        let (plan, block_entries, can_widen) = self.plan_survey::<T>(tolerance, attempt)?;
        let Surveying { survey, sketch, mask, .. } = self.survey::<T>(plan, block_entries)?;
        let lens = &survey.scheme().lens;
        self.fix_shape(&self.shape.layout().arrange(lens));
        self.mask = mask;
        let bytes = survey.scheme().numbers(lens[0]) as u64 * size_of::<T>() as u64;
        Ok(Findings { mixtures: survey.finish()?, sketch, bytes, can_widen })
    }

    fn sketch_for_bases<T: Scalar>(&mut self, tolerance: f64) -> Result<Findings<T>> {
        let plan = self.planner::<T>(true)?.first_plan(self.first_core())?;
        let mut sketch = self.sketch::<T>(plan)?;
        self.fix_shape(sketch.shape().lens());
        self.mask = sketch.mask.take();
        Ok(Findings {
            mixtures: sketch.state.mixtures()?,
            bytes: sketch.plan().sketch_bytes(),
            sketch: self.needs_guess::<T>(tolerance).then_some(sketch),
            can_widen: true,
        })
    }

    fn entries(&self) -> usize {
        if self.shape.growing_axis().is_some() { usize::MAX } else { self.shape.lens().volume() }
    }

    /// Whether ‖A‖² − ‖core‖² would lose too much of the tolerance to cancellation.
    fn needs_guess<T: Scalar>(&self, tolerance: f64) -> bool {
        let least = if self.entries() < LARGE_TENSOR { SMALL_NEEDS_GUESS } else { NEEDS_GUESS };
        tolerance.powi(2) < least * T::epsilon_f64() && self.allows_residual()
    }

    /// The entries in the core of a first sketch.
    fn first_core(&self) -> usize {
        let dense = (self.entries() / CORE_SHARE).clamp(CORE_BOUNDS.0, CORE_BOUNDS.1);
        self.settings.first_core.unwrap_or(if self.is_sparse() { SMALL_CORE } else { dense })
    }

    /// The sketch for a guess, if one is needed and fits in half of the memory.
    fn plan_guess<T: Scalar>(&self, tolerance: f64, plain: &Options) -> Result<Option<Plan>> {
        let is_rough = guess_level::<T>(tolerance) >= ROUGH_GUESS;
        let core = if is_rough { self.first_core().min(SMALL_CORE) } else { self.first_core() };
        let memory = self.memory.midpoint(program_bytes() as u64);
        let mut planner = Planner { options: plain.clone(), memory, ..self.planner::<T>(false)? };
        planner.workload.searches = false;
        Ok(self.needs_guess::<T>(tolerance).then(|| planner.first_plan(core).ok()).flatten())
    }

    /// The widest survey that fits, up to what this attempt calls for; the entries of a block; and whether
    /// it is as wide as that.
    fn plan_survey<T: Scalar>(&self, tolerance: f64, attempt: usize) -> Result<(SurveyPlan, usize, bool)> {
        let layout = self.shape.layout();
        let plain = self.settings.options.plain_at(&[1]);
        let Scheme { seed, modes, .. } = Scheme::new(&self.shape, &plain)?;
        let skipped: Vec<usize> =
            (0..modes.len()).filter(|&place| modes[layout.place(place, modes.len())].skipped).collect();
        let mut lens = layout.arrange(self.shape.lens());
        if self.shape.growing_axis().is_some() {
            lens[0] = 0;
        }

        // Blocks take a third of the memory at most. The least projection must fit too.
        let least =
            self.planner::<T>(true)?.for_projection(0).plan_towards(&vec![1; lens.len()], &vec![1; lens.len()])?;
        let sketch = self.plan_guess::<T>(tolerance, &plain)?;
        let taken = sketch.as_ref().map_or(program_bytes(), |sketch| sketch.peak_bytes() as f64);
        let reading = least.workload.reading.max(1);
        let block_entries = sketch.as_ref().unwrap_or(&least).block_entries.min(self.memory as usize / (3 * reading));
        let room = self.memory as f64 - taken;

        let thorough = attempt > 0 || self.is_sparse();
        let at = |scale: f64| SurveyScheme::new(&lens, &skipped, scale, thorough, seed.wrapping_add(attempt as u64));
        let needed = |scheme: &SurveyScheme| {
            let bytes = scheme.nominal_numbers() * size_of::<T>() as f64;
            (SURVEY_COPIES * bytes).max(bytes + (block_entries * reading) as f64)
        };
        let wanted = WIDENING.powi(attempt as i32);
        let mut scales =
            std::iter::successors(Some(wanted), |scale| Some(0.8 * scale)).take_while(|&scale| scale > 1e-6);
        let Some(scale) = scales.find(|&scale| needed(&at(scale)) <= room) else {
            return Err(Error::Memory { needed: (taken + needed(&at(0.0))) as u64, limit: self.memory });
        };
        Ok((SurveyPlan { scheme: at(scale), sketch, limit: self.memory }, block_entries, scale == wanted))
    }
}
