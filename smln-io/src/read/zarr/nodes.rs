//! The arrays and groups of a Zarr store, and what their metadata says.

use std::io;
use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use serde_json::Value;
use smln_stream::{Dtype, Encoding};
use zarrs::storage::{ReadableStorageTraits, StoreKey};

use crate::error::bad;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::numpy::npy::parse_type;

pub type Store = Arc<dyn ReadableStorageTraits>;

pub const METADATA: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];
/// Limits on groups within groups, and on the nodes of a store.
const DEEPEST: usize = 16;
const MOST_NODES: usize = 100_000;

pub fn broken(error: impl std::fmt::Display) -> io::Error {
    bad(format!("the Zarr store is corrupt or uses a feature that is not read: {error}"))
}

/// The folder of each array or group among a zip archive's members, ending in a slash unless it is the root.
pub fn zipped_nodes(members: &[String]) -> Vec<String> {
    let folder = |name: &String| METADATA.iter().find_map(|file| name.strip_suffix(file)).map(String::from);
    members.iter().filter_map(folder).filter(|folder| folder.is_empty() || folder.ends_with('/')).collect()
}

/// The same for a folder. The folders of arrays, with their many chunks, are not entered.
pub fn folder_nodes(root: &Path, prefix: &str, nodes: &mut Vec<String>) -> io::Result<()> {
    let folder = root.join(prefix);
    if !folder.is_dir() || prefix.matches('/').count() > DEEPEST || nodes.len() >= MOST_NODES {
        return Ok(());
    }
    let is_node = METADATA.iter().any(|file| folder.join(file).is_file());
    nodes.extend(is_node.then(|| prefix.into()));
    let modern: Option<Value> = std::fs::read(folder.join("zarr.json")).ok().and_then(|bytes| parse(&bytes).ok());
    // Some writers leave the root group implicit.
    if folder.join(".zgroup").is_file()
        || modern.is_some_and(|node| node["node_type"] == "group")
        || (prefix.is_empty() && !is_node)
    {
        let mut names =
            std::fs::read_dir(&folder)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
        names.sort_unstable();
        names
            .iter()
            .filter_map(|name| name.to_str())
            .try_for_each(|name| folder_nodes(root, &format!("{prefix}{name}/"), nodes))?;
    }
    Ok(())
}

/// Python writes NaN and Infinity bare, which JSON lacks. This puts those outside strings in quotes.
fn quote_non_finite(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len());
    let (mut rest, mut in_string, mut escaped) = (text, false, false);
    while let Some(letter) = rest.chars().next() {
        if !in_string && let Some(word) = ["NaN", "Infinity", "-Infinity"].iter().find(|word| rest.starts_with(**word))
        {
            quoted += &format!("\"{word}\"");
            rest = &rest[word.len()..];
            continue;
        }
        in_string ^= letter == '"' && !escaped;
        escaped = in_string && letter == '\\' && !escaped;
        quoted.push(letter);
        rest = &rest[letter.len_utf8()..];
    }
    quoted
}

pub fn parse(bytes: &[u8]) -> serde_json::Result<Value> {
    serde_json::from_str(&quote_non_finite(String::from_utf8_lossy(bytes).trim_start_matches('\u{feff}')))
}

fn json(store: &Store, key: &str) -> io::Result<Option<Value>> {
    let Some(bytes) = store.get(&StoreKey::new(key).map_err(broken)?).map_err(broken)? else { return Ok(None) };
    parse(&bytes).map(Some).map_err(|error| broken(format!("{key}: {error}")))
}

pub fn strings(list: &Value) -> Option<Vec<String>> {
    list.as_array()?.iter().map(|name| name.as_str().map(String::from)).collect()
}

/// In version 3, xarray writes a float's fill value as its bytes in Base64.
fn number(value: &Value, may_be_encoded: bool) -> Option<f64> {
    match value.as_str() {
        Some(text @ ("NaN" | "Infinity" | "-Infinity")) => text.parse().ok(),
        Some(text) if may_be_encoded => {
            Some(f64::from_le_bytes(base64::engine::general_purpose::STANDARD.decode(text).ok()?.try_into().ok()?))
        }
        _ => value.as_f64(),
    }
}

fn attribute(name: &str, value: &Value) -> Option<Attribute> {
    let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    let numbers = values.iter().map(|value| number(value, name == "_FillValue")).collect::<Option<Vec<_>>>();
    let dtype = if values.iter().any(Value::is_f64) { Dtype::Float64 } else { Dtype::Int64 };
    numbers.map(|numbers| Attribute::Numbers(numbers, dtype)).or_else(|| Some(Attribute::Text(value.as_str()?.into())))
}

/// An array or a group, in either version.
pub struct Node {
    /// Its folder, ending in a slash unless it is the root.
    pub folder: String,
    /// An array's metadata without its attributes.
    pub array: Option<Value>,
    pub attributes: Value,
}

impl Node {
    pub fn read(store: &Store, folder: &str) -> io::Result<Self> {
        let (array, attributes) = match json(store, &format!("{folder}zarr.json"))? {
            Some(mut modern) => {
                let attributes = modern.as_object_mut().and_then(|fields| fields.remove("attributes"));
                ((modern["node_type"] == "array").then_some(modern), attributes)
            }
            None => (json(store, &format!("{folder}.zarray"))?, json(store, &format!("{folder}.zattrs"))?),
        };
        Ok(Self {
            folder: folder.into(),
            array: array.filter(Value::is_object),
            attributes: attributes.unwrap_or_default(),
        })
    }

    /// The folder of the group that holds an array, or a group's own.
    pub fn group(&self) -> &str {
        let end = self.folder.trim_end_matches('/').rfind('/').map_or(0, |slash| slash + 1);
        if self.array.is_some() { &self.folder[..end] } else { &self.folder }
    }

    pub fn shape(&self) -> Option<Vec<usize>> {
        self.array.as_ref()?["shape"].as_array()?.iter().map(|len| len.as_u64().map(|len| len as usize)).collect()
    }

    /// An array's type, or else what kind of type it is.
    pub fn encoding(&self) -> Result<Encoding, String> {
        let array = self.array.as_ref().unwrap_or(&Value::Null);
        let modern = array["data_type"].as_str().or(array["data_type"]["name"].as_str());
        match (modern, array["dtype"].as_str()) {
            (Some(name), _) if name.starts_with("complex") => Err("complex".into()),
            (Some(name), _) => name.parse::<Dtype>().map(Encoding::from).map_err(|_| format!("of type {name}")),
            (_, Some(code)) => parse_type(code),
            _ => Err("structured".into()),
        }
    }

    pub fn plain_attributes(&self) -> Attributes {
        let named = self.attributes.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), value));
        // In version 2, xarray keeps `_FillValue` as the array's own fill value.
        let from_xarray = self.array.as_ref().filter(|_| self.attributes.get("_ARRAY_DIMENSIONS").is_some());
        let fill = from_xarray.map(|array| ("_FillValue", &array["fill_value"]));
        let all = fill.into_iter().chain(named);
        Attributes(all.filter_map(|(name, value)| Some((name.into(), attribute(name, value)?))).collect())
    }

    /// A group's description of one image at several resolutions, as OME-Zarr has it.
    pub fn pyramid(&self) -> Option<&Value> {
        let attributes = self.attributes.get("ome").unwrap_or(&self.attributes);
        attributes["multiscales"].get(0).filter(|_| self.array.is_none())
    }
}
