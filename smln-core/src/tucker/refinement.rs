//! A step towards better bases, summed over blocks of the data.

use std::borrow::Cow;

use super::form::Tucker;
use super::projection::{Bases, ENTRIES_AT_ONCE, partial_values, rows_at};
use crate::array::matrix::Matrix;
use crate::array::tensor::{Tensor, TensorView};
use crate::backend::ops::TensorOps;
use crate::backend::products::times_transposed;
use crate::backend::unfolding::Unfolding;
use crate::base::grid::{Grid, Region, spans};
use crate::base::real::{Convert, Real};
use crate::base::threads::Parallel;
use crate::simd::norm::{Values, binary_scale};
use crate::simd::samples::Samples;

/// Scales a guess's core to entries of about 1, so that its products with the data stay in the type's range.
pub(super) fn scale_to_unit<T: Real>(core: &mut Tensor<T>) {
    let unit = binary_scale::<T>(core.data().max_abs());
    core.data_mut().scale(1.0 / unit);
}

/// One step of orthogonal iteration on every mode at once: `Gₖ = (A ×ⱼ Qⱼᵀ for j ≠ k)₍ₖ₎ C₍ₖ₎ᵀ`, for a
/// guess C at the core. Each Gₖ is as small as its basis.
pub struct Refinement<T> {
    guess: Tucker<T>,
    order: Vec<usize>,
    sums: Bases<T>,
}

impl<T: Real> Refinement<T> {
    /// An empty sum, for a `guess` whose factors are the bases, met in this `order`.
    pub fn new(order: Vec<usize>, mut guess: Tucker<T>) -> Self {
        scale_to_unit(&mut guess.core);
        let sums =
            guess.factors.iter().map(|basis| basis.as_ref().map(|basis| Matrix::zeros(basis.rows(), basis.cols())));
        Self { order, sums: sums.collect(), guess }
    }

    /// Adds a block.
    pub fn add_block(&mut self, ops: &dyn TensorOps<T>, region: &Region, values: Samples<'_, T>) {
        if let Samples::Native(values) = values {
            self.descend(ops, region, &TensorView::fitting(values, region.shape()), 0);
            return;
        }
        let mut block = Tensor::zeros(region.shape());
        values.convert_parallel(block.data_mut());
        self.descend(ops, region, &block.view(), 0);
    }

    /// Reduces the block through the modes from `step` on, and on the way back expands the guess
    /// through them. Each mode's sum is the product of the two where they meet.
    fn descend(
        &mut self,
        ops: &dyn TensorOps<T>,
        region: &Region,
        reduced: &TensorView<'_, T>,
        step: usize,
    ) -> Option<Tensor<T>> {
        let place = *self.order.get(step)?;
        let basis = self.guess.factors[place].as_ref()?;
        let rows = basis.view().part(region.range(place), 0..basis.cols()).to_matrix();
        let deeper = (step + 1 < self.order.len())
            .then(|| self.descend(ops, region, &ops.mode_product(reduced, rows.view().t(), place).view(), step + 1));
        let expanded = deeper.flatten().map_or_else(|| guess_within(&self.guess, region), Cow::Owned);
        let product = times_transposed(ops, Unfolding::of(reduced, place), Unfolding::of(&expanded.view(), place));
        let sum = &mut self.sums[place].as_mut()?.data_mut()[region.start()[place] * rows.cols()..];
        sum[..product.data().len()].add_scaled(product.data(), T::one());
        (step > 0).then(|| ops.mode_product(&expanded.view(), rows.view(), place))
    }

    /// Adds sparse entries.
    pub fn add_entries(&mut self, ops: &dyn TensorOps<T>, indices: &[usize], values: &[T]) {
        let axes = self.sums.len();
        for batch in spans(values.len(), ENTRIES_AT_ONCE) {
            let indices = &indices[batch.start * axes..batch.end * axes];
            let rows = rows_at(&self.guess.factors, self.guess.ranks(), indices);
            for (place, sum) in self.sums.iter_mut().enumerate().filter_map(|(place, sum)| Some((place, sum.as_mut()?)))
            {
                let partial = partial_values(ops, &self.guess.core, &rows, place);
                for (entry, &value) in values[batch.clone()].iter().enumerate() {
                    for j in 0..sum.cols() {
                        let at = (indices[entry * axes + place], j);
                        sum[at] = sum[at] + value * partial[(j, entry)];
                    }
                }
            }
        }
    }

    /// Each Gₖ.
    pub fn into_sums(self) -> Bases<T> {
        self.sums
    }
}

/// Orthonormal bases of the sums of a [`Refinement`] that started from the bases `old`.
///
/// A guess of lower rank than the bases leaves some directions to rounding. A little of each old
/// vector settles them, so that a seed gives one result.
pub fn refined_bases<T: Real>(ops: &dyn TensorOps<T>, sums: Bases<T>, old: &[Option<Matrix<T>>]) -> Bases<T> {
    let orthonormal = |(sum, old): (Option<Matrix<T>>, &Option<Matrix<T>>)| {
        let columns = sum?.view().t().to_matrix();
        let old = old.as_ref()?;
        let lengths: Vec<f64> = (0..columns.rows()).map(|j| columns.row(j).norm().max(f64::MIN_POSITIVE)).collect();
        let shift = 4.0 * T::epsilon_f64().sqrt();
        let shifted = Matrix::from_fn(old.rows(), old.cols(), |i, j| {
            T::nearest(columns[(j, i)].as_f64() / lengths[j] + shift * old[(i, j)].as_f64())
        });
        Some(ops.qr(shifted.view()).0)
    };
    sums.into_iter().zip(old).map_parallel(orthonormal)
}

/// The guess's core, cut to the region on the axes that are kept whole.
fn guess_within<'a, T: Real>(guess: &'a Tucker<T>, region: &Region) -> Cow<'a, Tensor<T>> {
    let range =
        |place: usize| if guess.factors[place].is_some() { 0..guess.ranks()[place] } else { region.range(place) };
    let (start, shape): (Vec<_>, Vec<_>) =
        (0..guess.factors.len()).map(|place| (range(place).start, range(place).len())).unzip();
    if shape == guess.ranks() {
        return Cow::Borrowed(&guess.core);
    }
    let mut part = Tensor::zeros(&shape);
    guess.ranks().copy_region(guess.core.data(), &Region::new(start, shape), part.data_mut());
    Cow::Owned(part)
}
