//! Writes the chunks of a store that is a folder.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smln_codec::{Accuracy, Array, Target};
use smln_core::TensorOps;
use smln_core::internal::Grid;
use smln_stream::{Dtype, Region};

use crate::error::{At, Result, bad};
use crate::read::common::boxes::cells;
use crate::read::zarr::description::Description;
use crate::read::zarr::packed::chunk_key;
use crate::read::zarr::segments::segments;
use crate::store::atomic::write_file;

/// All that a process needs in order to write some chunks of a store.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChunkWriter {
    folder: PathBuf,
    /// The shape of a chunk.
    pub chunks: Vec<usize>,
    /// The slices that the store had before.
    pub earlier: usize,
    dtype: Dtype,
    fill_values: Vec<f64>,
    target: Target,
}

impl ChunkWriter {
    pub(super) fn new(folder: &Path, store: &Description, target: Target) -> Self {
        let Description { chunks, dtype, fill_values, .. } = store.clone();
        Self { folder: folder.into(), chunks, earlier: store.shape[0], dtype, fill_values, target }
    }

    fn path_of(&self, cell: &Region) -> PathBuf {
        self.folder.join(chunk_key(cell.start(), &self.chunks))
    }

    /// The bytes of a chunk's segments up to a slice of the store. Any others were never committed.
    fn bytes_before(&self, cell: &Region, slice: usize) -> Result<Vec<u8>> {
        let path = self.path_of(cell);
        let read = || {
            let mut bytes = fs::read(&path)?;
            let segments = segments(&bytes, cell, self.dtype, slice - cell.start()[0])?;
            let last = segments.last().filter(|last| last.region.range(0).end == slice);
            let end =
                last.ok_or_else(|| bad("the chunk does not end where the store does, so nothing can follow it"))?.end;
            bytes.truncate(end);
            Ok(bytes)
        };
        if slice == cell.start()[0] { Ok(Vec::new()) } else { read().at(&path) }
    }

    /// Codes the values of a box that lies in one chunk and goes on from what that has. Doing it twice does no harm.
    pub fn write(&self, backend: &dyn TensorOps<f64>, region: &Region, values: &[u8]) -> Result<Accuracy> {
        let cell = &cells(region, &self.chunks)[0];
        let earlier = self.bytes_before(cell, region.start()[0])?;
        let array = Array::new(self.dtype, region.shape(), values)?.with_fill_values(&self.fill_values)?;
        let encoded = smln_codec::encode(backend, &array, self.target)?;
        let path = self.path_of(cell);
        path.parent().map_or(Ok(()), fs::create_dir_all).at(&path)?;
        write_file(&path, |file| file.write_all(&earlier).and_then(|()| file.write_all(&encoded.bytes)).at(&path))?;
        Ok(encoded.accuracy)
    }

    /// Removes what was written past the slices of a store of this shape.
    pub(super) fn trim(&self, shape: &[usize]) -> Result<()> {
        let windows = self.folder.join("c");
        for entry in fs::read_dir(&windows).into_iter().flatten() {
            let path = entry.at(&windows)?.path();
            let window = path.file_name().and_then(|name| name.to_str()?.parse::<usize>().ok());
            if window.is_some_and(|window| window >= shape[0].div_ceil(self.chunks[0])) {
                if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) }.at(&path)?;
            }
        }
        if shape[0].is_multiple_of(self.chunks[0]) || shape.volume() == 0 {
            return Ok(());
        }
        let mut corner = vec![0; shape.len()];
        corner[0] = shape[0] - 1;
        for cell in cells(&shape.block_at(&corner, shape), &self.chunks) {
            let (path, kept) = (self.path_of(&cell), self.bytes_before(&cell, shape[0])?);
            let cut = || -> io::Result<()> {
                let is_longer = fs::metadata(&path)?.len() > kept.len() as u64;
                if is_longer { fs::File::options().write(true).open(&path)?.set_len(kept.len() as u64) } else { Ok(()) }
            };
            cut().at(&path)?;
        }
        Ok(())
    }
}
