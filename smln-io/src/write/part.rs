//! The selected part of a result, reconstructed a block at a time.

use std::io::Write;
use std::path::Path;

use smln_core::TensorOps;
use smln_core::internal::Grid;
use smln_stream::{Compressed, Dtype, Monitor, Scalar};

use super::selection::Pick;
use crate::error::{At, Result};

/// The selected part of a result.
pub struct Part<'a, T> {
    pub result: &'a Compressed<T>,
    pub ops: &'a dyn TensorOps<T>,
    pub picks: Vec<Pick>,
    pub block_entries: usize,
    pub monitor: &'a dyn Monitor,
}

impl<T: Scalar> Part<'_, T> {
    /// With the axes that a single index drops, or without.
    pub fn shape(&self, all_axes: bool) -> Vec<usize> {
        self.picks.iter().filter(|pick| pick.kept || all_axes).map(|pick| pick.len).collect()
    }

    /// Visits the values in C order, in blocks that are whole slices if `slice_entries` fit one.
    pub fn for_each_block(&self, slice_entries: usize, mut visit: impl FnMut(&[T]) -> Result<()>) -> Result<()> {
        let entries = self.block_entries.max(slice_entries);
        let (shape, mut done) = (self.shape(true), 0);
        for region in shape.slabs(entries) {
            let indices: Vec<Vec<usize>> = self
                .picks
                .iter()
                .enumerate()
                .map(|(axis, pick)| region.range(axis).map(|at| pick.index(at)).collect())
                .collect();
            visit(self.result.reconstruct_at(self.ops, &indices)?.data())?;
            done += region.entries() as u64;
            self.monitor.progress(1, done, Some(shape.volume() as u64));
            if self.monitor.is_interrupted() {
                return Err(smln_stream::Error::Interrupted.into());
            }
        }
        Ok(())
    }

    pub fn write_values(&self, path: &Path, dtype: Dtype, target: &mut dyn Write) -> Result<()> {
        let mut bytes = Vec::new();
        self.for_each_block(0, |values| {
            bytes.clear();
            dtype.encode(values, &mut bytes);
            target.write_all(&bytes).at(path)
        })
    }
}
