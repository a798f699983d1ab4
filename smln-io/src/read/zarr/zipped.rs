//! A zip archive as a Zarr store. `zarrs_zip` garbles deflated members of more than one buffer.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use zarrs::storage::byte_range::{ByteRange, ByteRangeIterator};
use zarrs::storage::{Bytes, MaybeBytesIterator, ReadableStorageTraits, StorageError, StoreKey};
use zip::CompressionMethod;

use crate::error::bad;
use crate::read::common::codecs::LARGEST_CHUNK;
use crate::read::numpy::npz::{Archive, broken};

/// The archive, and its file again for reading parts of shards.
pub struct ZipStore(pub Mutex<(Archive, File)>);

fn within(range: ByteRange, size: u64) -> io::Result<Range<u64>> {
    let span = match range {
        ByteRange::FromStart(start, len) => len.map_or(Some(size), |len| start.checked_add(len)).map(|end| start..end),
        ByteRange::Suffix(len) => size.checked_sub(len).map(|start| start..size),
    };
    let fits =
        |span: &Range<u64>| span.start <= span.end && span.end <= size && span.end - span.start <= LARGEST_CHUNK as u64;
    span.filter(fits).ok_or_else(|| bad("a chunk lies outside its shard, or is larger than 2 GiB"))
}

impl ZipStore {
    fn read(&self, key: &StoreKey, ranges: ByteRangeIterator<'_>) -> io::Result<Option<Vec<Bytes>>> {
        let (archive, file) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(index) = archive.index_for_name(key.as_str()) else { return Ok(None) };
        let member = archive.by_index(index).map_err(broken)?;
        let spans = ranges.map(|range| within(range, member.size())).collect::<io::Result<Vec<_>>>()?;
        let is_part = spans.iter().all(|span| span.end - span.start < member.size());
        if let Some(start) =
            member.data_start().filter(|_| is_part && member.compression() == CompressionMethod::Stored)
        {
            let read = |span: Range<u64>| {
                let mut bytes = Vec::new();
                file.seek(SeekFrom::Start(start.saturating_add(span.start)))?;
                file.take(span.end - span.start).read_to_end(&mut bytes).map(|_| bytes.into())
            };
            return spans.into_iter().map(read).collect::<io::Result<_>>().map(Some);
        }
        let (size, mut bytes) = (within(ByteRange::FromStart(0, None), member.size())?.end, Vec::new());
        if member.take(size + 1).read_to_end(&mut bytes)? as u64 != size {
            return Err(bad("a member is not of the size that the archive states"));
        }
        let bytes = Bytes::from(bytes);
        Ok(Some(spans.into_iter().map(|span| bytes.slice(span.start as usize..span.end as usize)).collect()))
    }
}

impl ReadableStorageTraits for ZipStore {
    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        ranges: ByteRangeIterator<'a>,
    ) -> Result<MaybeBytesIterator<'a>, StorageError> {
        Ok(self.read(key, ranges)?.map(|parts| Box::new(parts.into_iter().map(Ok)) as _))
    }

    fn size_key(&self, key: &StoreKey) -> Result<Option<u64>, StorageError> {
        let (archive, _) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let member =
            archive.index_for_name(key.as_str()).map(|index| archive.by_index_raw(index).map(|member| member.size()));
        Ok(member.transpose().map_err(broken)?)
    }

    fn supports_get_partial(&self) -> bool {
        true
    }
}
