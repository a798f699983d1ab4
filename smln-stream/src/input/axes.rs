//! Axes as users give them: by number, from either end, or by name.

use std::str::FromStr;

use serde::Deserialize;

use crate::error::{Error, Result, invalid};

/// One axis of an array that is not open yet.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(untagged)]
pub enum Axis {
    /// A negative one counts from the end.
    Number(i64),
    /// As the source names it.
    Name(String),
}

impl FromStr for Axis {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim() {
            "" => Err(invalid("an axis is a number or a name")),
            text => Ok(text.parse().map_or_else(|_| Self::Name(text.into()), Self::Number)),
        }
    }
}

/// The axes of an array.
#[derive(Debug, Clone, Copy)]
pub struct Axes<'a> {
    /// How many there are.
    pub count: usize,
    /// A name for each, or none at all.
    pub names: &'a [String],
}

impl Axes<'_> {
    /// The number of the axis that the option `what` names.
    pub fn find(self, what: &str, axis: &Axis) -> Result<usize> {
        let last = self.count.saturating_sub(1);
        let name = match *axis {
            Axis::Name(ref name) => name,
            Axis::Number(number) => {
                let from_start = if number < 0 { number + self.count as i64 } else { number };
                let absent = || invalid(format!("{what} names axis {number}, but the array's axes are 0 to {last}"));
                return usize::try_from(from_start).ok().filter(|&axis| axis < self.count).ok_or_else(absent);
            }
        };
        let matching: Vec<usize> = (0..self.names.len()).filter(|&axis| self.names[axis] == *name).collect();
        let fault = match matching[..] {
            [axis] => return Ok(axis),
            [] if self.names.is_empty() => format!("but the array's axes have no names; give numbers from 0 to {last}"),
            [] => format!("but the axes are {}", self.names.join(", ")),
            _ => "and several axes have that name; give its number".into(),
        };
        Err(invalid(format!("{what} names the axis {name:?}, {fault}")))
    }

    /// For each axis, the value that is given for it.
    pub fn spread<V: Clone>(self, what: &str, pairs: &[(Axis, V)]) -> Result<Vec<Option<V>>> {
        let mut values = vec![None; self.count];
        for (axis, value) in pairs {
            let axis = self.find(what, axis)?;
            if values[axis].replace(value.clone()).is_some() {
                return Err(invalid(format!("{what} names axis {axis} twice")));
            }
        }
        Ok(values)
    }
}
