//! One array of a Zarr store.

use std::collections::BTreeSet;
use std::io;
use std::path::PathBuf;

use smln_core::internal::Grid;
use smln_stream::{Filled, InMemory, Info, Input, Packing, Region, Source};
use zarrs::array::{Array, ArrayBytes, ArrayShardedExt, ArraySubset, CodecOptions};
use zarrs::storage::ReadableStorageTraits;

use super::damage::{check_copied, check_variables};
use super::decoders;
use super::hierarchy::Hierarchy;
use super::nodes::Node;
use super::packed::PackedSource;
use crate::boxes::overlap;
use crate::error::{At, broken_store, guarded};
use crate::packed::codec;
use crate::packed::description::{Description, NAME};
use crate::read::common::assembly::{Deliver, assemble};
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::chunk_size::{check_chunk, check_shape};
use crate::read::meaning::cf;
use crate::read::options::ReadOptions;
use crate::read::sources::amended::Amended;
use serde_json::Value;
use smln_codec::internal::decoding_bytes;

struct ZarrSource {
    path: PathBuf,
    array: Array<dyn ReadableStorageTraits>,
    info: Info,
}

/// A box in zarrs's form, counted from `origin`.
fn subset(region: &Region, origin: &[usize]) -> ArraySubset {
    let range =
        |(axis, first): (usize, &usize)| (region.start()[axis] - first) as u64..(region.range(axis).end - first) as u64;
    ArraySubset::new_with_ranges(&origin.iter().enumerate().map(range).collect::<Vec<_>>())
}

impl ZarrSource {
    /// Delivers a whole chunk, or the part of a shard that lies in `wanted`.
    fn decode(&self, index: &[u64], wanted: &Region, deliver: Deliver<'_>) -> io::Result<()> {
        let bounds = self.array.chunk_subset(index).map_err(broken_store)?;
        let mut held = Region::new(bounds.start().iter().map(|&first| first as usize).collect(), bounds.shape_usize());
        let values: ArrayBytes<'_> = match overlap(&held, wanted).filter(|_| self.array.is_sharded()) {
            Some(part) => {
                let within = subset(&part, held.start());
                held = part;
                let shard = self.array.partial_decoder(index).map_err(broken_store)?;
                shard.partial_decode(&within, &CodecOptions::default()).map_err(broken_store)?.into_owned()
            }
            None => self.array.retrieve_chunk(index).map_err(broken_store)?,
        };
        let values = values.into_fixed().map_err(broken_store)?;
        if values.len() != held.entries() * self.info.encoding.dtype.size() {
            return Err(broken_store("a chunk is not of the size that its shape needs"));
        }
        deliver(&held, &values);
        Ok(())
    }
}

impl Source for ZarrSource {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let read = || {
            let chunks = self.array.chunks_in_array_subset(&subset(region, &vec![0; region.shape().len()]));
            let chunks = chunks.map_err(broken_store)?.ok_or_else(|| broken_store("its chunks do not cover it"))?;
            let counts = chunks.shape_usize();
            assemble(self.info.encoding.dtype.size(), region, region, bytes, counts.volume(), &|at, deliver| {
                let index: Vec<u64> =
                    counts.unravel(at).iter().zip(chunks.start()).map(|(&step, first)| first + step as u64).collect();
                self.decode(&index, region, deliver)
            })
        };
        Ok(guarded(read).map(|()| Filled::All).at(&self.path)?)
    }
}

/// The folders of what only describes or previews other arrays: coordinates and the like, and a
/// pyramid's labels and smaller levels.
fn auxiliary_folders(nodes: &[Node]) -> BTreeSet<String> {
    let mut folders = BTreeSet::new();
    for node in nodes {
        folders.extend(cf::references(&node.plain_attributes()).map(|name| format!("{}{name}/", node.group())));
        let Some(levels) = node.pyramid().and_then(|pyramid| pyramid["datasets"].as_array()) else { continue };
        let paths = levels.iter().filter_map(|level| level["path"].as_str());
        let mut levels: Vec<String> = paths.map(|path| format!("{}{}/", node.folder, path.trim_matches('/'))).collect();
        let size = |level: &str| {
            let within = nodes.iter().filter(|node| node.folder.starts_with(level));
            within.filter_map(|node| Some(node.shape()?.volume())).max()
        };
        let finest = (0..levels.len()).rev().max_by_key(|&at| size(&levels[at]));
        finest.map(|at| levels.remove(at));
        folders.extend(levels.into_iter().chain([format!("{}labels/", node.folder)]));
    }
    folders
}

fn choose_array<'a>(store: &'a Hierarchy, wanted: Option<&str>) -> io::Result<(String, &'a Node)> {
    let auxiliary = auxiliary_folders(&store.nodes);
    let mut entries = Vec::new();
    for node in store.nodes.iter().filter(|node| node.array.is_some()) {
        let name = store.name(node);
        let shape = node.shape().ok_or_else(|| broken_store(format!("the array {name:?} has no shape")))?;
        let mut entry = Entry::new(name, shape, node.encoding().map(|_| node));
        entry.auxiliary = node.folder.match_indices('/').any(|(end, _)| auxiliary.contains(&node.folder[..=end]));
        entries.push(entry);
    }
    // A store that is one array leaves no choice, whatever its shape.
    let wanted = wanted.or(matches!(&entries[..], [only] if only.name.is_empty()).then_some(""));
    choose(entries, wanted).map(|(name, _, node)| (name, node))
}

