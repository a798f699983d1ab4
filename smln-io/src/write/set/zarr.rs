//! Zarr 3 groups as xarray reads them, and their arrays in Zarr's own codecs.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Map, Value, json};
use smln_core::internal::{Grid, Parallel};
use smln_stream::{Dtype, Region};

use super::selected::Selected;
use crate::boxes::copy_overlap;
use crate::error::{At, Result};
use crate::files::atomic::{commit_file, put};
use crate::files::claim::Claim;
use crate::files::destination::Destination;
use crate::packed::copied::{compress, gzip_codec};
use crate::packed::description::{chunk_grid, chunk_key, chunk_keys};
use crate::read::common::attributes::{Attribute, Typed};
use crate::read::common::json::{bare_word, to_strict_text};
use crate::read::common::values::count_differing;
use crate::read::meaning::outline::{Group, Variable, VariableKind};
use crate::read::sets::data_set::Held;

/// The entries in a chunk of an exported array, and the most chunks that are compressed at once.
const CHUNK_ENTRIES: usize = 1 << 19;
const MOST_AT_ONCE: usize = 8;

/// The metadata of the arrays and groups below the root, as text and by their names.
pub type Nodes = BTreeMap<String, String>;

pub fn group_metadata(group: &Group) -> Value {
    json!({"zarr_format": 3, "node_type": "group", "attributes": Typed::from(group.attributes.clone()).values})
}

/// xarray wants a float's `_FillValue` as its bytes in Base64. It refuses that of text, and one that integers lack.
fn fill_attribute(variable: &Variable) -> Option<Value> {
    let fill = variable.attributes.get("_FillValue")?;
    let dtype = variable.dtype()?;
    let [number] = fill.numbers()?.0[..] else { return None };
    Some(if dtype.is_float() { STANDARD.encode(number.to_le_bytes()).into() } else { fill.cast(dtype)?.to_json() })
}

/// The attributes that [`array_metadata`] leaves out.
pub fn refused_attributes(variable: &Variable) -> Map<String, Value> {
    let fill = variable.attributes.get("_FillValue").filter(|_| fill_attribute(variable).is_none());
    fill.map(|fill| ("_FillValue".into(), Attribute::to_json(fill))).into_iter().collect()
}

pub fn array_metadata(variable: &Variable, chunks: &[usize], codecs: Value) -> Value {
    let mut attributes = Typed::from(variable.attributes.clone()).values;
    match fill_attribute(variable) {
        Some(fill) => attributes.insert("_FillValue".into(), fill),
        None => attributes.shift_remove("_FillValue"),
    };
    let (data_type, fill_value) = match variable.kind {
        VariableKind::Numbers(Dtype::Bool) => (json!("bool"), json!(false)),
        VariableKind::Numbers(dtype) if dtype.is_float() => (json!(dtype), json!("NaN")),
        VariableKind::Numbers(dtype) => (json!(dtype), fill_attribute(variable).unwrap_or(json!(0))),
        VariableKind::Characters(len) => {
            (json!({"name": "null_terminated_bytes", "configuration": {"length_bytes": len}}), json!(""))
        }
        _ => (json!("string"), json!("")),
    };
    json!({
        "zarr_format": 3,
        "node_type": "array",
        "shape": variable.shape,
        "data_type": data_type,
        "chunk_grid": chunk_grid(&chunks[..variable.shape.len()]),
        "chunk_key_encoding": chunk_keys(),
        "fill_value": fill_value,
        "codecs": codecs,
        "attributes": attributes,
        "dimension_names": variable.dimensions,
    })
}

fn serializer(kind: &VariableKind) -> Value {
    match kind {
        VariableKind::Text => json!({"name": "vlen-utf8", "configuration": {}}),
        _ => json!({"name": "bytes", "configuration": {"endian": "little"}}),
    }
}

/// The bytes of the `fill_value` that [`array_metadata`] gives a variable of numbers.
fn zarr_fill(variable: &Variable, dtype: Dtype) -> Vec<u8> {
    let declared =
        variable.attributes.get("_FillValue").filter(|_| fill_attribute(variable).is_some() && dtype != Dtype::Bool);
    let fill = if dtype.is_float() {
        Some(Attribute::of(&[f64::NAN], dtype))
    } else {
        declared.and_then(|fill| fill.cast(dtype))
    };
    if let Some(Attribute::Numbers(bytes, _)) = fill { bytes } else { vec![0; dtype.size()] }
}

