//! A folder of a store as a store of its own.

use zarrs::storage::byte_range::ByteRangeIterator;
use zarrs::storage::{MaybeBytesIterator, ReadableStorageTraits, StorageError, StoreKey};

use super::nodes::Store;

/// zarrs refuses an array whose name starts with two underscores, as that of xarray's unnamed arrays does. Through this
/// it sees each array as a root.
pub struct Subfolder {
    pub store: Store,
    /// It ends in a slash, unless it is the root.
    pub folder: String,
}

impl Subfolder {
    fn within(&self, key: &StoreKey) -> Result<StoreKey, StorageError> {
        Ok(StoreKey::new(format!("{}{}", self.folder, key.as_str()))?)
    }
}

impl ReadableStorageTraits for Subfolder {
    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        ranges: ByteRangeIterator<'a>,
    ) -> Result<MaybeBytesIterator<'a>, StorageError> {
        self.store.get_partial_many(&self.within(key)?, ranges)
    }

    fn size_key(&self, key: &StoreKey) -> Result<Option<u64>, StorageError> {
        self.store.size_key(&self.within(key)?)
    }

    fn supports_get_partial(&self) -> bool {
        self.store.supports_get_partial()
    }
}
