//! Takes a source of blocks to a result.

use std::borrow::Cow;
use std::sync::Arc;

use smln_core::internal::{Convert, Norm, check_tolerance};
use smln_core::{Error as CoreError, Options};

use super::checkpoint::Checkpoints;
use super::monitor::Monitor;
use super::pass::remarks;
use super::pass::run::{Compression, Services};
use super::settings::{Placement, Settings};
use crate::accumulator::recovery::{Aim, note_lowered_ranks};
use crate::accumulator::sketch::{AnySketch, Sketch};
use crate::error::{Error, Result, invalid, needs_fixed_maps};
use crate::in_precision;
use crate::input::dtype::Dtype;
use crate::input::precision::{Backend, ByPrecision, Precision, Scalar};
use crate::input::source::Input;
use crate::plan::fit::Plan;
use crate::result::compressed::{AnyCompressed, Compressed, Report};

/// Rounding in f32 is within a tenth of this tolerance.
pub const FINEST_SINGLE_TOLERANCE: f64 = 1e-4;

/// The exact error of a result, over the entries that the data has.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// Relative, in the Frobenius norm and the data's own units.
    pub error: f64,
    /// The same in normalised units, if the result is normalised.
    pub normalized_error: Option<f64>,
    /// The largest error of one entry, in the data's own units. A large sparse tensor has none, since its
    /// zeros are not visited.
    pub max_error: Option<f64>,
    /// The peak signal-to-noise ratio in decibels; infinite if there is no error.
    pub psnr: f64,
    /// The peak in that ratio: white for video and bytes, else the range of the data.
    pub peak: f64,
    /// The PSNR of each frame, for video.
    pub frame_psnr: Option<Vec<f64>>,
    /// The error of each slice along the first axis, relative to that slice. A large sparse tensor has none.
    pub step_errors: Vec<f64>,
}

/// A sketch of an input, and what the user should know of it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Shard {
    /// The sketch.
    pub sketch: AnySketch,
    /// What the user should know.
    pub notes: Vec<String>,
    /// Why the sketch lacks the end of its input, if it does.
    pub incomplete: Option<String>,
}

/// Takes back a report's claims if the error that underflow adds could break them, and says whether it did.
fn heed_underflow<T: Scalar>(underflow: f64, report: &mut Report) -> bool {
    let errors = [report.exact_error, report.estimated_error, report.original_error, report.estimated_original_error];
    let error = errors.into_iter().flatten().fold(0.0, f64::max);
    if let Some(bound) = report.error_bound.as_mut().filter(|_| underflow > T::epsilon_f64()) {
        *bound += underflow;
    }
    let is_past_tolerance = report.tolerance_reached == Some(true) && report.error_bound > report.tolerance;
    let allowed = report.tolerance.map_or(0.0, |tolerance| tolerance.minus_orthogonal(error)).max(0.001 * error);
    if underflow <= allowed.max(10.0 * T::epsilon_f64()) && !is_past_tolerance {
        return false;
    }
    report.tolerance_reached = report.tolerance_reached.map(|_| false);
    let way_out = if T::PRECISION == Precision::F32 { "use f64, or scale the data up" } else { "scale the data up" };
    report.notes.push(format!(
        "the values are so small that {} keeps few of their digits, which can add {:.1e} to the error; {way_out}",
        T::PRECISION,
        underflow.min(1.0)
    ));
    true
}

/// Reads an [`Input`] as often as its [`Settings`] need, within their memory limit.
///
/// ```
/// use smln_core::{Options, Tensor};
/// use smln_faer::Faer;
/// use smln_stream::{Driver, Settings};
///
/// let tensor = Tensor::from_fn(&[50, 60, 70], |i| 1.0 / (1 + i[0] + i[1] + i[2]) as f64);
/// let settings = Settings::new(Options::default()).tolerance(1e-6);
/// let result = Driver::new(Faer).compress_in::<f64>(&mut tensor.view().into(), settings)?;
/// assert!(result.report().exact_error.is_some_and(|error| error <= 1e-6));
/// # Ok::<(), smln_stream::Error>(())
/// ```
pub struct Driver<'a> {
    backend: Arc<dyn Backend>,
    monitor: &'a dyn Monitor,
    checkpoints: Option<&'a mut dyn Checkpoints>,
}

impl<'a> Driver<'a> {
    /// A driver on this backend.
    pub fn new(backend: impl Backend + 'static) -> Self {
        Self::with_backend(Arc::new(backend))
    }

    /// A driver on a backend that was chosen at run time.
    pub fn with_backend(backend: Arc<dyn Backend>) -> Self {
        Self { backend, monitor: &(), checkpoints: None }
    }

