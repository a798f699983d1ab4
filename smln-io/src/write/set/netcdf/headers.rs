//! The headers of a file's groups, dimensions and variables, with their attributes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;

use smln_stream::Dtype;

use super::hdf5::datatype::{self, AXIS_REFERENCE_BYTES};
use super::hdf5::fields::{HEAP_ID_BYTES, UNDEFINED, WORD_BYTES};
use super::hdf5::header::{Header, LARGEST_ATTRIBUTE, Storage, dataspace};
use super::hdf5::section::Section;
use super::layout::{FileLayout, fill_value, stored_type};
use crate::error::bad;
use crate::packed::manifest::Dimension;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::hdf5::netcdf::NOT_A_COORDINATE;
use crate::read::meaning::outline::{Group, VariableKind, split_name};

/// NetCDF's own limit, in bytes.
const LONGEST_NAME: usize = 256;

fn add_text(header: &mut Header, name: &str, text: &str) {
    header.attribute(name, &datatype::text_of_length(text), None, text.as_bytes());
}

fn add_attributes(section: &mut Section, header: &mut Header, owner: &str, attributes: &Attributes) -> io::Result<()> {
    for (name, attribute) in &attributes.0 {
        let (datatype, len, values) = match attribute.without_json() {
            Attribute::Text(text) if text.len() <= LARGEST_ATTRIBUTE => {
                (datatype::text_of_length(&text), None, text.into_bytes())
            }
            Attribute::Text(text) => (datatype::text(), Some(1), section.heap(&[text], 1)),
            Attribute::Texts(texts) => (datatype::text(), Some(texts.len()), section.heap(&texts, 1)),
            numbers => {
                let dtype = numbers.numbers().map_or(Dtype::Float64, |(_, dtype)| stored_type(dtype));
                let Some(Attribute::Numbers(bytes, _)) = numbers.cast(dtype) else { continue };
                (datatype::number(dtype), Some(bytes.len() / dtype.size()), bytes)
            }
        };
        if values.len() > LARGEST_ATTRIBUTE || name.len() > LONGEST_NAME {
            return Err(bad(format!(
                "the attribute {name} of /{owner} is too long to be written as NetCDF; write Zarr"
            )));
        }
        header.attribute(name, &datatype, len, &values);
    }
    Ok(())
}

/// The addresses of headers. They refer to each other, so they are laid out once to find these, and then again.
#[derive(Default, Clone)]
struct Addresses {
    variables: BTreeMap<usize, u64>,
    dimensions: BTreeMap<usize, u64>,
}

/// What a group holds. Its dimensions are those without a coordinate.
#[derive(Default)]
struct GroupMembers<'a> {
    dimensions: Vec<usize>,
    variables: Vec<usize>,
    groups: Vec<&'a Group>,
}

fn members_by_group<'a>(layout: &'a FileLayout<'a>) -> HashMap<&'a str, GroupMembers<'a>> {
    let mut members: HashMap<&str, GroupMembers<'_>> = HashMap::new();
    let labelled: HashSet<usize> = (0..layout.variables.len()).filter_map(|at| layout.labelled_by(at)).collect();
    for (number, (group, _)) in layout.dimensions.iter().enumerate().filter(|(number, _)| !labelled.contains(number)) {
        members.entry(group).or_default().dimensions.push(number);
    }
    for (at, variable) in layout.variables.iter().enumerate() {
        members.entry(variable.group()).or_default().variables.push(at);
    }
    for group in layout.groups.iter().filter(|group| !group.name.is_empty()) {
        members.entry(split_name(&group.name).0).or_default().groups.push(group);
    }
    members
}

struct Headers<'a> {
    /// Of the groups that are still to come.
    members: HashMap<&'a str, GroupMembers<'a>>,
    layout: &'a FileLayout<'a>,
    storages: &'a [Storage],
    section: Section,
    known: Addresses,
    found: Addresses,
    /// For each variable, what stands for the scales of its axes.
    scales: Vec<Vec<u8>>,
}

