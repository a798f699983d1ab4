//! Packs a data set: plans every variable, writes them beside the store, and then puts them in place.

use std::collections::HashMap;

use smln_codec::Target;
use smln_core::TensorOps;
use smln_core::internal::Grid;
use smln_stream::internal::{Axes, Axis, invalid, memory_limit};
use smln_stream::{Error, Monitor};

use super::commit::Metadata;
use super::contents::{Contents, Stored};
use super::inputs::{Inputs, join};
use super::options::{DataSetOptions, PackedDataSet, PackedVariable};
use super::targets::{Way, Wishes};
use super::variable::Job;
use crate::error::{At, Result, bad};
use crate::files::claim::Claim;
use crate::files::destination::Destination;
use crate::pack::findings::on_packed_input;
use crate::pack::options::NO_TARGET;
use crate::pack::plan::FIXED_BYTES;
use crate::packed::description::EXACT;
use crate::packed::manifest::{GroupNote, Manifest, VariableNote};
use crate::read::common::attributes::Typed;
use crate::read::meaning::index::Index;
use crate::read::meaning::outline::{Group, SetOutline, Variable};
use crate::read::sets::data_set::{About, DataSet, Held, Named};
use crate::read::sets::files::FileSet;
use crate::read::sets::joined::Joined;
use crate::write::set::zarr::{refused_attributes, write_held};

/// The entries in a chunk of a variable that is copied: about so many if it grows, and at most so many.
const GROWING_CHUNK_ENTRIES: usize = 1 << 12;
const MOST_CHUNK_ENTRIES: usize = 1 << 20;
/// What describes a variable in the store, and in each input.
const BYTES_OF_VARIABLE: u64 = 24 << 10;
const BYTES_OF_SHARE: u64 = 4 << 10;
/// The copies of a variable's values while it is copied, and what a text takes beside its letters.
const COPIES: usize = 3;
const BYTES_OF_TEXT: usize = 64;

/// A variable that is written with Zarr's own codecs.
struct Copy<'a> {
    variable: &'a Variable,
    chunks: Vec<usize>,
    later_target: Option<Target>,
}

struct SetPacking<'a> {
    joined: &'a Joined<'a>,
    /// The store that is appended to.
    existing: Option<&'a Contents>,
    jobs: Vec<Job<'a>>,
    copies: Vec<Copy<'a>>,
    /// The variables of that store whose earlier values are written again, in other terms or with another codec.
    rewritten: Vec<&'a str>,
    /// Whether any variable of it changes in more than its length.
    is_rebuilt: bool,
}

fn check_chunk_names(outline: &SetOutline, options: &DataSetOptions) -> Result<()> {
    let mut names: Vec<String> = outline.variables.iter().flat_map(|variable| variable.dimensions.clone()).collect();
    names.sort_unstable();
    names.dedup();
    for (axis, _) in options.chunks_by_axis.iter().filter(|pair| matches!(pair.0, Axis::Name(_))) {
        Axes { count: names.len(), names: &names }.find("chunks", axis)?;
    }
    Ok(())
}

