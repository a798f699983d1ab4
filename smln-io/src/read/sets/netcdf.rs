//! A NetCDF file as a data set.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use netcdf_reader::{NcAttribute, NcGroup, NcType, NcVariable};
use smln_core::internal::Grid;
use smln_stream::{Region, Source};

use super::data_set::{OpenSet, lost_attributes};
use super::hdf5_objects::{dataset_attributes, dataset_of, group_attributes, note_links, texts};
use crate::packed::manifest::Dimension;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::values::from_integers;
use crate::read::hdf5::file::{OpenFile, broken};
use crate::read::hdf5::links::Object;
use crate::read::hdf5::netcdf::{NOT_A_COORDINATE, NetCdf, plain_attributes, shape, stored_type};
use crate::read::hdf5::plain::{Listing, is_only_a_dimension};
use crate::read::meaning::outline::{Group, SetOutline, Variable, VariableKind, name_within};

struct NetCdfSet {
    file: NetCdf,
    /// For each variable, its place in each group on the way to it, and then in its own.
    places: HashMap<String, Vec<usize>>,
    /// That of the HDF5 file which carries NetCDF-4. `netcdf-reader` passes over what it cannot read, and this does not.
    listing: Listing,
    datasets: HashMap<String, Object>,
    groups: HashMap<String, Object>,
}

fn own_name(stored: &NcVariable) -> &str {
    stored.name.trim_start_matches(NOT_A_COORDINATE)
}

fn add_places(places: &mut HashMap<String, Vec<usize>>, name: &str, group: &NcGroup, way: &[usize]) {
    for (at, variable) in group.variables.iter().enumerate() {
        places.insert(name_within(name, own_name(variable)), [way, &[at]].concat());
    }
    for (at, inner) in group.groups.iter().enumerate() {
        add_places(places, &name_within(name, &inner.name), inner, &[way, &[at]].concat());
    }
}

/// NetCDF-4 comes with its `container`.
pub fn open(path: &Path, container: Option<(Arc<OpenFile>, Listing)>) -> io::Result<Box<dyn OpenSet>> {
    let (container, listing) = container.unzip();
    let listing = listing.unwrap_or_default();
    let file = NetCdf::new(path, container)?;
    let mut places = HashMap::new();
    add_places(&mut places, "", file.root()?, &[]);
    let variables =
        listing.datasets.iter().filter(|(_, object)| !dataset_of(object).is_ok_and(|own| is_only_a_dimension(&own)));
    let datasets = variables.map(|(name, object)| (name.replace(NOT_A_COORDINATE, ""), object.clone())).collect();
    let groups = listing.groups.iter().cloned().collect();
    Ok(Box::new(NetCdfSet { file, places, listing, datasets, groups }))
}

/// Zarr has no enumerations, so their names become the flags of the CF conventions.
fn add_flags(attributes: &mut Attributes, stored: &NcType) -> Option<()> {
    let NcType::Enum { members, .. } = stored else { return None };
    let values = members.iter().map(|member| member.value.as_i128()).collect::<Option<Vec<_>>>()?;
    let names: Vec<String> = members.iter().map(|member| member.name.replace(' ', "_")).collect();
    let dtype = stored_type(stored).ok().filter(|_| attributes.get("flag_values").is_none())?;
    attributes.set("flag_values", Attribute::Numbers(from_integers(&values, dtype)?, dtype));
    attributes.set("flag_meanings", Attribute::Text(names.join(" ")));
    Some(())
}

fn classic_attributes(outline: &mut SetOutline, owner: &str, stored: &[NcAttribute]) -> Attributes {
    let attributes = plain_attributes(stored);
    outline.notes.extend(lost_attributes(owner, stored.iter().map(|one| one.name.as_str()), &attributes));
    attributes
}

