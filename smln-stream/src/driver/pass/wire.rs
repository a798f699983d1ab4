//! Passes that run elsewhere: a task and its outcome as bytes. Both ends run the same release, so
//! this is no file format.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smln_core::internal::{Grid, Part, Route, SurveyScheme};
use smln_core::{Layout, Matrix, Tensor, Tucker};

use super::read::block::Preparation;
use super::read::measure::Differences;
use super::read::pass::Pass;
use super::read::survey::{SurveyPlan, Surveying};
use super::read::task::{Bases, Outcome, Project, Projected, Tally, Task};
use crate::accumulator::sketch::Sketch;
use crate::error::{Result, invalid};
use crate::in_precision;
use crate::input::precision::{Backend, ByPrecision, Precision, Scalar};
use crate::input::source::Source;
use crate::plan::fit::Plan;
use crate::result::mask::Mask;
use crate::result::normalize::Moments;

type AnyTally = ByPrecision<Tally<f32>, Tally<f64>>;
type Factors<T> = Vec<Option<SentArray<T>>>;
/// A mask's patterns, and the index of each slice's.
type SentMask = Option<(Vec<u8>, Vec<i64>)>;

#[derive(Serialize, Deserialize)]
struct SentArray<T> {
    shape: Vec<usize>,
    data: Vec<T>,
}

#[derive(Serialize, Deserialize)]
struct SentTucker<T> {
    core: SentArray<T>,
    factors: Factors<T>,
}

#[derive(Serialize, Deserialize)]
struct SentSketch<T> {
    plan: Plan,
    chunks: Vec<Vec<T>>,
    mask: SentMask,
}

#[derive(Serialize, Deserialize)]
enum SentTask<T> {
    Moments(usize),
    Sketch(Plan),
    Survey(SurveyPlan),
    Project {
        plan: Plan,
        bases: Factors<T>,
        route: Route,
        guess: Option<SentTucker<T>>,
        filler: Option<SentTucker<T>>,
        residual: bool,
        refine: bool,
    },
    Measure(SentTucker<T>),
}

#[derive(Serialize, Deserialize)]
enum SentOutcome<T> {
    Moments(Vec<Moments>),
    Sketch(SentSketch<T>),
    Surveyed { scheme: SurveyScheme, parts: Vec<Vec<T>>, sketch: Option<SentSketch<T>>, mask: SentMask, limit: u64 },
    Projected { core: SentArray<T>, norm: f64, data_norm: f64, filler_error: f64, refinement: Option<Factors<T>> },
    Measured(Differences),
}

/// The precision goes first, as one byte.
fn encode<T: Scalar>(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_extend(value, vec![T::PRECISION.size() as u8]).map_err(|error| invalid(error.to_string()))
}

fn precision(bytes: &[u8]) -> Precision {
    if bytes.first() == Some(&4) { Precision::F32 } else { Precision::F64 }
}

fn decode<V: DeserializeOwned>(bytes: &[u8]) -> Result<V> {
    let garbled = |error| {
        invalid(format!("a message between workers is garbled ({error}); all must run the same version of smln"))
    };
    postcard::from_bytes(bytes.get(1..).unwrap_or_default()).map_err(garbled)
}

fn send_tensor<T: Scalar>(tensor: Tensor<T>) -> SentArray<T> {
    SentArray { shape: tensor.shape().to_vec(), data: tensor.into_data() }
}

fn receive_tensor<T: Scalar>(sent: SentArray<T>) -> Result<Tensor<T>> {
    Ok(Tensor::new(&sent.shape, sent.data)?)
}

fn send_factors<T: Scalar>(factors: Bases<T>) -> Factors<T> {
    let send = |factor: Matrix<T>| SentArray { shape: vec![factor.rows(), factor.cols()], data: factor.into_data() };
    factors.into_iter().map(|factor| factor.map(send)).collect()
}

fn receive_factors<T: Scalar>(factors: Factors<T>) -> Result<Bases<T>> {
    let receive = |sent: SentArray<T>| Ok(Matrix::new(sent.shape[0], sent.shape[1], sent.data)?);
    factors.into_iter().map(|factor| factor.map(receive).transpose()).collect()
}

