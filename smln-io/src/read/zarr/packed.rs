//! Reads a store that `pack` wrote. Only the segments that are asked for are decoded, and none may be absent.

use std::io;
use std::path::PathBuf;

use smln_core::internal::Grid;
use smln_stream::{Filled, Info, Region, Source};
use zarrs::storage::StoreKey;

use super::nodes::Store;
use crate::boxes::{cells, overlap};
use crate::error::{At, bad, broken_store};
use crate::packed::description::Description;
use crate::packed::segments::{Segment, segments};
use crate::read::common::assembly::assemble;

/// A chunk with this many entries keeps every thread busy, so only one is decoded at a time.
const LARGE_CHUNK: usize = 1 << 23;

/// The key of the chunk that has this corner.
pub fn chunk_key(corner: &[usize], chunks: &[usize]) -> String {
    corner.iter().zip(chunks).fold("c".into(), |key, (at, len)| format!("{key}/{}", at / len))
}

pub struct PackedSource {
    pub path: PathBuf,
    pub store: Store,
    /// The array's folder in the store.
    pub folder: String,
    pub description: Description,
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
        let Description { shape, chunks, dtype, .. } = &self.description;
        let key = self.folder.clone() + &chunk_key(cell.start(), chunks);
        let mut work = || {
            let bytes = self.store.get(&StoreKey::new(&key).map_err(broken_store)?).map_err(broken_store)?;
            let bytes = bytes.ok_or_else(|| bad("it is missing"))?;
            let held = shape.block_at(cell.start(), chunks);
            let segments = segments(&bytes, cell, *dtype)?;
            let covered = segments.iter().filter_map(|segment| overlap(&segment.region, &held));
            if covered.map(|part| part.entries()).sum::<usize>() < held.entries() {
                return Err(bad("it is cut off"));
            }
            segments.iter().filter(|segment| overlap(&segment.region, wanted).is_some()).try_for_each(&mut *visit)
        };
        work().map_err(|error| bad(format!("chunk {key}: {error}")))
    }

    fn fill(&self, block: &Region, bytes: &mut [u8]) -> io::Result<()> {
        let Description { shape, chunks, dtype, .. } = &self.description;
        let cells = cells(block, chunks);
        if cells.len() == 1 || shape.block_at(cells[0].start(), chunks).shape().volume() >= LARGE_CHUNK {
            return cells
                .iter()
                .try_for_each(|cell| self.visit(cell, block, &mut |segment| segment.decode_into(block, bytes)));
        }
        assemble(dtype.size(), block, (block, bytes), cells.len(), &|at, deliver| {
            self.visit(&cells[at], block, &mut |segment| {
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
