//! A sparse array in memory.

use smln_core::Shape;
use smln_core::internal::{Convert, Grid};

use super::bounds::check_indices;
use super::dtype::Dtype;
use super::precision::Scalar;
use super::source::{BATCH_ENTRIES, Info, Input, SparseSource, VisitEntries};
use crate::error::Result;

struct EntryList {
    info: Info,
    indices: Vec<usize>,
    values: Vec<f64>,
    is_distinct: bool,
}

impl Input<'_> {
    /// A sparse array in memory: an index on each axis for each value.
    ///
    /// # Errors
    /// If the lists differ in length, or an index is outside the shape.
    pub fn entries<T: Scalar>(shape: &[usize], indices: Vec<usize>, values: Vec<T>) -> Result<Self> {
        check_indices(&Shape::new(shape), &indices, values.len())?;
        let listed = || indices.chunks(shape.len());
        // Sorted by rows or by columns, as compressed formats are.
        let is_distinct = listed().is_sorted_by(|before, after| before < after)
            || listed().is_sorted_by(|before, after| before.iter().rev().lt(after.iter().rev()));
        let info = Info::new(shape, Dtype::from(T::PRECISION));
        let values = values.into_iter().map(T::as_f64).collect();
        Ok(Self::Sparse(Box::new(EntryList { info, indices, values, is_distinct })))
    }
}

impl SparseSource for EntryList {
    fn info(&self) -> &Info {
        &self.info
    }

    fn entries(&self) -> usize {
        self.values.len()
    }

    fn is_distinct(&self) -> bool {
        self.is_distinct
    }

    fn sum_repeats(&mut self) {
        let lens = self.info.shape.lens();
        if self.is_distinct || lens.checked_volume().is_none() {
            return;
        }
        let steps = lens.strides();
        let position = |index: &[usize]| index.iter().zip(&steps).map(|(index, step)| index * step).sum::<usize>();
        let positions = self.indices.chunks(lens.len()).map(position);
        let mut sorted: Vec<(usize, f64)> = positions.zip(self.values.drain(..)).collect();
        sorted.sort_unstable_by_key(|&(position, _)| position);
        self.indices.clear();
        for repeats in sorted.chunk_by(|first, second| first.0 == second.0) {
            self.indices.extend(steps.iter().zip(lens).map(|(step, len)| repeats[0].0 / step % len));
            self.values.push(repeats.iter().map(|&(_, value)| value).sum());
        }
        self.is_distinct = true;
    }

    fn read(&mut self, visit: &mut VisitEntries<'_>) -> Result<()> {
        let indices = self.indices.chunks(BATCH_ENTRIES * self.info.shape.lens().len());
        indices.zip(self.values.chunks(BATCH_ENTRIES)).try_for_each(|(indices, values)| visit(indices, values))
    }
}
