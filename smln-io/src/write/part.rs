//! The selected part of a result, reconstructed a block at a time.

use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use smln_core::TensorOps;
use smln_core::internal::{Buffer, Grid, Region};
use smln_stream::{Compressed, Dtype, Monitor, Scalar};

use super::selection::Pick;
use crate::error::{At, Result};

/// Writing out of order must bring the work down to this share, and write at least so many entries at a time.
const WORTH_CROSSING: f64 = 0.8;
const SHORTEST_WRITE: usize = 1 << 15;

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

    /// Visits boxes that cover the part, with their values. The next is made while one is visited.
    fn for_each_box(
        &self,
        boxes: &mut dyn Iterator<Item = Region>,
        visit: &mut dyn FnMut(&Region, &[T]) -> Result<()>,
    ) -> Result<()> {
        let &Self { result, ops, ref picks, .. } = self;
        let total = self.shape(true).volume() as u64;
        let make = |region: &Region, buffer: &mut Buffer<T>| {
            let picked = |(axis, pick): (usize, &Pick)| region.range(axis).map(|at| pick.index(at)).collect();
            let indices: Vec<Vec<usize>> = picks.iter().enumerate().map(picked).collect();
            result.write_at(ops, &indices, buffer.scratch(region.entries()))
        };
        let (mut values, mut next_values) = (Buffer::default(), Buffer::default());
        let mut next = boxes.next();
        let mut made = next.as_ref().map_or(Ok(()), |region| make(region, &mut next_values));
        let mut done = 0;
        while let Some(region) = std::mem::replace(&mut next, boxes.next()) {
            std::mem::replace(&mut made, Ok(()))?;
            std::mem::swap(&mut values, &mut next_values);
            rayon::in_place_scope(|scope| {
                if let Some(next) = &next {
                    scope.spawn(|_| made = make(next, &mut next_values));
                }
                visit(&region, &values[..region.entries()])
            })?;
            done += region.entries() as u64;
            self.monitor.progress(1, done, Some(total));
            if self.monitor.is_interrupted() {
                return Err(smln_stream::Error::Interrupted.into());
            }
        }
        Ok(())
    }

    /// Visits the values in C order, in blocks that are whole slices if `slice_entries` fit one.
    pub fn for_each_block(&self, slice_entries: usize, mut visit: impl FnMut(&[T]) -> Result<()>) -> Result<()> {
        let mut slabs = self.shape(true).slabs(self.block_entries.max(slice_entries));
        self.for_each_box(&mut slabs, &mut |_, values| visit(values))
    }

    pub fn write_in_order(&self, path: &Path, dtype: Dtype, target: &mut dyn Write) -> Result<()> {
        let mut bytes = Vec::new();
        self.for_each_block(0, |values| write_as(dtype, values, &mut bytes, target).at(path))
    }

    /// A block that cuts across the slices, if that is much less work than going in order. The product along
    /// the first axis can then come last, and the others are not repeated for each slice.
    pub fn crossing_block(&self, entries: usize) -> Option<Vec<usize>> {
        let shape = self.shape(true);
        let work = |block: &[usize]| self.result.tucker().work_per_entry(block);
        let in_order = work(shape.slabs(self.block_entries).next()?.shape());
        let blocks = shape.crossing_blocks(entries, SHORTEST_WRITE).into_iter();
        blocks.min_by(|a, b| work(a).total_cmp(&work(b))).filter(|block| work(block) < WORTH_CROSSING * in_order)
    }

    /// Writes blocks of this shape, each run of them at its own place after the target's position.
    pub fn write_by_runs(
        &self,
        path: &Path,
        dtype: Dtype,
        block: &[usize],
        target: &mut (impl Write + Seek),
    ) -> Result<()> {
        let shape = self.shape(true);
        let start = target.stream_position().at(path)?;
        let mut bytes = Vec::new();
        self.for_each_box(&mut shape.tiles(block), &mut |region, values| {
            let (run, positions) = region.runs(&shape);
            for (values, position) in values.chunks(run).zip(positions) {
                target.seek(SeekFrom::Start(start + (position * dtype.size()) as u64)).at(path)?;
                write_as(dtype, values, &mut bytes, target).at(path)?;
            }
            Ok(())
        })
    }
}

fn write_as<T: Scalar>(dtype: Dtype, values: &[T], bytes: &mut Vec<u8>, target: &mut dyn Write) -> io::Result<()> {
    if dtype == T::PRECISION.into() && cfg!(target_endian = "little") {
        return target.write_all(bytemuck::cast_slice(values));
    }
    bytes.clear();
    dtype.encode(values, bytes);
    target.write_all(bytes)
}
