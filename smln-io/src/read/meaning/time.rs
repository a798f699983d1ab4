//! Where a data set keeps its time.

use std::collections::{BTreeMap, HashSet};

use super::index::Index;
use super::outline::{Variable, VariableKind};

/// How a variable tells the time of each step, from the most telling way to the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timing {
    /// Dates, in the dimension's own coordinate.
    Coordinate,
    /// Dates in another variable, as in WRF's `XTIME` and NEMO's `time_centered`.
    Auxiliary,
    /// Dates as text, as in WRF's `Times`.
    Text,
    /// The dimension's own coordinate, which has no dates.
    Counter,
}

/// What speaks for a dimension being time, from the strongest sign to the weakest.
#[derive(Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Signs {
    has_dated_coordinate: bool,
    is_unlimited: bool,
    has_name_of_time: bool,
    has_other_dates: bool,
}

fn is_called_time(variable: &Variable) -> bool {
    variable.own_name().to_lowercase().contains("time")
        || variable.attributes.text("standard_name") == Some("time")
        || variable.attributes.text("axis") == Some("T")
}

impl<'a> Index<'a> {
    /// How a variable tells the time along its first axis, if it does.
    fn timing(&self, variable: &Variable) -> Option<Timing> {
        let is_dated = self.holds_times(variable);
        match (&variable.kind, variable.dimensions.len()) {
            (VariableKind::Numbers(_), 1) if variable.is_coordinate() && is_dated => Some(Timing::Coordinate),
            (VariableKind::Numbers(_), 1) if variable.is_coordinate() => Some(Timing::Counter),
            (VariableKind::Numbers(_), 1) if is_dated && (self.locates(variable) || is_called_time(variable)) => {
                Some(Timing::Auxiliary)
            }
            (VariableKind::Characters(1), 2) | (VariableKind::Characters(2..) | VariableKind::Text, 1)
                if is_called_time(variable) =>
            {
                Some(Timing::Text)
            }
            _ => None,
        }
    }

    /// The dimension along which more data would follow, if one is plainly that.
    pub(crate) fn time_dimension(&self) -> Option<&'a str> {
        let declared = self.outline.groups.iter().flat_map(|group| &group.dimensions);
        let unlimited: HashSet<&String> = declared.filter(|known| known.unlimited).map(|known| &known.name).collect();
        let mut dimensions: BTreeMap<&str, Signs> = BTreeMap::new();
        for variable in &self.outline.variables {
            for (axis, name) in variable.dimensions.iter().enumerate() {
                let timing = if axis == 0 { self.timing(variable) } else { None };
                let signs = dimensions.entry(name).or_default();
                signs.has_dated_coordinate |= timing == Some(Timing::Coordinate);
                signs.has_other_dates |= timing == Some(Timing::Auxiliary);
                signs.is_unlimited = unlimited.contains(name);
                signs.has_name_of_time = ["time", "t"].contains(&name.to_lowercase().as_str());
            }
        }
        let (name, signs) = dimensions.into_iter().rev().max_by_key(|&(_, signs)| signs)?;
        (signs != Signs::default()).then_some(name)
    }

    /// For each group, the variables that tell the time along a dimension, with the most telling first.
    pub(crate) fn times_along(&self, dimension: &str) -> Vec<Vec<(Timing, &'a Variable)>> {
        let mut groups: BTreeMap<&str, Vec<_>> = BTreeMap::new();
        for variable in self.outline.variables.iter().filter(|variable| variable.axis(dimension) == Some(0)) {
            if let Some(timing) = self.timing(variable) {
                groups.entry(variable.group()).or_default().push((timing, variable));
            }
        }
        let mut groups: Vec<Vec<_>> = groups.into_values().collect();
        for candidates in &mut groups {
            candidates.sort_by_key(|&(timing, variable)| (timing, !self.locates(variable)));
        }
        groups
    }

    /// Whether it is the date of a file that has one step.
    pub(crate) fn is_scalar_time(&self, variable: &Variable) -> bool {
        let is_time = self.locates(variable) || variable.own_name().eq_ignore_ascii_case("time");
        variable.shape.is_empty() && variable.dtype().is_some() && self.holds_times(variable) && is_time
    }

    /// The dates of a data set that has one step and no dimension for it, with the one called time first.
    pub(crate) fn scalar_times(&self) -> Vec<&'a Variable> {
        if self.time_dimension().is_some() {
            return Vec::new();
        }
        let mut times: Vec<_> =
            self.outline.variables.iter().filter(|variable| self.is_scalar_time(variable)).collect();
        times.sort_by_key(|variable| !variable.own_name().eq_ignore_ascii_case("time"));
        times
    }
}
