//! A later pass: the data projected on given bases.

use super::pipeline::{Pipeline, Step};
use super::sparse_product::add_sparse_product;
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::buffer::Buffer;
use crate::base::error::Result;
use crate::base::grid::Region;
use crate::base::real::Real;
use crate::maps::axis::AxisMap;
use crate::simd::norm::Values;
use crate::simd::samples::Samples;
use crate::tucker::form::Tucker;
use crate::tucker::projection::{Bases, ENTRIES_AT_ONCE, rows_at};
use crate::tucker::refinement::{Refinement, refined_bases};
use crate::tucker::term::TermCore;

/// `A ×ₖ Qₖᵀ`, summed over blocks in storage order.
pub struct Projection<T> {
    bases: Bases<T>,
    pipeline: Pipeline<T>,
    subtracted: Option<Tucker<T>>,
    /// A block less that guess.
    residual: Buffer<T>,
    refinement: Option<Refinement<T>>,
    /// A sparse matrix times one of its bases.
    sparse_product: Option<Matrix<T>>,
    /// Of all that has been projected.
    norm: f64,
}

/// The place and the basis that a sparse matrix's entries meet first. Tensors have none.
fn first_axis_of_matrix<T>(bases: &Bases<T>) -> Option<(usize, &Matrix<T>)> {
    match &bases[..] {
        [_, Some(basis)] => Some((1, basis)),
        [Some(basis), None] => Some((0, basis)),
        _ => None,
    }
}

impl<T: Real> Projection<T> {
    /// An empty sum over a tensor of these lengths, whose blocks meet the bases in this `order`.
    pub fn new(lens: &[usize], bases: Bases<T>, order: &[usize], pending_entries: usize) -> Self {
        let step = |&place: &usize| Some(Step::new(place, lens[place], AxisMap::given(bases[place].clone()?), None));
        let mut pipeline = Pipeline::new(order.iter().filter_map(step).collect(), lens.to_vec(), true);
        pipeline.pending_entries = pending_entries;
        Self {
            bases,
            pipeline,
            subtracted: None,
            residual: Buffer::default(),
            refinement: None,
            sparse_product: None,
            norm: 0.0,
        }
    }

    /// Projects dense data less a `guess` whose factors are the bases' leading vectors, so that a small
    /// error does not cancel away.
    pub fn subtract(&mut self, guess: Tucker<T>) {
        self.subtracted = Some(guess);
    }

    /// Also sums a step towards better bases, from a `guess` whose factors are the bases.
    pub fn refine(&mut self, guess: Tucker<T>) {
        let order = self.pipeline.steps.iter().map(|step| step.place).collect();
        self.refinement = Some(Refinement::new(order, guess));
    }

    /// Adds a block, and returns its norm.
    pub fn add_block(&mut self, ops: &dyn TensorOps<T>, region: &Region, values: Samples<'_, T>) -> Result<f64> {
        if let Some(refinement) = &mut self.refinement {
            refinement.add_block(ops, region, values);
        }
        let Some(guess) = &self.subtracted else {
            self.pipeline.add(ops, region, values, T::one(), None);
            let norm = values.norm();
            self.norm = self.norm.hypot(norm);
            return Ok(norm);
        };
        let residual = self.residual.scratch(values.len());
        guess.write_region(ops, region, residual)?;
        self.norm = self.norm.hypot(values.minus(residual));
        self.pipeline.add(ops, region, Samples::Native(residual), T::one(), None);
        Ok(values.norm())
    }

    /// Adds distinct sparse entries, and returns their norm.
    pub fn add_entries(&mut self, ops: &dyn TensorOps<T>, indices: &[usize], values: &[T]) -> f64 {
        if let Some(refinement) = &mut self.refinement {
            refinement.add_entries(ops, indices, values);
        }
        match first_axis_of_matrix(&self.bases) {
            Some((place, basis)) => {
                let rows = self.bases[1 - place].as_ref().map_or(self.pipeline.total.shape[1 - place], Matrix::rows);
                let product = self.sparse_product.get_or_insert_with(|| Matrix::zeros(rows, basis.cols()));
                add_sparse_product(product, basis, place, indices, values);
            }
            None => self.add_entries_to_core(ops, indices, values),
        }
        let norm = values.norm();
        self.norm = self.norm.hypot(norm);
        norm
    }

    fn add_entries_to_core(&mut self, ops: &dyn TensorOps<T>, indices: &[usize], values: &[T]) {
        let total = &mut self.pipeline.total;
        let batches = indices.chunks(ENTRIES_AT_ONCE * self.bases.len()).zip(values.chunks(ENTRIES_AT_ONCE));
        for (indices, values) in batches {
            let rows = rows_at(&self.bases, &total.shape, indices);
            let factors: Vec<_> = rows.iter().map(|rows| rows.view().t()).collect();
            TermCore::Cp(values).add_expanded(ops, total.sums.add_to(0..total.sums.len()), T::one(), &factors);
        }
    }

    /// Adds a sparse matrix's product with one basis to the core, through the other.
    fn add_sparse_product(&mut self, ops: &dyn TensorOps<T>) {
        let (Some(product), Some((place, _))) = (self.sparse_product.take(), first_axis_of_matrix(&self.bases)) else {
            return;
        };
        let reduced = match &self.bases[1 - place] {
            Some(basis) => multiply(ops, basis.view().t(), product.view()),
            None => product,
        };
        let core = if place == 0 { reduced.view().t().to_matrix() } else { reduced };
        self.pipeline.total.sums.add_to(0..core.data().len()).add_scaled(core.data(), T::one());
    }

    /// The core of all that was projected, the norm of all that, and the sums of a refinement.
    pub fn finish(mut self, ops: &dyn TensorOps<T>) -> Result<(Tensor<T>, f64, Option<Bases<T>>)> {
        self.add_sparse_product(ops);
        drop((self.subtracted, self.residual));
        let sums = self.refinement.map(Refinement::into_sums);
        self.pipeline.flush(ops);
        let total = self.pipeline.total;
        Ok((Tensor::new(&total.shape, total.sums.into_buffer().into_vec())?, self.norm, sums))
    }

    /// The better bases that the sums of a refinement give, when it started from `old`.
    pub fn refined_bases(ops: &dyn TensorOps<T>, sums: Bases<T>, old: &[Option<Matrix<T>>]) -> Bases<T> {
        refined_bases(ops, sums, old)
    }
}
