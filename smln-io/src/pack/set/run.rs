//! Packs a data set: plans every variable, writes them beside the store, and then puts them in place.

use serde::Deserialize;
use serde_json::json;
use smln_core::TensorOps;
use smln_core::internal::Grid;
use smln_stream::Monitor;
use smln_stream::internal::{Axes, Axis, invalid, memory_limit};

use super::contents::Contents;
use super::inputs::join;
use super::request::SetRequest;
use super::roles::{EXACT, targets};
use super::variable::Job;
use crate::error::{At, Result, bad};
use crate::files::claim::Claim;
use crate::files::destination::Destination;
use crate::pack::options::OTHER_TARGET;
use crate::packed::manifest::{self, GroupNote, Manifest, VariableNote};
use crate::read::common::attributes::Typed;
use crate::read::common::json::parse;
use crate::read::meaning::outline::{Group, Outline, Variable};
use crate::read::sets::data_set::{About, DataSet, Held, Named};
use crate::read::sets::joined::Joined;
use crate::write::set::zarr::{Nodes, group_metadata, refused_attributes, write_held, write_nodes, write_root};

/// The entries in a chunk of a variable that is copied: about the first if it grows, and at most the second.
const COPIED_ENTRIES: (usize, usize) = (1 << 12, 1 << 20);

struct Run<'a> {
    joined: &'a Joined<'a>,
    destination: Destination<'a>,
    /// The store that is appended to.
    existing: Option<Contents>,
    nodes: Nodes,
    notes: Vec<String>,
}

fn check_chunk_names(outline: &Outline, request: &SetRequest) -> Result<()> {
    let mut names: Vec<String> = outline.variables.iter().flat_map(|variable| variable.dimensions.clone()).collect();
    names.sort_unstable();
    names.dedup();
    for (axis, _) in request.chunks_by_axis.iter().filter(|pair| matches!(pair.0, Axis::Name(_))) {
        Axes { count: names.len(), names: &names }.find("chunks", axis)?;
    }
    Ok(())
}

