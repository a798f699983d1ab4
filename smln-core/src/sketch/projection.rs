//! A later pass: the data projected on given bases.

use super::pipeline::{Pipeline, Step};
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::base::error::Result;
use crate::base::grid::Region;
use crate::base::real::Real;
use crate::maps::axis::AxisMap;
use crate::scheme::widths::Scheme;
use crate::simd::samples::Samples;
use crate::tucker::projection::{Bases, ENTRIES_AT_ONCE, projection_order, rows_at};
use crate::tucker::term::{TermCore, add_expanded};

/// `A ×ₖ Qₖᵀ`, summed over blocks in storage order.
pub struct Projection<T> {
    bases: Bases<T>,
    pipeline: Pipeline<T>,
}

impl<T: Real> Projection<T> {
    /// An empty sum, for a scheme whose lengths are final and blocks of this shape.
    pub fn new(scheme: &Scheme, bases: Bases<T>, block: &[usize], pending_entries: usize) -> Self {
        let lens = scheme.layout.arrange(scheme.shape().lens());
        let step = |place: usize| Some(Step::new(place, lens[place], AxisMap::given(bases[place].clone()?), None));
        let steps = projection_order(&lens, &bases, block).0.into_iter().filter_map(step).collect();
        let mut pipeline = Pipeline::new(steps, lens, true);
        pipeline.pending_entries = pending_entries;
        Self { bases, pipeline }
    }

    /// The places, in the order in which blocks meet their bases.
    pub fn order(&self) -> Vec<usize> {
        self.pipeline.steps.iter().map(|step| step.place).collect()
    }

    /// Adds a block.
    pub fn add_block(&mut self, ops: &dyn TensorOps<T>, region: &Region, values: Samples<'_, T>) {
        self.pipeline.add(ops, region, values, T::one(), None);
    }

    /// Adds sparse entries.
    pub fn add_entries(&mut self, ops: &dyn TensorOps<T>, indices: &[usize], values: &[T]) {
        let total = &mut self.pipeline.total;
        for (indices, values) in indices.chunks(ENTRIES_AT_ONCE * self.bases.len()).zip(values.chunks(ENTRIES_AT_ONCE))
        {
            let rows = rows_at(&self.bases, &total.shape, indices);
            let factors: Vec<_> = rows.iter().map(|rows| rows.view().t()).collect();
            add_expanded(ops, total.sums.add_to(0..total.sums.len()), T::one(), TermCore::Cp(values), &factors);
        }
    }

    /// The core of all that was added.
    pub fn finish(mut self, ops: &dyn TensorOps<T>) -> Result<Tensor<T>> {
        self.pipeline.flush(ops);
        let total = self.pipeline.total;
        Tensor::new(&total.shape, total.sums.into_buffer().into_vec())
    }
}