/// The memory that describes so many variables.
fn describing_bytes(parts: &[Named<'_>]) -> u64 {
    let counts = parts.iter().map(|part| part.1.outline().variables.len() as u64);
    BYTES_OF_VARIABLE * counts.clone().next().unwrap_or(0) + BYTES_OF_SHARE * counts.sum::<u64>()
}

fn note_of(variable: &Variable) -> VariableNote {
    VariableNote {
        name: variable.name.clone(),
        shape: variable.shape.clone(),
        types: Typed::from(variable.attributes.clone()).types,
        attributes: refused_attributes(variable),
        packed: None,
        empty_chunks: None,
        later_target: None,
        has_default_fill: variable.default_fill().is_some(),
    }
}

impl<'a> SetPacking<'a> {
    /// One that grows keeps the chunks that it has.
    fn plan_copy(&self, variable: &'a Variable, later_target: Option<Target>, memory: u64) -> Result<Copy<'a>> {
        let size = variable.dtype().map_or(BYTES_OF_TEXT, |dtype| dtype.size());
        let needed = FIXED_BYTES.saturating_add(variable.shape.volume().saturating_mul(COPIES * size) as u64);
        if needed > memory {
            return Err(Error::Memory { needed, limit: memory }.into());
        }
        let mut lens = variable.lens();
        let axis = self.joined.axis(variable);
        if let Some(axis) = axis {
            lens[axis] = lens[axis].max(GROWING_CHUNK_ENTRIES / lens.around(axis).fibres().max(1));
        }
        let is_sound =
            |chunks: &[usize]| chunks.len() == lens.len() && (1..=MOST_CHUNK_ENTRIES).contains(&chunks.volume());
        let chunks = match self.existing.and_then(|store| store.stored(variable)) {
            Some(Stored::Copied(chunks)) if is_sound(chunks) => chunks.clone(),
            _ => lens.block_shape(&vec![1; lens.len()], MOST_CHUNK_ENTRIES),
        };
        Ok(Copy { variable, chunks, later_target: later_target.filter(|_| axis.is_some()) })
    }

    /// Plans all variables, or for an append those that grow.
    fn plan(&mut self, wishes: &Wishes, options: &DataSetOptions, memory: u64) -> Result<()> {
        let joined = self.joined;
        let store = self.existing;
        check_chunk_names(joined.outline(), options)?;
        let earlier = store.map(|store| Index::of(&store.outline));
        for variable in joined.outline().variables.iter().filter(|own| store.is_none() || joined.axis(own).is_some()) {
            let stored = store.and_then(|store| store.stored(variable));
            let before = earlier.as_ref().and_then(|earlier| earlier.get(&variable.name));
            let has_new_terms =
                before.is_some_and(|before| before.kind != variable.kind || before.attributes != variable.attributes);
            let stays = match wishes.way(variable, store) {
                Way::Coded(target) => {
                    let existing = store.and_then(|store| store.packed(variable));
                    self.jobs.push(Job::plan(joined, variable, target, existing, options, memory).about(variable)?);
                    existing.is_some()
                }
                Way::Copied(later_target) => {
                    let copy = self.plan_copy(variable, later_target, memory)?;
                    let has_same_chunks = matches!(stored, Some(Stored::Copied(chunks)) if *chunks == copy.chunks);
                    self.copies.push(copy);
                    has_same_chunks && !has_new_terms
                }
            };
            if store.is_some() && !stays {
                self.rewritten.push(&variable.name);
            }
            self.is_rebuilt |= has_new_terms || !self.rewritten.is_empty();
        }
        Ok(())
    }

    /// Writes the chunks, and returns what the manifest is to note of those variables.
    fn write(
        &mut self,
        destination: &Destination<'_>,
        metadata: &mut Metadata,
        backend: &dyn TensorOps<f64>,
        monitor: &dyn Monitor,
    ) -> Result<HashMap<&'a str, VariableNote>> {
        let mut notes = HashMap::new();
        for &Copy { variable, ref chunks, later_target } in &self.copies {
            let values = Held::read(self.joined, variable).about(variable)?;
            let (array, empty_chunks) = write_held(&destination.folder, variable, chunks, &values)?;
            metadata.set(&variable.name, array);
            notes.insert(
                &variable.name[..],
                VariableNote { empty_chunks: Some(empty_chunks), later_target, ..note_of(variable) },
            );
        }
        let total = self.jobs.iter().map(Job::entries).sum::<usize>() as u64;
        let mut done = 0;
        monitor.progress(1, 0, Some(total));
        for job in &mut self.jobs {
            let variable = job.variable;
            let mut advance = |entries: usize| {
                done += entries as u64;
                monitor.progress(1, done, Some(total));
            };
            job.run(self.joined, destination, backend, monitor, &mut advance).about(variable)?;
            metadata.set(&variable.name, job.metadata());
            notes.insert(
                &variable.name[..],
                VariableNote { packed: Some(job.description.clone()), ..note_of(variable) },
            );
        }
        if monitor.is_interrupted() { Err(Error::Interrupted.into()) } else { Ok(notes) }
    }

    /// A variable that another program added has no note, unless it was written here.
    fn manifest(&self, mut written: HashMap<&str, VariableNote>, options: &DataSetOptions) -> Manifest {
        let earlier = self.existing.map(|store| &store.manifest);
        let of_group = |group: &Group| GroupNote {
            name: group.name.clone(),
            dimensions: group.dimensions.clone(),
            types: Typed::from(group.attributes.clone()).types,
        };
        let of_variable = |variable: &Variable| {
            written.remove(variable.name.as_str()).or_else(|| self.existing?.note(variable).cloned())
        };
        Manifest {
            settled: false,
            along: self.joined.along.clone(),
            picked: earlier.map_or(!options.variables.is_empty(), |earlier| earlier.picked),
            excluded: earlier.map_or(&options.excluded, |earlier| &earlier.excluded).clone(),
            groups: self.joined.outline().groups.iter().map(of_group).collect(),
            variables: self.joined.outline().variables.iter().filter_map(of_variable).collect(),
        }
    }

    /// On the values of the variables, and on inputs that had an error already.
    fn notes(&self) -> Vec<String> {
        let of_jobs =
            self.jobs.iter().flat_map(|job| job.notes.iter().map(|note| format!("{}: {note}", job.variable.name)));
        let is_lossy_again = |set: &dyn DataSet| {
            self.jobs
                .iter()
                .any(|job| job.description.target() != EXACT && set.outline().lossy.contains(&job.variable.name))
        };
        let mut inputs = self.joined.parts.iter().skip(usize::from(self.existing.is_some()));
        let repacked = inputs.find(|(_, set)| is_lossy_again(&**set)).map(|(name, _)| on_packed_input(name));
        of_jobs.chain(repacked).collect()
    }

    /// Writes everything and commits it.
    fn finish(
        &mut self,
        destination: &mut Destination<'_>,
        options: &DataSetOptions,
        backend: &dyn TensorOps<f64>,
        monitor: &dyn Monitor,
    ) -> Result<PackedDataSet> {
        let mut metadata = match self.existing {
            Some(store) => Metadata::read(destination.earlier_folder(), &store.outline)?,
            None => Metadata::new(self.joined.outline()),
        };
        if self.is_rebuilt {
            destination.rebuild_without(&self.rewritten)?;
        }
        let written = self.write(destination, &mut metadata, backend, monitor)?;
        let manifest = self.manifest(written, options);
        let packed = |note: &VariableNote| PackedVariable {
            name: note.name.clone(),
            shape: note.shape.clone(),
            accuracy: note.packed.as_ref().filter(|packed| packed.is_lossy()).map(|packed| packed.accuracy),
        };
        let variables = manifest.variables.iter().map(packed).collect();
        let mut notes = self.notes();
        notes.extend(metadata.commit(destination, manifest)?);
        Ok(PackedDataSet { variables, notes })
    }
}

/// Packs data sets that follow each other in time into a Zarr group, whole or not at all.
pub fn pack_set(
    claim: &Claim,
    append: bool,
    mut parts: Vec<Named<'_>>,
    backend: &dyn TensorOps<f64>,
    options: &DataSetOptions,
    monitor: &dyn Monitor,
) -> Result<PackedDataSet> {
    let path = claim.path.as_path();
    let mut destination = Destination::inspect(claim, append)?;
    let one_array = || Err(bad("it holds one array, so a data set cannot be appended to it")).at(path);
    let existing = destination.appends.then(|| Contents::read(path)?.map_or_else(one_array, Ok)).transpose()?;
    if parts.is_empty() {
        return Err(invalid("there is no input").into());
    }
    if existing.is_some() {
        parts.splice(0..0, FileSet::open_all(&[path])?.unwrap_or_default());
    } else if !options.has_target() {
        return Err(invalid(NO_TARGET).into());
    }
    let limit = memory_limit(options.memory);
    let describing = describing_bytes(&parts);
    let beside_descriptions = |error: crate::error::Error| match error {
        crate::error::Error::Stream(Error::Memory { needed, .. }) => {
            Error::Memory { needed: needed.saturating_add(describing), limit }.into()
        }
        other => other,
    };
    if FIXED_BYTES + describing > limit {
        return Err(Error::Memory { needed: FIXED_BYTES + describing, limit }.into());
    }

    let Inputs { joined, wishes, mut notes } = join(parts, existing.as_ref(), append, options)?;
    if existing.is_none() {
        notes.extend(wishes.note_on_integers(joined.outline(), options));
    }
    let existing = existing.as_ref();
    let mut run = SetPacking {
        joined: &joined,
        existing,
        jobs: Vec::new(),
        copies: Vec::new(),
        rewritten: Vec::new(),
        is_rebuilt: false,
    };
    run.plan(&wishes, options, limit - describing).map_err(beside_descriptions)?;

    destination.start(false)?;
    let mut packed = run.finish(&mut destination, options, backend, monitor).inspect_err(|_| destination.discard())?;
    packed.notes.splice(0..0, notes);
    Ok(packed)
}
