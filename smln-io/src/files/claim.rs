//! The path of a store, checked and locked for one writer.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use smln_stream::internal::invalid;

use super::atomic::{is_stream, is_temporary};
use super::lock::Lock;
use super::swap::restore_if_cut_short;
use crate::error::{At, Result, bad, cannot_write_in};
use crate::read::zarr::root::is_store;

/// No other writer touches the path while this lives.
pub struct Claim {
    /// As the user gave it.
    pub path: PathBuf,
    /// Where that leads.
    pub target: PathBuf,
    pub is_zip: bool,
    _lock: Lock,
}

fn resolve(path: &Path) -> io::Result<PathBuf> {
    let in_parent = || {
        let path = std::path::absolute(path)?;
        let (parent, name) = path.parent().zip(path.file_name()).ok_or_else(|| bad("it is no name for a store"))?;
        Ok(fs::canonicalize(parent).map_err(|error| cannot_write_in(parent, &error))?.join(name))
    };
    fs::canonicalize(path).or_else(|_| in_parent())
}

fn is_url(path: &Path) -> bool {
    let is_scheme = |word: &str| word.len() > 1 && word.chars().all(|letter| letter.is_ascii_alphanumeric());
    path.to_string_lossy().split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme))
}

/// Checks, before any long work, that a store at `output` would neither hold one of the `inputs` nor lie in one.
pub fn check_store_output(output: impl AsRef<Path>, inputs: &[impl AsRef<Path>]) -> Result<()> {
    let output = output.as_ref();
    if is_stream(output) {
        return Err(invalid("a store is a folder or a .zip file, so it cannot go to a pipe").into());
    }
    let target = resolve(output).map_err(|error| {
        if is_url(output) { bad("it is a URL; write to a local path, and copy that afterwards") } else { error }
    });
    let target = target.at(output)?;
    let mut inputs = inputs.iter().filter_map(|input| fs::canonicalize(input).ok());
    if inputs.any(|input| input.starts_with(&target) || target.starts_with(&input)) {
        return Err(bad("the output is the same file as an input, holds one or lies in one; choose another name"))
            .at(output);
    }
    Ok(())
}

/// Whether it is a folder with nothing in it, but for what a writer leaves that is killed as it starts.
fn is_empty_folder(path: &Path) -> bool {
    let is_ours = |entry: io::Result<fs::DirEntry>| {
        entry.is_ok_and(|entry| {
            entry.file_name().to_str().is_some_and(|name| is_temporary(name) || Lock::is_named(name))
        })
    };
    fs::read_dir(path).is_ok_and(|mut entries| entries.all(is_ours))
}

/// Whether a path has something that a new store would take the place of.
pub fn is_taken(path: &Path) -> bool {
    path.exists() && !is_empty_folder(path)
}

impl Claim {
    /// Locks a path that has a store or nothing.
    pub fn new(path: &Path) -> Result<Self> {
        check_store_output(path, &[] as &[&Path])?;
        let target = resolve(path).at(path)?;
        let lock = Lock::take(&target).at(path)?;
        restore_if_cut_short(&target).at(path)?;
        let is_zip =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zip")) && !target.is_dir();
        let claim = Self { path: path.into(), target, is_zip, _lock: lock };
        claim.has_store().map(|_| claim)
    }

    /// Whether a store is there now. Anything else that is there is an error.
    pub fn has_store(&self) -> Result<bool> {
        if !is_taken(&self.target) {
            return Ok(false);
        }
        if is_store(&self.target) && self.is_zip != self.target.is_dir() {
            return Ok(true);
        }
        let kind = if self.target.is_dir() { "folder" } else { "file" };
        Err(bad(format!("it is a {kind} and not a Zarr store, so it is not replaced; choose another name")))
            .at(&self.path)
    }

    /// A new folder beside the store, whose name starts with that one's.
    pub fn folder_beside(&self) -> Result<PathBuf> {
        let parent = self.target.parent().unwrap_or(&self.target);
        let mut name = self.target.file_name().unwrap_or_default().to_owned();
        name.push(".partial-");
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o777));
        let folder = builder.prefix(&name).tempdir_in(parent).map_err(|error| cannot_write_in(parent, &error));
        Ok(folder.at(&self.path)?.keep())
    }
}
