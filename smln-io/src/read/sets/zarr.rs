//! A Zarr store as a data set.

use std::collections::HashSet;
use std::io;

use smln_core::internal::Grid;
use smln_stream::{InMemory, Info, Source};

use super::data_set::{DataSet, Held, OpenSet};
use super::labelled::Labelled;
use crate::error::{bad, broken_store};
use crate::packed::description::NAME;
use crate::read::common::attributes::Attribute;
use crate::read::meaning::cf;
use crate::read::meaning::outline::{
    FILLS, Group, SCALING, SetOutline, UNNAMED, VALID_RANGE, Variable, VariableKind, groups_around,
};
use crate::read::zarr::array;
use crate::read::zarr::hierarchy::Hierarchy;
use crate::read::zarr::nodes::Node;
use crate::read::zarr::text::{self, Form};

pub struct ZarrSet {
    pub store: Hierarchy,
    /// If it is one array that was packed with its coordinates.
    labels: Option<Labelled>,
}

fn form(node: &Node) -> Option<Form> {
    Form::of(node.array.as_ref()?)
}

impl ZarrSet {
    pub fn new(store: Hierarchy) -> Self {
        let coordinates = store.array_named("").and_then(|root| store.description(root)?.coordinates());
        Self { labels: coordinates.as_ref().and_then(Labelled::read), store }
    }

    /// Adds the values that are no data, and that no attribute names.
    fn add_markers(&self, variable: &mut Variable, node: &Node) {
        let Some(dtype) = variable.dtype() else { return };
        let note = self.store.variable_note(&variable.name);
        variable.markers = match self.store.description(node) {
            Some(description) => description.fill_values,
            None if note.is_some() => Vec::new(),
            None => {
                // Zero is Zarr's default, and ordinary data.
                let fill =
                    node.array.as_ref().and_then(|array| Attribute::Json(array["fill_value"].clone()).cast(dtype));
                let numbers = fill.and_then(|fill| fill.numbers()).map(|(numbers, _)| numbers).unwrap_or_default();
                numbers.into_iter().filter(|fill| fill.is_normal()).collect()
            }
        };
        variable.has_default_fill =
            note.is_some_and(|note| note.has_default_fill || variable.markers.contains(&cf::default_fill(dtype)));
    }

    fn variable(&self, node: &Node) -> io::Result<Variable> {
        let name = self.store.name(node);
        let shape = node.shape().ok_or_else(|| broken_store(format!("the array {name:?} has no shape")))?;
        let kind = match form(node) {
            Some(Form::Padded(len)) => VariableKind::Characters(len),
            Some(_) => VariableKind::Text,
            None => node.encoding().map_or_else(VariableKind::Other, |encoding| VariableKind::Numbers(encoding.dtype)),
        };
        let mut variable = Variable::new(name.into(), shape, kind);
        variable.dimensions = self.store.axis_names(node, variable.shape.len());
        variable.attributes = self.store.attributes(node);
        self.add_markers(&mut variable, node);
        if name.is_empty() {
            let own = self.store.description(node).and_then(|description| description.labels.variable);
            variable.name = own.as_deref().and_then(|own| own.rsplit('/').next()).unwrap_or(UNNAMED).into();
            variable.attributes.remove(&[NAME]);
        }
        Ok(variable)
    }

    fn node(&self, variable: &Variable) -> io::Result<&Node> {
        let found = self.store.array_named("").or_else(|| self.store.array_named(&variable.name));
        found.ok_or_else(|| bad("the store changed while it was being read"))
    }

    /// Adds the attributes and the coordinates of a single array, but for those that it has outgrown.
    fn add_labels(&self, outline: &mut SetOutline) {
        let Some((labels, [array])) = self.labels.as_ref().map(|labels| (labels.outline(), &mut outline.variables[..]))
        else {
            return;
        };
        let own = &labels.variables[0];
        let is_encoding = |name: &str| SCALING.contains(&name) || FILLS.contains(&name) || VALID_RANGE.contains(&name);
        for (name, attribute) in own.attributes.0.iter().filter(|(name, _)| !is_encoding(name)) {
            if array.attributes.get(name).is_none() {
                array.attributes.set(name, attribute.clone());
            }
        }
        array.name.clone_from(&own.name);
        let fits = |other: &&Variable| {
            let mut axes = other.dimensions.iter().zip(&other.shape);
            other.name != array.name
                && axes.all(|(name, &len)| array.axis(name).is_none_or(|axis| array.shape[axis] == len))
        };
        let others: Vec<Variable> = labels.variables[1..].iter().filter(fits).cloned().collect();
        outline.variables.extend(others);
        outline.groups.clone_from(&labels.groups);
    }

    /// The values of a single array's coordinate.
    fn label(&self, variable: &Variable) -> Option<io::Result<Held>> {
        let labels = self.labels.as_ref().filter(|labels| labels.outline().variables[0].name != variable.name)?;
        Some(Held::read(labels, variable).map_err(broken_store))
    }
}

impl OpenSet for ZarrSet {
    fn outline(&self) -> io::Result<SetOutline> {
        let store = &self.store;
        let mut outline = SetOutline::default();
        let mut nodes: Vec<&Node> = store.nodes.iter().collect();
        nodes.sort_by_key(|node| (store.place_in_manifest(store.name(node)).unwrap_or(usize::MAX), &node.folder));
        for node in nodes {
            let name = store.name(node);
            if node.array.is_none() {
                let dimensions = store.group_note(name).map(|note| note.dimensions.clone()).unwrap_or_default();
                outline.groups.push(Group { name: name.into(), attributes: store.attributes(node), dimensions });
                continue;
            }
            outline.is_array |= name.is_empty();
            outline.variables.push(self.variable(node)?);
            if array::is_lossy(store, node) {
                outline.lossy.insert(name.into());
            }
        }
        let lost = |name: &str| Variable::unreadable(name.into(), "missing from a store that is damaged".into());
        outline.variables.extend(store.missing_variables().map(lost));
        self.add_labels(&mut outline);
        // Some writers leave groups implicit.
        let mut known: HashSet<String> = outline.groups.iter().map(|group| group.name.clone()).collect();
        for name in outline.variables.iter().flat_map(|variable| groups_around(&variable.name)).chain([""]) {
            if known.insert(name.into()) {
                outline.groups.push(Group { name: name.into(), ..Group::default() });
            }
        }
        outline.groups.sort_by(|a, b| a.name.cmp(&b.name));
        outline.separate_dimensions(store.manifest.as_ref().and_then(|manifest| manifest.along.as_deref()));
        Ok(outline)
    }

    fn numbers(&self, variable: &Variable) -> io::Result<Box<dyn Source>> {
        match (self.label(variable).transpose()?, variable.dtype()) {
            (Some(Held::Numbers(bytes)), Some(dtype)) if bytes.len() == variable.shape.volume() * dtype.size() => {
                Ok(Box::new(InMemory::new(Info::new(variable.lens(), dtype), bytes)))
            }
            _ => array::source(&self.store, self.node(variable)?),
        }
    }

    fn strings(&self, variable: &Variable) -> io::Result<Vec<Vec<u8>>> {
        if let Some(Held::Strings(strings)) = self.label(variable).transpose()? {
            return Ok(strings);
        }
        let node = self.node(variable)?;
        text::read(&self.store, node, form(node).ok_or_else(|| broken_store("an array is not of text"))?)
    }
}