/// The bytes of a whole chunk, padded with the fill value.
fn serialize(variable: &Variable, values: &Held, cell: &Region) -> Vec<u8> {
    let lens = variable.lens();
    let whole = Region::new(vec![0; lens.len()], lens.clone());
    let part = lens.block_at(cell.start(), cell.shape());
    let gather = |fill: &[u8], values: &[u8]| {
        let mut bytes = fill.repeat(cell.entries());
        copy_overlap(fill.len(), &part, &whole, values, cell, &mut bytes);
        bytes
    };
    match (values, &variable.kind) {
        (Held::Numbers(bytes), _) => gather(&zarr_fill(variable, variable.dtype().unwrap_or(Dtype::Uint8)), bytes),
        (Held::Strings(strings), VariableKind::Characters(len)) => gather(&vec![0; *len], &strings.concat()),
        (Held::Strings(strings), _) => {
            let mut bytes = (cell.entries() as u32).to_le_bytes().to_vec();
            let strides = lens.strides();
            for at in 0..cell.entries() {
                let index: Vec<usize> =
                    cell.shape().unravel(at).iter().zip(cell.start()).map(|(at, first)| at + first).collect();
                let is_inside = index.iter().zip(&lens).all(|(at, len)| at < len);
                let text = if is_inside {
                    &strings[index.iter().zip(&strides).map(|(at, stride)| at * stride).sum::<usize>()][..]
                } else {
                    &[]
                };
                bytes.extend((text.len() as u32).to_le_bytes());
                bytes.extend(text);
            }
            bytes
        }
    }
}

fn chunk_path(folder: &Path, variable: &Variable, corner: &[usize], chunks: &[usize]) -> PathBuf {
    folder.join(&variable.name).join(chunk_key(&corner[..variable.shape.len()], chunks))
}

/// Whether a chunk has only Zarr's fill value.
fn is_empty(variable: &Variable, chunk: &[u8]) -> bool {
    match variable.kind {
        VariableKind::Numbers(dtype) => {
            count_differing(dtype, chunk, &zarr_fill(variable, dtype).repeat(chunk.len() / dtype.size())) == 0
        }
        VariableKind::Characters(_) => chunk.iter().all(|&byte| byte == 0),
        _ => chunk.iter().skip(size_of::<u32>()).all(|&byte| byte == 0),
    }
}

fn copied_metadata(variable: &Variable, chunks: &[usize]) -> Value {
    array_metadata(variable, chunks, json!([serializer(&variable.kind), gzip_codec()]))
}

fn write_chunk(folder: &Path, variable: &Variable, chunks: &[usize], tile: &Region, bytes: &[u8]) -> Result<()> {
    let path = chunk_path(folder, variable, tile.start(), chunks);
    put(&path, &compress(bytes, tile.shape()).at(&path)?)
}

/// Writes a variable that is in memory, and returns its metadata and the numbers of its chunks that have only the
/// fill value. A scalar's chunk has one axis.
pub fn write_held(folder: &Path, variable: &Variable, chunks: &[usize], values: &Held) -> Result<(Value, Vec<usize>)> {
    let mut empty = Vec::new();
    for (number, tile) in variable.lens().tiles(chunks).enumerate() {
        let bytes = serialize(variable, values, &Region::new(tile.start().to_vec(), chunks.to_vec()));
        if is_empty(variable, &bytes) {
            empty.push(number);
        }
        write_chunk(folder, variable, chunks, &tile, &bytes)?;
    }
    Ok((copied_metadata(variable, chunks), empty))
}

/// Takes values in C order, for chunks that follow each other in that order.
struct ChunkStream<'a> {
    folder: &'a Path,
    variable: &'a Variable,
    chunks: &'a [usize],
    fill: Vec<u8>,
    tiles: &'a mut dyn Iterator<Item = Region>,
    /// The chunks that wait to be compressed together. The last may lack values.
    waiting: Vec<(Region, Vec<u8>)>,
}

