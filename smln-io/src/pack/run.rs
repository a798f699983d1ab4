//! Packs an input: plans, reads it once, and commits each window when its chunks are on disk.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use smln_core::internal::{Grid, MAX_LENGTH, MAX_ORDER};
use smln_core::{Layout, TensorOps};
use smln_stream::internal::{invalid, memory_limit};
use smln_stream::{Info, Input, Monitor, Region, Source};

use super::array_store::{commit, misfit, set_coordinates};
use super::chunks::ChunkWriter;
use super::densified::Densified;
use super::findings::{Findings, on_packed_input};
use super::options::{NO_TARGET, OTHER_TARGET, PackOptions, Packed};
use super::pieces::{Piece, Pieces, Stop};
use super::plan::{PackPlan, Planner};
use super::workers::write_pieces;
use crate::error::{At, Error, Result, bad};
use crate::files::claim::Claim;
use crate::files::destination::Destination;
use crate::packed::description::{Description, EXACT, UNFINISHED};
use crate::read::sources::converted::Conversion;
use crate::read::zarr::root::describe;

/// The chunks of some slices that are on disk so far.
#[derive(Default)]
struct Window {
    entries: usize,
    /// By corner, so that their sum does not depend on which thread was first.
    findings: BTreeMap<Vec<usize>, Findings>,
    end: usize,
}

/// One input's place among those of a writer.
#[derive(Clone, Copy)]
pub struct WriterState<'a> {
    pub claim: &'a Claim,
    /// Whether it goes on from a store that is there.
    pub append: bool,
    /// Whether that store is unfinished only because this writer is open.
    pub follows_own: bool,
    /// Whether the store is whole after it.
    pub is_last: bool,
}

/// A store that is being written.
struct ArrayPacking<'a> {
    destination: Destination<'a>,
    is_last: bool,
    /// Whether the input could be given again. Its slices are then not worth keeping after an error.
    is_repeatable: bool,
    /// The store that is appended to.
    existing: Option<Description>,
    /// With the windows that are whole.
    store: Description,
    writer: ChunkWriter,
    /// The lengths of the input, with the most that an axis can grow to.
    lens: Vec<usize>,
    /// The axis along which windows are committed.
    axis: usize,
    /// By their first slices.
    windows: BTreeMap<usize, Window>,
    /// Of the windows that are whole.
    findings: Findings,
    notes: Vec<String>,
}

fn check_shape(info: &Info) -> Result<()> {
    let lens = info.shape.lens();
    let growing = info.shape.growing_axis();
    if !(1..=MAX_ORDER).contains(&lens.len()) {
        return Err(invalid(format!("the array has {} axes; a store takes from 1 to {MAX_ORDER}", lens.len())).into());
    }
    let empty = (0..lens.len()).find(|&axis| lens[axis] == 0 && growing != Some(axis));
    empty.map_or(Ok(()), |axis| Err(smln_core::Error::Empty { axis }.into()))
}

impl<'a> ArrayPacking<'a> {
    /// Checks everything that can be checked, and only then touches the disk.
    fn start(turn: WriterState<'a>, info: &Info, options: &PackOptions, memory: u64) -> Result<(Self, PackPlan)> {
        options.target.check()?;
        check_shape(info)?;
        let path = turn.claim.path.as_path();
        let mut destination = Destination::inspect(turn.claim, turn.append)?;
        let Conversion { dtype, fill_values, .. } = Conversion::of(info);
        let growing = info.shape.growing_axis();
        let axis = growing.unwrap_or(0);
        let mut lens = info.shape.lens().to_vec();
        let mut store = Description::new(lens.clone(), dtype, info.labels.clone());
        store.targets = vec![options.target];
        store.fill_values = fill_values;
        store.shape[axis] = 0;
        if let Some(axis) = growing {
            lens[axis] = MAX_LENGTH;
        }

        let mut notes = Vec::new();
        let mut chunks = options.chunks_for(info.axes())?;
        let existing = destination.appends.then(|| describe(path)).transpose()?;
        if let Some(existing) = &existing {
            if let Some(misfit) = misfit(existing, &store, &chunks) {
                return Err(bad(format!("cannot append to it: {misfit}"))).at(path);
            }
            store = existing.clone();
            chunks = existing.chunks.iter().copied().map(Some).collect();
            notes.extend(store.incomplete.as_ref().filter(|_| !turn.follows_own).map(|reason| {
                format!(
                    "the store's last input was not whole ({reason}), so this one goes on from slice {}",
                    store.shape[0]
                )
            }));
            if !options.keeps_target && store.add_target(options.target) {
                notes.push(OTHER_TARGET.into());
            }
        } else if options.keeps_target {
            return Err(invalid(NO_TARGET).into());
        }
        notes.extend(set_coordinates(&mut store, &info.labels, existing.is_none()));
        if info.labels.was_lossy && store.target() != EXACT {
            notes.push(on_packed_input("the input"));
        }
        let plan = Planner::new(info, dtype, memory).plan(&chunks)?;
        store.chunks.clone_from(&plan.chunks);
        store.incomplete = Some(UNFINISHED.into());

        destination.start(true)?;
        if existing.is_none() {
            commit(&destination.folder, &store).inspect_err(|_| destination.discard())?;
        }
        let mut writer = ChunkWriter::new(&destination.folder, &store, store.target());
        writer.earlier = existing.as_ref().map_or(0, |existing| existing.shape[0]);
        let run = Self {
            destination,
            is_last: turn.is_last,
            is_repeatable: info.rereadable,
            existing,
            store,
            writer,
            lens,
            axis,
            windows: BTreeMap::new(),
            findings: Findings::default(),
            notes,
        };
        Ok((run, plan))
    }