    /// Reports progress to `monitor`.
    pub fn monitor(self, monitor: &'a dyn Monitor) -> Self {
        Self { monitor, ..self }
    }

    /// Saves the first sketching pass at intervals in a `smln_io::CheckpointFile`, and goes on from what
    /// was saved.
    pub fn checkpoints(self, checkpoints: &'a mut dyn Checkpoints) -> Self {
        Self { checkpoints: Some(checkpoints), ..self }
    }

    fn services(&mut self) -> Services<'_> {
        let checkpoints = self.checkpoints.as_mut().map(|checkpoints| &mut **checkpoints as _);
        Services { backend: self.backend.clone(), monitor: self.monitor, checkpoints }
    }

    /// Compresses the input, in the precision that the settings and the data call for.
    ///
    /// # Errors
    /// If the settings do not fit the input or the memory limit, reading fails, a value is infinite or refused as
    /// missing, or the monitor interrupts it. A tolerance that is missed is no error: see
    /// [`Report::tolerance_reached`](crate::Report::tolerance_reached).
    pub fn compress(&mut self, input: &mut Input<'_>, settings: impl Into<Settings>) -> Result<AnyCompressed> {
        self.compress_any(input, settings.into())
    }

    fn compress_any(&mut self, input: &mut Input<'_>, settings: Settings) -> Result<AnyCompressed> {
        let natural = settings.precision.unwrap_or(input.info().encoding.precision());
        let raised =
            settings.tolerance.filter(|&tolerance| natural == Precision::F32 && tolerance < FINEST_SINGLE_TOLERANCE);
        let mut cause = raised.map(|tolerance| format!("f32 cannot be sure of {tolerance:e}"));
        if natural == Precision::F32 && cause.is_none() {
            let can_start_over = input.info().rereadable && settings.passes.is_none() && self.checkpoints.is_none();
            let (result, has_underflowed) = self.compress_as(input, settings.clone())?;
            if !(has_underflowed && can_start_over && settings.tolerance.is_some()) {
                return Ok(ByPrecision::F32(result));
            }
            cause = Some("the values are too small for f32".into());
        }
        let (mut result, _) = self.compress_as::<f64>(input, settings)?;
        result.report.notes.extend(cause.map(|cause| format!("the precision was raised to f64, since {cause}")));
        Ok(ByPrecision::F64(result))
    }

    /// Compresses the input in the precision `T`, whatever the settings say.
    ///
    /// # Errors
    /// As for [`compress`](Self::compress).
    pub fn compress_in<T: Scalar>(
        &mut self,
        input: &mut Input<'_>,
        settings: impl Into<Settings>,
    ) -> Result<Compressed<T>> {
        self.compress_as(input, settings.into()).map(|(result, _)| result)
    }

    /// Also says whether the values are too small for `T`.
    #[inline(never)]
    fn compress_as<T: Scalar>(&mut self, input: &mut Input<'_>, settings: Settings) -> Result<(Compressed<T>, bool)> {
        let passes = settings.passes;
        let rereadable = input.info().rereadable;
        settings.tolerance.map_or(Ok(()), check_tolerance)?;
        if passes == Some(0) {
            return Err(invalid("the number of passes is 0; it is at least 1"));
        }
        if passes > Some(1) && !rereadable {
            return Err(invalid("a pipe or an iterator can be read only once; save it to a file for more passes"));
        }
        let mut run = Compression::new(self.services(), input, &settings, Placement::default())?;
        run.settle_maps::<T>()?;
        let mut result = match (settings.tolerance, passes) {
            (Some(tolerance), _) if rereadable && passes != Some(1) => run.guarantee(tolerance)?,
            (Some(tolerance), _) => match run.bound_within(tolerance)? {
                Some(result) => result,
                None => run.estimate_within(tolerance)?,
            },
            (None, Some(passes @ 2..)) => run.project(passes)?,
            (None, _) => {
                let sketch = run.sketch::<T>(run.plan::<T>(&settings.options, false)?)?;
                let ranks = sketch.ranks();
                Sketch::result(Cow::Owned(sketch), Aim::Ranks(&ranks))?
            }
        };
        if settings.tolerance.is_none() {
            note_lowered_ranks(&mut result, &settings.options)?;
        }
        let underflow = remarks::underflow(&result, run.extremes.largest);
        let has_underflowed = heed_underflow::<T>(underflow, &mut result.report);
        result.report.notes.extend(remarks::on_result(&*T::ops(&run.backend), &result));
        run.conclude(&mut result.report);
        Ok((result, has_underflowed))
    }

    /// What to tell of an error from these settings, if it is a refusal that a smaller oversampling would avoid.
    #[doc(hidden)]
    pub fn advice(
        &mut self,
        error: &Error,
        input: &mut Input<'_>,
        settings: &Settings,
        placement: Placement,
    ) -> Option<String> {
        let precision = settings.precision.unwrap_or(input.info().encoding.precision());
        let run = Compression::new(self.services(), input, settings, placement)
            .ok()
            .filter(|_| settings.tolerance.is_none())?;
        let projects = settings.passes > Some(1);
        let options = if projects { settings.options.for_later_passes() } else { settings.options.clone() };
        let workload = match precision {
            Precision::F32 => run.workload::<f32>(projects),
            Precision::F64 => run.workload::<f64>(projects),
        };
        Plan::advice_for(error, &run.shape, &options, &workload)
    }

    /// Sketches the input once, to be merged with other shards or recovered later.
    ///
    /// # Errors
    /// If the input does not lie within its placement, the maps are adaptive, or as for [`compress`](Self::compress).
    pub fn sketch(
        &mut self,
        input: &mut Input<'_>,
        settings: impl Into<Settings>,
        placement: Placement,
    ) -> Result<Shard> {
        self.sketch_any(input, &settings.into(), placement)
    }

    fn sketch_any(&mut self, input: &mut Input<'_>, settings: &Settings, placement: Placement) -> Result<Shard> {
        if settings.options.is_adaptive() {
            return Err(needs_fixed_maps("a sketch that is to be saved or merged, as a shard is,"));
        }
        let precision = settings.precision.unwrap_or(input.info().encoding.precision());
        let mut run = Compression::new(self.services(), input, settings, placement)?;
        let sketch = match precision {
            Precision::F32 => ByPrecision::F32(run.sketch(run.plan::<f32>(&settings.options, false)?)?),
            Precision::F64 => ByPrecision::F64(run.sketch(run.plan::<f64>(&settings.options, false)?)?),
        };
        if !in_precision!(&sketch, |sketch| sketch.state.size()).is_finite() {
            return Err(CoreError::Overflow { size: f64::INFINITY }.into());
        }
        let mut report = in_precision!(&sketch, |sketch| sketch.report());
        run.conclude(&mut report);
        Ok(Shard { sketch, notes: report.notes, incomplete: report.incomplete })
    }

    /// Reads the input once more, and measures a result against it in f64. Blocks are sized for
    /// `memory` bytes, as by [`Settings::memory`].
    ///
    /// # Errors
    /// If the shapes differ, reading fails, or the monitor interrupts it.
    pub fn measure<T: Scalar>(
        &mut self,
        input: &mut Input<'_>,
        result: &Compressed<T>,
        memory: Option<u64>,
    ) -> Result<Measurement> {
        let shape = result.tucker.shape();
        let info = input.info().clone();
        let mismatch = |found: Vec<usize>| CoreError::Shape { what: "input", expected: shape.clone(), found }.into();
        let mut found = info.shape.lens().to_vec();
        let fits = |axis: usize| found[axis] == shape[axis] || info.shape.growing_axis() == Some(axis);
        if found.len() != shape.len() || !(0..shape.len()).all(fits) {
            return Err(mismatch(found));
        }
        let settings = Settings { memory, ..Settings::new(Options::default()) };
        let mut run = Compression::new(self.services(), input, &settings, Placement::default())?;
        let stored = result.tucker.cast().arranged(info.shape.layout());
        let sums = run.measure(stored, result.normalization.clone())?;
        if let Some(axis) = info.shape.growing_axis().filter(|&axis| sums.slices.len() != shape[axis]) {
            found[axis] = sums.slices.len();
            return Err(mismatch(found));
        }
        let bytes = info.encoding == Dtype::Uint8.into();
        let peak = info.labels.peak.unwrap_or(if bytes { 255.0 } else { (sums.most - sums.least).max(0.0) });
        let psnr = |error: f64, entries: f64| {
            if error == 0.0 { f64::INFINITY } else { 20.0 * (peak / error * entries.sqrt()).log10() }
        };
        let is_video = info.labels.frame_rate.is_some()
            || (bytes && shape.len() == 4 && info.shape.layout() == smln_core::Layout::C);
        let steps = if sums.columns.is_empty() { &sums.slices } else { &sums.columns };
        Ok(Measurement {
            error: sums.original.relative(),
            normalized_error: result.normalization.as_ref().map(|_| sums.stored.relative()),
            max_error: sums.largest,
            psnr: psnr(sums.original.error, sums.observed),
            peak,
            step_errors: steps.iter().map(|step| step.relative()).collect(),
            frame_psnr: is_video
                .then(|| sums.slices.iter().map(|slice| psnr(slice.error, sums.observed / shape[0] as f64)).collect()),
        })
    }
}
