//! Zarr's arrays of text.

use std::io;

use serde_json::{Value, json};
use smln_stream::Dtype;
use zarrs::array::ArrayBytes;

use super::damage::check_copied;
use super::decoders;
use super::hierarchy::Hierarchy;
use super::nodes::Node;
use crate::error::broken_store;
use crate::read::common::chunk_size::check_chunk;

/// How an array stores text. The numbers are bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Form {
    Utf8,
    Padded(usize),
    Utf32(usize),
}

impl Form {
    pub fn of(array: &Value) -> Option<Self> {
        // Our own step for transposing knows the size of numbers alone.
        let is_transposed = array["order"] == "F" || array["codecs"].to_string().contains("\"transpose\"");
        if is_transposed && array["shape"].as_array()?.len() > 1 {
            return None;
        }
        let form = match array["dtype"].as_str() {
            Some("|O") => (array["filters"][0]["id"] == "vlen-utf8").then_some(Self::Utf8)?,
            Some(code) => match code.split_at_checked(2)? {
                ("|S", len) => Self::Padded(len.parse().ok()?),
                ("<U", len) => Self::Utf32(len.parse::<usize>().ok()?.checked_mul(4)?),
                _ => return None,
            },
            None => {
                let len = || Some(array["data_type"]["configuration"]["length_bytes"].as_u64()? as usize);
                match array["data_type"].as_str().or(array["data_type"]["name"].as_str())? {
                    "string" => Self::Utf8,
                    "null_terminated_bytes" => Self::Padded(len()?),
                    "fixed_length_utf32" => Self::Utf32(len()?),
                    _ => return None,
                }
            }
        };
        matches!(form, Self::Utf8 | Self::Padded(1..=0xffff) | Self::Utf32(1..=0xffff)).then_some(form)
    }
}

fn from_utf32(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let letters = bytes.as_chunks().0.iter().map(|&letter| char::from_u32(u32::from_le_bytes(letter)));
    let text = letters.collect::<Option<String>>().ok_or_else(|| broken_store("a text is not UTF-32"))?;
    Ok(text.trim_end_matches('\0').into())
}

/// Every entry, in C order: as UTF-8, or as it is if it is padded bytes.
pub fn read(store: &Hierarchy, node: &Node, form: Form) -> io::Result<Vec<Vec<u8>>> {
    check_copied(store, node)?;
    let mut metadata = node.array.clone().unwrap_or_default();
    let is_old = metadata["zarr_format"] == 2;
    if is_old {
        metadata["order"] = "C".into();
    }
    // zarrs lacks these types, and reads them as opaque ones.
    match form {
        Form::Padded(len) | Form::Utf32(len) if is_old => {
            (metadata["dtype"], metadata["fill_value"]) = (json!(format!("|V{len}")), json!(vec![0; len]))
        }
        Form::Padded(len) | Form::Utf32(len) => {
            (metadata["data_type"], metadata["fill_value"]) = (json!(format!("r{}", 8 * len)), json!(vec![0; len]))
        }
        Form::Utf8 if !metadata["fill_value"].is_string() => metadata["fill_value"] = "".into(),
        Form::Utf8 => {}
    }
    decoders::substitute(&mut metadata, &Dtype::Uint8.into());
    let array = store.array(node, &metadata)?;
    let chunk = array.chunk_shape(&vec![0; array.dimensionality()]).map_err(broken_store)?;
    let size = if let Form::Padded(len) | Form::Utf32(len) = form { len } else { size_of::<usize>() };
    check_chunk(&chunk.iter().map(|len| len.get() as usize).chain([1]).collect::<Vec<_>>(), size)?;
    let values: ArrayBytes<'_> = array.retrieve_array_subset(&array.subset_all()).map_err(broken_store)?;
    match form {
        Form::Padded(len) => Ok(values.into_fixed().map_err(broken_store)?.chunks(len).map(Vec::from).collect()),
        Form::Utf32(len) => values.into_fixed().map_err(broken_store)?.chunks(len).map(from_utf32).collect(),
        Form::Utf8 => {
            let (bytes, offsets) = values.into_variable().map_err(broken_store)?.into_parts();
            Ok(offsets.windows(2).map(|ends| bytes[ends[0]..ends[1]].to_vec()).collect())
        }
    }
}
