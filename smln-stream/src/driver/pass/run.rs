//! One compression's passes over its input.

use std::sync::Arc;

use smln_core::internal::{Grid, SketchState};
use smln_core::{Error as CoreError, Options, Shape, Tucker};

use super::read::block::{Preparation, bytes_per_entry, stays_bytes};
use super::read::extremes::Extremes;
use super::read::growing::{Growing, GrowingPlan};
use super::read::measure::Differences;
use super::read::pass::{End, Pass};
use super::read::survey::{SurveyPlan, Surveying};
use super::read::task::{Outcome, Tally, Task, TaskSums};
use super::remarks;
#[cfg(feature = "cluster")]
use super::wire::{receive_outcome, send_task};
use crate::accumulator::merge::check_alike;
use crate::accumulator::sketch::Sketch;
use crate::driver::checkpoint::Checkpoints;
use crate::driver::identity::Identity;
use crate::driver::monitor::Monitor;
use crate::driver::settings::{Placement, Settings};
use crate::error::{Error, Result, invalid};
use crate::input::bounds::check_box;
use crate::input::precision::{Backend, Precision, Scalar};
use crate::input::source::Input;
use crate::plan::fit::Plan;
use crate::plan::footprint::Workload;
use crate::plan::limit::memory_limit;
use crate::result::compressed::{Compressed, Report};
use crate::result::mask::{Mask, missing_share};
use crate::result::normalize::Normalization;
use crate::result::unobserved::without_unobserved;

/// The entries in a block of a pass that has no plan of its own.
const PLAIN_BLOCK: usize = 1 << 20;
/// The bytes that measuring takes for each entry of a block: two being read, a copy, and the result's.
const MEASURING_BYTES: u64 = 64;

/// Checks what does not depend on the precision.
fn check_input(input: &Input<'_>, settings: &Settings) -> Result<()> {
    let shape = &input.info().shape;
    shape.check()?;
    if let Some(axis) = shape.growing_axis().filter(|&axis| shape.layout().place(axis, shape.lens().len()) != 0) {
        return Err(invalid(format!(
            "axis {axis} cannot grow: in a stream only the slowest axis can, the first in C layout or the last in Fortran's"
        )));
    }
    if let Some(chunk) = input.info().chunk.as_ref().filter(|chunk| chunk.len() != shape.lens().len()) {
        return Err(CoreError::ListLength { what: "chunk", axes: shape.lens().len(), found: chunk.len() }.into());
    }
    Ok(settings.normalize.map_or(Ok(()), |axis| shape.check_axis("the normalisation", axis))?)
}

fn check_filled(lens: &[usize]) -> Result<()> {
    lens.iter().position(|&len| len == 0).map_or(Ok(()), |axis| Err(CoreError::Empty { axis }.into()))
}

/// What a driver lends to each of its runs.
pub struct Services<'a> {
    pub backend: Arc<dyn Backend>,
    pub monitor: &'a dyn Monitor,
    pub checkpoints: Option<&'a mut dyn Checkpoints>,
}

pub struct Compression<'a, 'i> {
    pub backend: Arc<dyn Backend>,
    monitor: &'a dyn Monitor,
    checkpoints: Option<&'a mut dyn Checkpoints>,
    pub input: &'a mut Input<'i>,
    pub settings: Settings,
    /// Of the tensor that the input is part of. A growing axis is fixed once its length is known.
    pub shape: Shape,
    placement: Placement,
    pub memory: u64,
    pub normalization: Option<Normalization>,
    known_len: Option<usize>,
    pub passes: usize,
    pub notes: Vec<String>,
    incomplete: Option<String>,
    /// Of the latest first pass.
    pub extremes: Extremes,
    /// The gaps that a first pass found, for the later ones.
    pub mask: Option<Mask>,
}

impl<'a, 'i> Compression<'a, 'i> {
    pub fn new(
        services: Services<'a>,
        input: &'a mut Input<'i>,
        settings: &Settings,
        placement: Placement,
    ) -> Result<Self> {
        check_input(input, settings)?;
        let own = &input.info().shape;
        let shape = placement.within.as_ref().map_or(own, |within| &within.0).clone().with_layout(own.layout());
        SketchState::<f64>::check_size(0.0, placement.weight)?;
        if let Some((_, at)) = &placement.within {
            shape.check()?;
            check_box(&shape, at, own.lens())?;
            let partial = |&axis: &usize| own.lens()[axis] != shape.lens()[axis] || shape.growing_axis() == Some(axis);
            if settings.normalize.is_some_and(|along| (0..at.len()).filter(partial).any(|axis| axis != along)) {
                return Err(invalid(
                    "a shard can be normalised only along the axis that it is cut along, since it must hold whole slices",
                ));
            }
            if shape.growing_axis().is_some_and(|axis| shape.layout().place(axis, at.len()) != 0) {
                return Err(invalid("only the slowest axis of the shard's layout can grow"));
            }
        }
        Ok(Self {
            backend: services.backend,
            monitor: services.monitor,
            checkpoints: services.checkpoints,
            input,
            settings: settings.clone(),
            shape,
            placement,
            memory: memory_limit(settings.memory),
            normalization: None,
            known_len: None,
            passes: 0,
            notes: Vec::new(),
            incomplete: None,
            extremes: Extremes::default(),
            mask: None,
        })
    }

