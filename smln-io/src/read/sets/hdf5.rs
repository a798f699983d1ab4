//! A plain HDF5 file as a data set.

use std::io;
use std::path::Path;

use hdf5_reader::reference::read_object_references;
use hdf5_reader::{Dataset, Datatype, StringSize, VarLenKind};
use serde_json::Value;
use smln_core::Layout;
use smln_stream::{Dtype, Source};

use super::data_set::{OpenSet, lost_attributes};
use crate::error::bad;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::hdf5::dataset::DatasetSource;
use crate::read::hdf5::file::{OpenFile, broken};
use crate::read::hdf5::links::{Contents, Follower, Object};
use crate::read::hdf5::netcdf::NetCdf;
use crate::read::hdf5::plain::{Listing, is_marked_as_netcdf, list};
use crate::read::hdf5::types::{StoredType, attributes, is_boolean, lens};
use crate::read::meaning::outline::{Group, Kind, Outline, Variable, split_name};

/// The attributes that name axes and tie them to their scales, and those that a scale has.
const OF_AXES: [&str; 2] = ["DIMENSION_LIST", "DIMENSION_LABELS"];
const OF_SCALES: [&str; 3] = ["CLASS", "NAME", "REFERENCE_LIST"];

struct Hdf5 {
    listing: Listing,
}

/// It may turn out to be NetCDF-4.
pub fn open(path: &Path) -> io::Result<Box<dyn OpenSet>> {
    let file = OpenFile::new(path)?;
    if is_marked_as_netcdf(&file)? {
        return Ok(Box::new(NetCdf::new(path, Some(file))?));
    }
    let listing = list(Object::root(&file)?, &mut Follower::new(&file))?;
    Ok(if listing.is_netcdf { Box::new(NetCdf::new(path, Some(file))?) } else { Box::new(Hdf5 { listing }) })
}

fn dataset_of(object: &Object) -> io::Result<Box<Dataset>> {
    match object.contents().map_err(bad)? {
        Contents::Dataset(dataset) => Ok(dataset),
        _ => Err(broken("a data set has become something else")),
    }
}

fn kind_of(dataset: &Dataset) -> Kind {
    match dataset.dtype() {
        Datatype::String { size: StringSize::Fixed(len @ 1..), .. } => Kind::Characters(*len as usize),
        Datatype::String { .. } | Datatype::VarLen { kind: VarLenKind::String, .. } => Kind::Text,
        other if is_boolean(other) => Kind::Numbers(Dtype::Bool),
        _ => StoredType::of(dataset).map_or_else(Kind::Other, |stored| Kind::Numbers(stored.encoding.dtype)),
    }
}

/// Those that are the user's own.
fn kept_attributes(outline: &mut Outline, owner: &str, stored: &[hdf5_reader::Attribute]) -> Attributes {
    let mut kept = attributes(stored);
    let is_scale = kept.text("CLASS") == Some("DIMENSION_SCALE");
    let internal = if is_scale { [&OF_AXES[..], &OF_SCALES].concat() } else { OF_AXES.to_vec() };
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

impl Hdf5 {
    /// For each axis, the name of the first dimension scale that is attached to it. It is empty if none is listed.
    fn scales(&self, object: &Object, dataset: &Dataset) -> Vec<Option<&str>> {
        let Ok(lists) = dataset.attribute("DIMENSION_LIST") else { return Vec::new() };
        let size = object.file.sizes().0;
        let first_of = |list: &[u8]| {
            let references = dataset.resolve_vlen_reference_bytes(list, size.into()).ok()?;
            let scale = (object.identity().0, *read_object_references(&references, size).ok()?.first()?);
            let (name, _) = self.listing.datasets.iter().find(|(_, other)| other.identity() == scale)?;
            Some(split_name(name).1)
        };
        lists.raw_data.chunks_exact(8 + usize::from(size)).map(first_of).collect()
    }

    /// By scales or labels. It is empty if no axis has either.
    fn axis_names(&self, name: &str, object: &Object, dataset: &Dataset) -> Vec<String> {
        let (class, own) = (dataset.attribute("CLASS").and_then(|class| class.read_string()), split_name(name).1);
        if class.is_ok_and(|class| class == "DIMENSION_SCALE") && dataset.ndim() == 1 {
            return vec![own.into()];
        }
        let labels = dataset.attribute("DIMENSION_LABELS").and_then(|labels| labels.read_strings()).unwrap_or_default();
        let scales = self.scales(object, dataset);
        let label = |axis: usize| labels.get(axis).map(String::as_str).filter(|label| !label.is_empty());
        let known: Vec<_> =
            (0..dataset.ndim()).map(|axis| scales.get(axis).copied().flatten().or(label(axis))).collect();
        if known.iter().all(Option::is_none) {
            return Vec::new();
        }
        let named =
            |(axis, name): (usize, Option<&str>)| name.map_or_else(|| format!("{own}_dim_{axis}"), String::from);
        known.into_iter().enumerate().map(named).collect()
    }

    fn object(&self, variable: &Variable) -> io::Result<&Object> {
        let found = self.listing.datasets.iter().find(|(name, _)| *name == variable.name);
        found.map(|(_, object)| object).ok_or_else(|| bad("the file changed while it was being read"))
    }
}

impl OpenSet for Hdf5 {
    fn outline(&self) -> io::Result<Outline> {
        let mut outline = Outline::default();
        for (name, object) in &self.listing.groups {
            let contents = &object.file.contents;
            let group = if object.path.is_empty() { contents.root_group() } else { contents.group(&object.path) };
            let attributes =
                kept_attributes(&mut outline, name, &group.and_then(|group| group.attributes()).map_err(broken)?);
            outline.groups.push(Group { name: name.clone(), attributes, dimensions: Vec::new() });
        }
        for (name, object) in &self.listing.datasets {
            let dataset = dataset_of(object)?;
            let attributes = kept_attributes(&mut outline, name, &dataset.attributes());
            // A data set with no dataspace has no value, unlike a scalar.
            let has_no_space = dataset.ndim() == 0 && dataset.num_elements().is_ok_and(|count| count == 0);
            let shape = if has_no_space { vec![0] } else { lens(&dataset) };
            let dimensions = self.axis_names(name, object, &dataset);
            outline.variables.push(Variable {
                name: name.clone(),
                shape,
                dimensions,
                kind: kind_of(&dataset),
                attributes,
            });
        }
        let unreadable = self.listing.unreadable.iter().cloned();
        outline.variables.extend(unreadable.map(|(name, kind)| Variable::unreadable(name, kind)));
        Ok(outline)
    }

    fn numbers(&self, variable: &Variable) -> io::Result<Box<dyn Source>> {
        let object = self.object(variable)?;
        Ok(Box::new(DatasetSource::new(&object.file, variable.name.clone(), &*dataset_of(object)?, Layout::C)?))
    }

    fn strings(&self, variable: &Variable) -> io::Result<Vec<Vec<u8>>> {
        let dataset = dataset_of(self.object(variable)?)?;
        Ok(match variable.kind {
            Kind::Characters(len) => dataset.read_raw_bytes().map_err(broken)?.chunks(len).map(Vec::from).collect(),
            _ => dataset.read_strings().map_err(broken)?.into_iter().map(String::into_bytes).collect(),
        })
    }
}
