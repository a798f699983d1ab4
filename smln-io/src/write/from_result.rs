//! The values of a Tucker result, for writing out.

use smln_core::TensorOps;
use smln_core::internal::{Grid, Region};
use smln_stream::{Compressed, Dtype, Labels, Scalar};

use super::part::{BoxReadable, Boxes, picked_shape};
use super::selection::Pick;
use crate::error::Result;

/// The entries in a block lie between these. Each block reads the whole core, so it is about as large.
const LEAST_BLOCK_ENTRIES: usize = 1 << 21;
const MOST_BLOCK_ENTRIES: usize = 1 << 24;
/// Writing out of order must bring the work down to this share, and write at least so many entries at a time.
const WORTH_CROSSING: f64 = 0.8;
const SHORTEST_WRITE: usize = 1 << 15;

pub struct ResultValues<'a, T> {
    result: &'a Compressed<T>,
    ops: &'a dyn TensorOps<T>,
    /// The most entries in a block.
    affordable: usize,
}

impl<'a, T: Scalar> ResultValues<'a, T> {
    pub fn new(result: &'a Compressed<T>, ops: &'a dyn TensorOps<T>, memory: Option<u64>) -> Self {
        Self { result, ops, affordable: memory.map_or(usize::MAX, |memory| (memory as usize / 64).max(1 << 12)) }
    }

    fn block_entries(&self) -> usize {
        self.result.tucker().core().data().len().clamp(LEAST_BLOCK_ENTRIES, MOST_BLOCK_ENTRIES).min(self.affordable)
    }
}

impl<T: Scalar> BoxReadable for ResultValues<'_, T> {
    fn dtype(&self) -> Dtype {
        T::PRECISION.into()
    }

    fn labels(&self) -> &Labels {
        &self.result.report().labels
    }

    fn in_order(&self, picks: &[Pick], slice_entries: usize) -> Boxes<'_> {
        Box::new(picked_shape(picks).slabs(self.block_entries().max(slice_entries)))
    }

    /// The product along the first axis can then come last, and the others are not repeated for each slice.
    fn out_of_order(&self, picks: &[Pick]) -> Option<Boxes<'_>> {
        let shape = picked_shape(picks);
        let work = |block: &[usize]| self.result.tucker().work_per_entry(block);
        let in_order = work(shape.slabs(self.block_entries()).next()?.shape());
        let blocks = shape.crossing_blocks(MOST_BLOCK_ENTRIES.min(self.affordable), SHORTEST_WRITE).into_iter();
        let best = blocks
            .min_by(|a, b| work(a).total_cmp(&work(b)))
            .filter(|block| work(block) < WORTH_CROSSING * in_order)?;
        Some(Box::new(shape.tiles(&best)))
    }

    fn write_at(&self, picks: &[Pick], region: &Region, bytes: &mut [u8]) -> Result<()> {
        let picked = |(axis, pick): (usize, &Pick)| region.range(axis).map(|at| pick.index(at)).collect();
        let indices: Vec<Vec<usize>> = picks.iter().enumerate().map(picked).collect();
        Ok(self.result.write_at(self.ops, &indices, bytemuck::cast_slice_mut(bytes))?)
    }
}
