//! A surveying pass: the sums that show each axis's basis, the gaps, and perhaps a sketch beside them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smln_core::internal::{SketchState, Survey, SurveyScheme, Values};
use smln_core::{Shape, TensorOps};

use super::block::{Block, Preparation};
use crate::accumulator::sketch::Sketch;
use crate::error::{Error, Result};
use crate::input::bounds::{check_box, check_finite_entries, check_indices};
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::result::mask::Mask;

/// What a surveying pass keeps.
#[derive(Clone, Serialize, Deserialize)]
pub struct SurveyPlan {
    pub scheme: SurveyScheme,
    /// Of a sketch that gives a guess at the data.
    pub sketch: Option<Plan>,
    /// The memory limit.
    pub limit: u64,
}

/// A surveying pass under way, or its outcome.
pub struct Surveying<T> {
    pub survey: Survey<T>,
    pub sketch: Option<Sketch<T>>,
    pub mask: Option<Mask>,
    pub limit: u64,
    /// What the data must lie within, in storage order.
    bounds: Shape,
}

impl<T: Scalar> Surveying<T> {
    pub fn new(ops: Arc<dyn TensorOps<T>>, SurveyPlan { scheme, sketch, limit }: SurveyPlan) -> Self {
        let sketch = sketch.map(|plan| Sketch::with_plan(ops, plan));
        let bounds = if scheme.lens[0] == 0 { Shape::new(&scheme.lens).growing(0) } else { Shape::new(&scheme.lens) };
        Self { survey: Survey::new(scheme), sketch, mask: None, limit, bounds }
    }

    /// Lengthens the slowest axis to `len`, if the memory limit allows it.
    fn grow(&mut self, len: usize) -> Result<()> {
        let scheme = self.survey.scheme();
        let needed = scheme.working_numbers(len) as u64 * size_of::<T>() as u64;
        if len > scheme.lens[0] && needed > self.limit {
            return Err(Error::Memory { needed, limit: self.limit });
        }
        self.survey.grow(len);
        // The guess only saves a pass, so it gives way.
        self.sketch.take_if(|sketch| sketch.grow(len).is_err());
        Ok(())
    }

    pub fn add_block(&mut self, block: &Block<T>, how: &Preparation) -> Result<()> {
        let region = &block.region;
        self.grow(check_box(&self.bounds, region.start(), region.shape())?)?;
        let lens = how.layout.arrange(&self.survey.scheme().lens);
        block.check_mask_memory(self.mask.as_ref(), &lens, how.layout, self.limit)?;
        self.survey.add_block(region, block.values());
        if let Some(sketch) = &mut self.sketch {
            sketch.state.add_block(&*sketch.ops, region, block.values(), 1.0);
        }
        if !block.missing.is_empty() {
            self.mask.get_or_insert_with(|| Mask::new(&lens, how.layout)).record(region, &block.missing);
        }
        Ok(())
    }

    pub fn add_entries(&mut self, indices: &[usize], values: &[T]) -> Result<()> {
        self.grow(check_indices(&self.bounds, indices, values.len())?)?;
        check_finite_entries(indices, values)?;
        SketchState::<T>::check_size(values.max_abs(), 1.0)?;
        self.survey.add_entries(indices, values);
        self.sketch.as_mut().map_or(Ok(()), |sketch| sketch.add_entries(indices, values, 1.0))
    }

    /// Adds the outcome of the same survey of other blocks.
    #[cfg(feature = "cluster")]
    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.survey.add_parts(other.survey.into_parts());
        Mask::merge_into(&mut self.mask, other.mask.as_ref());
        self.sketch.as_mut().zip(other.sketch).map_or(Ok(()), |(ours, theirs)| ours.merge(&theirs))
    }
}
