//! Writes the chunks of a store that is a folder.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smln_codec::{Array, Target};
use smln_core::TensorOps;
use smln_core::internal::Grid;
use smln_stream::{Dtype, Region};

use super::findings::Findings;
use crate::boxes::Cells;
use crate::error::{At, Result, bad};
use crate::files::atomic::put;
use crate::packed::description::{AddedIndices, Description, chunk_key, required_part};
use crate::packed::segments::{Segment, join_segments, segments};

/// All that a process needs in order to write some chunks of a store.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChunkWriter {
    folder: PathBuf,
    /// The shape of a chunk.
    pub chunks: Vec<usize>,
    /// The slices that the store had before.
    pub earlier: usize,
    /// The axis that those are counted along.
    pub(super) axis: usize,
    /// The folder that has their chunks.
    pub(super) earlier_folder: PathBuf,
    /// What other programs have added to them.
    foreign: Vec<AddedIndices>,
    dtype: Dtype,
    fill_values: Vec<f64>,
    target: Target,
}

impl ChunkWriter {
    pub(super) fn new(folder: &Path, store: &Description, target: Target) -> Self {
        let Description { chunks, dtype, fill_values, foreign, .. } = store.clone();
        let earlier_folder = folder.into();
        let folder = folder.into();
        Self { folder, chunks, earlier: 0, axis: 0, earlier_folder, foreign, dtype, fill_values, target }
    }

    fn path_of(&self, cell: &Region) -> PathBuf {
        self.folder.join(chunk_key(cell.start(), &self.chunks))
    }

    /// A chunk with its segments up to a slice of the store, since any others were never committed, and then `added`.
    fn continued(&self, cell: &Region, slice: usize, added: Option<(&Region, &[u8])>) -> Result<Vec<u8>> {
        if slice == cell.start()[self.axis] {
            return Ok(join_segments(cell, added));
        }
        let path = self.earlier_folder.join(chunk_key(cell.start(), &self.chunks));
        let mut held = cell.shape().to_vec();
        held[self.axis] = slice - cell.start()[self.axis];
        let required = required_part(&Region::new(cell.start().to_vec(), held), &self.foreign);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound && required.is_none() => {
                return Ok(join_segments(cell, added));
            }
            bytes => bytes.at(&path)?,
        };
        let mut kept = segments(&bytes, cell, self.dtype).at(&path)?;
        kept.retain(|segment| segment.region.start()[self.axis] < slice);
        let end = required.map_or(0, |required| required.range(self.axis).end);
        if end > 0 && kept.iter().all(|segment| segment.region.range(self.axis).end < end) {
            return Err(bad("the chunk ends before the store does, so nothing can follow it")).at(&path);
        }
        Ok(join_segments(cell, kept.iter().map(Segment::placed).chain(added)))
    }

    /// Stores the frame of a box that lies in one chunk and goes on from what that has. Doing it twice does no harm.
    pub(super) fn store(&self, region: &Region, frame: &[u8]) -> Result<()> {
        let cell = &Cells::of(region, &self.chunks).get(0);
        put(&self.path_of(cell), &self.continued(cell, region.start()[self.axis], Some((region, frame)))?)
    }

    /// Codes and stores the values of such a box.
    pub fn write(&self, backend: &dyn TensorOps<f64>, region: &Region, values: &[u8]) -> Result<Findings> {
        let array = Array::new(self.dtype, region.shape(), values)?.with_fill_values(&self.fill_values)?;
        let encoded = smln_codec::encode(backend, &array, self.target)?;
        self.store(region, &encoded.bytes).map(|()| Findings::of(&array, &self.fill_values, &encoded))
    }

    /// Removes what was written past the slices of a store of this shape.
    pub(super) fn trim(&self, shape: &[usize]) -> Result<()> {
        let windows = self.folder.join("c");
        for entry in fs::read_dir(&windows).into_iter().flatten() {
            let path = entry.at(&windows)?.path();
            let window = path.file_name().and_then(|name| name.to_str()?.parse::<usize>().ok());
            if window.is_some_and(|window| window >= shape[0].div_ceil(self.chunks[0])) {
                let removed = if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
                removed.at(&path)?;
            }
        }
        if shape[0].is_multiple_of(self.chunks[0]) || shape.volume() == 0 {
            return Ok(());
        }
        let mut corner = vec![0; shape.len()];
        corner[0] = shape[0] - 1;
        for cell in Cells::of(&shape.block_at(&corner, shape), &self.chunks).iter() {
            let path = self.path_of(&cell);
            let kept = self.continued(&cell, shape[0], None)?;
            if !kept.is_empty() && fs::metadata(&path).at(&path)?.len() != kept.len() as u64 {
                put(&path, &kept)?;
            }
        }
        Ok(())
    }
}
