//! Passes that run elsewhere: a task and its outcome as bytes. Both ends run the same release, so
//! this is no file format.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smln_core::internal::{Grid, Part};
use smln_core::{Layout, Matrix, Tensor, Tucker};

use super::read::block::Preparation;
use super::read::measure::Differences;
use super::read::pass::Pass;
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
type Array<T> = (Vec<usize>, Vec<T>);
type Factors<T> = Vec<Option<Array<T>>>;

#[derive(Serialize, Deserialize)]
enum SentTask<T> {
    Moments(usize),
    Sketch(Plan),
    Project {
        plan: Plan,
        bases: Factors<T>,
        block: Vec<usize>,
        guess: Option<Array<T>>,
        filler: Option<(Array<T>, Factors<T>)>,
        residual: bool,
        refine: bool,
    },
    Measure(Array<T>, Factors<T>),
}

#[derive(Serialize, Deserialize)]
enum SentOutcome<T> {
    Moments(Vec<Moments>),
    Sketch { plan: Plan, chunks: Vec<Vec<T>>, mask: Option<(Vec<u8>, Vec<i64>)> },
    Projected { core: Array<T>, norm: f64, data_norm: f64, filler_error: f64, refinement: Option<Factors<T>> },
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

fn send_tensor<T: Scalar>(tensor: Tensor<T>) -> Array<T> {
    (tensor.shape().to_vec(), tensor.into_data())
}

fn send_factors<T: Scalar>(factors: Bases<T>) -> Factors<T> {
    factors
        .into_iter()
        .map(|factor| factor.map(|factor| (vec![factor.rows(), factor.cols()], factor.into_data())))
        .collect()
}

fn receive_factors<T: Scalar>(factors: Factors<T>) -> Result<Bases<T>> {
    Ok(factors
        .into_iter()
        .map(|factor| factor.map(|(shape, data)| Matrix::new(shape[0], shape[1], data)).transpose())
        .collect::<smln_core::Result<_>>()?)
}

fn receive_tucker<T: Scalar>((shape, data): Array<T>, factors: Bases<T>) -> Result<Tucker<T>> {
    Ok(Tucker::from_orthonormal(Tensor::new(&shape, data)?, factors)?)
}

pub(crate) fn send_task<T: Scalar>(task: Task<T>, pass: &Pass<'_>) -> Result<Vec<u8>> {
    let task = match task {
        Task::Moments(place) => SentTask::Moments(place),
        Task::Sketch(plan) => SentTask::Sketch(plan),
        Task::Project(Project { plan, bases, block, guess, filler, residual, refine }) => {
            let guess = guess.map(|guess| send_tensor(guess.into_parts().0));
            let filler =
                filler.map(Tucker::into_parts).map(|(core, factors)| (send_tensor(core), send_factors(factors)));
            SentTask::Project { plan, bases: send_factors(bases), block, guess, filler, residual, refine }
        }
        Task::Measure(tucker) => {
            let (core, factors) = tucker.into_parts();
            SentTask::Measure(send_tensor(core), send_factors(factors))
        }
    };
    encode::<T>(&(task, &pass.how, pass.block.volume(), pass.memory))
}

fn send_outcome<T: Scalar>(outcome: Outcome<T>) -> Result<Vec<u8>> {
    encode::<T>(&match outcome {
        Outcome::Moments(moments) => SentOutcome::Moments(moments),
        Outcome::Measured(sums) => SentOutcome::Measured(sums),
        Outcome::Projected(Projected { core, norm, data_norm, filler_error, refinement }) => SentOutcome::Projected {
            core: send_tensor(core),
            norm,
            data_norm,
            filler_error,
            refinement: refinement.map(send_factors),
        },
        Outcome::Sketch(sketch) => {
            let state = &sketch.state;
            let chunks = Part::all(state.scheme())
                .into_iter()
                .flat_map(|part| state.chunks(part).map(move |range| state.read(part, range).into_owned()));
            let mask = sketch.mask.as_ref().map(|mask| mask.to_arrays(sketch.shape().lens()[0]));
            SentOutcome::Sketch { plan: sketch.plan(), chunks: chunks.collect(), mask }
        }
    })
}

pub(crate) fn receive_outcome<T: Scalar>(backend: &Arc<dyn Backend>, bytes: &[u8]) -> Result<Outcome<T>> {
    Ok(match decode(bytes)? {
        SentOutcome::Moments(moments) => Outcome::Moments(moments),
        SentOutcome::Measured(sums) => Outcome::Measured(sums),
        SentOutcome::Projected { core, norm, data_norm, filler_error, refinement } => {
            let refinement = refinement.map(receive_factors).transpose()?;
            Outcome::Projected(Projected {
                core: Tensor::new(&core.0, core.1)?,
                norm,
                data_norm,
                filler_error,
                refinement,
            })
        }
        SentOutcome::Sketch { plan, chunks, mask } => {
            let mut sketch = Sketch::with_plan(T::ops(backend), plan);
            sketch.norm_bound = None;
            let mut chunks = chunks.into_iter();
            for part in Part::all(sketch.state.scheme()) {
                sketch
                    .state
                    .chunks(part)
                    .zip(&mut chunks)
                    .for_each(|(range, values)| sketch.state.add_to_part(part, range.start, &values));
            }
            sketch.mask = mask
                .map(|(patterns, index)| Mask::from_arrays(sketch.shape().lens(), Layout::C, &patterns, &index))
                .transpose()?;
            Outcome::Sketch(Box::new(sketch))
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
                SentTask::Measure(core, factors) => Task::Measure(receive_tucker(core, receive_factors(factors)?)?),
                SentTask::Project { plan, bases, block, guess, filler, residual, refine } => {
                    let bases = receive_factors(bases)?;
                    let guess = guess.map(|core| receive_tucker(core, bases.clone())).transpose()?;
                    let filler =
                        filler.map(|(core, factors)| receive_tucker(core, receive_factors(factors)?)).transpose()?;
                    Task::Project(Project { plan, bases, block, guess, filler, residual, refine })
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
        let (how, at, memory) = (self.how.clone(), at.to_vec(), self.memory);
        let mut pass =
            Pass { number: 1, how, block, at, known_len: None, memory, monitor: &(), checkpoints: None, resume: None };
        in_precision!(&mut self.tally, |tally| pass.over_blocks(chunk, tally)).map(drop)
    }

    /// The outcome.
    pub fn finish(self) -> Result<Vec<u8>> {
        in_precision!(self.tally, |tally| send_outcome(tally.finish()?))
    }
}
