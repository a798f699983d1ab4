//! Which variables are packed to which target, and which are kept exactly.

use std::collections::{HashMap, HashSet};

use smln_codec::Target;
use smln_core::internal::Grid;
use smln_stream::internal::invalid;

use super::contents::{Contents, Stored};
use super::options::DataSetOptions;
use crate::error::Result;
use crate::packed::description::EXACT;
use crate::read::meaning::index::Index;
use crate::read::meaning::outline::{SetOutline, Variable, VariableKind};
use crate::read::meaning::roles::Role;
use crate::read::sets::data_set::MOST_HELD;

/// Fewer entries than these are not worth an error: on one axis, and on several.
const SMALL_LIST: usize = 1 << 16;
const SMALL_GRID: usize = 1 << 11;
/// The main array has this share of all entries at least, coordinates aside.
const MAIN_SHARE: f64 = 0.75;
/// A table of indices, such as the corners of a mesh's cells, has no more columns than these.
const MOST_COLUMNS: usize = 10;

/// How a variable is written.
#[derive(Clone, Copy)]
pub enum Way {
    Coded(Target),
    /// With Zarr's own codecs, and with the target that it gets if appends make it large.
    Copied(Option<Target>),
}

#[derive(Clone, Copy)]
enum Wish {
    /// The user has named the variable, so this holds whatever it is.
    Named(Target),
    /// It is that of all the data, or of a group or a pattern.
    General(Target),
}

fn axes_longer_than(variable: &Variable, len: usize) -> usize {
    variable.shape.iter().filter(|&&own| own > len).count()
}

fn is_large(variable: &Variable) -> bool {
    variable.shape.volume() >= if axes_longer_than(variable, 1) < 2 { SMALL_LIST } else { SMALL_GRID }
}

/// The integers that are plainly what a file is about, as an image or a detector's frames are.
fn main_integers<'a>(outline: &'a SetOutline, roles: &HashMap<String, Role>) -> Option<&'a Variable> {
    let data: Vec<&Variable> = outline.variables.iter().filter(|own| roles[&own.name] != Role::Coordinate).collect();
    let main = *data.iter().max_by_key(|variable| variable.shape.volume())?;
    let entries: f64 = data.iter().map(|variable| variable.shape.volume() as f64).sum();
    let has_measurements = data.iter().any(|variable| roles[&variable.name] == Role::Measurement && is_large(variable));
    let is_alone = outline.variables.iter().filter(|variable| !variable.shape.is_empty()).count() == 1;
    let is_grid = axes_longer_than(main, MOST_COLUMNS) > 1;
    let is_main = main.shape.volume() as f64 >= MAIN_SHARE * entries && !has_measurements && (is_grid || is_alone);
    is_main.then_some(main)
}

/// What the user asks for each variable.
pub struct Wishes {
    roles: HashMap<String, Role>,
    wishes: HashMap<String, Wish>,
}

/// The targets that name variables. A whole name goes before a pattern, and a longer pattern before a shorter.
fn own_targets(index: &Index<'_>, options: &DataSetOptions) -> Result<HashMap<String, Wish>> {
    let mut found: HashMap<String, (usize, Wish)> = HashMap::new();
    for (word, target) in &options.targets {
        target.check()?;
        let picked = index.pick(word)?;
        let is_one = index.find(word).is_ok();
        let wish = if picked.are_named { Wish::Named(*target) } else { Wish::General(*target) };
        let precedence = if is_one { usize::MAX } else { word.len() };
        for Variable { name, kind, .. } in picked.variables {
            if is_one && !matches!(kind, VariableKind::Numbers(_)) {
                return Err(invalid(format!("variable {name} is text, so it takes no target")).into());
            }
            match found.get(name) {
                Some(&(other, _)) if other == precedence => {
                    return Err(invalid(format!("variable {name} has two targets; give one")).into());
                }
                Some(&(other, _)) if other > precedence => {}
                _ => drop(found.insert(name.clone(), (precedence, wish))),
            }
        }
    }
    Ok(found.into_iter().map(|(name, (_, wish))| (name, wish)).collect())
}

impl Wishes {
    /// For the variables as the first input has them. Joining may turn integers into floats, and their role stays.
    pub fn new(outline: &SetOutline, options: &DataSetOptions) -> Result<Self> {
        options.target.map_or(Ok(()), Target::check)?;
        let index = Index::of(outline);
        let roles: HashMap<String, Role> =
            outline.variables.iter().map(|own| (own.name.clone(), index.role(own))).collect();
        let mut own = own_targets(&index, options)?;
        let picks = options.variables.iter().filter_map(|word| index.pick(word).ok()).filter(|picked| picked.are_named);
        let chosen = picks.flat_map(|picked| picked.variables).chain(main_integers(outline, &roles));
        let chosen: HashSet<&String> = chosen.map(|variable| &variable.name).collect();
        let mut wishes = HashMap::new();
        for (name, &role) in &roles {
            let is_data = role == Role::Measurement || (role == Role::Integers && chosen.contains(name));
            let wish = own.remove(name).or(options.target.map(Wish::General));
            if let Some(wish) = wish.filter(|wish| is_data || matches!(wish, Wish::Named(_))) {
                wishes.insert(name.clone(), wish);
            }
        }
        Ok(Self { roles, wishes })
    }

    /// How a variable of the joined inputs is written, into a new store or after what one has.
    pub fn way(&self, variable: &Variable, store: Option<&Contents>) -> Way {
        let wish = self.wishes.get(&variable.name).copied();
        if let Some(Stored::Coded(existing)) = store.and_then(|store| store.stored(variable)) {
            return Way::Coded(match wish {
                Some(Wish::Named(target)) => target,
                Some(Wish::General(target)) if existing.is_lossy() => target,
                _ => existing.target(),
            });
        }
        // What is exact in a store stays so, unless only its size has kept it from its target.
        let later_target = store.and_then(|store| store.note(variable)?.later_target);
        let target = match wish {
            Some(Wish::Named(target)) => Some(target),
            Some(Wish::General(target)) if store.is_none() || later_target.is_some() => Some(target),
            _ => later_target,
        };
        let can_be_coded = variable.dtype().is_some() && !variable.shape.is_empty() && !variable.shape.contains(&0);
        // Any Zarr library can then read the coordinates.
        let is_coordinate = self.roles.get(&variable.name) == Some(&Role::Coordinate);
        let is_worth_coding = if is_coordinate { variable.shape.volume() > MOST_HELD } else { is_large(variable) };
        if can_be_coded && (is_worth_coding || matches!(wish, Some(Wish::Named(_)))) {
            Way::Coded(target.unwrap_or(EXACT))
        } else {
            Way::Copied(target.filter(|_| variable.dtype().is_some()))
        }
    }

    /// On a general target that no variable takes, because the large ones are integers.
    pub fn note_on_integers(&self, outline: &SetOutline, options: &DataSetOptions) -> Option<String> {
        let mut large = outline.variables.iter().filter(|variable| is_large(variable));
        let is_unused = large.clone().all(|variable| !self.wishes.contains_key(&variable.name));
        let name = &large.find(|variable| self.roles.get(&variable.name) == Some(&Role::Integers))?.name;
        (is_unused && options.target.is_some_and(|target| target != EXACT)).then(|| {
            format!("integers such as {name} are kept exactly, since they may be classes or indices; to pack them, name them in the target")
        })
    }
}
