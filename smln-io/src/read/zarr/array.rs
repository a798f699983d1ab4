//! Zarr 2 and 3, as a folder or a zip archive.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;
use smln_stream::{Dtype, Encoding, Filled, Info, Input, Region, Source};
use zarrs::array::{Array, ArrayBytes, ArrayShardedExt, ArraySubset};
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::{ReadableStorageTraits, StoreKey};

use super::decoders;
use super::zipped::ZipStore;
use crate::error::{At, bad, guarded};
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::cf;
use crate::read::common::codecs::check_chunk;
use crate::read::numpy::npy::parse_type;
use crate::read::numpy::npz::{Archive, member_names};
use crate::read::options::ReadOptions;

type Store = Arc<dyn ReadableStorageTraits>;

const METADATA: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];
/// Limits on groups within groups, and on the nodes of a store.
const DEEPEST: usize = 16;
const MOST_NODES: usize = 100_000;

fn broken(error: impl std::fmt::Display) -> io::Error {
    bad(format!("the Zarr store is corrupt or uses a feature that is not read: {error}"))
}

/// The folder of each array or group among a zip archive's members, ending in a slash unless it is the root.
fn zipped_nodes(members: &[String]) -> Vec<String> {
    let folder = |name: &String| METADATA.iter().find_map(|file| name.strip_suffix(file)).map(String::from);
    members
        .iter()
        .filter_map(folder)
        .filter(|folder| (folder.is_empty() || folder.ends_with('/')) && !folder.starts_with("__MACOSX"))
        .collect()
}

/// The same for a folder. The folders of arrays, with their many chunks, are not entered.
fn folder_nodes(root: &Path, prefix: &str, nodes: &mut Vec<String>) -> io::Result<()> {
    let folder = root.join(prefix);
    if !folder.is_dir() || prefix.matches('/').count() > DEEPEST || nodes.len() >= MOST_NODES {
        return Ok(());
    }
    let is_node = METADATA.iter().any(|file| folder.join(file).is_file());
    nodes.extend(is_node.then(|| prefix.into()));
    let modern: Option<Value> =
        std::fs::read(folder.join("zarr.json")).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    // Some writers leave the root group implicit.
    if folder.join(".zgroup").is_file()
        || modern.is_some_and(|node| node["node_type"] == "group")
        || (prefix.is_empty() && !is_node)
    {
        let mut names =
            std::fs::read_dir(&folder)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
        names.sort();
        names
            .iter()
            .filter_map(|name| name.to_str())
            .try_for_each(|name| folder_nodes(root, &format!("{prefix}{name}/"), nodes))?;
    }
    Ok(())
}

fn json(store: &Store, key: &str) -> io::Result<Option<Value>> {
    let Some(bytes) = store.get(&StoreKey::new(key).map_err(broken)?).map_err(broken)? else { return Ok(None) };
    // Python writes NaN and Infinity bare, which JSON lacks.
    let text = String::from_utf8_lossy(&bytes);
    let quoted = || {
        ["NaN", "Infinity", "-Infinity"]
            .iter()
            .fold(text.to_string(), |text, word| text.replace(&format!(" {word}"), &format!(" \"{word}\"")))
    };
    serde_json::from_str(&text)
        .or_else(|_| serde_json::from_str(&quoted()))
        .map(Some)
        .map_err(|error| broken(format!("{key}: {error}")))
}

/// An array's metadata, with its attributes under `attributes` in either version.
fn metadata(store: &Store, node: &str) -> io::Result<Option<Value>> {
    if let Some(modern) = json(store, &format!("{node}zarr.json"))? {
        return Ok((modern["node_type"] == "array").then_some(modern));
    }
    let Some(Value::Object(mut array)) = json(store, &format!("{node}.zarray"))? else { return Ok(None) };
    array.extend(json(store, &format!("{node}.zattrs"))?.map(|attributes| ("attributes".into(), attributes)));
    Ok(Some(array.into()))
}

fn stored_type(metadata: &Value) -> Result<Encoding, String> {
    match (metadata["data_type"].as_str(), metadata["dtype"].as_str()) {
        (Some(name), _) => name
            .parse::<Dtype>()
            .map(Encoding::from)
            .map_err(|_| if name.starts_with("complex") { "complex".into() } else { format!("of type {name}") }),
        (_, Some(code)) => parse_type(code),
        _ => Err("structured".into()),
    }
}

fn strings(list: &Value) -> Option<Vec<String>> {
    list.as_array()?.iter().map(|name| name.as_str().map(String::from)).collect()
}

struct ZarrSource {
    path: PathBuf,
    array: Array<dyn ReadableStorageTraits>,
    info: Info,
    notes: Vec<String>,
}

