//! The variables that a user means by a name, a group or a pattern, and a data set with only those.

use std::collections::HashSet;

use smln_stream::Result;
use smln_stream::internal::invalid;
use wildmatch::WildMatch;

use super::index::{Index, Reach};
use super::outline::{SetOutline, Variable, groups_around, split_name};

/// What one word stands for.
pub struct Picked<'a> {
    pub variables: Vec<&'a Variable>,
    /// Whether it spells out their own names, as `u` and `*/u` do. A group and `u*` do not.
    pub are_named: bool,
}

fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?'])
}

impl<'a> Index<'a> {
    /// A word is a variable, or else a group, or else a pattern for whole names or for their last parts.
    pub(crate) fn pick(&self, word: &str) -> Result<Picked<'a>> {
        let unknown = match self.find(word) {
            Ok(variable) => return Ok(Picked { variables: vec![variable], are_named: true }),
            Err(error) => error,
        };
        let text = word.trim_matches('/');
        let pattern = WildMatch::new(text);
        let is_named = |variable: &Variable| pattern.matches(&variable.name) || pattern.matches(variable.own_name());
        let is_within = |variable: &Variable| groups_around(&variable.name).any(|group| pattern.matches(group));
        let matches = |variable: &&Variable| is_within(variable) || (has_wildcard(text) && is_named(variable));
        let variables: Vec<&Variable> = self.outline.variables.iter().filter(matches).collect();
        if variables.is_empty() {
            return Err(unknown);
        }
        let are_named = variables.iter().all(|variable| variable.own_name() == split_name(text).1);
        Ok(Picked { variables, are_named })
    }

    /// The names of all that some words stand for.
    pub(crate) fn pick_all(&self, words: &[String]) -> Result<HashSet<String>> {
        let mut names = HashSet::new();
        for word in words {
            names.extend(self.pick(word)?.variables.into_iter().map(|variable| variable.name.clone()));
        }
        Ok(names)
    }

    /// Adds the coordinates of these variables, and all else that they name within reach.
    fn with_what_they_name(&self, names: HashSet<String>, reach: Reach) -> HashSet<String> {
        let mut pending: Vec<&Variable> = names.iter().filter_map(|name| self.get(name)).collect();
        let mut kept = HashSet::new();
        while let Some(variable) = pending.pop() {
            if kept.insert(variable.name.clone()) {
                pending.extend(variable.dimensions.iter().filter_map(|name| self.nearest(variable.group(), name)));
                pending.extend(self.named(variable.group(), &variable.attributes, reach));
            }
        }
        kept
    }
}

impl SetOutline {
    /// Keeps the variables that some words stand for, with what they name.
    pub(crate) fn keep(&mut self, words: &[String], reach: Reach) -> Result<()> {
        let index = Index::of(self);
        let kept = index.with_what_they_name(index.pick_all(words)?, reach);
        self.retain(&|variable| kept.contains(&variable.name));
        Ok(())
    }

    /// Leaves out the variables of these names.
    pub(crate) fn leave_out(&mut self, names: &HashSet<String>) -> Result<()> {
        self.retain(&|variable| !names.contains(&variable.name));
        if self.variables.is_empty() { Err(invalid("every variable is left out")) } else { Ok(()) }
    }

    /// Keeps some variables, and the groups, dimensions and notes that go with them.
    pub(crate) fn retain(&mut self, is_kept: &dyn Fn(&Variable) -> bool) {
        self.variables.retain(is_kept);
        let names = self.variables.iter().map(|variable| variable.name.as_str());
        let kept: HashSet<&str> = names.flat_map(|name| groups_around(name).chain([name])).chain([""]).collect();
        let used: HashSet<&String> = self.variables.iter().flat_map(|variable| &variable.dimensions).collect();
        self.groups.retain(|group| kept.contains(group.name.as_str()));
        self.notes.retain(|(about, _)| kept.contains(about.as_str()));
        for group in &mut self.groups {
            group.dimensions.retain(|dimension| used.contains(&dimension.name));
        }
    }
}
