//! A zip archive as a Zarr store. `zarrs_zip` garbles deflated members of more than one buffer.

use std::collections::hash_map::{Entry, HashMap};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use zarrs::storage::byte_range::{ByteRange, ByteRangeIterator};
use zarrs::storage::{Bytes, MaybeBytesIterator, ReadableStorageTraits, StorageError, StoreKey};
use zip::CompressionMethod;

use crate::error::bad;
use crate::read::common::chunk_size::LARGEST_CHUNK;
use crate::read::numpy::npz::{Archive, broken};

pub struct ZipStore(Mutex<ZipMembers>);

struct ZipMembers {
    archive: Archive,
    /// The archive again, for reading parts of shards that it holds as they are.
    file: File,
    /// Deflated shards are inflated once into this temporary file, since they are read a part at a time.
    inflated: Option<File>,
    /// Where each of those starts in it, by its index in the archive.
    starts: HashMap<usize, u64>,
}

fn within(range: ByteRange, size: u64) -> io::Result<Range<u64>> {
    let span = match range {
        ByteRange::FromStart(start, len) => len.map_or(Some(size), |len| start.checked_add(len)).map(|end| start..end),
        ByteRange::Suffix(len) => size.checked_sub(len).map(|start| start..size),
    };
    let fits =
        |span: &Range<u64>| span.start <= span.end && span.end <= size && span.end - span.start <= LARGEST_CHUNK as u64;
    span.filter(fits).ok_or_else(|| bad("a chunk lies outside its shard, or is larger than 2 GiB"))
}

fn read_span(file: &mut File, start: u64, span: Range<u64>) -> io::Result<Bytes> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(start.saturating_add(span.start)))?;
    file.take(span.end - span.start).read_to_end(&mut bytes).map(|_| bytes.into())
}

/// Copies a member to its end, where its checksum is verified.
fn copy_whole(member: &mut dyn Read, size: u64, target: &mut dyn Write) -> io::Result<()> {
    if io::copy(&mut member.take(size.saturating_add(1)), target)? == size {
        Ok(())
    } else {
        Err(bad("a member is not of the size that the archive states"))
    }
}

impl ZipMembers {
    fn read(&mut self, key: &StoreKey, ranges: ByteRangeIterator<'_>) -> io::Result<Option<Vec<Bytes>>> {
        let Some(index) = self.archive.index_for_name(key.as_str()) else { return Ok(None) };
        let mut member = self.archive.by_index(index).map_err(broken)?;
        let size = member.size();
        let spans = ranges.map(|range| within(range, size)).collect::<io::Result<Vec<_>>>()?;
        if spans.contains(&(0..size)) {
            let mut bytes = Vec::new();
            copy_whole(&mut member, size, &mut bytes)?;
            let bytes = Bytes::from(bytes);
            return Ok(Some(
                spans.into_iter().map(|span| bytes.slice(span.start as usize..span.end as usize)).collect(),
            ));
        }
        let (file, start) = match member.data_start().filter(|_| member.compression() == CompressionMethod::Stored) {
            Some(start) => (&mut self.file, start),
            None => {
                let file = self.inflated.take().map_or_else(tempfile::tempfile, Ok)?;
                let file = self.inflated.insert(file);
                if let Entry::Vacant(unknown) = self.starts.entry(index) {
                    let start = file.seek(SeekFrom::End(0))?;
                    copy_whole(&mut member, size, file)?;
                    unknown.insert(start);
                }
                (file, self.starts[&index])
            }
        };
        spans.into_iter().map(|span| read_span(file, start, span)).collect::<io::Result<_>>().map(Some)
    }
}

impl ZipStore {
    pub fn new(archive: Archive, file: File) -> Self {
        Self(Mutex::new(ZipMembers { archive, file, inflated: None, starts: HashMap::new() }))
    }

    fn members(&self) -> MutexGuard<'_, ZipMembers> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ReadableStorageTraits for ZipStore {
    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        ranges: ByteRangeIterator<'a>,
    ) -> Result<MaybeBytesIterator<'a>, StorageError> {
        Ok(self.members().read(key, ranges)?.map(|parts| Box::new(parts.into_iter().map(Ok)) as _))
    }

    fn size_key(&self, key: &StoreKey) -> Result<Option<u64>, StorageError> {
        let archive = &mut self.members().archive;
        let member =
            archive.index_for_name(key.as_str()).map(|index| archive.by_index_raw(index).map(|member| member.size()));
        Ok(member.transpose().map_err(broken)?)
    }

    fn supports_get_partial(&self) -> bool {
        true
    }
}
