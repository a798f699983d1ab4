//! The coordinates and attributes of one array, as members of a result's file. `docs/formats.md` describes them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::json;
use smln_core::Layout;
use smln_core::internal::Grid;
use smln_stream::internal::{Members, invalid};
use smln_stream::{Dtype, InMemory, Info, Labels, Source};

use super::data_set::{DataSet, Held};
use crate::error::Result;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::json::{parse, to_text};
use crate::read::meaning::outline::{Group, SetOutline, UNNAMED, Variable, VariableKind, split_name};
use crate::read::numpy::npy::{NpyHeader, header_bytes};

const INDEX: &str = "labels.json";

fn member_name(at: usize) -> String {
    format!("labels_{at}.npy")
}

#[derive(Serialize, Deserialize)]
struct LabelsJson {
    /// The result's own variable is the first.
    #[serde(flatten)]
    outline: SetOutline,
    /// The entries of the variables that are not numbers. Each byte of characters is one letter.
    strings: BTreeMap<String, Vec<String>>,
}

/// The data set of a result, less the result's own values.
pub struct Labelled {
    outline: SetOutline,
    values: BTreeMap<String, Held>,
}

/// The members that label the array `own` with some `others` of a data set.
pub fn members_of(set: &dyn DataSet, own: Variable, others: &[&Variable]) -> Result<Members> {
    let root = set.outline().groups.iter().find(|group| group.name.is_empty()).cloned().unwrap_or_default();
    let outline = SetOutline { groups: vec![root], variables: vec![own], ..SetOutline::default() };
    let mut index = LabelsJson { outline, strings: BTreeMap::new() };
    let mut members = Vec::new();
    for &variable in others {
        match (Held::read(set, variable)?, &variable.kind) {
            (Held::Numbers(bytes), &VariableKind::Numbers(dtype)) => {
                let header = header_bytes(dtype, &variable.shape, Layout::C);
                members.push((member_name(index.outline.variables.len()), [header, bytes].concat()));
            }
            (Held::Strings(strings), kind) => {
                let text = |bytes: Vec<u8>| match kind {
                    VariableKind::Text => String::from_utf8_lossy(&bytes).into_owned(),
                    _ => bytes.into_iter().map(char::from).collect(),
                };
                index.strings.insert(variable.own_name().into(), strings.into_iter().map(text).collect());
            }
            _ => continue,
        }
        index.outline.variables.push(variable.clone());
    }
    for variable in &mut index.outline.variables {
        variable.name = variable.own_name().into();
    }
    members.insert(0, (INDEX.into(), to_text(&json!(index)).into_bytes()));
    Ok(members.into())
}

fn read_values(members: &Members, index: &LabelsJson, at: usize) -> Option<Held> {
    let variable = &index.outline.variables[at];
    if let VariableKind::Numbers(dtype) = variable.kind {
        let mut bytes = &members.iter().find(|member| member.0 == member_name(at))?.1[..];
        NpyHeader::read(&mut bytes).ok()?;
        return (Some(bytes.len()) == variable.shape.volume().checked_mul(dtype.size()))
            .then(|| Held::Numbers(bytes.to_vec()));
    }
    let bytes = |text: &String| match variable.kind {
        VariableKind::Characters(len) => {
            Some(text.chars().map(|letter| letter as u8).collect()).filter(|bytes: &Vec<u8>| bytes.len() == len)
        }
        _ => Some(text.clone().into_bytes()),
    };
    index.strings.get(&variable.name)?.iter().map(bytes).collect::<Option<_>>().map(Held::Strings)
}

impl Labelled {
    /// Nothing, if they are corrupt.
    pub fn read(members: &Members) -> Option<Self> {
        let index = LabelsJson::deserialize(parse(&members.iter().find(|member| member.0 == INDEX)?.1).ok()?).ok()?;
        let is_sound = |variable: &Variable| [0, variable.shape.len()].contains(&variable.dimensions.len());
        index.outline.variables.first().filter(|_| index.outline.variables.iter().all(is_sound))?;
        let values = (1..index.outline.variables.len())
            .map(|at| Some((index.outline.variables[at].name.clone(), read_values(members, &index, at)?)));
        Some(Self { values: values.collect::<Option<_>>()?, outline: index.outline })
    }

    /// With only the names and the units that every result has.
    fn bare(labels: &Labels, shape: &[usize]) -> Self {
        let units = labels.units.iter().map(|units| ("units".into(), Attribute::Text(units.clone())));
        let name = labels.variable.as_deref().map_or(UNNAMED, |name| split_name(name).1);
        let mut own = Variable::new(name.into(), shape.to_vec(), VariableKind::Text);
        own.dimensions.clone_from(&labels.axis_names);
        own.attributes = Attributes(units.collect());
        Self {
            outline: SetOutline { groups: vec![Group::default()], variables: vec![own], ..SetOutline::default() },
            values: BTreeMap::new(),
        }
    }

    /// For a result of this shape, whose values are written as `dtype`. Its own variable is the first.
    pub fn of(labels: &Labels, shape: &[usize], dtype: Dtype) -> Result<Self> {
        let corrupt = || invalid("the result's labels are corrupt");
        let mut set =
            labels.members.as_ref().map_or(Some(Self::bare(labels, shape)), Self::read).ok_or_else(corrupt)?;
        let own = &mut set.outline.variables[0];
        if own.shape != shape {
            return Err(corrupt().into());
        }
        own.kind = VariableKind::Numbers(dtype);
        if own.attributes.get("_FillValue").is_none() {
            own.attributes.set("_FillValue", Attribute::of(&[f64::NAN], dtype));
        }
        if own.dimensions.len() != shape.len() || own.dimensions.contains(&String::new()) {
            own.dimensions = (0..shape.len()).map(|axis| format!("dim_{axis}")).collect();
        }
        Ok(set)
    }

    fn held(&self, variable: &Variable) -> Result<&Held> {
        Ok(self.values.get(&variable.name).ok_or_else(|| invalid("it has no values"))?)
    }
}

impl DataSet for Labelled {
    fn outline(&self) -> &SetOutline {
        &self.outline
    }

    fn numbers(&self, variable: &Variable) -> Result<Box<dyn Source + '_>> {
        match (self.held(variable)?, variable.dtype()) {
            (Held::Numbers(bytes), Some(dtype)) => {
                Ok(Box::new(InMemory::new(Info::new(variable.lens(), dtype), bytes)))
            }
            _ => Err(invalid("it is not numbers").into()),
        }
    }

    fn strings(&self, variable: &Variable) -> Result<Vec<Vec<u8>>> {
        if let Held::Strings(strings) = self.held(variable)? {
            Ok(strings.clone())
        } else {
            Err(invalid("it is not text").into())
        }
    }
}