impl NetCdfSet {
    fn add_variable(&self, outline: &mut SetOutline, name: String, stored: &NcVariable) -> io::Result<()> {
        let mut attributes = match self.datasets.get(&name) {
            Some(object) => dataset_attributes(outline, &name, &*dataset_of(object)?),
            None => classic_attributes(outline, &name, &stored.attributes),
        };
        if add_flags(&mut attributes, &stored.dtype).is_some() {
            let note = format!("the enumeration {name} is kept as integers, with flag_values and flag_meanings");
            outline.notes.push((name.clone(), note));
        }
        let kind = match &stored.dtype {
            NcType::Char => VariableKind::Characters(1),
            NcType::String => VariableKind::Text,
            other => stored_type(other).map_or_else(VariableKind::Other, VariableKind::Numbers),
        };
        let dimensions = stored.dimensions.iter().map(|dimension| dimension.name.clone()).collect();
        let variable = Variable::new(name, shape(stored), kind);
        outline.variables.push(Variable { dimensions, attributes, has_default_fill: true, ..variable });
        Ok(())
    }

    fn add_group(&self, outline: &mut SetOutline, name: &str, group: &NcGroup, outer: &[Dimension]) -> io::Result<()> {
        let attributes = match self.groups.get(name) {
            Some(object) => group_attributes(outline, name, object)?,
            None => classic_attributes(outline, name, &group.attributes),
        };
        let visible = group.dimensions.iter().map(|own| Dimension {
            name: own.name.clone(),
            len: own.size as usize,
            unlimited: own.is_unlimited,
        });
        let dimensions: Vec<Dimension> = visible.filter(|dimension| !outer.contains(dimension)).collect();
        let outer = [outer, &dimensions].concat();
        outline.groups.push(Group { name: name.into(), attributes, dimensions });
        for variable in &group.variables {
            self.add_variable(outline, name_within(name, own_name(variable)), variable)?;
        }
        group
            .groups
            .iter()
            .try_for_each(|inner| self.add_group(outline, &name_within(name, &inner.name), inner, &outer))
    }

    fn stored(&self, variable: &Variable) -> io::Result<&NcVariable> {
        let places = self.places.get(&variable.name).and_then(|places| places.split_last());
        let (&place, way) = places.ok_or_else(|| broken("a variable is gone"))?;
        Ok(&way.iter().fold(self.file.root()?, |group, &at| &group.groups[at]).variables[place])
    }
}

impl OpenSet for NetCdfSet {
    fn outline(&self) -> io::Result<SetOutline> {
        let mut outline = SetOutline::default();
        self.add_group(&mut outline, "", self.file.root()?, &[])?;
        let mut unread = self.listing.unreadable.clone();
        let passed_over = self.datasets.keys().filter(|name| !self.places.contains_key(*name));
        unread.extend(passed_over.map(|name| (name.clone(), "of a kind that is not read".into())));
        unread.sort();
        outline.variables.extend(unread.into_iter().map(|(name, kind)| Variable::unreadable(name, kind)));
        note_links(&mut outline, &self.listing);
        Ok(outline)
    }

    fn numbers(&self, variable: &Variable) -> io::Result<Box<dyn Source>> {
        Ok(self.file.source(&variable.name, self.stored(variable)?)?.0)
    }

    fn strings(&self, variable: &Variable) -> io::Result<Vec<Vec<u8>>> {
        if variable.kind == VariableKind::Text {
            let mut texts = texts(self.datasets.get(&variable.name).ok_or_else(|| broken("a variable is gone"))?)?;
            // A variable may have fewer records than its unlimited dimension.
            if self.stored(variable)?.dimensions.iter().skip(1).all(|dimension| !dimension.is_unlimited) {
                texts.resize(variable.shape.volume(), Vec::new());
            }
            return Ok(texts);
        }
        let lens = variable.lens();
        let mut bytes = vec![0; variable.shape.volume()];
        self.numbers(variable)?.read(&Region::new(vec![0; lens.len()], lens), &mut bytes).map_err(broken)?;
        Ok(bytes.into_iter().map(|letter| vec![letter]).collect())
    }
}
