//! A pass with growing bases: it also tells them of the gaps and the normalisation, and keeps the mask.

use smln_core::TensorOps;
use smln_core::internal::{Buffer, Grid, GrowingPass, GrowingScheme, SliceNorms, Values};

use super::block::{Block, Preparation};
use crate::error::{Error, Result};
use crate::input::precision::Scalar;
use crate::result::mask::Mask;

/// What such a pass is to do.
pub struct GrowingPlan {
    pub scheme: GrowingScheme,
    /// The memory limit.
    pub limit: u64,
}

/// Such a pass under way, or its outcome.
pub struct Growing<T> {
    pub pass: GrowingPass<T>,
    pub mask: Option<Mask>,
    slice_shape: Vec<usize>,
    limit: u64,
}

/// What the values of each slice of a block do not tell, or nothing if they tell all.
fn slice_norms<T: Scalar>(block: &Block<T>, how: &Preparation, scratch: &mut Buffer<T>) -> Vec<SliceNorms> {
    if block.missing.is_empty() && how.normalization.is_none() {
        return Vec::new();
    }
    let shape = block.region.shape();
    let slice = shape[1..].volume();
    let mut norms = vec![SliceNorms::default(); shape[0]];
    if !block.missing.is_empty() {
        let fills = block.copy_into(scratch);
        block.clear(fills, false);
        for (norms, fills) in norms.iter_mut().zip(fills.chunks(slice)) {
            norms.filled = fills.norm();
        }
    }
    if let Some(normalization) = &how.normalization {
        let place = how.layout.place(normalization.axis(), shape.len());
        let indices: Vec<usize> = block.region.range(place).collect();
        let values = block.copy_into(scratch);
        normalization.map(values, shape.around(place).right, &indices, |value, mean, scale| value * scale + mean);
        block.clear(values, true);
        let scales = &normalization.scales()[block.region.range(place)];
        let largest = scales.max_abs();
        for (at, (norms, values)) in norms.iter_mut().zip(values.chunks(slice)).enumerate() {
            norms.original = values.norm();
            norms.scale = if place == 0 { scales[at] } else { largest };
        }
    }
    norms
}

impl<T: Scalar> Growing<T> {
    pub fn new(plan: GrowingPlan) -> Self {
        let slice_shape = plan.scheme.slice_shape.clone();
        Self { pass: GrowingPass::new(plan.scheme), mask: None, slice_shape, limit: plan.limit }
    }

    pub fn add_block(
        &mut self,
        ops: &dyn TensorOps<T>,
        block: &Block<T>,
        how: &Preparation,
        scratch: &mut Buffer<T>,
    ) -> Result<()> {
        let slices = block.region.range(0).end;
        let lens = how.layout.arrange(&[&[slices], &self.slice_shape[..]].concat());
        // Before anything changes, so that a stream can end here with all that it has taken.
        block.check_mask_memory(self.mask.as_ref(), &lens, how.layout, self.limit)?;
        let excess = (self.pass.excess_at(slices) * size_of::<T>() as f64) as u64;
        if excess > 0 {
            return Err(Error::Memory { needed: self.limit.saturating_add(excess), limit: self.limit });
        }
        self.pass.add_block(ops, &block.region, block.values(), &slice_norms(block, how, scratch))?;
        if !block.missing.is_empty() {
            self.mask.get_or_insert_with(|| Mask::new(&lens, how.layout)).record(&block.region, &block.missing);
        }
        Ok(())
    }
}
