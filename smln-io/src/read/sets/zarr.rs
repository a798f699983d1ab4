//! A Zarr store as a data set.

use std::io;

use smln_stream::Source;

use super::data_set::OpenSet;
use crate::error::{bad, broken_store};
use crate::packed::description::NAME;
use crate::read::meaning::outline::{Group, Kind, Outline, UNNAMED, Variable, groups_around};
use crate::read::zarr::array;
use crate::read::zarr::hierarchy::Hierarchy;
use crate::read::zarr::nodes::Node;
use crate::read::zarr::text::{self, Form};

fn form(node: &Node) -> Option<Form> {
    Form::of(node.array.as_ref()?)
}

impl Hierarchy {
    fn variable(&self, node: &Node) -> io::Result<Variable> {
        let mut name = self.name(node).to_owned();
        let shape = node.shape().ok_or_else(|| broken_store(format!("the array {name:?} has no shape")))?;
        let kind = match form(node) {
            Some(Form::Padded(len)) => Kind::Characters(len),
            Some(_) => Kind::Text,
            None => node.encoding().map_or_else(Kind::Other, |encoding| Kind::Numbers(encoding.dtype)),
        };
        let mut attributes = self.attributes(node);
        if name.is_empty() {
            let own = self.description(node).and_then(|description| description.labels.variable);
            name = own.as_deref().and_then(|own| own.rsplit('/').next()).unwrap_or(UNNAMED).into();
            attributes.remove(&[NAME]);
        }
        Ok(Variable { name, dimensions: self.axis_names(node, shape.len()), shape, kind, attributes })
    }

    fn node(&self, variable: &Variable) -> io::Result<&Node> {
        let found =
            self.nodes.iter().find(|node| node.array.is_some() && ["", &variable.name].contains(&self.name(node)));
        found.ok_or_else(|| bad("the store changed while it was being read"))
    }
}

impl OpenSet for Hierarchy {
    fn outline(&self) -> io::Result<Outline> {
        let mut outline = Outline::default();
        let mut nodes: Vec<&Node> = self.nodes.iter().collect();
        let noted =
            |node: &&Node| self.manifest.as_ref()?.variables.iter().position(|note| note.name == self.name(node));
        nodes.sort_by_cached_key(|node| (noted(node).unwrap_or(usize::MAX), node.folder.clone()));
        for node in nodes {
            let name = self.name(node);
            if node.array.is_some() {
                outline.is_array |= name.is_empty();
                outline.variables.push(self.variable(node)?);
            } else {
                let note = self.manifest.iter().flat_map(|manifest| &manifest.groups).find(|note| note.name == name);
                let dimensions = note.map(|note| note.dimensions.clone()).unwrap_or_default();
                outline.groups.push(Group { name: name.into(), attributes: self.attributes(node), dimensions });
            }
        }
        // Some writers leave groups implicit.
        for name in outline.variables.iter().flat_map(|variable| groups_around(&variable.name)).chain([""]) {
            if outline.groups.iter().all(|group| group.name != name) {
                outline.groups.push(Group { name: name.into(), ..Group::default() });
            }
        }
        outline.groups.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(outline)
    }

    fn numbers(&self, variable: &Variable) -> io::Result<Box<dyn Source>> {
        array::source(self, self.node(variable)?)
    }

    fn strings(&self, variable: &Variable) -> io::Result<Vec<Vec<u8>>> {
        let node = self.node(variable)?;
        text::read(self, node, form(node).ok_or_else(|| broken_store("an array is not of text"))?)
    }
}
