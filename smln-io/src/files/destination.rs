//! Where one run builds a store, and how that takes its place without harm to what was there.
//!
//! A store is built in a folder beside its place. Only one that must be readable while it grows is written in place,
//! if it is a folder and replaces no other.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::atomic::{make_folders, sync_folder, write_file};
use super::claim::Claim;
use super::lock::Lock;
use super::swap::swap;
use super::target::FailsOnce;
use crate::error::{At, Result};
use crate::read::numpy::npz::{broken, open_archive};

pub struct Destination<'a> {
    pub claim: &'a Claim,
    /// Where the chunks go.
    pub folder: PathBuf,
    /// Whether a store is at the target, and is appended to.
    pub appends: bool,
    /// Whether another store is at the target, which is not appended to.
    pub replaces: bool,
    /// Whether the folder is this run's own, and was not there before.
    has_made_folder: bool,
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
    make_folders(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            move_files(&entry.path(), &target)
        } else {
            fs::rename(entry.path(), target)
        }?;
    }
    sync_folder(to)
}

/// Gives a folder's files further names in another, or copies them where the system has no hard links.
fn link_files(from: &Path, to: &Path) -> io::Result<()> {
    make_folders(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if entry.path().is_dir() && !entry.file_type()?.is_symlink() {
            link_files(&entry.path(), &target)?;
        } else if !Lock::is_named(&entry.file_name().to_string_lossy()) && fs::hard_link(entry.path(), &target).is_err()
        {
            fs::copy(entry.path(), &target)?;
            File::open(&target)?.sync_all()?;
        }
    }
    sync_folder(to)
}

/// Removes all that a folder has but a lock.
fn clear(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            fs::remove_dir_all(entry.path())?;
        } else if !Lock::is_named(&entry.file_name().to_string_lossy()) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}

impl<'a> Destination<'a> {
    /// Looks at what is there, and changes nothing.
    pub fn inspect(claim: &'a Claim, append: bool) -> Result<Self> {
        let has_store = claim.has_store()?;
        Ok(Self {
            claim,
            folder: claim.target.clone(),
            appends: has_store && append,
            replaces: has_store && !append,
            has_made_folder: false,
        })
    }

    /// For a store that has been built in a `folder` already.
    pub fn built_in(claim: &'a Claim, folder: &Path) -> Result<Self> {
        Ok(Self { folder: folder.into(), ..Self::inspect(claim, false)? })
    }

    /// Makes the folder for the chunks. An archive that is appended to is unpacked into it.
    pub fn start(&mut self, grows_in_place: bool) -> Result<()> {
        let Claim { path, target, is_zip, .. } = self.claim;
        if !self.appends && !self.replaces && target.is_dir() {
            clear(target).at(path)?;
        }
        if *is_zip || self.replaces || !grows_in_place {
            self.folder = self.claim.folder_beside()?;
            self.has_made_folder = true;
        } else if !target.exists() {
            self.has_made_folder = true;
            make_folders(target).inspect_err(|_| self.discard()).at(path)?;
        }
        if self.appends && *is_zip {
            let unpacked = open_archive(target).and_then(|mut zip| zip.extract(&self.folder).map_err(broken));
            unpacked.inspect_err(|_| self.discard()).at(path)?;
        }
        Ok(())
    }

    /// Turns an append into the replacement of the store by a copy, which lacks the arrays of these names. So they can be
    /// written anew, and one rename still commits all. Files are replaced and never changed, so the two may share theirs.
    pub fn rebuild_without(&mut self, arrays: &[&str]) -> Result<()> {
        let Claim { path, target, is_zip, .. } = self.claim;
        if !is_zip {
            link_files(target, &self.folder).at(path)?;
            self.appends = false;
            self.replaces = true;
        }
        arrays.iter().try_for_each(|name| fs::remove_dir_all(self.folder.join(name))).at(path)
    }

    /// The folder that has the store that is appended to.
    pub fn earlier_folder(&self) -> &Path {
        if self.appends && !self.claim.is_zip { &self.claim.target } else { &self.folder }
    }

    /// Whether the folder is at the store's own path.
    pub fn is_in_place(&self) -> bool {
        self.folder == self.claim.target
    }

    /// Whether writing in the folder changes a store that was there before.
    pub fn appends_in_place(&self) -> bool {
        self.appends && self.is_in_place()
    }

    /// Removes what this run has written, unless that lies in a store that was there before.
    pub fn discard(&self) {
        // The fault that led here is the one to report.
        if self.has_made_folder {
            let _ = fs::remove_dir_all(&self.folder);
        } else if !self.appends && !self.replaces {
            let _ = clear(&self.folder);
        }
    }

    /// Moves what was written into the store that is appended to, which then takes the folder's place.
    pub fn merge(&mut self) -> Result<()> {
        if self.earlier_folder() != self.folder {
            let Claim { path, target, .. } = self.claim;
            move_files(&self.folder, target).and_then(|()| fs::remove_dir_all(&self.folder)).at(path)?;
            self.folder.clone_from(target);
            self.has_made_folder = false;
        }
        Ok(())
    }

    /// Puts the store in its place by one rename. If this fails, the place is as it was. What fails after the rename is
    /// only a note.
    pub fn finish(&self) -> Result<Option<String>> {
        let Claim { path, target, is_zip, .. } = self.claim;
        if self.is_in_place() {
            return Ok(None);
        }
        let mut left_over = None;
        if *is_zip {
            write_file(path, |file| {
                let mut zip = ZipWriter::new(FailsOnce::new(file).at(path)?);
                add_to_zip(&mut zip, &self.folder, "").and_then(|()| zip.finish()?.outcome()).at(path)
            })?;
            left_over = Some(self.folder.clone());
        } else if self.replaces {
            left_over = Some(swap(&self.folder, target).at(path)?);
        } else {
            fs::rename(&self.folder, target).at(path)?;
        }
        // The rename stands whether or not it is on disk yet.
        let _ = target.parent().map(sync_folder);
        let note = |folder: PathBuf| {
            let error = fs::remove_dir_all(&folder).err()?;
            Some(format!("{} is no longer needed, and could not be removed: {error}", folder.display()))
        };
        Ok(left_over.and_then(note))
    }
}
