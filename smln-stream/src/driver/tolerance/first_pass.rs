//! The first pass towards a tolerance, which needs to find only bases and spectra.

use smln_core::internal::{Convert, Grid, Mixtures, Scheme, SurveyScheme};

use super::widths::Planner;
use crate::accumulator::sketch::Sketch;
use crate::driver::pass::read::survey::{SurveyPlan, Surveying};
use crate::driver::pass::run::Compression;
use crate::error::{Error, Result};
use crate::input::precision::Scalar;
use crate::plan::fit::{Plan, SMALLEST_BLOCK};
use crate::plan::footprint::program_bytes;

/// A sketch has this share of the tensor's entries in its core, within these bounds.
const CORE_SHARE: usize = 32;
const LEAST_CORE: usize = 1 << 21;
const MOST_CORE: usize = 1 << 24;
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
/// A survey reads about a slice at a time, within these bounds, so that all its sums find the block in cache.
const LEAST_SURVEY_BLOCK: usize = 1 << 20;
const MOST_SURVEY_BLOCK: usize = 1 << 22;
/// Each survey after the first is this many times as wide as the one before.
const WIDENING: f64 = 3.0;

/// What a first pass found.
pub struct FirstPass<T> {
    /// For each place, or `None` if the axis is kept whole.
    pub mixtures: Vec<Option<Mixtures<T>>>,
    /// What a guess at the data can be recovered from, if one is needed.
    pub sketch: Option<Sketch<T>>,
    /// The memory that the pass kept, and the most that it and finding the bases take.
    pub bytes: u64,
    pub peak_bytes: u64,
    /// Whether a further survey would have the memory to be wider.
    pub can_widen: bool,
}

/// The relative error of a guess that leaves the tolerance well clear of cancellation.
pub fn guess_level<T: Scalar>(tolerance: f64) -> f64 {
    tolerance / (GUESS_MARGIN * T::epsilon_f64()).sqrt()
}

impl Compression<'_, '_> {
    /// Reads the data for the `attempt`th time, counted from 0, to find its bases.
    pub fn first_pass<T: Scalar>(&mut self, tolerance: f64, attempt: usize) -> Result<FirstPass<T>> {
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
        let taken = sketch.as_ref().map_or(program_bytes(), |sketch| sketch.plan().peak_bytes() as f64);
        let peak_bytes = (taken + survey.scheme().working_numbers(lens[0]) * size_of::<T>() as f64) as u64;
        Ok(FirstPass { mixtures: survey.finish()?, sketch, bytes, peak_bytes, can_widen })
    }

    fn sketch_for_bases<T: Scalar>(&mut self, tolerance: f64) -> Result<FirstPass<T>> {
        let plan = self.planner::<T>(true)?.first_plan(self.first_core())?;
        let mut sketch = self.sketch::<T>(plan)?;
        self.fix_shape(sketch.shape().lens());
        self.mask = sketch.mask.take();
        Ok(FirstPass {
            mixtures: sketch.mixtures()?,
            bytes: sketch.plan().sketch_bytes(),
            peak_bytes: sketch.plan().peak_bytes(),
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
        let dense = (self.entries() / CORE_SHARE).clamp(LEAST_CORE, MOST_CORE);
        self.settings.first_core.unwrap_or(if self.is_sparse() { SMALL_CORE } else { dense })
    }

    /// The sketch for a guess, if one is needed and fits in half of the memory.
    fn plan_guess<T: Scalar>(&self, tolerance: f64) -> Result<Option<Plan>> {
        let is_rough = guess_level::<T>(tolerance) >= ROUGH_GUESS;
        let core = if is_rough { self.first_core().min(SMALL_CORE) } else { self.first_core() };
        let memory = self.memory.midpoint(program_bytes() as u64);
        let options = self.settings.options.plain_at(&[1]);
        let mut planner = Planner { options, memory, ..self.planner::<T>(false)? };
        planner.workload.searches = false;
        Ok(self.needs_guess::<T>(tolerance).then(|| planner.first_plan(core).ok()).flatten())
    }

    /// The entries in a block of a survey, and the bytes that reading takes: a third of the `room` at most.
    fn survey_block<T: Scalar>(&self, guess: Option<&Plan>, room: f64) -> (usize, f64) {
        let lens = self.shape.layout().arrange(self.shape.lens());
        let moved_copy = if SurveyScheme::moves_an_axis(&lens) { size_of::<T>() } else { 0 };
        let reading = self.workload::<T>(false).reading.max(1) + moved_copy;
        let slice = lens[1..].volume();
        let fast = guess.map_or(slice.clamp(LEAST_SURVEY_BLOCK, MOST_SURVEY_BLOCK), |plan| plan.block_entries);
        let entries = fast.min(room as usize / (3 * reading)).max(SMALLEST_BLOCK);
        (entries, (entries * reading) as f64)
    }

    /// Refuses a limit that the narrowest survey, of so many bytes, or the narrowest projection does not fit.
    fn check_least_memory<T: Scalar>(&self, survey: u64) -> Result<()> {
        let ones = vec![1; self.shape.lens().len()];
        let needed = match self.planner::<T>(true)?.for_projection(0).plan_towards(&ones, &ones) {
            Err(Error::Memory { needed, .. }) => needed.max(survey),
            other => other.map(|_| survey)?,
        };
        if needed > self.memory { Err(Error::Memory { needed, limit: self.memory }) } else { Ok(()) }
    }

    /// The survey of this attempt, for any multiple of the usual widths.
    fn survey_schemes(&self, attempt: usize) -> Result<impl Fn(f64) -> SurveyScheme + use<>> {
        let scheme = Scheme::new(&self.shape, &self.settings.options.plain_at(&[1]))?;
        let skipped: Vec<usize> = scheme.skipped().into_iter().map(|axis| scheme.place(axis)).collect();
        let mut lens = self.shape.layout().arrange(self.shape.lens());
        if self.shape.growing_axis().is_some() {
            lens[0] = 0;
        }
        let thorough = attempt > 0 || self.is_sparse();
        let seed = scheme.seed.wrapping_add(attempt as u64);
        Ok(move |scale: f64| SurveyScheme::new(&lens, &skipped, scale, thorough, seed))
    }

    /// The widest survey that fits, up to what this attempt calls for; the entries of a block; and whether
    /// it is as wide as that.
    fn plan_survey<T: Scalar>(&self, tolerance: f64, attempt: usize) -> Result<(SurveyPlan, usize, bool)> {
        let at = self.survey_schemes(attempt)?;
        let sketch = self.plan_guess::<T>(tolerance)?;
        let taken = sketch.as_ref().map_or(program_bytes(), |sketch| sketch.peak_bytes() as f64);
        let (block_entries, reading) = self.survey_block::<T>(sketch.as_ref(), self.memory as f64 - taken);
        let needed = |scale: f64| {
            let scheme = at(scale);
            let size = size_of::<T>() as f64;
            let len = scheme.nominal_len();
            (taken + (size * scheme.working_numbers(len)).max(size * scheme.numbers(len) + reading)) as u64
        };
        self.check_least_memory::<T>(needed(0.0))?;

        let wanted = WIDENING.powi(attempt as i32);
        let mut scales =
            std::iter::successors(Some(wanted), |scale| Some(0.8 * scale)).take_while(|&scale| scale > 1e-6);
        let scale = scales.find(|&scale| needed(scale) <= self.memory).unwrap_or(0.0);
        Ok((SurveyPlan { scheme: at(scale), sketch, limit: self.memory }, block_entries, scale == wanted))
    }
}