impl Headers<'_> {
    fn add_scale_lists(&mut self) {
        let address = |number: &usize| self.known.dimensions.get(number).copied().unwrap_or(0).to_le_bytes();
        let lists: Vec<_> = self.layout.axes.iter().flatten().map(address).collect();
        let mut ids = &self.section.heap(&lists, WORD_BYTES)[..];
        let own = |axes: &Vec<usize>| ids.split_off(..axes.len() * HEAP_ID_BYTES).unwrap_or_default().to_vec();
        self.scales = self.layout.axes.iter().map(own).collect();
    }

    fn mark_as_scale(&self, header: &mut Header, number: usize, name: &str) {
        add_text(header, "CLASS", "DIMENSION_SCALE\0");
        add_text(header, "NAME", &format!("{name}\0"));
        header.attribute("_Netcdf4Dimid", &datatype::number(Dtype::Int32), None, &(number as i32).to_le_bytes());
        let reference = |&(at, axis): &(usize, usize)| {
            [&self.known.variables.get(&at).copied().unwrap_or(0).to_le_bytes()[..], &(axis as i32).to_le_bytes()]
                .concat()
        };
        let users = self.layout.users[number].iter().filter(|(at, _)| self.layout.labelled_by(*at).is_none());
        let users: Vec<Vec<u8>> = users.map(reference).collect();
        if (1..=LARGEST_ATTRIBUTE / AXIS_REFERENCE_BYTES).contains(&users.len()) {
            header.attribute("REFERENCE_LIST", &datatype::axis_reference(), Some(users.len()), &users.concat());
        }
    }

    /// A dimension without a coordinate is a data set with no values.
    fn add_dimension(&mut self, number: usize) -> (String, u64) {
        let Dimension { name, len, unlimited } = self.layout.dimensions[number].1.clone();
        let size = Dtype::Float32.size();
        let storage = if unlimited {
            Storage::Chunked { index: UNDEFINED, chunk: vec![1, size] }
        } else {
            Storage::Contiguous { address: UNDEFINED, bytes: (size * len) as u64 }
        };
        let mut header =
            Header::of_dataset(&dataspace(&[len], &[unlimited]), &datatype::number(Dtype::Float32), None, &storage);
        self.mark_as_scale(
            &mut header,
            number,
            &format!("This is a netCDF dimension but not a netCDF variable.{len:10}"),
        );
        let address = self.section.header(header);
        self.found.dimensions.insert(number, address);
        (name, address)
    }

    fn add_variable(&mut self, at: usize) -> io::Result<(String, u64)> {
        let layout = self.layout;
        let variable = &self.layout.variables[at];
        let datatype = match variable.kind {
            VariableKind::Numbers(dtype) => datatype::number(dtype),
            VariableKind::Text => datatype::text(),
            _ => datatype::characters(1),
        };
        let space = dataspace(&variable.shape, &layout.unlimited(at));
        let mut header = Header::of_dataset(&space, &datatype, fill_value(variable).as_deref(), &self.storages[at]);
        let (group, name) = split_name(&variable.name);
        match layout.labelled_by(at) {
            Some(number) => self.mark_as_scale(&mut header, number, name),
            None if variable.shape.is_empty() => {}
            None => header.attribute(
                "DIMENSION_LIST",
                &datatype::references(),
                Some(variable.shape.len()),
                &self.scales[at],
            ),
        }
        add_attributes(&mut self.section, &mut header, &variable.name, &variable.attributes)?;
        let address = self.section.header(header);
        self.found.variables.insert(at, address);
        self.found.dimensions.extend(layout.labelled_by(at).map(|number| (number, address)));
        let is_taken = layout.labelled_by(at).is_none() && layout.number(group, name).is_some();
        Ok((format!("{}{name}", if is_taken { NOT_A_COORDINATE } else { "" }), address))
    }

    fn add_group(&mut self, group: &Group) -> io::Result<u64> {
        let members = self.members.remove(group.name.as_str()).unwrap_or_default();
        let mut links: Vec<_> = members.dimensions.into_iter().map(|number| self.add_dimension(number)).collect();
        for at in members.variables {
            links.push(self.add_variable(at)?);
        }
        for inner in members.groups {
            links.push((split_name(&inner.name).1.into(), self.add_group(inner)?));
        }
        if let Some((name, _)) = links.iter().find(|(name, _)| name.len() > LONGEST_NAME || name.contains('/')) {
            return Err(bad(format!("{name:?} cannot be a name in NetCDF")));
        }
        let mut header = Header::of_group(&links);
        let mut attributes: Attributes = group.attributes.clone();
        if group.name.is_empty() {
            attributes.set("_NCProperties", Attribute::Text(format!("version=2,smln={}", env!("CARGO_PKG_VERSION"))));
        }
        add_attributes(&mut self.section, &mut header, &group.name, &attributes)?;
        Ok(self.section.header(header))
    }
}

/// All that describes the values, from `start` on, and the address of the root group.
pub fn describe(layout: &FileLayout<'_>, storages: &[Storage], start: u64) -> io::Result<(Section, u64)> {
    let root = layout.groups.iter().find(|group| group.name.is_empty()).cloned().unwrap_or_default();
    let lay_out = |known: Addresses| {
        let section = Section { start, bytes: Vec::new() };
        let mut headers = Headers {
            members: members_by_group(layout),
            layout,
            storages,
            section,
            known,
            found: Addresses::default(),
            scales: Vec::new(),
        };
        headers.add_scale_lists();
        headers.add_group(&root).map(|root| (headers, root))
    };
    let (headers, root) = lay_out(lay_out(Addresses::default())?.0.found)?;
    Ok((headers.section, root))
}
