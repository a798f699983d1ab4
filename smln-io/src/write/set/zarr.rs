//! Zarr 3 groups as xarray reads them, and their arrays in Zarr's own codecs.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Map, Value, json};
use smln_core::internal::Grid;
use smln_stream::{Dtype, Region};

use super::selected::Selected;
use crate::boxes::copy_overlap;
use crate::error::{At, Result};
use crate::files::atomic::{commit_file, put};
use crate::files::claim::Claim;
use crate::files::destination::Destination;
use crate::read::common::attributes::{Attribute, Typed};
use crate::read::common::json::to_text;
use crate::read::meaning::outline::{Group, Kind, Variable};
use crate::read::sets::data_set::Held;
use crate::read::zarr::packed::chunk_key;

/// The entries in a chunk of an uncompressed array.
const CHUNK_ENTRIES: usize = 1 << 22;

/// The metadata of arrays and groups, by their names. The root's is empty.
pub type Nodes = BTreeMap<String, Value>;

pub fn group_metadata(group: &Group) -> Value {
    json!({"zarr_format": 3, "node_type": "group", "attributes": Typed::from(group.attributes.clone()).values})
}

/// xarray wants a float's `_FillValue` as its bytes in Base64, and refuses that of text.
fn fill_attribute(variable: &Variable) -> Option<Value> {
    let (fill, dtype) = (variable.attributes.get("_FillValue")?, variable.dtype()?);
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
        Kind::Numbers(Dtype::Bool) => (json!("bool"), json!(false)),
        Kind::Numbers(dtype) if dtype.is_float() => (json!(dtype), json!("NaN")),
        Kind::Numbers(dtype) => (json!(dtype), fill_attribute(variable).unwrap_or(json!(0))),
        Kind::Characters(len) => {
            (json!({"name": "null_terminated_bytes", "configuration": {"length_bytes": len}}), json!(""))
        }
        _ => (json!("string"), json!("")),
    };
    json!({
        "zarr_format": 3,
        "node_type": "array",
        "shape": variable.shape,
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks[..variable.shape.len()]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill_value,
        "codecs": codecs,
        "attributes": attributes,
        "dimension_names": variable.dimensions,
    })
}

fn serializer(kind: &Kind) -> Value {
    match kind {
        Kind::Text => json!({"name": "vlen-utf8", "configuration": {}}),
        _ => json!({"name": "bytes", "configuration": {"endian": "little"}}),
    }
}

/// The bytes of a whole chunk, padded with zeros or empty texts.
fn serialize(variable: &Variable, values: &Held, cell: &Region) -> Vec<u8> {
    let lens = variable.lens();
    let (whole, part) = (Region::new(vec![0; lens.len()], lens.clone()), lens.block_at(cell.start(), cell.shape()));
    let gather = |size: usize, values: &[u8]| {
        let mut bytes = vec![0; cell.entries() * size];
        copy_overlap(size, &part, (&whole, values), (cell, &mut bytes));
        bytes
    };
    match (values, &variable.kind) {
        (Held::Numbers(bytes), _) => gather(bytes.len() / lens.volume(), bytes),
        (Held::Strings(strings), Kind::Characters(len)) => gather(*len, &strings.concat()),
        (Held::Strings(strings), _) => {
            let (mut bytes, strides) = ((cell.entries() as u32).to_le_bytes().to_vec(), lens.strides());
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

fn chunk_path(folder: &Path, variable: &Variable, corner: &[usize], chunks: &[usize]) -> std::path::PathBuf {
    folder.join(&variable.name).join(chunk_key(&corner[..variable.shape.len()], chunks))
}

/// Writes a variable that is in memory, through gzip, and returns its metadata. A scalar's chunk has one axis.
pub fn write_held(folder: &Path, variable: &Variable, chunks: &[usize], values: &Held) -> Result<Value> {
    for tile in variable.lens().tiles(chunks).filter(|tile| tile.entries() > 0) {
        let path = chunk_path(folder, variable, tile.start(), chunks);
        let mut encoder = GzEncoder::new(Vec::new(), Compression::new(6));
        encoder
            .write_all(&serialize(variable, values, &Region::new(tile.start().to_vec(), chunks.to_vec())))
            .at(&path)?;
        put(&path, &encoder.finish().at(&path)?)?;
    }
    Ok(array_metadata(
        variable,
        chunks,
        json!([serializer(&variable.kind), {"name": "gzip", "configuration": {"level": 6}}]),
    ))
}

/// Takes values in C order, for chunks that follow each other in that order.
struct ChunkStream<'a> {
    /// Each chunk's file, and its bytes without padding.
    chunks: &'a mut dyn Iterator<Item = (std::path::PathBuf, usize)>,
    current: Option<(std::path::PathBuf, usize)>,
    bytes: Vec<u8>,
    padded: usize,
}

impl Write for ChunkStream<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some((path, len)) = self.current.take().or_else(|| self.chunks.next()) else { return Ok(0) };
        let taken = bytes.len().min(len - self.bytes.len());
        self.bytes.extend(&bytes[..taken]);
        if self.bytes.len() < len {
            self.current = Some((path, len));
        } else {
            self.bytes.resize(self.padded, 0);
            put(&path, &self.bytes).map_err(io::Error::other)?;
            self.bytes.clear();
        }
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
        return write_held(folder, variable, &chunks, &Held::Strings(selected.strings(variable)?));
    };
    if lens.volume() > 0 {
        let file_of =
            |tile: Region| (chunk_path(folder, variable, tile.start(), &chunks), tile.entries() * dtype.size());
        let files = &mut lens.tiles(&chunks).map(file_of);
        let mut stream =
            ChunkStream { chunks: files, current: None, bytes: Vec::new(), padded: chunks.volume() * dtype.size() };
        selected.with_numbers(variable, &mut |part| part.write_in_order(folder, dtype, &mut stream))?;
    }
    Ok(array_metadata(variable, &chunks, json!([serializer(&variable.kind)])))
}

/// Writes the metadata of all but the root.
pub fn write_nodes(folder: &Path, nodes: &Nodes) -> Result<()> {
    for (name, metadata) in nodes.iter().filter(|(name, _)| !name.is_empty()) {
        put(&folder.join(name).join("zarr.json"), to_text(metadata).as_bytes())?;
    }
    Ok(())
}

/// Writes the root's metadata with a copy of all the others', which zarr-python reads in their place.
pub fn write_root(folder: &Path, nodes: &Nodes) -> Result<()> {
    let mut others = nodes.clone();
    let mut root = others.remove("").unwrap_or_default();
    root["consolidated_metadata"] = json!({"kind": "inline", "must_understand": false, "metadata": others});
    commit_file(&folder.join("zarr.json"), to_text(&root).as_bytes())
}

pub(super) fn write(path: &Path, selected: &Selected<'_>) -> Result<()> {
    let claim = Claim::new(path)?;
    let mut destination = Destination::inspect(&claim, false)?;
    destination.start(false)?;
    let (folder, outline) = (&destination.folder, &selected.outline);
    let build = || {
        let mut nodes: Nodes = outline.groups.iter().map(|group| (group.name.clone(), group_metadata(group))).collect();
        for variable in &outline.variables {
            nodes.insert(variable.name.clone(), write_variable(folder, variable, selected)?);
        }
        write_nodes(folder, &nodes)?;
        write_root(folder, &nodes)?;
        destination.finish().map(drop)
    };
    build().inspect_err(|_| destination.discard())
}
