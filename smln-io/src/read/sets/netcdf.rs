//! A NetCDF file as a data set.

use std::io;

use netcdf_reader::{NcGroup, NcType, NcVariable};
use smln_core::internal::Grid;
use smln_stream::{Region, Source};

use super::data_set::{OpenSet, lost_attributes};
use crate::packed::manifest::Dimension;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::values::from_integers;
use crate::read::hdf5::file::broken;
use crate::read::hdf5::links::{Contents, Follower, Object};
use crate::read::hdf5::netcdf::{NOT_A_COORDINATE, NetCdf, plain_attributes, shape, stored_type};
use crate::read::hdf5::plain::list;
use crate::read::meaning::outline::{Group, Kind, Outline, Variable, split_name};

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

fn add_variable(outline: &mut Outline, name: String, stored: &NcVariable) {
    let mut attributes = plain_attributes(&stored.attributes);
    outline.notes.extend(lost_attributes(&name, stored.attributes.iter().map(|one| one.name.as_str()), &attributes));
    if add_flags(&mut attributes, &stored.dtype).is_some() {
        let note = format!("the enumeration {name} is kept as integers, with flag_values and flag_meanings");
        outline.notes.push((name.clone(), note));
    }
    let kind = match &stored.dtype {
        NcType::Char => Kind::Characters(1),
        NcType::String => Kind::Text,
        other => stored_type(other).map_or_else(Kind::Other, Kind::Numbers),
    };
    let dimensions = stored.dimensions.iter().map(|dimension| dimension.name.clone()).collect();
    outline.variables.push(Variable { name, shape: shape(stored), dimensions, kind, attributes });
}

fn add_group(outline: &mut Outline, name: &str, group: &NcGroup, outer: &[Dimension]) {
    let attributes = plain_attributes(&group.attributes);
    outline.notes.extend(lost_attributes(name, group.attributes.iter().map(|one| one.name.as_str()), &attributes));
    let visible = group.dimensions.iter().map(|own| Dimension {
        name: own.name.clone(),
        len: own.size as usize,
        unlimited: own.is_unlimited,
    });
    let dimensions: Vec<Dimension> = visible.filter(|dimension| !outer.contains(dimension)).collect();
    let outer = [outer, &dimensions].concat();
    outline.groups.push(Group { name: name.into(), attributes, dimensions });
    let within = |member: &str| format!("{name}/{member}").trim_start_matches('/').to_owned();
    group.variables.iter().for_each(|variable| {
        add_variable(outline, within(variable.name.trim_start_matches(NOT_A_COORDINATE)), variable)
    });
    group.groups.iter().for_each(|inner| add_group(outline, &within(&inner.name), inner, &outer));
}

fn is_only_a_dimension(object: &Object) -> bool {
    let Ok(Contents::Dataset(dataset)) = object.contents() else { return false };
    let name = dataset.attribute("NAME").and_then(|name| name.read_string());
    name.is_ok_and(|name| name.starts_with("This is a netCDF dimension but not"))
}

impl NetCdf {
    fn stored(&self, variable: &Variable) -> io::Result<&NcVariable> {
        let (group, own) = split_name(&variable.name);
        let group = self.root()?.group(group).ok_or_else(|| broken("a group is gone"))?;
        let found = group.variables.iter().find(|stored| stored.name.trim_start_matches(NOT_A_COORDINATE) == own);
        found.ok_or_else(|| broken("a variable is gone"))
    }

    /// `netcdf-reader` passes over what it cannot read, so the HDF5 file is listed as well.
    fn unread(&self, outline: &Outline) -> io::Result<Vec<(String, String)>> {
        let Some(container) = &self.container else { return Ok(Vec::new()) };
        let mut listing = list(Object::root(container)?, &mut Follower::new(container))?;
        for (name, object) in listing.datasets {
            let name = name.replace(NOT_A_COORDINATE, "");
            if outline.get(&name).is_none() && !is_only_a_dimension(&object) {
                listing.unreadable.push((name, "of a kind that is not read".into()));
            }
        }
        Ok(listing.unreadable)
    }
}

impl OpenSet for NetCdf {
    fn outline(&self) -> io::Result<Outline> {
        let mut outline = Outline { is_netcdf: true, ..Outline::default() };
        add_group(&mut outline, "", self.root()?, &[]);
        let unread = self.unread(&outline)?;
        outline.variables.extend(unread.into_iter().map(|(name, kind)| Variable::unreadable(name, kind)));
        Ok(outline)
    }

    fn numbers(&self, variable: &Variable) -> io::Result<Box<dyn Source>> {
        Ok(self.source(&variable.name, self.stored(variable)?)?.0)
    }

    fn strings(&self, variable: &Variable) -> io::Result<Vec<Vec<u8>>> {
        if variable.kind == Kind::Text {
            let name = format!("{}/{}", split_name(&variable.name).0, self.stored(variable)?.name);
            let texts = self.file.read_variable_as_strings(&name).map_err(broken)?;
            return Ok(texts.into_iter().map(String::into_bytes).collect());
        }
        let (lens, mut bytes) = (variable.lens(), vec![0; variable.shape.volume()]);
        self.numbers(variable)?.read(&Region::new(vec![0; lens.len()], lens), &mut bytes).map_err(broken)?;
        Ok(bytes.into_iter().map(|letter| vec![letter]).collect())
    }
}
