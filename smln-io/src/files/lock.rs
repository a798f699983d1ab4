//! The lock that keeps a second writer away from a store, also from one that is not there yet.
//!
//! It is a file beside the store. On Unix it has a record lock, since a forked child would keep a `flock`.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use same_file::Handle;

use crate::error::{bad, cannot_write_in};

/// The lock's name within a store, for a user who may write in that and not beside it.
const INSIDE: &str = ".smln.lock";

/// Each store that a process has locked. A record lock does not exclude its own process, and ends when that closes
/// any handle of the file. A forked child has a copy of this list, and none of the locks.
static LOCKED: Mutex<Vec<(u32, PathBuf)>> = Mutex::new(Vec::new());

fn locked() -> MutexGuard<'static, Vec<(u32, PathBuf)>> {
    LOCKED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// It is held until it is dropped, or its process ends.
pub struct Lock {
    process: u32,
    store: PathBuf,
    path: PathBuf,
    file: Option<Handle>,
}

/// Locks a file, unless another process has. A file system without locks refuses nobody.
#[cfg(unix)]
fn try_lock(file: &File) -> bool {
    use rustix::fs::{FlockOperation, fcntl_lock};
    use rustix::io::Errno;
    !matches!(fcntl_lock(file, FlockOperation::NonBlockingLockExclusive), Err(Errno::AGAIN | Errno::ACCESS))
}

#[cfg(not(unix))]
fn try_lock(file: &File) -> bool {
    !matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock))
}

fn in_use() -> io::Error {
    bad("another process is packing into it")
}

/// Whether a path still leads to an open file. It opens no second handle, whose closing would end the lock.
#[cfg(unix)]
fn leads_to(path: &Path, handle: &Handle) -> bool {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(path).is_ok_and(|named| named.dev() == handle.dev() && named.ino() == handle.ino())
}

#[cfg(not(unix))]
fn leads_to(path: &Path, handle: &Handle) -> bool {
    Handle::from_path(path).is_ok_and(|named| named == *handle)
}

fn make_and_lock(path: &Path) -> io::Result<Handle> {
    loop {
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        if !try_lock(&file) {
            return Err(in_use());
        }
        // A file that a killed writer leaves must not stop another user. Only its owner can see to that.
        #[cfg(unix)]
        let _ = file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        // The last holder may have removed the file since it was opened.
        let handle = Handle::from_file(file)?;
        if leads_to(path, &handle) {
            return Ok(handle);
        }
    }
}

fn is_held(path: &Path) -> bool {
    File::options().write(true).open(path).is_ok_and(|file| !try_lock(&file))
}

impl Lock {
    /// Locks the store at a path that is absolute and has no links.
    pub fn take(store: &Path) -> io::Result<Self> {
        let process = std::process::id();
        let mut locked = locked();
        if locked.iter().any(|(holder, path)| *holder == process && path == store) {
            return Err(bad("another writer in this process is packing into it; close that first"));
        }
        let mut name = std::ffi::OsString::from(".");
        name.push(store.file_name().unwrap_or_default());
        name.push(".smln.lock");
        let mut path = store.with_file_name(name);
        let mut other = store.join(INSIDE);

        let is_forbidden = |kind| matches!(kind, ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem);
        let mut made = make_and_lock(&path);
        if store.is_dir() && made.as_ref().is_err_and(|error| is_forbidden(error.kind())) {
            std::mem::swap(&mut path, &mut other);
            made = make_and_lock(&path);
        }
        let file = made.map_err(|error| match error.kind() {
            ErrorKind::InvalidData => error,
            _ => cannot_write_in(path.parent().unwrap_or(&path), &error),
        })?;
        locked.push((process, store.into()));
        drop(locked);

        let lock = Self { process, store: store.into(), path, file: Some(file) };
        // Each of two writers locks its own file before it looks at the other's, so one at least sees the other.
        if is_held(&other) { Err(in_use()) } else { Ok(lock) }
    }

    /// Whether a file's name is that of a lock within a store.
    pub fn is_named(name: &str) -> bool {
        name == INSIDE
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            return;
        }
        // If it stays, it stops nobody.
        let _ = fs::remove_file(&self.path);
        self.file = None;
        locked().retain(|(holder, path)| *holder != self.process || *path != self.store);
    }
}
