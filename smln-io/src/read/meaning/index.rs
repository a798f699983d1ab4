//! Finds a data set's variables by their names, and by the attributes in which they name each other.

use std::collections::{HashMap, HashSet};

use smln_stream::internal::invalid;

use super::outline::{SetOutline, Variable, groups_around, name_within, split_name};
use crate::read::common::attributes::Attributes;

/// The attributes that name a variable's own coordinates, and those that name the bounds of a coordinate.
const COORDINATES: [&str; 2] = ["coordinates", "grid_mapping"];
const BOUNDS: [&str; 2] = ["bounds", "climatology"];
/// Those that name other variables which say where values lie: CF's geometries, and UGRID's and SGRID's meshes.
const GRIDS: [&str; 8] = [
    "cell_measures",
    "geometry",
    "node_count",
    "part_node_count",
    "interior_ring",
    "mesh",
    "grid",
    "location_index_set",
];
const MESH_ENDINGS: [&str; 2] = ["_coordinates", "_connectivity"];
/// Those that name data which goes with a variable.
const ACCOMPANYING: [&str; 2] = ["ancillary_variables", "formula_terms"];
/// The names that a message lists.
const LISTED: usize = 50;

/// How far to follow what a variable names.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Reach {
    Coordinates,
    Grid,
    All,
}

fn reach_of(attribute: &str) -> Option<Reach> {
    if COORDINATES.contains(&attribute) || BOUNDS.contains(&attribute) {
        Some(Reach::Coordinates)
    } else if GRIDS.contains(&attribute) || MESH_ENDINGS.iter().any(|ending| attribute.ends_with(ending)) {
        Some(Reach::Grid)
    } else {
        ACCOMPANYING.contains(&attribute).then_some(Reach::All)
    }
}

/// The names in some attributes. In `area: cell_area` the first word is none, but in `crs: x y` it is.
fn names_in(attributes: &Attributes, reach: Reach) -> impl Iterator<Item = &str> {
    let naming = attributes.0.iter().filter(move |(name, _)| reach_of(name).is_some_and(|own| own <= reach));
    naming.flat_map(|(name, _)| {
        let words = attributes.text(name).unwrap_or_default().split([' ', ',', '\t', '\n']);
        let words = words.filter(move |word| !word.is_empty() && (name == "grid_mapping" || !word.ends_with(':')));
        words.map(|word| word.trim_end_matches(':'))
    })
}

/// The whole name that a path leads to from a group.
fn follow(group: &str, path: &str) -> String {
    let start = if path.starts_with('/') { "" } else { group };
    path.split('/').fold(start.into(), |at: String, step| match step {
        "" | "." => at,
        ".." => split_name(&at).0.into(),
        _ => name_within(&at, step),
    })
}

/// A data set's variables, each of which is found in constant time.
pub struct Index<'a> {
    pub(super) outline: &'a SetOutline,
    by_name: HashMap<&'a str, &'a Variable>,
    by_own_name: HashMap<&'a str, Vec<&'a Variable>>,
    /// The coordinate of each variable of bounds.
    bounded: HashMap<&'a str, &'a Variable>,
    /// Those that others name as where they lie.
    locating: HashSet<&'a str>,
}

impl<'a> Index<'a> {
    /// Reads each variable's attributes once.
    pub fn of(outline: &'a SetOutline) -> Self {
        let by_name = outline.variables.iter().map(|variable| (variable.name.as_str(), variable)).collect();
        let mut by_own_name: HashMap<&str, Vec<&Variable>> = HashMap::new();
        for variable in &outline.variables {
            by_own_name.entry(variable.own_name()).or_default().push(variable);
        }
        let mut index = Self { outline, by_name, by_own_name, bounded: HashMap::new(), locating: HashSet::new() };
        for variable in &outline.variables {
            let bounds = BOUNDS.iter().find_map(|kind| variable.attributes.text(kind));
            if let Some(bounds) = bounds.and_then(|bounds| index.resolve(variable.group(), bounds.trim())) {
                index.bounded.insert(&bounds.name, variable);
            }
        }
        let of_groups = outline.groups.iter().map(|group| (group.name.as_str(), &group.attributes));
        let of_variables = outline.variables.iter().map(|variable| (variable.group(), &variable.attributes));
        let named =
            of_groups.chain(of_variables).flat_map(|(group, attributes)| index.named(group, attributes, Reach::Grid));
        let locating = named.map(|variable| variable.name.as_str()).collect();
        Self { locating, ..index }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&'a Variable> {
        self.by_name.get(name).copied()
    }

    /// The variable of this whole name, or the only one whose name ends so.
    ///
    /// # Errors
    ///
    /// If there is none, or there are several.
    pub fn find(&self, name: &str) -> smln_stream::Result<&'a Variable> {
        match (self.get(name.trim_start_matches('/')), self.by_own_name.get(name).map(Vec::as_slice)) {
            (Some(variable), _) | (None, Some(&[variable])) => Ok(variable),
            (None, Some([first, ..])) => Err(invalid(format!(
                "several groups have a variable named {name:?}; give a whole name such as {}, or '*/{name}' for all",
                first.name
            ))),
            _ => {
                let all = &self.outline.variables;
                let known: Vec<&str> = all.iter().take(LISTED).map(|variable| variable.name.as_str()).collect();
                let more = if all.len() > LISTED { " and more" } else { "" };
                Err(invalid(format!(
                    "there is no variable named {name:?}; the variables are {}{more}",
                    known.join(", ")
                )))
            }
        }
    }

    /// The nearest variable of this name in a group or in those around it.
    pub(crate) fn nearest(&self, group: &str, name: &str) -> Option<&'a Variable> {
        let mut groups = std::iter::once(group).chain(groups_around(group));
        groups.find_map(|group| self.get(&name_within(group, name)))
    }

    /// What an attribute in a group means by a name or a path, as the CF conventions search for it.
    fn resolve(&self, group: &str, reference: &str) -> Option<&'a Variable> {
        let found =
            if reference.contains('/') { self.get(&follow(group, reference)) } else { self.nearest(group, reference) };
        found.or_else(|| match self.by_own_name.get(split_name(reference).1)?[..] {
            [only] => Some(only),
            _ => None,
        })
    }

    /// The variables that some attributes in a group name.
    pub(crate) fn named(&self, group: &str, attributes: &Attributes, reach: Reach) -> Vec<&'a Variable> {
        names_in(attributes, reach).filter_map(|name| self.resolve(group, name)).collect()
    }

    /// Whether it labels a dimension, or others name it as where they lie.
    pub(crate) fn locates(&self, variable: &Variable) -> bool {
        variable.is_coordinate() || self.locating.contains(variable.name.as_str())
    }

    /// The coordinate that a variable has the bounds of.
    pub(crate) fn bounded_by(&self, bounds: &Variable) -> Option<&'a Variable> {
        self.bounded.get(bounds.name.as_str()).copied()
    }

    /// The variable whose attribute this is. Bounds take their units and their calendar from their coordinate.
    pub(crate) fn owner_of<'b>(&'b self, attribute: &str, variable: &'b Variable) -> &'b Variable {
        self.bounded_by(variable).filter(|_| variable.attributes.get(attribute).is_none()).unwrap_or(variable)
    }
}
