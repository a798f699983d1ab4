//! Chooses terms for each joined variable in which every part's values keep their meaning.

use std::collections::BTreeMap;

use smln_core::internal::Grid;
use smln_stream::Dtype;

use super::data_set::{About, Held, MOST_HELD, Named};
use super::shares::counterpart;
use crate::error::Result;
use crate::read::common::attributes::Attribute;
use crate::read::common::values::integer_range;
use crate::read::meaning::clock::{DAY, UNITS, split_units};
use crate::read::meaning::index::Index;
use crate::read::meaning::outline::{FILLS, SetOutline, VALID_RANGE, Variable, VariableKind};
use crate::read::meaning::recoding::Recoding;
use crate::read::meaning::terms::{Terms, UNBOUNDED, is_scaled};

/// From the narrowest to the widest.
const INTEGER_TYPES: [Dtype; 8] =
    [Dtype::Uint8, Dtype::Int8, Dtype::Uint16, Dtype::Int16, Dtype::Uint32, Dtype::Int32, Dtype::Uint64, Dtype::Int64];

/// What may change of the terms that the first part has.
#[derive(Clone, Copy, PartialEq)]
pub enum Leeway {
    /// Its values are on disk for good.
    Nothing,
    /// They are, but none lies outside the valid range, which can therefore widen.
    ValidRange,
    Anything,
}

/// How the terms are chosen.
pub struct Choices<'a> {
    pub leeway: &'a dyn Fn(&Variable) -> Leeway,
    /// Whether times may get finer units or a wider type.
    pub refines_times: bool,
    /// Whether floats take the place of a scale or a valid range, even if all parts agree.
    pub unpacks: bool,
}

fn set_type(variable: &mut Variable, dtype: Dtype) {
    if variable.dtype() == Some(dtype) {
        return;
    }
    variable.kind = VariableKind::Numbers(dtype);
    for attribute in variable.stored_attributes() {
        if let Some(cast) = attribute.cast(dtype) {
            *attribute = cast;
        }
    }
}

/// Makes the valid range hold those of all parts that have its scale.
fn widen_valid_range(variable: &mut Variable, parts: &[Terms]) {
    let ranges = parts.iter().filter(|part| part.has_scale_of(&parts[0])).map(|part| part.packing.valid);
    let (least, most) = ranges.fold(parts[0].packing.valid, |all, own| (all.0.min(own.0), all.1.max(own.1)));
    let Some(dtype) = variable.dtype().filter(|_| (least, most) != parts[0].packing.valid) else { return };
    let was_one_attribute = variable.attributes.get("valid_range").is_some();
    variable.attributes.remove(&VALID_RANGE);
    if was_one_attribute && least.is_finite() && most.is_finite() {
        return variable.attributes.set("valid_range", Attribute::of(&[least, most], dtype));
    }
    for (name, bound) in [("valid_min", least), ("valid_max", most)].into_iter().filter(|pair| pair.1.is_finite()) {
        variable.attributes.set(name, Attribute::of(&[bound], dtype));
    }
}

/// Integers stay integers, in a type that holds those of all parts.
fn widen_integers(variable: &mut Variable, owns: &[Variable], parts: &[Terms]) {
    let holds_all = |dtype: &Dtype| {
        let range = integer_range(*dtype);
        let mut owns = parts.iter().filter(|part| !part.dtype.is_float()).map(|part| integer_range(part.dtype));
        owns.all(|own| range.contains(own.start()) && range.contains(own.end()))
    };
    let dtype = std::iter::once(parts[0].dtype).chain(INTEGER_TYPES).find(holds_all).unwrap_or(Dtype::Int64);
    set_type(variable, dtype);
    let fills = owns.iter().flat_map(|own| FILLS.iter().filter_map(|name| own.attributes.get(name)?.cast(dtype)));
    let mut fills = fills.filter(|fill| fill.integers(dtype).is_some_and(|values| values.len() == 1));
    if let Some(fill) = fills.next().filter(|_| parts[0].integer_fills.is_empty()) {
        variable.attributes.set("_FillValue", fill);
    }
    widen_valid_range(variable, parts);
}

fn choose_for_numbers(variable: &mut Variable, owns: &[Variable], parts: &[Terms], unpacks: bool) {
    let first = &parts[0];
    let are_alike = parts.iter().all(|part| part.is_stored_as(first));
    let has_range = first.dtype.is_float() && first.packing.valid != UNBOUNDED;
    if are_alike && !(unpacks && (first.is_scaled() || has_range)) {
        return;
    }
    // Whole times can get finer units in place of fractions.
    if parts.iter().all(Terms::is_plain_integers) || (first.is_plain_integers() && first.clock.is_some()) {
        return widen_integers(variable, owns, parts);
    }
    let widest = parts.iter().map(Terms::unpacked_type).max_by_key(|dtype| dtype.size());
    variable.unpack(widest.unwrap_or(Dtype::Float64));
}

/// The parts, each with its index.
struct Parts<'a, 'b> {
    sets: &'a [Named<'b>],
    indexes: Vec<Index<'a>>,
}

