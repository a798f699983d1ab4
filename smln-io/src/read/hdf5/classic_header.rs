//! Opens a classic NetCDF file whose header may be long.
//!
//! `netcdf-reader` parses the file's first 64 KiB, and asks for more if they end too soon. But if they end within an
//! attribute's values, it calls the file corrupt. So it is then given more than it asks for.

use std::path::Path;
use std::sync::Arc;

use hdf5_reader::{FileStorage, Storage, StorageBuffer};
use netcdf_reader::{Error, NcFile};

const FIRST_BYTES: usize = 1 << 16;
/// A corrupt length must not make us read all of a large file.
const MOST_BYTES: usize = 1 << 28;

/// A file that answers a request for its header with at least so many bytes.
struct LongPrefix {
    file: FileStorage,
    least_bytes: usize,
}

impl Storage for LongPrefix {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_range(&self, offset: u64, len: usize) -> hdf5_reader::error::Result<StorageBuffer> {
        let is_header = offset == 0 && len >= FIRST_BYTES;
        let available = self.len().min(self.least_bytes as u64) as usize;
        let given = if is_header { len.max(available) } else { len };
        self.file.read_range(offset, given)
    }
}

pub fn open(path: &Path) -> Result<NcFile, Error> {
    let mut least_bytes = FIRST_BYTES;
    loop {
        let file = FileStorage::open(path)?;
        let may_read_more = (least_bytes as u64) < file.len() && least_bytes < MOST_BYTES;
        match NcFile::from_storage(Arc::new(LongPrefix { file, least_bytes })) {
            Err(Error::InvalidData(message)) if may_read_more && message.contains("attribute claims") => {
                least_bytes *= 2;
            }
            outcome => return outcome,
        }
    }
}