impl<'a> Run<'a> {
    /// The variables that are written: all, or for an append those that grow.
    fn written(&self) -> impl Iterator<Item = &'a Variable> {
        let (joined, is_new) = (self.joined, self.existing.is_none());
        joined.outline().variables.iter().filter(move |variable| is_new || joined.axis(variable).is_some())
    }

    fn plan(&mut self, request: &SetRequest) -> Result<Vec<Job<'a>>> {
        check_chunk_names(self.joined.outline(), request)?;
        let (targets, memory, mut jobs) =
            (targets(self.joined.outline(), request)?, memory_limit(request.memory), Vec::new());
        for variable in self.written().collect::<Vec<_>>() {
            let (wanted, name) = (targets.get(&variable.name).copied(), &variable.name);
            let note = self.existing.as_ref().map(|store| {
                store
                    .manifest
                    .variable(name)
                    .ok_or_else(|| invalid(format!("`smln pack` did not write the store's variable {name}")))
            });
            // A variable stays in the codec that it started in.
            let (target, existing) = match (note.transpose()?.map(|note| note.packed.as_ref()), wanted) {
                (Some(None), _) | (None, None) => continue,
                (None, Some(target)) => (target, None),
                (Some(Some(existing)), wanted) => (wanted.unwrap_or(EXACT), Some(existing)),
            };
            let mut job = Job::plan(self.joined, variable, (target, existing), request, memory).about(variable)?;
            self.notes.extend(job.description.add_target(target).then(|| format!("{name}: {OTHER_TARGET}")));
            jobs.push(job);
        }
        Ok(jobs)
    }

    /// The metadata that the store has so far.
    fn read_nodes(&mut self) -> Result<()> {
        let outline = self.joined.outline();
        for name in outline
            .groups
            .iter()
            .map(|group| &group.name)
            .chain(outline.variables.iter().map(|variable| &variable.name))
        {
            let path = self.destination.earlier_folder().join(name).join("zarr.json");
            let metadata = std::fs::read(&path).and_then(|bytes| parse(&bytes).map_err(bad)).at(&path)?;
            self.nodes.insert(name.clone(), metadata);
        }
        Ok(())
    }

    /// A variable that grows is written again whole, in the chunks that it has.
    fn copy(&mut self, variable: &Variable) -> Result<()> {
        let mut lens = variable.lens();
        if let Some(axis) = self.joined.axis(variable) {
            lens[axis] = lens[axis].max(COPIED_ENTRIES.0 / lens.around(axis).fibres().max(1));
        }
        let earlier = self.nodes.get(&variable.name).map(|array| &array["chunk_grid"]["configuration"]["chunk_shape"]);
        let earlier = earlier
            .and_then(|chunks| Vec::<usize>::deserialize(chunks).ok())
            .filter(|chunks| chunks.len() == lens.len() && !chunks.contains(&0));
        let chunks = earlier.unwrap_or_else(|| lens.block_shape(&vec![1; lens.len()], COPIED_ENTRIES.1));
        let metadata = write_held(&self.destination.folder, variable, &chunks, &Held::read(self.joined, variable)?)?;
        self.nodes.insert(variable.name.clone(), metadata);
        Ok(())
    }

    fn write(&mut self, jobs: &mut [Job<'_>], backend: &dyn TensorOps<f64>, monitor: &dyn Monitor) -> Result<()> {
        if self.existing.is_some() {
            self.read_nodes()?;
        } else {
            self.nodes
                .extend(self.joined.outline().groups.iter().map(|group| (group.name.clone(), group_metadata(group))));
        }
        for variable in self
            .written()
            .filter(|variable| jobs.iter().all(|job| job.variable.name != variable.name))
            .collect::<Vec<_>>()
        {
            self.copy(variable).about(variable)?;
        }
        let (total, mut done) = (jobs.iter().map(Job::entries).sum::<usize>() as u64, 0);
        monitor.progress(1, 0, Some(total));
        for job in jobs {
            let mut advance = |entries: usize| {
                done += entries as u64;
                monitor.progress(1, done, Some(total));
            };
            job.run(self.joined, &self.destination, (backend, monitor), &mut advance).about(job.variable)?;
            self.nodes.insert(job.variable.name.clone(), job.metadata());
        }
        if monitor.is_interrupted() { Err(smln_stream::Error::Interrupted.into()) } else { Ok(()) }
    }

    fn manifest(&self, jobs: &[Job<'_>], request: &SetRequest) -> Manifest {
        let earlier = self.existing.as_ref().map(|store| &store.manifest);
        let of_group = |group: &Group| GroupNote {
            name: group.name.clone(),
            dimensions: group.dimensions.clone(),
            types: Typed::from(group.attributes.clone()).types,
        };
        let of_variable = |variable: &Variable| {
            let written = jobs.iter().find(|job| job.variable.name == variable.name).map(|job| job.description.clone());
            VariableNote {
                name: variable.name.clone(),
                shape: variable.shape.clone(),
                types: Typed::from(variable.attributes.clone()).types,
                attributes: refused_attributes(variable),
                packed: written.or_else(|| earlier?.variable(&variable.name)?.packed.clone()),
            }
        };
        Manifest {
            settled: false,
            along: self.joined.along.clone(),
            picked: earlier.map_or(!request.variables.is_empty(), |earlier| earlier.picked),
            groups: self.joined.outline().groups.iter().map(of_group).collect(),
            variables: self.joined.outline().variables.iter().map(of_variable).collect(),
        }
    }

    fn write_root(&mut self, manifest: &Manifest) -> Result<()> {
        self.nodes.entry(String::new()).or_default()["attributes"][manifest::KEY] = json!(manifest);
        write_root(&self.destination.folder, &self.nodes)
    }

    /// Writes each array's own metadata, and then a root that says so.
    fn settle(&mut self, mut manifest: Manifest) -> Result<()> {
        write_nodes(&self.destination.folder, &self.nodes)?;
        manifest.settled = true;
        self.write_root(&manifest)
    }

    /// The new chunks only add to the old ones, so the store is as it was until its root is written. Once that is, the
    /// append has succeeded.
    fn commit(&mut self, manifest: Manifest) -> Result<()> {
        self.destination.merge()?;
        if !self.destination.appends_in_place() {
            self.settle(manifest)?;
            self.notes.extend(self.destination.finish()?);
            return Ok(());
        }
        self.write_root(&manifest)?;
        if let Err(error) = self.settle(manifest) {
            self.notes.push(format!(
                "the append succeeded, but a reader that ignores consolidated metadata may not see it until the next \
                 one: {error}"
            ));
        }
        Ok(())
    }
}

/// Packs data sets that follow each other in time into a Zarr group, whole or not at all. It returns notes.
pub fn pack_set(
    claim: &Claim,
    append: bool,
    parts: Vec<Named<'_>>,
    backend: &dyn TensorOps<f64>,
    request: &SetRequest,
    monitor: &dyn Monitor,
) -> Result<Vec<String>> {
    let path = claim.path.as_path();
    let destination = Destination::inspect(claim, append)?;
    let one_array = || Err(bad("it holds one array, so a data set cannot be appended to it")).at(path);
    let existing = destination.appends.then(|| Contents::read(path)?.map_or_else(one_array, Ok)).transpose()?;
    let (joined, notes) = join(parts, existing.as_ref().map(|contents| (path, contents)), request)?;
    let mut run = Run { joined: &joined, destination, existing, nodes: Nodes::new(), notes };
    let mut jobs = run.plan(request)?;

    run.destination.start(false)?;
    let outcome = run.write(&mut jobs, backend, monitor).and_then(|()| run.commit(run.manifest(&jobs, request)));
    outcome.inspect_err(|_| run.destination.discard()).map(|()| run.notes)
}
