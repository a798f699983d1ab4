//! One array of a Zarr store, which is a folder or a zip archive.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use smln_core::internal::Grid;
use smln_stream::{Filled, Info, Input, Labels, Region, Source};
use zarrs::array::{Array, ArrayBytes, ArrayMetadata, ArrayShardedExt, ArraySubset, CodecOptions};
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::ReadableStorageTraits;

use super::description::Description;
use super::nodes::{Node, Store, broken, folder_nodes, strings, zipped_nodes};
use super::packed::PackedSource;
use super::zipped::ZipStore;
use super::{codec, decoders};
use crate::error::{At, bad, guarded};
use crate::read::common::assembly::{Deliver, assemble};
use crate::read::common::boxes::overlap;
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::cf;
use crate::read::common::chunk_size::check_chunk;
use crate::read::numpy::npz::{Archive, member_names};
use crate::read::options::ReadOptions;

/// The bytes for each entry of a packed chunk that decoding takes at most, beside its values.
const UNPACKING_BYTES: usize = 26;

struct ZarrSource {
    path: PathBuf,
    array: Array<dyn ReadableStorageTraits>,
    info: Info,
    notes: Vec<String>,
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
        let bounds = self.array.chunk_subset(index).map_err(broken)?;
        let mut held = Region::new(bounds.start().iter().map(|&first| first as usize).collect(), bounds.shape_usize());
        let values: ArrayBytes<'_> = match overlap(&held, wanted).filter(|_| self.array.is_sharded()) {
            Some(part) => {
                let within = subset(&part, held.start());
                held = part;
                let shard = self.array.partial_decoder(index).map_err(broken)?;
                shard.partial_decode(&within, &CodecOptions::default()).map_err(broken)?.into_owned()
            }
            None => self.array.retrieve_chunk(index).map_err(broken)?,
        };
        let values = values.into_fixed().map_err(broken)?;
        if values.len() != held.entries() * self.info.encoding.dtype.size() {
            return Err(broken("a chunk is not of the size that its shape needs"));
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
            let chunks = chunks.map_err(broken)?.ok_or_else(|| broken("its chunks do not cover it"))?;
            let counts = chunks.shape_usize();
            assemble(self.info.encoding.dtype.size(), region, (region, bytes), counts.volume(), &|at, deliver| {
                let index: Vec<u64> =
                    counts.unravel(at).iter().zip(chunks.start()).map(|(&step, first)| first + step as u64).collect();
                self.decode(&index, region, deliver)
            })
        };
        Ok(guarded(read).map(|()| Filled::All).at(&self.path)?)
    }

    fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }
}

pub fn open_folder(path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
    let mut nodes = Vec::new();
    folder_nodes(path, "", &mut nodes)?;
    if nodes.is_empty() {
        return Err(bad("it is a folder, and not a Zarr store"));
    }
    open(path, Arc::new(FilesystemStore::new(path).map_err(broken)?), &nodes, options)
}

pub fn open_zipped(path: &Path, archive: Archive, options: &ReadOptions) -> io::Result<Input<'static>> {
    let nodes = zipped_nodes(&member_names(&archive));
    open(path, Arc::new(ZipStore::new(archive, std::fs::File::open(path)?)), &nodes, options)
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

fn choose_array<'a>(nodes: &'a [Node], root: &str, wanted: Option<&str>) -> io::Result<(String, &'a Node)> {
    let auxiliary = auxiliary_folders(nodes);
    let mut entries = Vec::new();
    for node in nodes.iter().filter(|node| node.array.is_some()) {
        let name = node.folder.strip_prefix(root).unwrap_or(&node.folder).trim_end_matches('/');
        let shape = node.shape().ok_or_else(|| broken(format!("the array {name:?} has no shape")))?;
        let mut entry = Entry::new(name, shape, node.encoding().map(|_| node));
        entry.auxiliary = node.folder.match_indices('/').any(|(end, _)| auxiliary.contains(&node.folder[..=end]));
        entries.push(entry);
    }
    // A store that is one array leaves no choice, whatever its shape.
    let wanted = wanted.or(matches!(&entries[..], [only] if only.name.is_empty()).then_some(""));
    choose(entries, wanted).map(|(name, _, node)| (name, node))
}