impl Parts<'_, '_> {
    fn counterparts(&self, variable: &Variable, count: usize) -> Result<Vec<Variable>> {
        let parts = self.sets.iter().zip(&self.indexes).take(count);
        parts.map(|((name, _), index)| counterpart(variable, index, name)).collect()
    }

    fn choose(&self, variable: &mut Variable, count: usize, choices: &Choices<'_>) -> Result<()> {
        let owns = self.counterparts(variable, count)?;
        let terms: Option<Vec<Terms>> = owns.iter().zip(&self.indexes).map(|(own, index)| index.terms(own)).collect();
        match ((choices.leeway)(variable), terms, &mut variable.kind) {
            (Leeway::Anything, Some(terms), _) => choose_for_numbers(variable, &owns, &terms, choices.unpacks),
            (Leeway::ValidRange, Some(terms), _) => widen_valid_range(variable, &terms),
            (Leeway::Anything, None, VariableKind::Characters(most)) => {
                for own in &owns {
                    if let VariableKind::Characters(len) = own.kind {
                        *most = len.max(*most);
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether these terms hold the times of every part. What else may be wrong with those is reported later.
    fn hold_times(&self, variable: &Variable, terms: &Terms) -> Result<bool> {
        let owns = self.counterparts(variable, self.sets.len())?;
        for ((own, index), (_, set)) in owns.iter().zip(&self.indexes).zip(self.sets) {
            let recoding = index.terms(own).and_then(|from| Recoding::new(from, terms.clone()).ok());
            let Some(recoding) = recoding.filter(|recoding| !recoding.changes_nothing()) else { continue };
            if own.shape.volume() <= MOST_HELD
                && let Held::Numbers(bytes) = Held::read(&**set, own)?
                && recoding.apply(&bytes).is_err()
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether the variables of a small outline hold the times of every part.
    fn all_hold_times(&self, family: &SetOutline) -> Result<bool> {
        let index = Index::of(family);
        for variable in &family.variables {
            if let Some(terms) = index.terms(variable)
                && !self.hold_times(variable, &terms).about(variable)?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Gives times and their bounds the widest type, and then finer units, until they hold every part's.
    fn refine_times(&self, family: Vec<Variable>) -> Result<Vec<Variable>> {
        let mut family = SetOutline { variables: family, ..SetOutline::default() };
        if self.all_hold_times(&family)? {
            return Ok(family.variables);
        }
        let unchanged = family.variables.clone();
        for variable in &mut family.variables {
            let stored = variable.dtype().zip(variable.declared_packing());
            let is_whole = stored.is_some_and(|(dtype, packing)| !dtype.is_float() && !is_scaled(&packing));
            if is_whole { set_type(variable, Dtype::Int64) } else { variable.unpack(Dtype::Float64) }
        }
        let units = unchanged.iter().find_map(|variable| variable.attributes.text("units")).unwrap_or_default();
        let moment = split_units(units).map_or("", |(_, moment)| moment);
        let finer =
            UNITS.iter().filter(|(length, _)| *length <= DAY).map(|(_, names)| format!("{} since {moment}", names[0]));
        for units in std::iter::once(units.to_owned()).chain(finer) {
            for variable in family.variables.iter_mut().filter(|variable| variable.attributes.get("units").is_some()) {
                variable.attributes.set("units", Attribute::Text(units.clone()));
            }
            if self.all_hold_times(&family)? {
                return Ok(family.variables);
            }
        }
        Ok(unchanged)
    }
}

/// The places of the joined variables that hold times, with each coordinate and its bounds together.
fn families_of_times(outline: &SetOutline, along: &str) -> Vec<Vec<usize>> {
    let index = Index::of(outline);
    let mut families: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (at, variable) in outline.variables.iter().enumerate() {
        if variable.axis(along).is_some() && variable.dtype().is_some() && index.holds_times(variable) {
            families.entry(&index.bounded_by(variable).unwrap_or(variable).name).or_default().push(at);
        }
    }
    families.into_values().collect()
}

/// Changes the first part's `outline` so that its variables can hold those of all `parts`, as far as that is allowed.
pub fn choose_terms(
    outline: &mut SetOutline,
    parts: &[Named<'_>],
    along: Option<&str>,
    choices: &Choices<'_>,
) -> Result<()> {
    let indexes = parts.iter().map(|part| Index::of(part.1.outline())).collect();
    let parts = Parts { sets: parts, indexes };
    for variable in &mut outline.variables {
        variable.take_true_type();
        let is_joined = along.is_some_and(|along| variable.axis(along).is_some());
        parts.choose(variable, if is_joined { parts.sets.len() } else { 1 }, choices).about(variable)?;
    }
    let Some(along) = along.filter(|_| choices.refines_times && parts.sets.len() > 1) else { return Ok(()) };
    for places in families_of_times(outline, along) {
        let family: Vec<Variable> = places.iter().map(|&at| outline.variables[at].clone()).collect();
        if family.iter().all(|variable| (choices.leeway)(variable) == Leeway::Anything) {
            for (at, variable) in places.into_iter().zip(parts.refine_times(family)?) {
                outline.variables[at] = variable;
            }
        }
    }
    Ok(())
}