fn send_tucker<T: Scalar>(tucker: Tucker<T>) -> SentTucker<T> {
    let (core, factors) = tucker.into_parts();
    SentTucker { core: send_tensor(core), factors: send_factors(factors) }
}

fn receive_tucker<T: Scalar>(sent: SentTucker<T>) -> Result<Tucker<T>> {
    Ok(Tucker::from_orthonormal(receive_tensor(sent.core)?, receive_factors(sent.factors)?)?)
}

fn receive_mask(mask: SentMask, lens: &[usize]) -> Result<Option<Mask>> {
    mask.map(|(patterns, index)| Mask::from_arrays(lens, Layout::C, &patterns, &index)).transpose()
}

fn send_sketch<T: Scalar>(sketch: Sketch<T>) -> SentSketch<T> {
    let state = &sketch.state;
    let chunks = Part::all(state.scheme())
        .into_iter()
        .flat_map(|part| state.chunks(part).map(move |range| state.read(part, range).into_owned()));
    let mask = sketch.mask.as_ref().map(|mask| mask.to_arrays(sketch.shape().lens()[0]));
    SentSketch { plan: sketch.plan(), chunks: chunks.collect(), mask }
}

fn receive_sketch<T: Scalar>(backend: &Arc<dyn Backend>, sent: SentSketch<T>) -> Result<Sketch<T>> {
    let SentSketch { plan, chunks, mask } = sent;
    let mut sketch = Sketch::with_plan(T::ops(backend), plan);
    sketch.norm_bound = None;
    let mut chunks = chunks.into_iter();
    for part in Part::all(sketch.state.scheme()) {
        for (range, values) in sketch.state.chunks(part).zip(&mut chunks) {
            sketch.state.add_to_part(part, range.start, &values);
        }
    }
    sketch.mask = receive_mask(mask, sketch.shape().lens())?;
    Ok(sketch)
}

pub(crate) fn send_task<T: Scalar>(task: Task<T>, pass: &Pass<'_>) -> Result<Vec<u8>> {
    let task = match task {
        Task::Moments(place) => SentTask::Moments(place),
        Task::Sketch(plan) => SentTask::Sketch(plan),
        Task::Survey(plan) => SentTask::Survey(plan),
        Task::Omega(..) => unreachable!("a cluster has no sparse entries"),
        Task::Grow(_) => unreachable!("bases do not grow on a cluster"),
        Task::Project(Project { plan, bases, route, guess, filler, residual, refine }) => {
            let guess = guess.map(send_tucker);
            let filler = filler.map(send_tucker);
            SentTask::Project { plan, bases: send_factors(bases), route, guess, filler, residual, refine }
        }
        Task::Measure(tucker) => SentTask::Measure(send_tucker(tucker)),
    };
    encode::<T>(&(task, &pass.how, pass.block.volume(), pass.memory))
}

fn send_outcome<T: Scalar>(outcome: Outcome<T>) -> Result<Vec<u8>> {
    encode::<T>(&match outcome {
        Outcome::Moments(moments) => SentOutcome::Moments(moments),
        Outcome::Measured(sums) => SentOutcome::Measured(sums),
        Outcome::Grown(_) => unreachable!("bases do not grow on a cluster"),
        Outcome::Projected(Projected { core, norm, data_norm, filler_error, refinement }) => SentOutcome::Projected {
            core: send_tensor(core),
            norm,
            data_norm,
            filler_error,
            refinement: refinement.map(send_factors),
        },
        Outcome::Sketch(sketch) => SentOutcome::Sketch(send_sketch(*sketch)),
        Outcome::Surveyed(surveyed) => {
            let Surveying { survey, sketch, mask, limit, .. } = *surveyed;
            let scheme = survey.scheme().clone();
            let mask = mask.map(|mask| mask.to_arrays(scheme.lens[0]));
            SentOutcome::Surveyed { scheme, parts: survey.into_parts(), sketch: sketch.map(send_sketch), mask, limit }
        }
    })
}

