//! A data set that is stored in chunks.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use hdf5_reader::btree_v1::{BTreeV1Key, collect_btree_v1_leaves_storage};
use hdf5_reader::chunk_index::{
    ChunkEntry, collect_implicit_chunk_entries, collect_v2_chunk_entries_storage, single_chunk_entry,
};
use hdf5_reader::extensible_array::collect_extensible_array_chunk_entries_storage;
use hdf5_reader::fixed_array::collect_fixed_array_chunk_entries_storage;
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use hdf5_reader::messages::layout::ChunkIndexing;
use smln_core::internal::Grid;
use smln_stream::Region;

use super::file::{OpenFile, broken};
use super::filters::undo;
use crate::boxes::{fill_overlap, overlap};
use crate::error::bad;
use crate::read::common::assembly::assemble;

pub struct Chunks {
    pub file: Arc<OpenFile>,
    /// Of the index.
    pub address: u64,
    /// `None` for the B-tree of the oldest layout.
    pub index: Option<ChunkIndexing>,
    pub filters: Vec<FilterDescription>,
    pub chunk: Vec<usize>,
    pub shape: Vec<u64>,
    pub max_shape: Vec<u64>,
    /// The value of entries that were never written.
    pub fill: Vec<u8>,
}

impl Chunks {
    fn chunk_bytes(&self) -> usize {
        self.chunk.volume() * self.fill.len()
    }

    /// The index's entries for at least the chunks from `first` to `last` on each axis.
    fn look_up(&self, first: &[u64], last: &[u64]) -> hdf5_reader::error::Result<Vec<ChunkEntry>> {
        let storage = self.file.contents.storage();
        let (offsets, lengths) = self.file.sizes();
        let address = self.address;
        let axes = self.shape.len();
        let bounds = Some((first, last));
        let chunk: Vec<u32> = self.chunk.iter().map(|&len| len as u32).collect();
        // Indices that are arrays number their chunks by the largest shape that the data set may grow to.
        let most = &self.max_shape[..];
        match self.index {
            _ if !self.file.is_defined(address) => Ok(Vec::new()),
            None => {
                let leaves = collect_btree_v1_leaves_storage(
                    storage,
                    address,
                    offsets,
                    lengths,
                    Some(axes as u32),
                    &chunk,
                    bounds,
                )?;
                let entry = |(key, address)| match key {
                    BTreeV1Key::RawData { chunk_size, filter_mask, mut offsets } => {
                        offsets.truncate(axes);
                        Ok(ChunkEntry { address, size: chunk_size.into(), filter_mask, offsets })
                    }
                    _ => Err(hdf5_reader::error::Error::InvalidData("a chunk's key is a group's".into())),
                };
                leaves.into_iter().map(entry).collect()
            }
            Some(ChunkIndexing::SingleChunk { filtered_size, filters }) => {
                Ok(vec![single_chunk_entry(address, filtered_size, filters, axes)])
            }
            Some(ChunkIndexing::Implicit) => {
                collect_implicit_chunk_entries(address, most, &chunk, self.fill.len(), bounds, storage.len())
            }
            Some(ChunkIndexing::FixedArray { .. }) => {
                collect_fixed_array_chunk_entries_storage(storage, address, offsets, lengths, most, &chunk, bounds)
            }
            Some(ChunkIndexing::ExtensibleArray { .. }) => collect_extensible_array_chunk_entries_storage(
                storage,
                address,
                offsets,
                lengths,
                &self.shape,
                Some(most),
                &chunk,
                bounds,
            ),
            Some(ChunkIndexing::BTreeV2) => {
                collect_v2_chunk_entries_storage(storage, address, offsets, lengths, axes as u32, &chunk, bounds)
            }
        }
    }

    /// The chunks that have been written and lie partly in `wanted`, and whether they cover it.
    fn written(&self, wanted: &Region) -> io::Result<(Vec<(Region, ChunkEntry)>, bool)> {
        let axes = 0..self.chunk.len();
        let first: Vec<u64> = axes.clone().map(|axis| (wanted.start()[axis] / self.chunk[axis]) as u64).collect();
        let last: Vec<u64> =
            axes.clone().map(|axis| ((wanted.range(axis).end - 1) / self.chunk[axis]) as u64).collect();
        let mut found = BTreeMap::new();
        for entry in self.look_up(&first, &last).map_err(broken)? {
            let start: Vec<usize> = entry.offsets.iter().map(|&offset| offset as usize).collect();
            if start.len() != axes.len() || axes.clone().any(|axis| !start[axis].is_multiple_of(self.chunk[axis])) {
                return Err(broken("a chunk lies off the grid of chunks"));
            }
            let is_wanted =
                |axis: usize| (first[axis]..=last[axis]).contains(&((start[axis] / self.chunk[axis]) as u64));
            if axes.clone().all(is_wanted) && found.insert(start, entry).is_some() {
                return Err(broken("a chunk is listed twice"));
            }
        }
        let covers = found.len() as u64 == axes.map(|axis| last[axis] - first[axis] + 1).product::<u64>();
        Ok((found.into_iter().map(|(start, entry)| (Region::new(start, self.chunk.clone()), entry)).collect(), covers))
    }

    /// Lends a chunk's values. At most two forms of the chunk are in memory at a time.
    fn decode(&self, entry: &ChunkEntry, take: &dyn Fn(&[u8])) -> io::Result<()> {
        let whole = self.chunk_bytes();
        // Between two filters a chunk may be a little larger than its values.
        let limit = whole + whole / 4 + 4096;
        let stored_len = if self.filters.is_empty() { whole } else { entry.size as usize };
        let stored = self.file.contents.storage().read_range(entry.address, stored_len).map_err(broken)?;
        let mut bytes: Box<dyn AsRef<[u8]>> = Box::new(stored);
        for (at, filter) in self.filters.iter().enumerate().rev() {
            if entry.filter_mask.unbounded_shr(at as u32) & 1 == 0 {
                bytes = Box::new(undo(filter, (*bytes).as_ref(), self.fill.len(), limit)?);
            }
        }
        let bytes = (*bytes).as_ref();
        if bytes.len() != whole {
            return Err(bad(format!(
                "a chunk is corrupt: it holds {} bytes, and its shape needs {whole}",
                bytes.len()
            )));
        }
        take(bytes);
        Ok(())
    }

    /// Fills in the part of a box that lies within the data set.
    pub fn read(&self, region: &Region, bytes: &mut [u8]) -> io::Result<()> {
        let extent = Region::new(vec![0; self.shape.len()], self.shape.iter().map(|&len| len as usize).collect());
        let Some(wanted) = overlap(region, &extent) else { return Ok(()) };
        let (chunks, covers) = self.written(&wanted)?;
        if !covers {
            fill_overlap(&self.fill, &wanted, region, bytes);
        }
        assemble(self.fill.len(), &wanted, region, bytes, chunks.len(), &|at, deliver| {
            let (chunk, entry) = &chunks[at];
            self.decode(entry, &|values| deliver(chunk, values))
        })
    }
}
