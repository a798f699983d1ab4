//! A plain HDF5 file as a data set.

use std::collections::HashMap;
use std::io;
use std::path::Path;

use hdf5_reader::reference::read_object_references;
use hdf5_reader::{Dataset, Datatype, StringSize, VarLenKind};
use smln_core::Layout;
use smln_stream::{Dtype, Source};

use super::data_set::OpenSet;
use super::hdf5_objects::{dataset_attributes, dataset_of, group_attributes, note_links, texts};
use super::netcdf;
use crate::error::bad;
use crate::read::common::attributes::Attributes;
use crate::read::hdf5::dataset::{DatasetSource, raw_bytes};
use crate::read::hdf5::file::OpenFile;
use crate::read::hdf5::links::{Follower, Object};
use crate::read::hdf5::plain::{Listing, is_marked_as_netcdf, list};
use crate::read::hdf5::types::{StoredType, is_boolean, lens};
use crate::read::meaning::outline::{
    Group, SetOutline, Variable, VariableKind, groups_around, name_within, split_name,
};

/// The attributes in which ODIM's radar files name their markers. They lie in a group `what` beside the data, or above.
const ODIM_MARKERS: [&str; 2] = ["nodata", "undetect"];

struct Hdf5 {
    listing: Listing,
    /// The places of the data sets in the listing.
    by_name: HashMap<String, usize>,
    by_identity: HashMap<(usize, u64), usize>,
}

/// It may turn out to be NetCDF-4.
pub fn open(path: &Path) -> io::Result<Box<dyn OpenSet>> {
    let file = OpenFile::new(path)?;
    let listing = list(Object::root(&file)?, &mut Follower::new(&file))?;
    if listing.is_netcdf || is_marked_as_netcdf(&file)? {
        return netcdf::open(path, Some((file, listing)));
    }
    let by_name = listing.datasets.iter().map(|(name, _)| name.clone()).zip(0..).collect();
    let by_identity = listing.datasets.iter().map(|(_, object)| object.identity()).zip(0..).collect();
    Ok(Box::new(Hdf5 { listing, by_name, by_identity }))
}

fn kind_of(dataset: &Dataset) -> VariableKind {
    match dataset.dtype() {
        Datatype::String { size: StringSize::Fixed(len @ 1..), .. } => VariableKind::Characters(*len as usize),
        Datatype::String { .. } | Datatype::VarLen { kind: VarLenKind::String, .. } => VariableKind::Text,
        other if is_boolean(other) => VariableKind::Numbers(Dtype::Bool),
        _ => StoredType::of(dataset)
            .map_or_else(VariableKind::Other, |stored| VariableKind::Numbers(stored.encoding.dtype)),
    }
}

/// A data set's own fill value. Zero is HDF5's default, and ordinary data.
fn fill_property(dataset: &Dataset) -> Option<f64> {
    let encoding = StoredType::of(dataset).ok()?.encoding;
    let bytes = dataset.fill_value()?.value.as_ref().filter(|bytes| bytes.len() == encoding.dtype.size())?;
    let mut value = [0.0_f64];
    encoding.decode(bytes, &mut value);
    value[0].is_normal().then_some(value[0])
}

fn add_odim_markers(outline: &mut SetOutline) {
    let groups: HashMap<&str, &Attributes> =
        outline.groups.iter().map(|group| (&group.name[..], &group.attributes)).collect();
    for variable in &mut outline.variables {
        let around: Vec<_> =
            groups_around(&variable.name).filter_map(|group| groups.get(&*name_within(group, "what"))).collect();
        variable
            .markers
            .extend(ODIM_MARKERS.iter().filter_map(|name| around.iter().find_map(|what| what.number(name))));
    }
}

