//! An array's attributes, in one form for every format.

use std::collections::BTreeMap;

use smln_stream::Dtype;

pub enum Attribute {
    /// With the type that they were written in.
    Numbers(Vec<f64>, Dtype),
    Text(String),
}

#[derive(Default)]
pub struct Attributes(pub BTreeMap<String, Attribute>);

impl Attributes {
    pub fn numbers(&self, name: &str) -> Option<(&[f64], Dtype)> {
        match self.0.get(name)? {
            Attribute::Numbers(numbers, dtype) => Some((numbers, *dtype)),
            Attribute::Text(_) => None,
        }
    }

    /// The value of an attribute that is one number. Some writers put it in quotes.
    pub fn number(&self, name: &str) -> Option<f64> {
        match self.0.get(name)? {
            Attribute::Numbers(numbers, _) => numbers.first().copied().filter(|_| numbers.len() == 1),
            Attribute::Text(_) => self.text(name)?.trim().parse().ok(),
        }
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        match self.0.get(name)? {
            Attribute::Text(text) => Some(text.trim_end_matches('\0')),
            Attribute::Numbers(..) => None,
        }
    }
}
