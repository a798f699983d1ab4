//! Puts the inputs together, after the store if they are appended to it, and checks that they fit.

use std::path::{Path, PathBuf};

use smln_stream::internal::invalid;

use super::contents::Contents;
use super::request::SetRequest;
use crate::error::Result;
use crate::read::meaning::outline::Variable;
use crate::read::options::ReadOptions;
use crate::read::sets::data_set::{DataSet, Named, check_variables};
use crate::read::sets::files::FileSet;
use crate::read::sets::joined::Joined;
use crate::read::sets::succession::{check_grid, check_times};
use crate::read::zarr::root::describe;

/// The inputs as data sets, if that is how they are packed. They are not if they are stacked, or go on from an array.
pub fn open_data_sets(
    paths: &[PathBuf],
    options: &ReadOptions,
    appended_to: Option<&Path>,
) -> Result<Option<Vec<Named<'static>>>> {
    if options.encoding.is_some() || options.shape.is_some() || appended_to.is_some_and(|store| describe(store).is_ok())
    {
        return Ok(None);
    }
    Ok(FileSet::open_all(paths)?.filter(|parts| {
        let can_be_joined = parts.len() == 1
            || options.join
            || parts.first().is_some_and(|first| first.1.outline().time_dimension().is_some());
        can_be_joined && parts.iter().all(|part| !part.1.outline().is_array)
    }))
}

/// Refuses a later part that has a variable which would be dropped.
fn check_nothing_is_left(joined: &Joined<'_>, request: &SetRequest, is_picked: bool) -> Result<()> {
    for (name, set) in &joined.parts[1..] {
        let wanted = match is_picked {
            true => request
                .variables
                .iter()
                .map(|name| set.outline().find(name))
                .collect::<smln_stream::Result<Vec<_>>>()?,
            false => set.outline().variables.iter().collect(),
        };
        if let Some(extra) = wanted.into_iter().find(|variable| joined.outline().get(&variable.name).is_none()) {
            let first = &joined.parts[0].0;
            return Err(invalid(format!(
                "{name} has the variable {}, and {first} lacks it; choose the others with --var",
                extra.name
            ))
            .into());
        }
    }
    Ok(())
}

/// The inputs as one data set, and notes on them.
pub fn join<'a>(
    mut parts: Vec<Named<'a>>,
    store: Option<(&Path, &Contents)>,
    request: &SetRequest,
) -> Result<(Joined<'a>, Vec<String>)> {
    let contents = store.map(|(_, contents)| contents);
    if let Some((path, _)) = store {
        parts.splice(0..0, FileSet::open_all(&[path])?.unwrap_or_default());
    }
    let mut outline = parts.first().ok_or_else(|| invalid("there is no input"))?.1.outline().clone();
    if contents.is_none() && !request.variables.is_empty() {
        outline.keep(&request.variables, true)?;
    }
    check_variables(&outline)?;
    if outline.variables.is_empty() {
        return Err(invalid(format!("{} has no variables", parts[0].0)).into());
    }
    outline.name_dimensions();
    let first_axis = || outline.largest().map(|largest| largest.dimensions[0].as_str());
    let along = contents.map_or_else(
        || outline.time_dimension().or_else(first_axis).map(String::from),
        |store| store.manifest.along.clone(),
    );
    if along.is_none() && parts.len() > 1 {
        return Err(invalid(format!("{} has no axis to go on along", parts[0].0)).into());
    }
    let mut notes: Vec<String> = outline.notes.iter().map(|note| note.1.clone()).collect();
    let joined = Joined::new(parts, outline, along, contents.is_some(), request.unpack)?;

    check_nothing_is_left(
        &joined,
        request,
        !request.variables.is_empty() || contents.is_some_and(|store| store.manifest.picked),
    )?;
    let lossy = contents.map(Contents::lossy).unwrap_or_default();
    let is_exact = |variable: &Variable| lossy.iter().all(|lossy| lossy.name != variable.name);
    notes.extend(check_grid(&joined, &is_exact)?);
    let gaps = check_times(&joined)?;
    if let Some(gap) = gaps.first().filter(|_| contents.is_some() && !request.allow_gap) {
        return Err(invalid(format!("{gap}; append what is missing first, or give --allow-gap")).into());
    }
    notes.extend(gaps);
    Ok((joined, notes))
}