impl Hdf5 {
    /// For each axis, the name of the first dimension scale that is attached to it, if that has a value for each
    /// index. It is empty if none is listed.
    fn scales(&self, object: &Object, dataset: &Dataset) -> Vec<Option<&str>> {
        let Ok(lists) = dataset.attribute("DIMENSION_LIST") else { return Vec::new() };
        let size = object.file.sizes().0;
        let first_of = |(list, &len): (&[u8], &u64)| {
            let references = dataset.resolve_vlen_reference_bytes(list, size.into()).ok()?;
            let scale = (object.identity().0, *read_object_references(&references, size).ok()?.first()?);
            let (name, scale) = &self.listing.datasets[*self.by_identity.get(&scale)?];
            (dataset_of(scale).ok()?.shape() == [len]).then(|| split_name(name).1)
        };
        lists.raw_data.chunks_exact(8 + usize::from(size)).zip(dataset.shape()).map(first_of).collect()
    }

    /// By scales or labels. It is empty if no axis has either.
    fn axis_names(&self, name: &str, object: &Object, dataset: &Dataset) -> Vec<String> {
        let (group, own) = split_name(name);
        let class = dataset.attribute("CLASS").and_then(|class| class.read_string());
        if class.is_ok_and(|class| class == "DIMENSION_SCALE") && dataset.ndim() == 1 {
            return vec![own.into()];
        }
        let labels = dataset.attribute("DIMENSION_LABELS").and_then(|labels| labels.read_strings()).unwrap_or_default();
        let scales = self.scales(object, dataset);
        // xarray refuses a dimension that has the name of a scalar.
        let is_scalar = |label: &str| {
            self.object(&name_within(group, label)).and_then(dataset_of).is_ok_and(|other| other.ndim() == 0)
        };
        let label =
            |axis: usize| labels.get(axis).map(String::as_str).filter(|label| !label.is_empty() && !is_scalar(label));
        let known: Vec<_> =
            (0..dataset.ndim()).map(|axis| scales.get(axis).copied().flatten().or_else(|| label(axis))).collect();
        if known.iter().all(Option::is_none) {
            return Vec::new();
        }
        let named =
            |(axis, name): (usize, Option<&str>)| name.map_or_else(|| format!("{own}_dim_{axis}"), String::from);
        known.into_iter().enumerate().map(named).collect()
    }

    fn object(&self, name: &str) -> io::Result<&Object> {
        let place = self.by_name.get(name).ok_or_else(|| bad("the file changed while it was being read"))?;
        Ok(&self.listing.datasets[*place].1)
    }
}

impl OpenSet for Hdf5 {
    fn outline(&self) -> io::Result<SetOutline> {
        let mut outline = SetOutline::default();
        for (name, object) in &self.listing.groups {
            let attributes = group_attributes(&mut outline, name, object)?;
            outline.groups.push(Group { name: name.clone(), attributes, dimensions: Vec::new() });
        }
        for (name, object) in &self.listing.datasets {
            let dataset = dataset_of(object)?;
            // A data set with no dataspace has no value, unlike a scalar.
            let has_no_space = dataset.ndim() == 0 && dataset.num_elements().is_ok_and(|count| count == 0);
            let shape = if has_no_space { vec![0] } else { lens(&dataset) };
            let mut variable = Variable::new(name.clone(), shape, kind_of(&dataset));
            variable.attributes = dataset_attributes(&mut outline, name, &dataset);
            variable.dimensions = self.axis_names(name, object, &dataset);
            variable.markers.extend(fill_property(&dataset));
            outline.variables.push(variable);
        }
        let unreadable = self.listing.unreadable.iter().cloned();
        outline.variables.extend(unreadable.map(|(name, kind)| Variable::unreadable(name, kind)));
        add_odim_markers(&mut outline);
        note_links(&mut outline, &self.listing);
        outline.separate_dimensions(None);
        Ok(outline)
    }

    fn numbers(&self, variable: &Variable) -> io::Result<Box<dyn Source>> {
        let object = self.object(&variable.name)?;
        Ok(Box::new(DatasetSource::new(&object.file, variable.name.clone(), &*dataset_of(object)?, Layout::C)?))
    }

    fn strings(&self, variable: &Variable) -> io::Result<Vec<Vec<u8>>> {
        let object = self.object(&variable.name)?;
        let VariableKind::Characters(len) = variable.kind else { return texts(object) };
        Ok(raw_bytes(&object.file, &*dataset_of(object)?, len)?.chunks(len).map(Vec::from).collect())
    }
}
