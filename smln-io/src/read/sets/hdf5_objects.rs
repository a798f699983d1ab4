//! What plain HDF5 and NetCDF-4 share as data sets: attributes, text and links.

use std::collections::HashSet;
use std::io;

use hdf5_reader::Dataset;
use serde_json::Value;

use super::data_set::lost_attributes;
use crate::error::bad;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::hdf5::dataset::raw_bytes;
use crate::read::hdf5::file::broken;
use crate::read::hdf5::links::{Object, ObjectContents};
use crate::read::hdf5::plain::Listing;
use crate::read::hdf5::types::{Heap, attributes, texts_in_heap};
use crate::read::meaning::outline::SetOutline;

/// The attributes that name axes and tie them to their scales, those that a scale has, and those of NetCDF-4 itself.
const OF_AXES: [&str; 2] = ["DIMENSION_LIST", "DIMENSION_LABELS"];
const OF_SCALES: [&str; 3] = ["CLASS", "NAME", "REFERENCE_LIST"];
pub const OF_NETCDF: [&str; 4] = ["_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates", "_nc3_strict"];

pub fn dataset_of(object: &Object) -> io::Result<Box<Dataset>> {
    match object.contents().map_err(bad)? {
        ObjectContents::Dataset(dataset) => Ok(dataset),
        _ => Err(broken("a data set has become something else")),
    }
}

/// Those that are the user's own. The outline gets notes on any that cannot be kept.
fn kept_attributes(
    outline: &mut SetOutline,
    owner: &str,
    stored: &[hdf5_reader::Attribute],
    heap: Heap<'_>,
) -> Attributes {
    let mut kept = attributes(stored, heap);
    let is_scale = kept.text("CLASS") == Some("DIMENSION_SCALE");
    let internal = [&OF_AXES[..], &OF_NETCDF, if is_scale { &OF_SCALES } else { &[] }].concat();
    let names = stored.iter().map(|one| one.name.as_str()).filter(|name| !internal.contains(name));
    outline.notes.extend(lost_attributes(owner, names, &kept));
    kept.remove(&internal);
    for table in stored.iter().filter(|one| one.shape.len() > 1) {
        if let Some(Value::Array(flat)) = kept.get(&table.name).map(Attribute::to_json) {
            let nest = |rows: Vec<Value>, &len: &u64| rows.chunks((len as usize).max(1)).map(Value::from).collect();
            kept.set(&table.name, Attribute::Json(table.shape[1..].iter().rev().fold(flat, nest).into()));
        }
    }
    kept
}

pub fn dataset_attributes(outline: &mut SetOutline, name: &str, dataset: &Dataset) -> Attributes {
    kept_attributes(outline, name, &dataset.attributes(), &|text| dataset.resolve_vlen_reference_bytes(text, 1).ok())
}

pub fn group_attributes(outline: &mut SetOutline, name: &str, object: &Object) -> io::Result<Attributes> {
    let file = &object.file.contents;
    let group = if object.path.is_empty() { file.root_group() } else { file.group(&object.path) };
    let group = group.map_err(broken)?;
    let stored = group.attributes().map_err(broken)?;
    Ok(kept_attributes(outline, name, &stored, &|text| group.resolve_vlen_reference_bytes(text, 1).ok()))
}

/// The entries of a data set of texts of any length, in UTF-8.
pub fn texts(object: &Object) -> io::Result<Vec<Vec<u8>>> {
    let dataset = dataset_of(object)?;
    let size = dataset.vlen_reference_size();
    let references = raw_bytes(&object.file, &dataset, size)?;
    let heap = |text: &[u8]| dataset.resolve_vlen_reference_bytes(text, 1).ok();
    let texts = texts_in_heap(&references, references.len() / size, &heap)
        .ok_or_else(|| broken("a text is not in its heap"))?;
    Ok(texts.into_iter().map(String::into_bytes).collect())
}

/// Zarr has no links.
pub fn note_links(outline: &mut SetOutline, listing: &Listing) {
    let variables = outline.variables.iter().map(|variable| &variable.name);
    let kept: HashSet<&String> = variables.chain(outline.groups.iter().map(|group| &group.name)).collect();
    for (link, target) in listing.links.iter().filter(|(link, _)| !kept.contains(link)) {
        let note = format!("{link} is a link to /{target}, which is kept under that name alone");
        outline.notes.push((target.clone(), note));
    }
}