fn name_axes(labels: &mut Labels, node: &Node, nodes: &[Node], axes: usize) {
    let at = |folder: &str| nodes.iter().find(|other| other.folder == folder);
    let from_pyramid = || {
        let axes = at(node.group())?.pyramid()?["axes"].as_array()?;
        axes.iter().map(|axis| axis["name"].as_str().or(axis.as_str()).map(String::from)).collect()
    };
    let own = node.array.as_ref().and_then(|array| strings(&array["dimension_names"]));
    let names = own.or_else(|| strings(&node.attributes["_ARRAY_DIMENSIONS"])).or_else(from_pyramid);
    let units = |name: &String| Some(at(&format!("{}{name}/", node.group()))?.attributes["units"].as_str()?.into());
    labels.axis_names = names.filter(|names| names.len() == axes).unwrap_or_default();
    labels.axis_units = labels.axis_names.iter().map(units).collect();
}

fn open(path: &Path, store: Store, folders: &[String], options: &ReadOptions) -> io::Result<Input<'static>> {
    let nodes = folders.iter().map(|folder| Node::read(&store, folder)).collect::<io::Result<Vec<_>>>()?;
    // An archive may hold the store in a folder, which is no part of any name.
    let root = folders.iter().min_by_key(|folder| folder.len()).filter(|_| path.is_file()).map_or("", String::as_str);
    let (name, node) = choose_array(&nodes, root, options.variable.as_deref())?;
    let stored = node.encoding().map_err(broken)?;
    let mut metadata = node.array.clone().unwrap_or_default();
    let packed = Description::from_attributes(&node.attributes).ok().flatten().filter(|own| own.describes(&metadata));
    codec::register();
    decoders::substitute(&mut metadata, &stored);
    let metadata = ArrayMetadata::try_from(metadata.to_string().as_str()).map_err(broken)?;
    let array = Array::new_with_metadata(store.clone(), &format!("/{}", node.folder.trim_end_matches('/')), metadata)
        .map_err(|error| {
        bad(format!("{}; if a codec is the cause, save it again with zstd, blosc or gzip", broken(error)))
    })?;

    let shape = node.shape().unwrap_or_default();
    let mut info = Info::new(&shape, stored.dtype);
    info.decodes_chunks = true;
    if !shape.contains(&0) {
        let whole_chunk = || array.chunk_shape(&vec![0; shape.len()]);
        let chunk = array.effective_subchunk_shape().map_or_else(whole_chunk, Ok).map_err(broken)?;
        let chunk = info.chunk.insert(chunk.iter().map(|len| len.get() as usize).collect());
        // A packed chunk has no padding.
        chunk.iter_mut().zip(&shape).filter(|_| packed.is_some()).for_each(|(len, &most)| *len = most.min(*len));
        check_chunk(chunk, stored.dtype.size())?;
    }
    let attributes = node.plain_attributes();
    info.labels.variable = (!name.is_empty()).then_some(name);
    name_axes(&mut info.labels, node, &nodes, shape.len());
    cf::add_units(&mut info.labels, &attributes);
    let mut notes = if options.no_unpack { Vec::new() } else { cf::apply(&mut info.encoding, &attributes, None) };
    let Some(description) = packed else {
        return Ok(Input::dense(ZarrSource { path: path.into(), array, info, notes }));
    };
    notes.extend(description.incomplete.iter().map(|reason| format!("{} is not whole: {reason}", path.display())));
    info.labels = description.labels.clone();
    info.labels.dtype = Some(description.dtype);
    info.decoding_bytes = UNPACKING_BYTES;
    let folder = node.folder.clone();
    Ok(Input::dense(PackedSource { path: path.into(), store, folder, description, info, notes }))
}
