//! Puts the inputs together, after the store if they are appended to it, and checks that they fit.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use smln_stream::internal::invalid;

use super::contents::{Contents, Stored};
use super::grid::check_grid;
use super::options::DataSetOptions;
use super::targets::Wishes;
use crate::error::Result;
use crate::read::meaning::index::{Index, Reach};
use crate::read::meaning::outline::{SetOutline, Variable};
use crate::read::options::ReadOptions;
use crate::read::sets::common_terms::{Choices, Leeway, choose_terms};
use crate::read::sets::data_set::{About, DataSet, Held, Named, check_variables};
use crate::read::sets::files::FileSet;
use crate::read::sets::joined::Joined;
use crate::read::sets::one_step::{axes_from, time_for, with_dimension};
use crate::read::sets::succession::check_times;
use crate::read::zarr::root::describe;

/// The time of a part that is one step, as its units and its stored bytes.
fn scalar_time((_, set): &Named<'_>) -> Option<(Option<String>, Vec<u8>)> {
    let time = *Index::of(set.outline()).scalar_times().first()?;
    let Held::Numbers(bytes) = Held::read(&**set, time).ok()? else { return None };
    Some((time.attributes.text("units").map(String::from), bytes))
}

/// Whether the first part is one step, and another has a different time.
fn are_steps(parts: &[Named<'_>]) -> bool {
    let first = parts.first().and_then(scalar_time);
    first.is_some() && parts[1..].iter().any(|part| scalar_time(part) != first)
}

/// The inputs as data sets, if that is how they are packed. They are not if they are stacked, or go on from an array.
///
/// # Errors
///
/// If one cannot be opened.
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
        let has_time = parts.first().is_some_and(|first| Index::of(first.1.outline()).time_dimension().is_some());
        let can_be_joined = parts.len() == 1 || options.join || has_time || are_steps(parts);
        can_be_joined && parts.iter().all(|part| !part.1.outline().is_array)
    }))
}

/// Gives each later part that is one step the dimension that the first is joined along.
pub(super) fn with_time_axes<'a>(parts: Vec<Named<'a>>, whole: &SetOutline, along: Option<&str>) -> Vec<Named<'a>> {
    let with_axis =
        |part: Named<'a>| match along.and_then(|along| Some((along, axes_from(whole, along, part.1.outline())?))) {
            Some((along, axes)) => with_dimension(part, along, axes),
            None => part,
        };
    parts.into_iter().map(with_axis).collect()
}

/// The variables of a part that a user's words leave. A word that stands for none of them is passed over.
pub(super) fn wanted<'a>(outline: &'a SetOutline, picked: &[String], excluded: &[String]) -> Vec<&'a Variable> {
    let index = Index::of(outline);
    let names = |words: &[String]| -> HashSet<&String> {
        let picks = words.iter().filter_map(|word| index.pick(word).ok());
        picks.flat_map(|picked| picked.variables).map(|variable| &variable.name).collect()
    };
    let taken = names(picked);
    let left_out = names(excluded);
    let is_wanted = |variable: &&Variable| {
        (picked.is_empty() || taken.contains(&variable.name)) && !left_out.contains(&variable.name)
    };
    outline.variables.iter().filter(is_wanted).collect()
}

/// Refuses a later part that has a variable which would be dropped.
fn check_nothing_is_left(joined: &Joined<'_>, options: &DataSetOptions, store: Option<&Contents>) -> Result<()> {
    if options.variables.is_empty() && store.is_some_and(|store| store.manifest.picked) {
        return Ok(());
    }
    let index = Index::of(joined.outline());
    let excluded = [&options.excluded[..], store.map_or(&[], |store| &store.manifest.excluded)].concat();
    for (name, set) in &joined.parts[1..] {
        Index::of(set.outline()).pick_all(&options.variables)?;
        let mut wanted = wanted(set.outline(), &options.variables, &excluded).into_iter();
        if let Some(extra) = wanted.find(|variable| index.get(&variable.name).is_none()) {
            let extra = &extra.name;
            let first = &joined.parts[0].0;
            let advice = "leave it out with --exclude, or choose the others with --var";
            return Err(invalid(format!("{name} has the variable {extra}, and {first} lacks it; {advice}")).into());
        }
    }
    Ok(())
}

/// What the first input has, less what the user does not want.
fn chosen_outline(first: &Named<'_>, options: &DataSetOptions) -> Result<SetOutline> {
    let mut outline = first.1.outline().clone();
    let excluded = Index::of(&outline).pick_all(&options.excluded)?;
    if !options.variables.is_empty() {
        outline.keep(&options.variables, Reach::All)?;
    }
    if !excluded.is_empty() {
        outline.leave_out(&excluded)?;
    }
    Ok(outline)
}

