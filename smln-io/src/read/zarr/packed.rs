//! Reads a store that `pack` wrote. Only the segments that are asked for are decoded, and none may be absent.

use std::io;
use std::path::PathBuf;

use smln_core::internal::Grid;
use smln_stream::{Filled, Info, Region, Source};

use super::damage::{of_chunk, whole_segments};
use super::nodes::{Store, get};
use crate::boxes::{Cells, fill_overlap, overlap};
use crate::error::At;
use crate::packed::description::{Description, chunk_key};
use crate::packed::segments::Segment;
use crate::read::common::assembly::assemble;

/// A chunk with this many entries keeps every thread busy, so only one is decoded at a time.
const LARGE_CHUNK: usize = 1 << 23;

pub struct PackedSource {
    pub path: PathBuf,
    pub store: Store,
    /// The array's folder in the store.
    pub folder: String,
    pub description: Description,
    /// The bytes of Zarr's fill value.
    pub fill: Vec<u8>,
    pub info: Info,
}

impl PackedSource {
    /// Visits the segments of a chunk that overlap `wanted`.
    fn visit(
        &self,
        cell: &Region,
        wanted: &Region,
        visit: &mut dyn FnMut(&Segment<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let key = self.folder.clone() + &chunk_key(cell.start(), &self.description.chunks);
        let mut work = || {
            let bytes = get(&self.store, &key)?;
            let segments = whole_segments(&self.description, cell, bytes.as_deref())?;
            segments.iter().filter(|segment| overlap(&segment.region, wanted).is_some()).try_for_each(&mut *visit)
        };
        work().map_err(|error| of_chunk(&key, error))
    }

    fn fill(&self, block: &Region, bytes: &mut [u8]) -> io::Result<()> {
        let Description { shape, chunks, dtype, foreign, .. } = &self.description;
        let cells = Cells::of(block, chunks);
        if cells.count() == 0 {
            return Ok(());
        }
        if !foreign.is_empty() {
            fill_overlap(&self.fill, block, block, bytes);
        }
        if cells.count() == 1 || shape.block_at(cells.get(0).start(), chunks).shape().volume() >= LARGE_CHUNK {
            return cells
                .iter()
                .try_for_each(|cell| self.visit(&cell, block, &mut |segment| segment.decode_into(block, bytes)));
        }
        assemble(dtype.size(), block, block, bytes, cells.count(), &|at, deliver| {
            self.visit(&cells.get(at), block, &mut |segment| {
                segment.decode().map(|values| deliver(&segment.region, &values))
            })
        })
    }
}

impl Source for PackedSource {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        Ok(self.fill(region, bytes).map(|()| Filled::All).at(&self.path)?)
    }
}