    /// What the limit on passes leaves. That for normalising does not count.
    pub fn passes_left(&self) -> usize {
        self.settings
            .passes
            .map_or(usize::MAX, |most| (most + usize::from(self.normalization.is_some())).saturating_sub(self.passes))
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.input, Input::Sparse(_))
    }

    /// Whether the next sketching pass saves checkpoints.
    pub fn has_checkpoints(&self) -> bool {
        self.checkpoints.is_some()
    }

    pub fn missing_share(&self) -> f64 {
        missing_share(self.mask.as_ref(), self.shape.lens())
    }

    pub fn workload<T: Scalar>(&self, projects: bool) -> Workload {
        let info = self.input.info();
        let stored = info.encoding.dtype.size();
        let copies = if info.chunk.is_none() { 0 } else { 2 - usize::from(info.decodes_chunks) };
        Workload {
            size: size_of::<T>(),
            // A chunked reader may assemble a copy of the block, and one that is not ours two.
            reading: bytes_per_entry::<T>(&info.encoding, self.settings.normalize.is_some()) + copies * stored,
            decoded_chunk: info
                .chunk
                .as_ref()
                .filter(|_| info.decodes_chunks)
                .map_or(0, |chunk| chunk.volume().saturating_mul(stored + info.decoding_bytes / 2)),
            chunk: info.chunk.clone(),
            sparse: self.is_sparse(),
            reads_bytes: stays_bytes(&info.encoding, self.settings.normalize.is_some()),
            keeps_sketch: false,
            projects,
            searches: self.settings.tolerance.is_some(),
            first_pass: None,
            earlier_peak: 0,
        }
    }

    pub fn plan<T: Scalar>(&self, options: &Options, projects: bool) -> Result<Plan> {
        Plan::fit(&self.shape, options, self.workload::<T>(projects), self.memory)
    }

    /// Runs one pass, with blocks of at most about this many entries.
    pub fn pass<T: Scalar>(&mut self, task: Task<T>, block_entries: usize) -> Result<Outcome<T>> {
        if self.monitor.is_interrupted() && self.passes > 0 {
            return Err(Error::Interrupted);
        }
        self.passes += 1;
        let mut pass = self.describe_pass(&task, block_entries);
        #[cfg(feature = "cluster")]
        if let Input::Cluster(cluster) = self.input {
            return receive_outcome(&self.backend, &cluster.run(send_task(task, &pass)?)?);
        }
        let exact = task.measures_small_errors();
        let mut tally = Tally::new(T::ops(&self.backend), task);
        if let TaskSums::Sketch(sketch) = &mut tally.sums {
            self.attach_checkpoints(&mut pass, sketch)?;
        }
        let end = match self.input {
            Input::Dense(source) => pass.over_blocks(&mut **source, &mut tally)?,
            Input::Sparse(source) => pass.over_entries(&mut **source, &mut tally, exact)?,
            #[cfg(feature = "cluster")]
            Input::Cluster(_) => unreachable!("a cluster ran its own pass"),
        };
        self.keep_findings(pass, end);
        tally.finish()
    }

    /// The input's lengths in storage order, with a growing axis as long as it is known or allowed to be.
    fn stored_lens(&self) -> Vec<usize> {
        let mut lens = self.input.info().stored_lens();
        if self.input.info().shape.growing_axis().is_some() {
            lens[0] = self.known_len.unwrap_or(Shape::MAX_LENGTH);
        }
        lens
    }

    /// The coarser of the data's own precision and `T`.
    fn coarsest<T: Scalar>(&self) -> Precision {
        let encoding = &self.input.info().encoding;
        let is_rounded = encoding.dtype.is_float() || encoding.packing.is_some();
        if is_rounded && encoding.precision() == Precision::F32 { Precision::F32 } else { T::PRECISION }
    }

    fn preparation<T: Scalar>(&self, task: &Task<T>, lens: &[usize]) -> Preparation {
        let layout = self.shape.layout();
        let normalized = self.settings.normalize.map_or(0, |axis| layout.place(axis, lens.len()));
        Preparation {
            layout,
            missing: self.settings.missing,
            normalization: self.normalization.clone(),
            slice_entries: lens[..normalized].volume().saturating_mul(lens[normalized + 1..].volume()),
            fill: false,
            precision: self.coarsest::<T>(),
            weight: self.placement.weight,
            extremes: task.is_first().then(Extremes::default),
        }
    }

    fn describe_pass<T: Scalar>(&self, task: &Task<T>, block_entries: usize) -> Pass<'a> {
        let lens = self.stored_lens();
        let block = match (task, &self.input.info().chunk) {
            (Task::Project(project), _) => project.route.block.clone(),
            (_, Some(chunk)) => lens.block_shape(chunk, block_entries),
            (_, None) => lens.block_shape(&vec![1; lens.len()], block_entries),
        };
        let at = match &self.placement.within {
            Some((_, at)) => self.shape.layout().arrange(at),
            None => vec![0; lens.len()],
        };
        Pass {
            number: self.passes,
            how: self.preparation(task, &lens),
            block,
            at,
            known_len: self.known_len,
            memory: self.memory,
            monitor: self.monitor,
            checkpoints: None,
            resume: None,
        }
    }

    /// Lets the first sketching pass save checkpoints, and go on from one that was saved.
    fn attach_checkpoints<T: Scalar>(&mut self, pass: &mut Pass<'a>, sketch: &mut Sketch<T>) -> Result<()> {
        pass.checkpoints = self.checkpoints.take();
        let Some(checkpoints) = &mut pass.checkpoints else { return Ok(()) };
        let identity = Identity::of_run(&self.settings, &self.placement, T::PRECISION, self.input.info());
        let Some((mut saved, position)) = checkpoints.load(identity.text())? else { return Ok(()) };
        let saved =
            saved.downcast_mut::<Sketch<T>>().ok_or_else(|| invalid("the checkpoint is in another precision"))?;
        check_alike(sketch.state.scheme(), saved.state.scheme())?;
        pass.resume = Some(position);
        pass.how.normalization = saved.normalization.take();
        if let Some(normalization) = &mut pass.how.normalization {
            normalization.trim();
        }
        sketch.take_over(saved);
        self.notes.push("resumed from the checkpoint".into());
        Ok(())
    }

    /// Keeps what a pass learnt of the input, for the next.
    fn keep_findings(&mut self, pass: Pass<'a>, end: End) {
        self.incomplete = self.incomplete.take().or(end.incomplete);
        if self.input.info().shape.growing_axis().is_some() && end.slices > 0 {
            self.known_len = Some(end.slices);
        }
        self.normalization = pass.how.normalization;
        self.extremes = end.extremes.unwrap_or_else(|| self.extremes.clone());
    }

    /// Fixes a growing axis at the length that a first pass found.
    pub fn fix_shape(&mut self, lens: &[usize]) {
        if let Some(axis) = self.shape.growing_axis() {
            self.known_len = Some(lens[axis]);
            self.shape = Shape::new(lens).with_layout(self.shape.layout());
        }
    }

    /// A block that reads a whole core is about as large as that, to be worth it.
    fn plain_block(&self, core: usize, spare: u64) -> usize {
        core.clamp(PLAIN_BLOCK, 16 * PLAIN_BLOCK).min((spare / MEASURING_BYTES) as usize).max(1 << 14)
    }

    /// Finds each slice's mean and scale, by a pass of its own if the input allows one.
    fn prepare_normalization(&mut self, precision: Precision) -> Result<()> {
        let Some(axis) = self.settings.normalize.filter(|_| self.normalization.is_none()) else { return Ok(()) };
        let mut normalization = Normalization::new(axis);
        let place = self.shape.layout().place(axis, self.shape.lens().len());
        if self.input.info().rereadable {
            let Outcome::Moments(moments) =
                self.pass::<f64>(Task::Moments(place), self.plain_block(0, self.memory / 4))?
            else {
                unreachable!("a pass gives its task's outcome")
            };
            let first = self.placement.within.as_ref().map_or(0, |within| within.1[axis]);
            normalization.learn(first, moments.get(first..).unwrap_or_default(), true, precision);
        } else if place != 0 {
            self.notes.push(
                "a stream is read once, so each slice was normalised by the mean and standard deviation of its first block".into(),
            );
        }
        self.normalization = Some(normalization);
        Ok(())
    }

    /// Tells the monitor what the next pass will take.
    pub fn announce(&self, plan: &Plan) {
        self.monitor.planned(plan);
    }

    pub fn sketch<T: Scalar>(&mut self, plan: Plan) -> Result<Sketch<T>> {
        self.sketch_by(plan, Task::Sketch)
    }

    /// Runs the task that makes a sketch with this plan.
    pub fn sketch_by<T: Scalar>(&mut self, plan: Plan, task: impl FnOnce(Plan) -> Task<T>) -> Result<Sketch<T>> {
        self.announce(&plan);
        self.prepare_normalization(self.coarsest::<T>())?;
        let block_entries = plan.block_entries;
        let Outcome::Sketch(mut sketch) = self.pass(task(plan), block_entries)? else {
            unreachable!("a pass gives its task's outcome")
        };
        sketch.labels = self.input.info().labels.clone();
        sketch.normalization = self.normalization.clone();
        if let Some(normalization) = &mut sketch.normalization {
            normalization.scale_means(self.placement.weight);
        }
        self.heed_first_pass(sketch.shape().lens(), sketch.mask.as_ref())?;
        Ok(*sketch)
    }

    pub fn survey<T: Scalar>(&mut self, plan: SurveyPlan, block_entries: usize) -> Result<Surveying<T>> {
        self.prepare_normalization(self.coarsest::<T>())?;
        let Outcome::Surveyed(surveyed) = self.pass(Task::Survey(plan), block_entries)? else {
            unreachable!("a pass gives its task's outcome")
        };
        let lens = self.shape.layout().arrange(&surveyed.survey.scheme().lens);
        self.heed_first_pass(&lens, surveyed.mask.as_ref())?;
        check_filled(&lens)?;
        Ok(*surveyed)
    }

    /// Reads the input into bases that grow, and fixes its shape.
    pub fn grow<T: Scalar>(&mut self, plan: GrowingPlan, block_entries: usize) -> Result<Growing<T>> {
        self.prepare_normalization(self.coarsest::<T>())?;
        let Outcome::Grown(growing) = self.pass(Task::Grow(plan), block_entries)? else {
            unreachable!("a pass gives its task's outcome")
        };
        let mut lens = self.shape.lens().to_vec();
        lens[self.shape.layout().place(0, self.shape.lens().len())] = growing.pass.slices();
        self.heed_first_pass(&lens, growing.mask.as_ref())?;
        check_filled(&lens)?;
        self.fix_shape(&lens);
        Ok(*growing)
    }

    /// What to advise where a single pass has fallen short.
    pub fn advice_to_read_again(&self) -> &'static str {
        if self.input.info().rereadable {
            "allow more passes"
        } else {
            "save the data to a file, which can be read again, or use `smln pack`, which meets any tolerance in one pass"
        }
    }

    /// Notes what is odd about the values. It is an error if the input was cut before its first slice.
    fn heed_first_pass(&mut self, lens: &[usize], mask: Option<&Mask>) -> Result<()> {
        for note in remarks::on_values(self.input.info(), &self.extremes, missing_share(mask, lens)) {
            if !self.notes.contains(&note) {
                self.notes.push(note);
            }
        }
        self.incomplete.take_if(|_| lens.contains(&0)).map_or(Ok(()), |reason| Err(invalid(reason)))
    }

    /// A report with no errors in it yet.
    pub fn report<T: Scalar>(&self, plan: Plan) -> Report {
        Report::new(plan, T::ops(&self.backend).name(), self.input.info().labels.clone())
    }

    /// The result of later passes, from a Tucker tensor in storage order.
    pub fn result<T: Scalar>(&mut self, tucker: Tucker<T>, report: Report) -> Result<Compressed<T>> {
        let layout = self.shape.layout();
        let tucker = without_unobserved(
            &*T::ops(&self.backend),
            tucker,
            self.mask.as_ref(),
            layout,
            report.tolerance.is_some(),
        )?;
        Ok(Compressed::new(tucker.arranged(layout), self.normalization.clone(), self.mask.take(), report))
    }

    /// The error of a result in storage order.
    pub fn measure(&mut self, tucker: Tucker<f64>, normalization: Option<Normalization>) -> Result<Differences> {
        self.normalization = normalization;
        let block = self.plain_block(
            2 * tucker.core().data().len(),
            (self.memory / 2).saturating_sub(16 * tucker.stored_numbers() as u64),
        );
        let Outcome::Measured(sums) = self.pass(Task::Measure(tucker), block)? else {
            unreachable!("a pass gives its task's outcome")
        };
        self.incomplete.clone().map_or(Ok(sums), |reason| Err(invalid(reason)))
    }

    /// Adds what the passes found to a report.
    pub fn conclude(mut self, report: &mut Report) {
        report.passes = self.passes;
        report.incomplete = self.incomplete;
        report.notes.splice(0..0, self.input.take_notes().into_iter().chain(self.notes.drain(..)));
    }
}
