//! Where a store is built, and how it takes its place without harm to what was there.
//!
//! A store is built in a folder beside its place. Only one that must be readable while it grows is written in place,
//! if it is a folder and replaces no other.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::atomic::{is_stream, write_file};
use super::target::FailsOnce;
use crate::error::{At, Result, bad};
use crate::read::numpy::npz::{broken, open_archive};
use crate::read::zarr::root::is_store;

pub struct Destination {
    /// As the user gave it.
    path: PathBuf,
    target: PathBuf,
    is_zip: bool,
    /// Whether another store is at the target, which is not appended to.
    replaces: bool,
    /// Where the chunks go.
    pub folder: PathBuf,
    /// Whether a store is at the target, and is appended to.
    pub appends: bool,
    /// Keeps other runs away from the store.
    lock: Option<File>,
}

fn resolve(path: &Path) -> io::Result<PathBuf> {
    let in_parent = || {
        let path = std::path::absolute(path)?;
        let (parent, name) = path.parent().zip(path.file_name()).ok_or_else(|| bad("it is no name for a store"))?;
        let absent = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot write in {}: {}", parent.display(), error.kind()))
        };
        Ok(fs::canonicalize(parent).map_err(absent)?.join(name))
    };
    fs::canonicalize(path).or_else(|_| in_parent())
}

/// Checks, before any long work, that a store at `output` would neither hold one of the `inputs` nor lie in one.
pub fn check_store_output(output: impl AsRef<Path>, inputs: &[impl AsRef<Path>]) -> Result<()> {
    let output = output.as_ref();
    if is_stream(output) {
        return Err(
            smln_stream::internal::invalid("a store is a folder or a .zip file, so it cannot go to a pipe").into()
        );
    }
    let target = resolve(output).at(output)?;
    let mut inputs = inputs.iter().filter_map(|input| fs::canonicalize(input).ok());
    if inputs.any(|input| input.starts_with(&target) || target.starts_with(&input)) {
        return Err(bad("the output is the same file as an input, holds one or lies in one; choose another name"))
            .at(output);
    }
    Ok(())
}

/// A system without locks gets none.
fn lock(path: &Path) -> io::Result<Option<File>> {
    let Ok(file) = File::open(path) else { return Ok(None) };
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(bad("another process is packing into it")),
        _ => Ok(Some(file)),
    }
}

/// A new folder beside `target`, whose name starts with that one's.
fn folder_beside(target: &Path, kind: &str) -> io::Result<PathBuf> {
    let parent = target.parent().unwrap_or(target);
    let mut name = target.file_name().unwrap_or_default().to_owned();
    name.push(format!(".{kind}-"));
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o777));
    let folder = builder.prefix(&name).tempdir_in(parent);
    Ok(folder
        .map_err(|error| {
            io::Error::new(error.kind(), format!("cannot write in {}: {}", parent.display(), error.kind()))
        })?
        .keep())
}

/// Adds a folder's files as they are, since coded bytes do not deflate.
fn add_to_zip(zip: &mut ZipWriter<FailsOnce<'_>>, folder: &Path, prefix: &str) -> io::Result<()> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort_unstable();
    for path in paths {
        let name = format!("{prefix}{}", path.file_name().unwrap_or_default().to_string_lossy());
        if path.is_dir() {
            add_to_zip(zip, &path, &format!("{name}/"))?;
            continue;
        }
        let mut file = File::open(&path)?;
        let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored);
        zip.start_file(name, options.large_file(file.metadata()?.len() >= 1 << 31))?;
        io::copy(&mut file, zip)?;
    }
    Ok(())
}

fn move_files(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if entry.file_type()?.is_dir() { move_files(&entry.path(), &target) } else { fs::rename(entry.path(), target) }
    })
}

impl Destination {
    /// Looks at what is there, and changes nothing.
    pub fn inspect(path: &Path, append: bool) -> Result<Self> {
        check_store_output(path, &[] as &[&Path])?;
        let target = resolve(path).at(path)?;
        let is_zip =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zip")) && !target.is_dir();
        let is_empty_folder = fs::read_dir(&target).is_ok_and(|mut entries| entries.next().is_none());
        let is_taken = target.exists() && !is_empty_folder;
        if is_taken && !(is_store(&target) && is_zip != target.is_dir()) {
            let kind = if target.is_dir() { "folder" } else { "file" };
            return Err(bad(format!(
                "it is a {kind} and not a Zarr store, so it is not replaced; choose another name"
            )))
            .at(path);
        }
        let lock = lock(&target).at(path)?;
        Ok(Self {
            path: path.into(),
            folder: target.clone(),
            target,
            is_zip,
            replaces: is_taken && !append,
            appends: is_taken && append,
            lock,
        })
    }

    /// Makes the folder for the chunks. An archive that is appended to is unpacked into it.
    pub fn start(&mut self, grows_in_place: bool) -> Result<()> {
        if self.is_zip || self.replaces || !grows_in_place {
            self.folder = folder_beside(&self.target, "partial").at(&self.path)?;
        } else if !self.target.exists() {
            fs::create_dir(&self.target).at(&self.path)?;
            self.lock = lock(&self.target).at(&self.path)?;
        }
        if self.appends && self.is_zip {
            let unpacked = open_archive(&self.target).and_then(|mut zip| zip.extract(&self.folder).map_err(broken));
            unpacked.inspect_err(|_| self.discard()).at(&self.path)?;
        }
        Ok(())
    }

    /// The folder that has the store that is appended to.
    pub fn earlier_folder(&self) -> &Path {
        if self.appends && !self.is_zip { &self.target } else { &self.folder }
    }

    /// Whether writing in the folder changes a store that was there before.
    pub fn appends_in_place(&self) -> bool {
        self.appends && self.folder == self.target
    }

    pub fn replaces(&self) -> bool {
        self.replaces
    }

    /// Removes the folder, unless it is a store that was there before.
    pub fn discard(&self) {
        if !self.appends_in_place() {
            // The fault that led here is the one to report.
            let _ = fs::remove_dir_all(&self.folder);
        }
    }

    /// Moves what was written into the store that is appended to, which then takes the folder's place.
    pub fn merge(&mut self) -> Result<()> {
        if self.earlier_folder() != self.folder {
            move_files(&self.folder, &self.target).and_then(|()| fs::remove_dir_all(&self.folder)).at(&self.path)?;
            self.folder.clone_from(&self.target);
        }
        Ok(())
    }

    /// Puts the store in its place.
    pub fn finish(&self) -> Result<()> {
        if self.is_zip {
            write_file(&self.path, |file| {
                let mut zip = ZipWriter::new(FailsOnce::new(file).at(&self.path)?);
                add_to_zip(&mut zip, &self.folder, "").and_then(|()| zip.finish()?.outcome()).at(&self.path)
            })?;
            return fs::remove_dir_all(&self.folder).at(&self.folder);
        }
        if self.folder == self.target {
            return Ok(());
        }
        if !self.replaces {
            return fs::rename(&self.folder, &self.target).at(&self.path);
        }
        let aside = folder_beside(&self.target, "replaced").at(&self.path)?;
        let old = aside.join("store");
        let swap = || {
            fs::rename(&self.target, &old)?;
            fs::rename(&self.folder, &self.target).inspect_err(|_| drop(fs::rename(&old, &self.target)))
        };
        swap().inspect_err(|_| drop(fs::remove_dir(&aside))).at(&self.path)?;
        fs::remove_dir_all(&aside).at(&aside)
    }
}
