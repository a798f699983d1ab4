//! Choosing one of a file's arrays.

use std::io;

use smln_core::internal::Grid;

use crate::error::bad;

/// Candidates that an error lists.
const LISTED: usize = 30;
/// A matrix this many times smaller than an array of higher order is taken as its description.
const SMALL: usize = 20;

/// One of a file's arrays.
pub struct Entry<L> {
    pub name: String,
    pub shape: Vec<usize>,
    /// How to find its data, or what it is that cannot be compressed: "complex", "text". A way out
    /// may follow a semicolon.
    pub location: Result<L, String>,
    /// Whether the file says that it describes another array, as coordinates and bounds do.
    pub auxiliary: bool,
    /// What a listing says of it.
    pub remark: Option<String>,
}

impl<L> Entry<L> {
    pub fn new(name: impl Into<String>, shape: Vec<usize>, location: Result<L, String>) -> Self {
        Self { name: name.into(), shape, location, auxiliary: false, remark: None }
    }

    /// The entry without its location, so that choosing is compiled once for all formats.
    fn described(&self) -> Entry<()> {
        let location = self.location.as_ref().map(drop).map_err(String::clone);
        Entry {
            name: self.name.clone(),
            shape: self.shape.clone(),
            location,
            auxiliary: self.auxiliary,
            remark: self.remark.clone(),
        }
    }
}

impl Entry<()> {
    fn order(&self) -> usize {
        self.shape.iter().filter(|&&len| len > 1).count()
    }

    fn flaw(&self) -> Option<String> {
        match &self.location {
            Err(kind) => Some(kind.clone()),
            Ok(_) if self.shape.contains(&0) => Some("empty".into()),
            Ok(_) if self.shape.len() < 2 => Some("of fewer than two axes".into()),
            Ok(_) => None,
        }
    }
}

fn list(entries: &[&Entry<()>]) -> String {
    let show = |entry: &&Entry<()>| {
        let remark = entry.flaw().or_else(|| entry.remark.clone());
        format!("{} {:?}{}", entry.name, entry.shape, remark.map_or(String::new(), |remark| format!(" ({remark})")))
    };
    let more = entries.len().checked_sub(LISTED + 1).map(|more| format!("and {} more", more + 1));
    let listed: Vec<String> = entries.iter().take(LISTED).map(show).chain(more).collect();
    if listed.is_empty() { "nothing".into() } else { listed.join(", ") }
}

/// Candidates that it holds of go before the others, if there are any.
type Preference<'a> = &'a dyn Fn(&Entry<()>) -> bool;

fn obvious(entries: &[Entry<()>]) -> io::Result<usize> {
    let mut candidates: Vec<usize> = (0..entries.len()).filter(|&at| entries[at].flaw().is_none()).collect();
    let largest = candidates.iter().map(|&at| &entries[at]).max_by_key(|entry| (entry.order(), entry.shape.volume()));
    let dwarfed = |entry: &Entry<()>| {
        largest.is_some_and(|largest| {
            entry.order() < largest.order().min(3) && entry.shape.volume() <= largest.shape.volume() / SMALL
        })
    };
    let preferences: [Preference<'_>; 3] =
        [&|entry| !entry.auxiliary, &|entry| entry.order() >= 2, &|entry| !dwarfed(entry)];
    for preferred in preferences {
        if candidates.iter().any(|&at| preferred(&entries[at])) {
            candidates.retain(|&at| preferred(&entries[at]));
        }
    }
    match candidates[..] {
        [only] => Ok(only),
        [] => Err(bad(format!(
            "it has no real array of two or more axes; it holds {}",
            list(&entries.iter().collect::<Vec<_>>())
        ))),
        _ => {
            let candidates: Vec<_> = candidates.iter().map(|&at| &entries[at]).collect();
            Err(bad(format!("it holds several arrays; choose one with --var: {}", list(&candidates))))
        }
    }
}

/// The array of this whole name, or the only one whose name ends so.
fn named(entries: &[Entry<()>], name: &str) -> io::Result<usize> {
    let tails: Vec<usize> =
        (0..entries.len()).filter(|&at| entries[at].name.rsplit('/').next() == Some(name)).collect();
    let found =
        entries.iter().position(|entry| entry.name == name).or(tails.first().copied().filter(|_| tails.len() == 1));
    found.ok_or_else(|| {
        bad(format!("it has no array named {name:?}; it holds {}", list(&entries.iter().collect::<Vec<_>>())))
    })
}

/// The array that was asked for, or else the obvious one: its name, shape and location.
pub fn choose<L>(mut entries: Vec<Entry<L>>, wanted: Option<&str>) -> io::Result<(String, Vec<usize>, L)> {
    let described: Vec<_> = entries.iter().map(Entry::described).collect();
    let at = match wanted {
        Some(name) => named(&described, name.trim_start_matches('/'))?,
        None => obvious(&described)?,
    };
    let Entry { name, shape, location, .. } = entries.swap_remove(at);
    let location = location.map_err(|kind| {
        let advice = if kind.contains(';') { "" } else { "; only real numbers can be compressed" };
        bad(format!("{name} is {kind}{advice}"))
    })?;
    Ok((name, shape, location))
}