impl ChunkStream<'_> {
    fn write_waiting(&mut self) -> Result<()> {
        let Self { folder, variable, chunks, ref fill, .. } = *self;
        let write = |(tile, mut bytes): (Region, Vec<u8>)| {
            bytes.extend(fill.repeat(chunks.volume() - tile.entries()));
            write_chunk(folder, variable, chunks, &tile, &bytes)
        };
        std::mem::take(&mut self.waiting).into_iter().map_parallel(write).into_iter().collect()
    }
}

impl Write for ChunkStream<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let size = self.fill.len();
        if self.waiting.last().is_none_or(|(tile, held)| held.len() == tile.entries() * size) {
            if self.waiting.len() >= rayon::current_num_threads().min(MOST_AT_ONCE) {
                self.write_waiting().map_err(io::Error::other)?;
            }
            self.waiting.extend(self.tiles.next().map(|tile| (tile, Vec::new())));
        }
        let Some((tile, held)) = self.waiting.last_mut() else { return Ok(0) };
        let taken = bytes.len().min(tile.entries() * size - held.len());
        held.extend(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_variable(folder: &Path, variable: &Variable, selected: &Selected<'_>) -> Result<Value> {
    let lens = variable.lens();
    let chunks = lens.block_shape(&vec![1; lens.len()], CHUNK_ENTRIES);
    let Some(dtype) = variable.dtype() else {
        return Ok(write_held(folder, variable, &chunks, &Held::Strings(selected.strings(variable)?))?.0);
    };
    if lens.volume() > 0 {
        let tiles = &mut lens.tiles(&chunks);
        let fill = zarr_fill(variable, dtype);
        let mut stream = ChunkStream { folder, variable, chunks: &chunks, fill, tiles, waiting: Vec::new() };
        selected.with_numbers(variable, &mut |part| part.write_in_order(folder, dtype, &mut stream))?;
        stream.write_waiting()?;
    }
    Ok(copied_metadata(variable, &chunks))
}

pub fn write_node(folder: &Path, name: &str, metadata: &str) -> Result<()> {
    put(&folder.join(name).join("zarr.json"), metadata.as_bytes())
}

/// Writes the root's metadata with a copy of all the others', which zarr-python reads in their place.
pub fn write_root(folder: &Path, root: &str, nodes: &Nodes) -> Result<()> {
    // As text, since the values of thousands of arrays would take many times the memory.
    let members: Vec<String> = nodes.iter().map(|(name, metadata)| format!("{}:{metadata}", json!(name))).collect();
    let others = format!(r#"{{"kind":"inline","must_understand":false,"metadata":{{{}}}}}"#, members.join(","));
    let text = format!(r#"{},"consolidated_metadata":{others}}}"#, root.strip_suffix('}').unwrap_or(root));
    commit_file(&folder.join("zarr.json"), text.as_bytes())
}

/// As strict JSON. NaN is missing in any case, and as text it would make xarray fail.
fn exported_text(mut metadata: Value) -> String {
    if let Some(attributes) = metadata["attributes"].as_object_mut()
        && let Some(missing) = attributes.get_mut("missing_value")
    {
        if let Some(list) = missing.as_array_mut() {
            list.retain(|value| bare_word(value).is_none());
        }
        if bare_word(missing).is_some() || *missing == json!([]) {
            attributes.shift_remove("missing_value");
        }
    }
    to_strict_text(&metadata)
}

pub(super) fn write(path: &Path, selected: &Selected<'_>) -> Result<()> {
    let claim = Claim::new(path)?;
    let mut destination = Destination::inspect(&claim, false)?;
    destination.start(false)?;
    let folder = &destination.folder;
    let outline = &selected.outline;
    let build = || {
        let mut nodes: Nodes =
            outline.groups.iter().map(|group| (group.name.clone(), exported_text(group_metadata(group)))).collect();
        for variable in &outline.variables {
            nodes.insert(variable.name.clone(), exported_text(write_variable(folder, variable, selected)?));
        }
        let root = nodes.remove("").unwrap_or_else(|| exported_text(group_metadata(&Group::default())));
        for (name, metadata) in &nodes {
            write_node(folder, name, metadata)?;
        }
        write_root(folder, &root, &nodes)?;
        destination.finish().map(drop)
    };
    build().inspect_err(|_| destination.discard())
}