impl Source for ZarrSource {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let ranges: Vec<_> = (0..region.shape().len())
            .map(|axis| region.range(axis).start as u64..region.range(axis).end as u64)
            .collect();
        let read = || {
            let values: ArrayBytes<'_> =
                self.array.retrieve_array_subset(&ArraySubset::new_with_ranges(&ranges)).map_err(broken)?;
            bytes.copy_from_slice(&values.into_fixed().map_err(broken)?);
            Ok(Filled::All)
        };
        Ok(guarded(read).at(&self.path)?)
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
    open(path, Arc::new(ZipStore((archive, std::fs::File::open(path)?).into())), &nodes, options)
}

fn open(path: &Path, store: Store, nodes: &[String], options: &ReadOptions) -> io::Result<Input<'static>> {
    // An archive may hold the store in a folder, which is no part of any name.
    let root = nodes.iter().min_by_key(|node| node.len()).filter(|_| path.is_file()).map_or("", String::as_str);
    let (mut entries, mut references) = (Vec::new(), String::new());
    for node in nodes {
        let Some(metadata) = metadata(&store, node)? else { continue };
        let shape = serde_json::from_value(metadata["shape"].clone()).map_err(broken)?;
        ["coordinates", "bounds"]
            .iter()
            .filter_map(|name| metadata["attributes"][name].as_str())
            .for_each(|names| references += &format!(" {names}"));
        let name = node.strip_prefix(root).unwrap_or(node).trim_end_matches('/');
        entries.push(Entry::new(name, shape, stored_type(&metadata).map(|dtype| (node, metadata, dtype))));
    }
    entries.iter_mut().for_each(|entry| entry.auxiliary = references.split_whitespace().any(|name| name == entry.name));
    let (name, shape, (node, mut metadata, stored)) = choose(entries, options.variable.as_deref())?;
    let dtype = stored.dtype;
    decoders::substitute(&mut metadata, &stored);
    let attributes = metadata.as_object_mut().and_then(|metadata| metadata.remove("attributes")).unwrap_or_default();
    let parsed = serde_json::from_value(metadata.clone()).map_err(broken)?;
    let array =
        Array::new_with_metadata(store.clone(), &format!("/{}", node.trim_end_matches('/')), parsed).map_err(broken)?;
    let mut info = Info::new(&shape, Encoding::from(dtype));
    if !shape.contains(&0) {
        let chunk = array
            .effective_subchunk_shape()
            .map_or_else(|| array.chunk_shape(&vec![0; shape.len()]), Ok)
            .map_err(broken)?;
        check_chunk(info.chunk.insert(chunk.iter().map(|len| len.get() as usize).collect()), dtype.size())?;
    }
    let names = strings(&metadata["dimension_names"]).or_else(|| strings(&attributes["_ARRAY_DIMENSIONS"]));
    let group = node.trim_end_matches('/').rsplit_once('/').map_or(String::new(), |(group, _)| format!("{group}/"));
    let units = |name: &String| {
        Some(self::metadata(&store, &format!("{group}{name}/")).ok()??["attributes"]["units"].as_str()?.into())
    };
    info.labels.axis_names = names.filter(|names| names.len() == shape.len()).unwrap_or_default();
    info.labels.axis_units = info.labels.axis_names.iter().map(units).collect();
    (info.labels.variable, info.labels.units) =
        ((!name.is_empty()).then_some(name), attributes["units"].as_str().map(String::from));
    // In version 2, xarray keeps `_FillValue` as the array's own fill value.
    let xarray_fill = attributes.get("_ARRAY_DIMENSIONS").map(|_| &metadata["fill_value"]);
    let attribute =
        |name: &str| Some((numbers(attributes.get(name).or(xarray_fill.filter(|_| name == "_FillValue"))?)?, false));
    let notes = if options.unpack { None } else { cf::unapplied_note(attribute) };
    if options.unpack {
        cf::apply(&mut info.encoding, attribute, None, false);
    }
    Ok(Input::dense(ZarrSource { path: path.into(), array, info, notes: notes.into_iter().collect() }))
}

/// An attribute's numbers. In version 3, xarray writes a float's fill value as its bytes in Base64.
fn numbers(value: &Value) -> Option<Vec<f64>> {
    use base64::Engine;
    match value {
        Value::Array(values) => values.iter().map(Value::as_f64).collect(),
        Value::String(text) => Some(vec![f64::from_le_bytes(
            base64::engine::general_purpose::STANDARD.decode(text).ok()?.try_into().ok()?,
        )]),
        other => Some(vec![other.as_f64()?]),
    }
}
