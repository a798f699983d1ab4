//! The selected part of a data set.

use std::collections::{BTreeMap, HashSet};

use smln_core::internal::Grid;
use smln_stream::Monitor;
use smln_stream::internal::invalid;

use crate::error::Result;
use crate::read::common::attributes::Attribute;
use crate::read::meaning::index::{Index, Reach};
use crate::read::meaning::outline::{SetOutline, Variable};
use crate::read::sets::data_set::{About, DataSet, Held, check_variables};
use crate::write::from_store::StoreValues;
use crate::write::part::{BoxReadable, Part, picked_shape};
use crate::write::selection::{Pick, Selection};

pub struct Selected<'a> {
    /// As it is written.
    pub outline: SetOutline,
    set: &'a dyn DataSet,
    /// That of the whole.
    index: Index<'a>,
    /// By variable. A scalar has one.
    picks: BTreeMap<String, Vec<Pick>>,
    /// The values of the first variable, if the data set lacks them.
    pub computed: Option<&'a dyn BoxReadable>,
    memory: u64,
    pub monitor: &'a dyn Monitor,
}

/// The dimensions that a selection is of: all if it names them, and otherwise those of the data.
fn dimensions(outline: &SetOutline, wanted: &[String], selection: &Selection) -> Result<Vec<String>> {
    if selection.is_by_name() {
        let mut seen = HashSet::new();
        let all = outline.variables.iter().flat_map(|variable| &variable.dimensions);
        return Ok(all.filter(|&name| seen.insert(name)).cloned().collect());
    }
    let index = Index::of(outline);
    let named = if let [name] = wanted { index.find(name).ok() } else { None };
    let main = named.or(outline.largest());
    let main = main.map(|main| main.dimensions.clone()).unwrap_or_default();
    let differs = |other: &&Variable| other.shape.len() > 2 && other.dimensions != main && !index.locates(other);
    match outline.variables.iter().find(differs).filter(|_| *selection != Selection::default()) {
        Some(other) => Err(invalid(format!(
            "{} has other axes than {main:?}; name those of the slice, as in time=0:10",
            other.name
        ))
        .into()),
        None => Ok(main),
    }
}

/// Cuts a variable. A coordinate that becomes a scalar is then named in an attribute.
fn cut(variable: &mut Variable, picks: &[Pick], whole: &Index<'_>) {
    let is_coordinate = whole.locates(variable);
    let axes = std::mem::take(&mut variable.dimensions).into_iter().zip(picks);
    let (kept, dropped): (Vec<_>, Vec<_>) = axes.partition(|(_, pick)| pick.kept);
    (variable.dimensions, variable.shape) = kept.into_iter().map(|(name, pick)| (name, pick.len)).unzip();
    for (name, _) in
        dropped.iter().filter(|(name, _)| whole.nearest(variable.group(), name).is_some()).collect::<Vec<_>>()
    {
        let named = variable.attributes.text("coordinates").unwrap_or_default();
        if !is_coordinate && !named.split_whitespace().any(|known| known == name) {
            variable.attributes.set("coordinates", Attribute::Text(format!("{named} {name}").trim().into()));
        }
    }
}

impl<'a> Selected<'a> {
    /// The `wanted` variables with all that they name, or else the whole.
    pub fn new(
        set: &'a dyn DataSet,
        wanted: &[String],
        selection: &Selection,
        memory: u64,
        monitor: &'a dyn Monitor,
    ) -> Result<Self> {
        let mut whole = set.outline().clone();
        if !wanted.is_empty() {
            whole.keep(wanted, Reach::All)?;
        }
        check_variables(&whole)?;
        whole.name_dimensions();
        let all = dimensions(&whole, wanted, selection)?;
        let picks_of = |shape: &[usize], own: &[String]| Ok(selection.on_dimensions(&all, own)?.picks(shape, &[])?);
        let mut outline = whole.clone();
        let mut picks = BTreeMap::new();
        let index = Index::of(&whole);
        for variable in &mut outline.variables {
            let own = picks_of(&variable.lens(), &variable.dimensions).about(variable)?;
            cut(variable, &own, &index);
            picks.insert(variable.name.clone(), own);
        }
        let used = |outline: &SetOutline| -> HashSet<String> {
            outline.variables.iter().flat_map(|variable| variable.dimensions.clone()).collect()
        };
        let is_used = used(&outline);
        let was_used = used(&whole);
        for group in &mut outline.groups {
            group.dimensions.retain(|own| is_used.contains(&own.name) || !was_used.contains(&own.name));
        }
        Ok(Self { outline, set, index: Index::of(set.outline()), picks, computed: None, memory, monitor })
    }

    /// Lends the picked values of a variable of numbers that is not empty.
    pub fn with_numbers(&self, variable: &Variable, work: &mut dyn FnMut(&Part<'_>) -> Result<()>) -> Result<()> {
        let picks = self.picks[&variable.name].clone();
        let monitor = self.monitor;
        if let Some(values) = self.computed.filter(|_| variable.name == self.outline.variables[0].name) {
            return work(&Part { values, picks, monitor });
        }
        let run = || {
            let mut source = self.set.numbers(self.index.find(&variable.name)?)?;
            work(&Part { values: &StoreValues::new(&mut *source, self.memory)?, picks, monitor })
        };
        run().about(variable)
    }

    /// The picked entries of any other variable.
    pub fn strings(&self, variable: &Variable) -> Result<Vec<Vec<u8>>> {
        let whole = self.index.find(&variable.name)?;
        let picks = &self.picks[&variable.name];
        let Held::Strings(all) = Held::read(self.set, whole).about(variable)? else { return Ok(Vec::new()) };
        let shape = picked_shape(picks);
        let strides = whole.lens().strides();
        let position = |at: usize| -> usize {
            shape
                .unravel(at)
                .into_iter()
                .zip(picks)
                .zip(&strides)
                .map(|((at, pick), stride)| pick.index(at) * stride)
                .sum()
        };
        Ok((0..shape.volume()).map(|at| all[position(at)].clone()).collect())
    }
}
