//! What every data set offers.

use std::io;

use smln_core::internal::{Grid, zeros};
use smln_stream::internal::invalid;
use smln_stream::{Region, Source};

use crate::error::{Error, Result};
use crate::read::common::chunk_size::check_shape;
use crate::read::common::values::swap_bytes;
use crate::read::meaning::outline::{SetOutline, Variable, VariableKind};

/// The most entries of a variable that is held in memory whole, as text and coordinates are.
pub const MOST_HELD: usize = 1 << 24;

/// Variables with their values.
pub trait DataSet: Send + Sync {
    /// What it has.
    fn outline(&self) -> &SetOutline;

    /// A variable's numbers as they are stored, in C order. Any box may be read. A scalar has one axis.
    fn numbers(&self, variable: &Variable) -> Result<Box<dyn Source + '_>>;

    /// The entries of a variable of characters or text, in C order.
    fn strings(&self, variable: &Variable) -> Result<Vec<Vec<u8>>>;
}

/// A data set, with what messages call it.
pub type Named<'a> = (String, Box<dyn DataSet + 'a>);

/// A file that is open as a data set. Its methods are those of [`DataSet`].
pub(super) trait OpenSet: Send + Sync {
    fn outline(&self) -> io::Result<SetOutline>;

    fn numbers(&self, variable: &Variable) -> io::Result<Box<dyn Source>>;

    fn strings(&self, variable: &Variable) -> io::Result<Vec<Vec<u8>>>;
}

/// All the values of a variable.
#[derive(Debug, Clone)]
pub enum Held {
    /// Little-endian.
    Numbers(Vec<u8>),
    Strings(Vec<Vec<u8>>),
}

impl Held {
    pub fn read(set: &dyn DataSet, variable: &Variable) -> Result<Self> {
        let lens = variable.lens();
        let entries = variable.shape.volume();
        let width = if let VariableKind::Characters(width) = variable.kind { width.div_ceil(16) } else { 1 };
        if entries.saturating_mul(width) > MOST_HELD {
            return Err(invalid(format!("it has {entries} entries, which are too many to be copied as it is")).into());
        }
        let Some(dtype) = variable.dtype() else {
            let strings = if entries == 0 { Vec::new() } else { set.strings(variable)? };
            let is_whole = strings.len() == entries;
            return if is_whole {
                Ok(Self::Strings(strings))
            } else {
                Err(invalid("its text does not fit its shape").into())
            };
        };
        let mut bytes = zeros(entries * dtype.size());
        if entries > 0 {
            let mut source = set.numbers(variable)?;
            source.read(&Region::new(vec![0; lens.len()], lens), &mut bytes)?;
            if source.info().encoding.big_endian {
                swap_bytes(&mut bytes, dtype.size());
            }
        }
        Ok(Self::Numbers(bytes))
    }
}

/// Names the variable that an error is about.
pub trait About<T> {
    fn about(self, variable: &Variable) -> Result<T>;
}

impl<T> About<T> for Result<T> {
    fn about(self, variable: &Variable) -> Result<T> {
        use smln_stream::Error::{Interrupted, Memory, Source};
        self.map_err(|error| match &error {
            // What a caller's own source raised comes back as it was.
            Error::Stream(Source(cause)) if !cause.is::<Error>() => error,
            Error::Io { .. } | Error::Stream(Interrupted | Memory { .. }) => error,
            _ => invalid(format!("variable {}: {error}", variable.name)).into(),
        })
    }
}

/// Refuses a variable that cannot be read, or whose name cannot be written.
pub fn check_variables(outline: &SetOutline) -> Result<()> {
    let is_reserved = |part: &str| ["", ".", "..", "zarr.json"].contains(&part) || part.contains(['\\', '\0']);
    let groups = outline.groups.iter().map(|group| &group.name).filter(|name| !name.is_empty());
    if let Some(name) = groups
        .chain(outline.variables.iter().map(|variable| &variable.name))
        .find(|name| name.split('/').any(is_reserved))
    {
        return Err(invalid(format!("{name:?} cannot be the name of a variable or a group; rename it")).into());
    }
    for variable in &outline.variables {
        if let VariableKind::Other(kind) = &variable.kind {
            let message = format!(
                "variable {} is {kind}, so it can be neither packed nor copied; leave it out with --exclude, or choose \
                 others with --var",
                variable.name
            );
            return Err(invalid(message).into());
        }
    }
    for variable in &outline.variables {
        let checked: Result<()> = check_shape(&variable.shape).map_err(|error| invalid(error.to_string()).into());
        checked.about(variable)?;
    }
    Ok(())
}

/// Notes on the attributes that a variable or a group has in its file, and that are not `kept`.
#[cfg(feature = "hdf5")]
pub(super) fn lost_attributes<'a>(
    owner: &str,
    names: impl Iterator<Item = &'a str>,
    kept: &crate::read::common::attributes::Attributes,
) -> Vec<(String, String)> {
    let place = if owner.is_empty() { "the file" } else { owner };
    let note = |name: &str| {
        (owner.into(), format!("the attribute {name} of {place} is neither numbers nor text, and is not kept"))
    };
    names.filter(|name| kept.get(name).is_none()).map(note).collect()
}
