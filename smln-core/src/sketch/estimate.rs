//! The error of a result, from a sketch that had no part in making it.

use std::borrow::Cow;

use super::factored::reduce;
use super::state::{SketchState, blank_error_sketch};
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::base::error::Result;
use crate::base::grid::{Grid, Region};
use crate::base::real::Real;
use crate::simd::norm::{Norm, Values};
use crate::simd::samples::Samples;
use crate::tucker::form::Tucker;
use crate::tucker::measures::scaled_norm;
use crate::tucker::products::{multi_product, views_of};

/// Estimates of `‖A − Â‖` and `‖A‖`.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    /// `‖W − Â ×ₖ Θₖᵀ‖`, whose square is unbiased.
    pub error: f64,
    /// The norm of the data.
    pub norm: f64,
    /// The error with each slice along one axis times its scale, if scales were given.
    pub scaled_error: Option<f64>,
}

impl Estimate {
    /// The relative error.
    pub fn relative(self) -> f64 {
        self.error.relative_to(self.norm)
    }
}

/// Which entries of a box in storage order are missing.
pub type MissingIn<'a> = &'a dyn Fn(&Region) -> Vec<bool>;

impl<T: Real> SketchState<T> {
    /// `Â ×ₖ Θₖᵀ`, through the factors.
    fn error_sketch_of(&self, ops: &dyn TensorOps<T>, tucker: &Tucker<T>) -> Tensor<T> {
        let matrix = |(place, factor): (usize, &Option<Matrix<T>>)| match (self.error_sketch.step(place), factor) {
            (Some(step), Some(factor)) => Some(reduce(ops, &step.y, 0, factor)),
            (Some(step), None) => Some(step.y.with_rows(0..tucker.ranks()[place], |theta| theta.t().to_matrix())),
            (None, factor) => factor.clone(),
        };
        let matrices: Vec<_> = tucker.factors.iter().enumerate().map(matrix).collect();
        let views = views_of(&matrices);
        multi_product(ops, Cow::Borrowed(&tucker.core), &views)
    }

    /// The error sketch and the norm of what a result holds where the data has no values.
    fn unobserved(&self, ops: &dyn TensorOps<T>, tucker: &Tucker<T>, missing: MissingIn<'_>) -> Result<(Vec<T>, f64)> {
        let mut sketch = blank_error_sketch(&self.scheme);
        let mut norm = 0.0_f64;
        for region in tucker.shape().slabs(self.block_entries / 2) {
            let missing = missing(&region);
            if missing.contains(&true) {
                let mut values = tucker.reconstruct_region(ops, &region)?.into_data();
                for (value, _) in values.iter_mut().zip(missing).filter(|pair| !pair.1) {
                    *value = T::zero();
                }
                norm = norm.hypot(values.norm());
                sketch.add(ops, &region, Samples::Native(&values), T::one(), None);
            }
        }
        sketch.flush(ops);
        Ok((sketch.total.sums.into_buffer().into_vec(), norm))
    }

    /// The norm of the error whose sketch is `difference`, with each slice along a place times its scale.
    /// Where Θ sums several slices, the largest of their scales stands for all, which can only overstate it.
    fn scaled_error(&self, difference: &[T], place: usize, scales: &[f64]) -> f64 {
        let dims = self.error_sketch.total.shape.around(place);
        let Some(step) = self.error_sketch.step(place) else { return scaled_norm(difference, dims, scales) };
        let mut largest = vec![0.0_f64; dims.n];
        for (row, &scale) in scales.iter().enumerate() {
            step.y.for_each_in_row(row, |column, _| largest[column] = largest[column].max(scale));
        }
        scaled_norm(difference, dims, &largest)
    }

    /// The estimate for a result in storage order. Leaving out `missing` entries takes a pass over the result.
    pub fn estimate(
        &self,
        ops: &dyn TensorOps<T>,
        tucker: &Tucker<T>,
        missing: Option<MissingIn<'_>>,
        scales: Option<(usize, &[f64])>,
    ) -> Result<Estimate> {
        let mut fit = self.error_sketch_of(ops, tucker).into_data();
        let mut fit_norm = tucker.norm();
        if let Some(missing) = missing {
            let (sketch, norm) = self.unobserved(ops, tucker, missing)?;
            fit.add_scaled(&sketch, -T::one());
            fit_norm = fit_norm.minus_orthogonal(norm);
        }
        let data = self.error_sketch.total.sums.read(0..fit.len());
        let data_sketched = data.norm();
        let fit_sketched = fit.norm();
        fit.add_scaled(&data, -T::one());
        let error = fit.norm();
        // ‖W‖ alone is a poor norm for data that one component dominates. While Â is close to A, their
        // sketches err alike, so ‖Â‖² + ‖W‖² − ‖Ŵ‖² is as unbiased and far steadier.
        let corrected = fit_norm.hypot(data_sketched).minus_orthogonal(fit_sketched);
        let norm = if error < data_sketched && corrected > 0.0 { corrected } else { data_sketched };
        Ok(Estimate { error, norm, scaled_error: scales.map(|(place, scales)| self.scaled_error(&fit, place, scales)) })
    }
}
