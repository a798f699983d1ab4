//! An open HDF5 file.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hdf5_reader::{FileStorage, Hdf5File};

use crate::error::bad;

/// Limits on groups within groups, which links can make endless, and on the objects of a file.
pub const DEEPEST: usize = 16;
pub const MOST_OBJECTS: usize = 100_000;

pub fn broken(error: impl std::fmt::Display) -> io::Error {
    bad(format!("the file is cut off, corrupt or uses a feature that is not read: {error}"))
}

pub struct OpenFile {
    pub path: PathBuf,
    pub contents: Hdf5File,
}

impl OpenFile {
    pub fn new(path: &Path) -> io::Result<Arc<Self>> {
        // A mapping, which is the crate's default, would count as memory.
        let storage = Arc::new(FileStorage::open(path).map_err(broken)?);
        Ok(Arc::new(Self { path: path.into(), contents: Hdf5File::from_storage(storage).map_err(broken)? }))
    }

    /// The bytes in an address and in a length.
    pub fn sizes(&self) -> (u8, u8) {
        let superblock = self.contents.superblock();
        (superblock.offset_size, superblock.length_size)
    }

    /// Whether an address is set. One of all ones means that nothing has been written.
    pub fn is_defined(&self, address: u64) -> bool {
        !hdf5_reader::io::Cursor::is_undefined_offset(address, self.sizes().0)
    }
}