/// The stored values of an array of numbers. A scalar gets one axis.
pub fn source(store: &Hierarchy, node: &Node) -> io::Result<Box<dyn Source>> {
    let stored = node.encoding().map_err(broken_store)?;
    let shape = node.shape().unwrap_or_default();
    check_shape(&shape)?;
    check_copied(store, node)?;
    let mut metadata = node.array.clone().unwrap_or_default();
    codec::register();
    decoders::substitute(&mut metadata, &stored);
    let array = store.array(node, &metadata)?;
    if shape.is_empty() {
        let value = array.retrieve_chunk::<ArrayBytes<'_>>(&[]).and_then(|value| Ok(value.into_fixed()?.into_owned()));
        let value = value.map_err(broken_store)?;
        let is_whole = value.len() == stored.dtype.size();
        return if is_whole {
            Ok(Box::new(InMemory::new(Info::new([1], stored.dtype), value)))
        } else {
            Err(broken_store("a scalar has the wrong size"))
        };
    }

    let mut info = Info::new(&shape, stored.dtype);
    let packed = store.description(node);
    info.decodes_chunks = true;
    if !shape.contains(&0) {
        let whole_chunk = || array.chunk_shape(&vec![0; shape.len()]);
        let chunk = array.effective_subchunk_shape().map_or_else(whole_chunk, Ok).map_err(broken_store)?;
        let chunk = info.chunk.insert(chunk.iter().map(|len| len.get() as usize).collect());
        // A packed chunk has no padding.
        if packed.is_some() {
            for (len, &most) in chunk.iter_mut().zip(&shape) {
                *len = most.min(*len);
            }
        }
        check_chunk(chunk, stored.dtype.size())?;
    }
    let path = store.path.clone();
    let folder = node.folder.clone();
    let Some(description) = packed else { return Ok(Box::new(ZarrSource { path, array, info })) };
    info.decoding_bytes = decoding_bytes(stored.dtype, 1) as usize - stored.dtype.size();
    let fill = array.fill_value().as_ne_bytes().to_vec();
    Ok(Box::new(PackedSource { path, store: store.store.clone(), folder, description, fill, info }))
}

/// Whether our coder has left an error in an array, whichever program wrote it.
pub fn is_lossy(store: &Hierarchy, node: &Node) -> bool {
    fn is_exact(target: &Value) -> bool {
        target["max_error"].as_f64() == Some(0.0) && target["max_relative_error"].as_f64().unwrap_or(0.0) == 0.0
    }
    fn has_lossy_codec(codecs: &Value) -> bool {
        let is_lossy = |codec: &Value| codec["name"] == NAME && !is_exact(&codec["configuration"]);
        let mut codecs = codecs.as_array().into_iter().flatten();
        codecs.any(|codec| is_lossy(codec) || has_lossy_codec(&codec["configuration"]["codecs"]))
    }
    match store.description(node).filter(|description| !description.is_changed) {
        Some(description) => description.accuracy.max_error > 0.0,
        None => node.array.as_ref().is_some_and(|array| has_lossy_codec(&array["codecs"])),
    }
}

/// The array that the options name, or the obvious one.
pub fn open(store: &Hierarchy, options: &ReadOptions) -> io::Result<Input<'static>> {
    if options.variable.as_deref().is_none_or(|wanted| store.missing_variables().any(|name| name == wanted)) {
        check_variables(store)?;
    }
    let (name, node) = choose_array(store, options.variable.as_deref())?;
    let source = source(store, node)?;
    let mut info = source.info().clone();
    let attributes = store.attributes(node);
    let units =
        |name: &String| Some(store.at(&format!("{}{name}/", node.group()))?.attributes["units"].as_str()?.into());
    info.labels.variable = (!name.is_empty()).then_some(name);
    info.labels.axis_names = store.axis_names(node, info.shape.lens().len());
    info.labels.axis_units = info.labels.axis_names.iter().map(units).collect();
    cf::add_units(&mut info.labels, &attributes);
    let mut notes = if options.no_unpack { Vec::new() } else { cf::apply(&mut info.encoding, &attributes, None) };
    if let Some(Description { labels, dtype, fill_values, incomplete, .. }) = store.description(node) {
        notes.extend(incomplete.iter().map(|reason| format!("{} is not whole: {reason}", store.path.display())));
        // NetCDF's default fill value is in no attribute, and nor is one that the user named for a data set.
        if !options.no_unpack && !fill_values.is_empty() {
            let missing = &mut info.encoding.packing.get_or_insert_with(|| Packing::none(info.encoding.dtype)).missing;
            missing.retain(|value| !fill_values.contains(value));
            missing.splice(0..0, fill_values);
        }
        if info.labels.variable.is_none() {
            info.labels = labels;
            info.labels.dtype = Some(dtype);
        } else {
            info.labels.fill_value = labels.fill_value;
        }
    }
    info.labels.was_lossy = is_lossy(store, node);
    Ok(Amended::noting(Amended::described(Input::Dense(source), info), notes))
}