/// Refuses a store whose variables do not end at one step, as after another program has lengthened only some.
fn check_store_ends(store: &Contents, name: &str) -> Result<()> {
    let mut lens = HashMap::new();
    for variable in &store.outline.variables {
        let Some(axis) = store.along().and_then(|along| variable.axis(along)) else { continue };
        let (other, len) = *lens.entry(variable.group()).or_insert((&variable.name, variable.shape[axis]));
        if len != variable.shape[axis] {
            let own = &variable.name;
            let steps = variable.shape[axis];
            return Err(invalid(format!(
                "in {name}, {own} has {steps} steps and {other} has {len}; give all one length"
            ))
            .into());
        }
    }
    Ok(())
}

fn leeway(store: Option<&Contents>, variable: &Variable, along: Option<&str>) -> Leeway {
    match store.and_then(|store| store.stored(variable)) {
        Some(_) if along.is_none_or(|along| variable.axis(along).is_none()) => Leeway::Nothing,
        Some(Stored::Coded(description)) if description.is_all_valid => Leeway::ValidRange,
        Some(Stored::Coded(_)) => Leeway::Nothing,
        _ => Leeway::Anything,
    }
}

/// Whether a part has only one step. Its units of time then say nothing of the steps, if xarray chose them.
fn has_one_step((_, set): &Named<'_>, along: Option<&str>) -> bool {
    set.outline()
        .variables
        .iter()
        .any(|own| along.and_then(|along| own.axis(along)).is_some_and(|axis| own.shape[axis] == 1))
}

/// The inputs as one data set, with what the user asks for each variable.
pub struct Inputs<'a> {
    pub joined: Joined<'a>,
    pub wishes: Wishes,
    pub notes: Vec<String>,
}

/// The parts start with the `store`, if there is one. A new store that `may_grow` gets an axis for a scalar time.
pub fn join<'a>(
    mut parts: Vec<Named<'a>>,
    store: Option<&Contents>,
    may_grow: bool,
    options: &DataSetOptions,
) -> Result<Inputs<'a>> {
    let first = parts.first().ok_or_else(|| invalid("there is no input"))?;
    let name = first.0.clone();
    if store.is_some() && are_steps(&parts) {
        let advice = "pack the steps together, or start the store with --append";
        return Err(invalid(format!("{name} has one step, and no time axis to go on along; {advice}")).into());
    }
    let gets_time = store.is_none() && ((may_grow && parts.len() == 1) || are_steps(&parts));
    if let Some((dimension, axes)) = time_for(first.1.outline()).filter(|_| gets_time) {
        let first = with_dimension(parts.remove(0), &dimension, axes);
        parts.insert(0, first);
    }
    let mut outline = match store {
        Some(store) => check_store_ends(store, &name).map(|()| store.outline.clone())?,
        None => chosen_outline(&parts[0], options)?,
    };
    check_variables(&outline)?;
    if outline.variables.is_empty() {
        return Err(invalid(format!("{name} has no variables")).into());
    }
    outline.name_dimensions();
    let first_axis = || outline.largest().map(|largest| largest.dimensions[0].as_str());
    let along = store.map_or_else(|| Index::of(&outline).time_dimension().or_else(first_axis), Contents::along);
    let along = along.map(String::from);
    if along.is_none() && parts.len() > 1 {
        return Err(invalid(format!("{name} has no axis to go on along")).into());
    }

    let parts = with_time_axes(parts, &outline, along.as_deref());
    let wishes = Wishes::new(&outline, options)?;
    let choices = Choices {
        leeway: &|variable| leeway(store, variable, along.as_deref()),
        refines_times: store.is_none() || parts.iter().any(|part| has_one_step(part, along.as_deref())),
        unpacks: options.unpack && store.is_none(),
    };
    choose_terms(&mut outline, &parts, along.as_deref(), &choices)?;
    let joined = Joined::new(parts, outline, along)?;
    let notes = check_parts(&joined, store, options)?;
    Ok(Inputs { joined, wishes, notes })
}

/// Refuses parts that do not make one data set, and returns notes on them.
fn check_parts(joined: &Joined<'_>, store: Option<&Contents>, options: &DataSetOptions) -> Result<Vec<String>> {
    let outline = joined.outline();
    for variable in
        outline.variables.iter().filter(|variable| store.is_some_and(|store| store.packed(variable).is_some()))
    {
        joined.check_precision(variable).about(variable)?;
    }
    check_nothing_is_left(joined, options, store)?;
    let names = outline.variables.iter().map(|variable| &variable.name);
    let kept: HashSet<&String> = names.chain(outline.groups.iter().map(|group| &group.name)).collect();
    let mut seen = HashSet::new();
    let of_parts = joined.parts.iter().flat_map(|part| &part.1.outline().notes);
    let mut notes: Vec<String> = of_parts
        .filter(|(about, note)| kept.contains(about) && seen.insert(note))
        .map(|(_, note)| note.clone())
        .collect();
    notes.extend(check_grid(joined, store, options.memory)?);
    let gaps = check_times(joined)?;
    if let Some(gap) = gaps.first().filter(|_| store.is_some() && !options.allow_gap) {
        return Err(invalid(format!("{gap}; append what is missing first, or give --allow-gap")).into());
    }
    notes.extend(gaps);
    Ok(notes)
}
