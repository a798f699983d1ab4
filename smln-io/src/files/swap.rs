//! Puts a folder in the place of another, so that a kill at any moment loses neither.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crate::error::set_aside_name;
use crate::read::zarr::root::is_store;

/// Exchanges two folders in one step. Returns whether the system can.
#[cfg(any(target_os = "linux", target_vendor = "apple"))]
fn exchange(first: &Path, second: &Path) -> io::Result<bool> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    use rustix::io::Errno;
    match renameat_with(CWD, first, CWD, second, RenameFlags::EXCHANGE) {
        Ok(()) => Ok(true),
        Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => Ok(false),
        Err(errno) => Err(errno.into()),
    }
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
fn exchange(_: &Path, _: &Path) -> io::Result<bool> {
    Ok(false)
}

/// Moves the folder `new` to `target`, and returns where the folder that was there is now.
pub fn swap(new: &Path, target: &Path) -> io::Result<PathBuf> {
    if exchange(new, target)? {
        return Ok(new.into());
    }
    let aside = set_aside_name(target);
    if aside.exists() {
        fs::remove_dir_all(&aside)?;
    }
    fs::rename(target, &aside)?;
    // If it cannot go back now, the next writer puts it back.
    fs::rename(new, target).inspect_err(|_| drop(fs::rename(&aside, target)))?;
    // A store under that name must be whole, so it is not removed there.
    Ok(if fs::rename(&aside, new).is_ok() { new.into() } else { aside })
}

/// Puts back a store whose writer was killed between the two steps of a [`swap`].
pub fn restore_if_cut_short(target: &Path) -> io::Result<()> {
    let aside = set_aside_name(target);
    if !target.exists() && is_store(&aside) { fs::rename(aside, target) } else { Ok(()) }
}