    /// Counts a box that is on disk, and commits the windows that are then whole. An append that can be repeated
    /// commits only at its end, so that a failure has nothing to take back.
    fn record(&mut self, region: &Region, findings: Findings) -> Result<()> {
        let window = self.windows.entry(region.start()[self.axis]).or_default();
        window.entries += region.entries();
        window.findings.insert(region.start().to_vec(), findings);
        window.end = region.range(self.axis).end;
        let slice = self.lens.around(self.axis).fibres();
        let mut store = self.store.clone();
        while let Some(next) = self.windows.first_entry()
            && *next.key() == store.shape[self.axis]
            && next.get().entries == (next.get().end - next.key()) * slice
        {
            let window = next.remove();
            for findings in window.findings.values() {
                store.accuracy = store.accuracy.merged(findings.accuracy);
                self.findings.merge(findings);
            }
            store.shape[self.axis] = window.end;
        }
        if store.shape != self.store.shape && !(self.is_repeatable && self.destination.appends) {
            commit(&self.destination.folder, &store)?;
        }
        self.store = store;
        Ok(())
    }

    fn added_slices(&self) -> usize {
        self.store.shape[self.axis] - self.writer.earlier
    }

    /// Leaves things as they were before. An append has committed nothing.
    fn undo(self, error: Error) -> Error {
        if let Some(existing) = self.existing.as_ref().filter(|_| self.destination.appends_in_place()) {
            // What stays lies past the store's end, where nobody reads.
            let _ = self.writer.trim(&existing.shape);
        }
        self.destination.discard();
        error
    }

    /// Commits the store, and returns where it is. Only one that has all of its input replaces another.
    fn put_in_place(&mut self, incomplete: Option<&String>) -> Result<PathBuf> {
        self.store.incomplete = incomplete.cloned().or((!self.is_last).then(|| UNFINISHED.into()));
        commit(&self.destination.folder, &self.store)?;
        if self.axis == 0 && (incomplete.is_some() || self.existing.is_some()) {
            let _ = self.writer.trim(&self.store.shape);
        }
        if incomplete.is_some() && self.destination.replaces {
            return Ok(self.destination.folder.clone());
        }
        self.notes.extend(self.destination.finish()?);
        Ok(self.destination.claim.path.clone())
    }

    /// Ends the run with the store as whole, or as `incomplete`.
    fn finish(mut self, incomplete: Option<String>) -> Result<Packed> {
        let path = match self.put_in_place(incomplete.as_ref()) {
            Ok(path) => path,
            Err(error) if self.is_repeatable => return Err(self.undo(error)),
            Err(error) => return Err(naming_what_is_kept(&error, &self.destination.folder, self.added_slices())),
        };
        self.notes.extend(self.findings.notes(self.store.dtype, self.store.target()));
        let Description { shape, dtype, chunks, accuracy, .. } = self.store;
        Ok(Packed { path, shape, dtype, chunks, accuracy, incomplete, notes: self.notes })
    }

    /// What cannot be read again is kept, however reading ended. So is what an interruption cut short.
    fn conclude(self, info: &Info, stop: Option<Stop>) -> Result<Packed> {
        let slices = self.added_slices();
        let is_worth_keeping = slices > 0 && !(self.is_repeatable && self.destination.replaces);
        match stop {
            None if slices == 0 => Err(self.undo(smln_core::Error::Empty { axis: 0 }.into())),
            None => self.finish(None),
            Some(Stop::Interrupted) if is_worth_keeping => {
                self.finish(Some(format!("interrupted after {slices} slices")))
            }
            Some(Stop::Interrupted) => Err(self.undo(smln_stream::Error::Interrupted.into())),
            Some(Stop::MidSlice(over)) => {
                let reason = format!(
                    "the stream ended mid-slice, {over} bytes into a slice of {}, after {slices} whole slices",
                    info.slice_bytes()
                );
                if is_worth_keeping { self.finish(Some(reason)) } else { Err(self.undo(invalid(reason).into())) }
            }
            Some(Stop::Failed(error)) if self.is_repeatable || slices == 0 => Err(self.undo(error.into())),
            Some(Stop::Failed(error)) => {
                let folder = self.destination.folder.clone();
                let kept = self.finish(Some(error.to_string())).map_or(folder, |packed| packed.path);
                match error {
                    // What a caller's own source raised comes back as it was.
                    smln_stream::Error::Source(cause) if !cause.is::<Error>() => {
                        Err(smln_stream::Error::Source(cause).into())
                    }
                    error => Err(naming_what_is_kept(&error.into(), &kept, slices)),
                }
            }
        }
    }
}