pub(crate) fn receive_outcome<T: Scalar>(backend: &Arc<dyn Backend>, bytes: &[u8]) -> Result<Outcome<T>> {
    Ok(match decode(bytes)? {
        SentOutcome::Moments(moments) => Outcome::Moments(moments),
        SentOutcome::Measured(sums) => Outcome::Measured(sums),
        SentOutcome::Projected { core, norm, data_norm, filler_error, refinement } => {
            let refinement = refinement.map(receive_factors).transpose()?;
            Outcome::Projected(Projected { core: receive_tensor(core)?, norm, data_norm, filler_error, refinement })
        }
        SentOutcome::Sketch(sketch) => Outcome::Sketch(Box::new(receive_sketch(backend, sketch)?)),
        SentOutcome::Surveyed { scheme, parts, sketch, mask, limit } => {
            let mask = receive_mask(mask, &scheme.lens)?;
            let mut surveyed = Surveying::new(T::ops(backend), SurveyPlan { scheme, sketch: None, limit });
            surveyed.survey.add_parts(parts);
            surveyed.sketch = sketch.map(|sketch| receive_sketch(backend, sketch)).transpose()?;
            surveyed.mask = mask;
            Outcome::Surveyed(Box::new(surveyed))
        }
    })
}

/// The sum of two outcomes of one task.
pub fn merge_outcomes(backend: &Arc<dyn Backend>, ours: &[u8], theirs: &[u8]) -> Result<Vec<u8>> {
    fn merge<T: Scalar>(backend: &Arc<dyn Backend>, ours: &[u8], theirs: &[u8]) -> Result<Vec<u8>> {
        let mut sum = receive_outcome::<T>(backend, ours)?;
        sum.merge(receive_outcome(backend, theirs)?)?;
        send_outcome(sum)
    }
    if precision(ours) == Precision::F32 {
        merge::<f32>(backend, ours, theirs)
    } else {
        merge::<f64>(backend, ours, theirs)
    }
}

/// One machine's share of a pass.
pub struct Worker {
    tally: AnyTally,
    how: Preparation,
    block_entries: usize,
    memory: u64,
}

impl Worker {
    /// Starts on a task.
    pub fn new(backend: &Arc<dyn Backend>, task: &[u8]) -> Result<Self> {
        fn start<T: Scalar>(backend: &Arc<dyn Backend>, task: &[u8], tag: fn(Tally<T>) -> AnyTally) -> Result<Worker> {
            let (task, how, block_entries, memory) = decode::<(SentTask<T>, _, _, _)>(task)?;
            let task = match task {
                SentTask::Moments(place) => Task::Moments(place),
                SentTask::Sketch(plan) => Task::Sketch(plan),
                SentTask::Survey(plan) => Task::Survey(plan),
                SentTask::Measure(tucker) => Task::Measure(receive_tucker(tucker)?),
                SentTask::Project { plan, bases, route, guess, filler, residual, refine } => {
                    let bases = receive_factors(bases)?;
                    let guess = guess.map(receive_tucker).transpose()?;
                    let filler = filler.map(receive_tucker).transpose()?;
                    Task::Project(Project { plan, bases, route, guess, filler, residual, refine })
                }
            };
            Ok(Worker { tally: tag(Tally::new(T::ops(backend), task)), how, block_entries, memory })
        }
        if precision(task) == Precision::F32 {
            start(backend, task, ByPrecision::F32)
        } else {
            start(backend, task, ByPrecision::F64)
        }
    }

    /// Adds a chunk in C layout whose first corner is at `at`.
    pub fn add(&mut self, chunk: &mut dyn Source, at: &[usize]) -> Result<()> {
        let lens = chunk.info().stored_lens();
        if lens.contains(&0) {
            return Ok(());
        }
        let block = lens.block_shape(&vec![1; lens.len()], self.block_entries);
        let how = self.how.clone();
        let at = at.to_vec();
        let memory = self.memory;
        let mut pass =
            Pass { number: 1, how, block, at, known_len: None, memory, monitor: &(), checkpoints: None, resume: None };
        in_precision!(&mut self.tally, |tally| pass.over_blocks(chunk, tally)).map(drop)
    }

    /// The outcome.
    pub fn finish(self) -> Result<Vec<u8>> {
        in_precision!(self.tally, |tally| send_outcome(tally.finish()?))
    }
}
