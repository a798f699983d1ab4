//! Checks every variable of a data set's store against inputs that it was made from, which may be only some of them.

use std::path::Path;

use smln_core::internal::Grid;
use smln_stream::internal::invalid;
use smln_stream::{Labels, Region};

use super::contents::Contents;
use super::inputs::{wanted, with_time_axes};
use crate::error::Result;
use crate::pack::compare::{Comparer, Comparison};
use crate::read::meaning::index::{Index, Reach};
use crate::read::meaning::outline::{SetOutline, Variable};
use crate::read::sets::data_set::{About, DataSet, Held, Named, check_variables};
use crate::read::sets::files::FileSet;
use crate::read::sets::joined::Joined;
use crate::read::sets::succession::Steps;

/// One variable, as far as the inputs have it.
pub struct Checked {
    /// Its name and units.
    pub labels: Labels,
    /// That of the inputs' part of it.
    pub shape: Vec<usize>,
    /// Whether it was packed with an error. If not, no entry may differ.
    pub is_lossy: bool,
    /// In physical units if it is lossy, and otherwise as it is stored.
    pub found: Comparison,
}

/// A store beside its inputs.
pub struct Verdict {
    /// In the store's order.
    pub variables: Vec<Checked>,
    /// What the inputs have and the store has not, beside the differences in `variables`.
    pub losses: Vec<String>,
    /// What else the user should know.
    pub notes: Vec<String>,
}

struct Verifier<'a> {
    /// The store is the first part.
    joined: &'a Joined<'a>,
    steps: Vec<Steps<'a>>,
    comparer: &'a Comparer<'a>,
}

impl Verifier<'_> {
    /// Where each input lies along a variable's joined axis. Inputs that are as long as the store follow each other if
    /// they have no times, or other times than the store's.
    fn offsets(&self, variable: &Variable) -> Result<Vec<usize>> {
        let spans = self.joined.spans(variable);
        let stored = spans[0].len();
        let is_whole = spans[1..].iter().map(ExactSizeIterator::len).sum::<usize>() == stored;
        let is_around = |steps: &&Steps<'_>| {
            (steps.variable.group().is_empty() || variable.name.starts_with(&format!("{}/", steps.variable.group())))
                && self.joined.spans(steps.variable) == spans
        };
        let steps = self.steps.iter().filter(is_around).max_by_key(|steps| steps.variable.group().len());
        let offset_of = |part: usize| {
            let following = spans[part].start - stored;
            let by_time = steps.and_then(|steps| steps.place_in_first(part, following));
            let fitting = by_time.filter(|offset| offset + spans[part].len() <= stored);
            fitting.or((is_whole || spans[part].is_empty()).then_some(following)).ok_or_else(|| {
                let name = &self.joined.parts[part].0;
                let store = &self.joined.parts[0].0;
                invalid(match steps {
                    Some(steps) => format!(
                        "the steps of {name}, from {} on, are not all in {store}",
                        steps.shown(spans[part].start)
                    ),
                    None => format!(
                        "{store} has {stored} steps and no times to find those of {name} by; give all its inputs"
                    ),
                })
            })
        };
        Ok((1..spans.len()).map(offset_of).collect::<smln_stream::Result<_>>()?)
    }

    fn compare_numbers(
        &self,
        variable: &Variable,
        part: usize,
        origin: &[usize],
        is_lossy: bool,
    ) -> Result<Comparison> {
        let packing = variable.packing().filter(|_| is_lossy);
        let mut stored = self.joined.numbers_in(variable, 0..1, packing.clone())?;
        let mut data = self.joined.numbers_in(variable, part..part + 1, packing)?;
        if data.info().shape.lens().contains(&0) {
            return Ok(Comparison::EMPTY);
        }
        self.comparer.dense(&mut *data, &mut *stored, Some(origin))
    }

    fn compare_text(&self, variable: &Variable, part: usize, origin: &[usize], shape: &[usize]) -> Result<Comparison> {
        let held = [self.joined.held_in(variable, 0)?, self.joined.held_in(variable, part)?];
        let [Some(Held::Strings(stored)), Some(Held::Strings(data))] = held else { return Ok(Comparison::EMPTY) };
        let mut whole = variable.lens();
        if let Some(axis) = self.joined.axis(variable) {
            whole[axis] = self.joined.spans(variable)[0].len();
        }
        let mut differing = 0;
        if !data.is_empty() {
            let (run, positions) = Region::new(origin.to_vec(), shape.to_vec()).runs(&whole);
            let places = positions.flat_map(|first| first..first + run);
            differing = places.zip(&data).filter(|(at, text)| stored[*at] != **text).count() as u64;
        }
        Ok(Comparison { count: data.len() as u64, differing, ..Comparison::EMPTY })
    }

    /// A variable without time is measured in the first input, and must be the same in the others.
    fn check(&self, variable: &Variable, is_lossy: bool, losses: &mut Vec<String>) -> Result<Checked> {
        let axis = self.joined.axis(variable);
        let offsets = if axis.is_some() { self.offsets(variable)? } else { Vec::new() };
        let spans = self.joined.spans(variable);
        let mut checked =
            Checked { labels: variable.labels(), shape: variable.shape.clone(), is_lossy, found: Comparison::EMPTY };
        let mut is_first = true;
        for (part, (name, set)) in self.joined.parts.iter().enumerate().skip(1) {
            if !self.joined.has(variable, part) {
                if set.outline().variables.iter().any(|own| own.name == variable.name) {
                    losses.push(format!("{} has another shape or type in {name} than in the store", variable.name));
                }
                continue;
            }
            let mut shape = variable.lens();
            let mut origin = vec![0; shape.len()];
            if let Some(axis) = axis {
                shape[axis] = spans[part].len();
                origin[axis] = offsets[part - 1];
            }
            let found = match variable.dtype() {
                Some(_) => self.compare_numbers(variable, part, &origin, is_lossy)?,
                None => self.compare_text(variable, part, &origin, &shape)?,
            };
            if axis.is_some() || is_first {
                checked.found.add(&found);
                checked.found.add_steps(0, &found.steps);
            } else if (found.differing, found.error) != (checked.found.differing, checked.found.error) {
                losses.push(format!(
                    "{} has no time axis, and the values that it has in {name} are not in the store",
                    variable.name
                ));
            }
            is_first = false;
        }
        if let Some(axis) = axis {
            checked.shape[axis] -= spans[0].len();
        }
        Ok(checked)
    }
}

