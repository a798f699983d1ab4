//! The coordinates and attributes of an array that is read from data sets, or that grows in a store.

use std::path::Path;

use smln_core::internal::Grid;
use smln_stream::Info;
use smln_stream::internal::{Members, invalid};

use super::common_terms::{Choices, Leeway, choose_terms};
use super::data_set::{DataSet, MOST_HELD, Named};
use super::files::FileSet;
use super::joined::Joined;
use super::labelled::{Labelled, members_of};
use crate::error::Result;
use crate::read::meaning::index::Reach;
use crate::read::meaning::outline::{SetOutline, Variable, VariableKind};
use crate::read::options::ReadOptions;

fn joined(parts: Vec<Named<'static>>, mut outline: SetOutline, along: Option<String>) -> Result<Joined<'static>> {
    let choices = Choices { leeway: &|_| Leeway::Anything, refines_times: true, unpacks: false };
    choose_terms(&mut outline, &parts, along.as_deref(), &choices)?;
    Joined::new(parts, outline, along)
}

/// The variables beside `own`, but for those that differ between the parts.
fn agreeing<'a>(set: &'a Joined<'_>, own: &str) -> Result<Vec<&'a Variable>> {
    let mut others = Vec::new();
    for variable in set.outline().variables.iter().filter(|variable| variable.name != own) {
        if set.differs_in(variable)?.is_none() {
            others.push(variable);
        }
    }
    Ok(others)
}

/// The members for an array that was opened from these files, if they are data sets.
pub fn members(paths: &[&Path], info: &Info, options: &ReadOptions) -> Result<Option<Members>> {
    let Some(parts) = FileSet::open_all(paths)? else { return Ok(None) };
    let mut outline = parts[0].1.outline().clone();
    let is_own = |variable: &&Variable| outline.is_array || Some(&variable.name) == info.labels.variable.as_ref();
    let Some(own) = outline.variables.iter().find(is_own).filter(|own| !own.shape.is_empty()) else { return Ok(None) };
    let name = own.name.clone();
    let along = own.dimensions.first().filter(|_| options.join).cloned();
    outline.keep(std::slice::from_ref(&name), Reach::Coordinates)?;
    let is_kept = |other: &Variable| other.shape.volume() <= MOST_HELD && !matches!(other.kind, VariableKind::Other(_));
    outline.variables.retain(|other| other.name == name || is_kept(other));

    let set = joined(parts, outline, along)?;
    let Some(mut own) = set.outline().variables.iter().find(|variable| variable.name == name).cloned() else {
        return Ok(None);
    };
    own.shape = info.shape.lens().to_vec();
    own.dimensions.clone_from(&info.labels.axis_names);
    if info.encoding.packing.is_some() {
        own.unpack(info.encoding.precision().into());
    }
    members_of(&set, own, &agreeing(&set, &name)?).map(Some)
}

/// The members of two arrays that follow each other along their first axis.
pub fn appended(earlier: &Members, later: &Members) -> Result<Members> {
    let read = |name: &str, members: &Members| -> Result<Named<'static>> {
        Ok((name.into(), Box::new(Labelled::read(members).ok_or_else(|| invalid("they are corrupt"))?)))
    };
    let parts = vec![read("the store", earlier)?, read("the input", later)?];
    let mut outline = parts[0].1.outline().clone();
    let mut own = outline.variables.remove(0);
    let added = parts[1].1.outline().variables[0].shape.first().copied().unwrap_or(0);
    if let Some(len) = own.shape.first_mut() {
        *len = len.saturating_add(added);
    }
    let set = joined(parts, outline, own.dimensions.first().cloned())?;
    let others = agreeing(&set, &own.name)?;
    match set.outline().variables.iter().find(|variable| !others.contains(variable)) {
        Some(other) => Err(invalid(format!("{} is not the same in the input as in the store", other.name)).into()),
        None => members_of(&set, own, &others),
    }
}
