//! The arrays and groups of a Zarr store, and what their metadata says.

use std::io;
use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;
use smln_stream::{Dtype, Encoding};
use zarrs::storage::{Bytes, ReadableStorageTraits, StoreKey};

use crate::error::{bad, broken_store};
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::json::{bare_word, parse, parse_node};
use crate::read::numpy::npy::parse_type;

pub type Store = Arc<dyn ReadableStorageTraits>;

pub const METADATA: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];
/// Limits on groups within groups, and on the nodes of a store.
const DEEPEST: usize = 16;
const MOST_NODES: usize = 100_000;

/// The folder of each array or group among a zip archive's members, ending in a slash unless it is the root.
pub fn zipped_nodes(members: &[String]) -> Vec<String> {
    let folder = |name: &String| METADATA.iter().find_map(|file| name.strip_suffix(file)).map(String::from);
    members.iter().filter_map(folder).filter(|folder| folder.is_empty() || folder.ends_with('/')).collect()
}

/// The same for a folder. The folders of arrays, with their many chunks, are not entered.
pub fn folder_nodes(root: &Path, prefix: &str, nodes: &mut Vec<String>) -> io::Result<()> {
    let folder = root.join(prefix);
    if !folder.is_dir() {
        return Ok(());
    }
    if prefix.matches('/').count() > DEEPEST + 1 || nodes.len() >= MOST_NODES {
        return Err(bad(format!(
            "it has more than {MOST_NODES} arrays and groups, or groups more than {DEEPEST} deep"
        )));
    }
    let is_node = METADATA.iter().any(|file| folder.join(file).is_file());
    nodes.extend(is_node.then(|| prefix.into()));
    let modern: Option<Value> = std::fs::read(folder.join("zarr.json")).ok().and_then(|bytes| parse_node(&bytes).ok());
    // Some writers leave the root group implicit.
    if folder.join(".zgroup").is_file()
        || modern.is_some_and(|node| node["node_type"] == "group")
        || (prefix.is_empty() && !is_node)
    {
        let mut names =
            std::fs::read_dir(&folder)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
        names.sort_unstable();
        for name in names.iter().filter_map(|name| name.to_str()) {
            folder_nodes(root, &format!("{prefix}{name}/"), nodes)?;
        }
    }
    Ok(())
}

/// A file of a store, if it is there.
pub fn get(store: &Store, key: &str) -> io::Result<Option<Bytes>> {
    store.get(&StoreKey::new(key).map_err(broken_store)?).map_err(broken_store)
}

pub fn json(store: &Store, key: &str) -> io::Result<Option<Value>> {
    let Some(bytes) = get(store, key)? else { return Ok(None) };
    let parsed = if key.ends_with("zarr.json") { parse_node(&bytes) } else { parse(&bytes) };
    parsed.map(Some).map_err(|error| broken_store(format!("{key}: {error}")))
}

pub fn strings(list: &Value) -> Option<Vec<String>> {
    list.as_array()?.iter().map(|name| name.as_str().map(String::from)).collect()
}

/// In version 3, xarray writes a float's fill value as its bytes in Base64. Version 2 has NaN in quotes.
fn fill_value(value: &Value) -> Option<Attribute> {
    let from_bytes = |text: &str| Some(f64::from_le_bytes(STANDARD.decode(text).ok()?.try_into().ok()?));
    match value.as_str() {
        Some(text) if bare_word(value).is_none() => {
            Some(Attribute::of(&[text.parse().ok().or_else(|| from_bytes(text))?], Dtype::Float64))
        }
        _ => Some(Attribute::Json(value.clone())).filter(|number| number.numbers().is_some()),
    }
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
        let mut array = array.filter(Value::is_object);
        if let Some(fill) = array.as_mut().and_then(|array| array.get_mut("fill_value"))
            && let Some(word) = bare_word(fill)
        {
            *fill = word.into();
        }
        Ok(Self { folder: folder.into(), array, attributes: attributes.unwrap_or_default() })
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

    /// The types of their numbers are JSON's.
    pub fn plain_attributes(&self) -> Attributes {
        let named = self.attributes.as_object().into_iter().flatten();
        let mut attributes =
            Attributes(named.map(|(name, value)| (name.clone(), Attribute::from_json(value, None))).collect());
        // In version 2, xarray keeps `_FillValue` as the array's own fill value.
        let from_xarray = self.array.as_ref().filter(|_| self.attributes.get("_ARRAY_DIMENSIONS").is_some());
        let fill = self.attributes.get("_FillValue").or(from_xarray.map(|array| &array["fill_value"]));
        if let Some(fill) = fill.filter(|_| self.encoding().is_ok()).and_then(fill_value) {
            attributes.set("_FillValue", fill);
        }
        attributes
    }

    /// A group's description of one image at several resolutions, as OME-Zarr has it.
    pub fn pyramid(&self) -> Option<&Value> {
        let attributes = self.attributes.get("ome").unwrap_or(&self.attributes);
        attributes["multiscales"].get(0).filter(|_| self.array.is_none())
    }
}