/// The store's variables that are asked for and that the first input has, with notes on the others.
fn shared_outline(
    store: &Contents,
    first: &Named<'_>,
    variables: &[String],
    notes: &mut Vec<String>,
) -> Result<SetOutline> {
    let mut outline = store.outline.clone();
    let input = Index::of(first.1.outline());
    if !variables.is_empty() {
        input.pick_all(variables)?;
        outline.keep(variables, Reach::Coordinates)?;
    }
    let lacking: Vec<&str> =
        outline.variables.iter().map(|own| own.name.as_str()).filter(|name| input.get(name).is_none()).collect();
    if lacking.len() == outline.variables.len() {
        return Err(invalid(format!("{} has none of the store's variables", first.0)).into());
    }
    if !lacking.is_empty() {
        notes.push(format!(
            "{} lacks these variables of the store, so they were not checked: {}",
            first.0,
            lacking.join(", ")
        ));
    }
    outline.retain(&|variable| input.get(&variable.name).is_some());
    check_variables(&outline)?;
    Ok(outline)
}

/// Names the variables of each input that the store lacks. They are a loss unless they were left out on purpose.
fn report_absent(store: &Contents, inputs: &[Named<'_>], verdict: &mut Verdict) {
    let stored = Index::of(&store.outline);
    let absent = |all: Vec<&Variable>| -> Vec<String> {
        all.into_iter().filter(|own| stored.get(&own.name).is_none()).map(|own| own.name.clone()).collect()
    };
    for (name, set) in inputs {
        let all = absent(set.outline().variables.iter().collect());
        let is_chosen =
            store.manifest.picked || absent(wanted(set.outline(), &[], &store.manifest.excluded)).is_empty();
        if !all.is_empty() {
            let list = if is_chosen { &mut verdict.notes } else { &mut verdict.losses };
            list.push(format!("the store lacks these variables of {name}: {}", all.join(", ")));
        }
    }
}

/// Compares the store at `path` with some inputs: the `variables` that are named with their coordinates, or else all.
///
/// # Errors
///
/// If an input cannot be a part of the store, or reading fails.
pub fn verify(
    path: &Path,
    store: &Contents,
    inputs: Vec<Named<'_>>,
    variables: &[String],
    comparer: &Comparer<'_>,
) -> Result<Verdict> {
    let mut verdict = Verdict { variables: Vec::new(), losses: Vec::new(), notes: Vec::new() };
    if variables.is_empty() {
        report_absent(store, &inputs, &mut verdict);
    }
    let first = inputs.first().ok_or_else(|| invalid("there is no input"))?;
    let outline = shared_outline(store, first, variables, &mut verdict.notes)?;
    let mut parts: Vec<Named<'_>> = FileSet::open_all(&[path])?.unwrap_or_default();
    parts.extend(with_time_axes(inputs, &outline, store.along()));
    let joined = Joined::new(parts, outline, store.along().map(String::from))?;
    let verifier = Verifier { joined: &joined, steps: Steps::of_groups(&joined)?, comparer };
    for variable in joined.outline().variables.iter().filter(|variable| variable.lens().volume() > 0) {
        let checked = verifier.check(variable, store.is_lossy(variable), &mut verdict.losses).about(variable)?;
        verdict.variables.push(checked);
    }
    Ok(verdict)
}