fn naming_what_is_kept(error: &Error, store: &Path, slices: usize) -> Error {
    invalid(format!("{error}; {} holds the {slices} slices before that", store.display())).into()
}

fn pack_dense(
    turn: WriterState<'_>,
    source: &mut dyn Source,
    backend: &dyn TensorOps<f64>,
    options: &PackOptions,
    memory: u64,
    monitor: &dyn Monitor,
) -> Result<Packed> {
    let info = source.info().clone();
    let (mut run, plan) = ArrayPacking::start(turn, &info, options, memory)?;
    let layout: Layout = info.shape.layout();
    let conversion = Conversion::of(&info);
    let writer = run.writer.clone();
    let mut origin = vec![0; plan.chunks.len()];
    origin[0] = writer.earlier;
    let mut pieces = Pieces::new(source, monitor, layout.arrange(&origin), layout.arrange(&plan.chunks), plan.block);
    let write = |Piece { region, bytes, .. }: Piece| {
        let values = conversion.apply(bytes, region.shape());
        let region = Region::new(layout.arrange(region.start()), layout.arrange(region.shape()));
        writer.write(backend, &region, &values).map(|findings| (region, findings))
    };
    let total = (run.lens[run.axis] != MAX_LENGTH).then(|| run.lens.volume() as u64);
    let mut done = 0;
    let mut record = |region: &Region, findings| {
        done += region.entries() as u64;
        monitor.progress(1, done, total);
        run.record(region, findings)
    };
    monitor.progress(1, 0, total);
    let failure = write_pieces(&mut pieces, plan.workers, &write, &mut record).err();
    let stop = failure.map(|error| Stop::Failed(error.into())).or(pieces.stop);
    run.conclude(&info, stop)
}

/// Packs any input.
pub fn pack_array(
    turn: WriterState<'_>,
    input: &mut Input<'_>,
    backend: &dyn TensorOps<f64>,
    options: &PackOptions,
    monitor: &dyn Monitor,
) -> Result<Packed> {
    let memory = memory_limit(options.memory);
    let mut packed = match input {
        Input::Dense(source) => pack_dense(turn, &mut **source, backend, options, memory, monitor)?,
        Input::Sparse(source) => {
            let mut dense = Densified::read(&mut **source, memory)?;
            let left = memory - dense.bytes();
            pack_dense(turn, &mut dense, backend, options, left, monitor)?
        }
        _ => return Err(invalid("this kind of input cannot be packed").into()),
    };
    packed.notes.splice(0..0, input.take_notes());
    Ok(packed)
}

/// Packs an array whose chunks `write_all` has other processes write.
pub fn pack_elsewhere(
    turn: WriterState<'_>,
    info: &Info,
    options: &PackOptions,
    write_all: impl FnOnce(&ChunkWriter) -> Result<Vec<Findings>>,
) -> Result<Packed> {
    let mut info = info.clone();
    info.random_access = true;
    info.chunk = None;
    info.rereadable = true;
    let (mut run, _) = ArrayPacking::start(turn, &info, options, memory_limit(options.memory))?;
    match write_all(&run.writer) {
        Ok(all) => {
            for findings in &all {
                run.store.accuracy = run.store.accuracy.merged(findings.accuracy);
                run.findings.merge(findings);
            }
            run.store.shape[0] += run.lens[0];
            run.finish(None)
        }
        Err(error) => Err(run.undo(error)),
    }
}

/// What one of those processes does with the values of a chunk, whose first corner in the array is `at`.
pub fn write_chunk(
    writer: &ChunkWriter,
    backend: &dyn TensorOps<f64>,
    info: &Info,
    bytes: &[u8],
    at: &[usize],
) -> Result<Findings> {
    let mut start = at.to_vec();
    start[0] += writer.earlier;
    let values = Conversion::of(info).apply(bytes.to_vec(), &info.stored_lens());
    writer.write(backend, &Region::new(start, info.shape.lens().to_vec()), &values)
}
