//! A later pass: the data projected on given bases, and a step towards better ones.

use std::borrow::Cow;

use rayon::prelude::*;

use super::cascade::{Cascade, Level};
use super::factored::{Inner, add_expanded};
use super::range::khatri_rao_contract;
use crate::array::matrix::{Matrix, spans};
use crate::array::tensor::Tensor;
use crate::backend::dense::{Unfolding, multiply};
use crate::backend::ops::TensorOps;
use crate::base::error::Result;
use crate::base::grid::{Dims, Region, copy_region};
use crate::base::real::{Real, epsilon, real, wide};
use crate::maps::axis::AxisMap;
use crate::scheme::widths::Scheme;
use crate::simd::norm::{add_scaled, binary_scale, max_abs, norm, scale};
use crate::simd::samples::Samples;
use crate::tucker::form::{Tucker, multi_product, select_rows};

/// Sparse entries that are handled as one CP term.
const ENTRIES_AT_ONCE: usize = 512;

/// Orthonormal columns for each place, or `None` where the axis is kept whole.
pub type Bases<T> = Vec<Option<Matrix<T>>>;

/// `A ×ₖ Qₖᵀ`, summed over blocks in storage order.
pub struct Projection<T> {
    bases: Bases<T>,
    cascade: Cascade<T>,
}

/// The tensor in the span of `bases` that is nearest to `tucker`.
pub fn rebase<T: Real>(ops: &dyn TensorOps<T>, tucker: Tucker<T>, bases: &Bases<T>) -> Tucker<T> {
    let change = |(basis, factor): (&Option<Matrix<T>>, Option<Matrix<T>>)| match (basis, factor) {
        (Some(basis), Some(factor)) => Some(multiply(ops, basis.view().t(), factor.view())),
        (Some(basis), None) => Some(basis.view().t().to_matrix()),
        (None, factor) => factor,
    };
    let changes: Vec<_> = bases.iter().zip(tucker.factors).map(change).collect();
    let views: Vec<_> = changes.iter().map(|change| change.as_ref().map(Matrix::view)).collect();
    Tucker { core: multi_product(ops, Cow::Owned(tucker.core), &views), factors: bases.clone() }
}

/// For each place, the rows of its basis at the entries' indices: an entries × width matrix.
fn rows_at<T: Real>(bases: &Bases<T>, widths: &[usize], indices: &[usize]) -> Vec<Matrix<T>> {
    let of_place = |place: usize| {
        let rows: Vec<usize> = indices[place..].iter().step_by(bases.len()).copied().collect();
        let one_hot =
            || Matrix::from_fn(rows.len(), widths[place], |i, j| if rows[i] == j { T::one() } else { T::zero() });
        bases[place].as_ref().map_or_else(one_hot, |basis| select_rows(basis, &rows))
    };
    (0..bases.len()).map(of_place).collect()
}

/// For each entry, the core contracted with its rows on every place but one: a width × entries matrix.
fn partial_values<T: Real>(ops: &dyn TensorOps<T>, core: &Tensor<T>, rows: &[Matrix<T>], place: usize) -> Matrix<T> {
    let others =
        rows.iter().enumerate().filter(|&(other, _)| other != place).map(|(_, rows)| rows.view().t().to_matrix());
    let source = Unfolding::new(Samples::Native(core.data()), Dims::around(core.shape(), place));
    khatri_rao_contract(ops, source, &others.collect::<Vec<_>>(), T::one())
}

/// The values of a Tucker tensor at indices that have a number for each axis.
pub fn values_at<T: Real>(ops: &dyn TensorOps<T>, tucker: &Tucker<T>, indices: &[usize]) -> Vec<T> {
    let of_batch = |indices: &[usize]| {
        let rows = rows_at(&tucker.factors, tucker.ranks(), indices);
        let partial = partial_values(ops, &tucker.core, &rows, 0);
        let value =
            |entry| (0..partial.rows()).fold(T::zero(), |sum, i| sum + partial[(i, entry)] * rows[0][(entry, i)]);
        (0..partial.cols()).map(value).collect::<Vec<T>>()
    };
    indices.par_chunks(ENTRIES_AT_ONCE * tucker.factors.len()).flat_map_iter(of_batch).collect()
}

/// The cheapest order in which blocks of this shape meet the bases, and its multiply-adds for each
/// entry. Axes that blocks hold in part go last, the slowest at the end.
pub fn projection_order<T: Real>(lens: &[usize], bases: &Bases<T>, block: &[usize]) -> (Vec<usize>, f64) {
    let widths = (0..lens.len()).rev().filter_map(|place| Some((place, bases[place].as_ref()?.cols() as f64)));
    let (mut whole, partial): (Vec<_>, Vec<_>) = widths.partition(|&(place, _)| block[place] >= lens[place]);
    let key = |&(place, width): &(usize, f64)| 1.0 / lens[place] as f64 - 1.0 / width;
    whole.sort_by(|a, b| key(a).total_cmp(&key(b)));
    whole.extend(partial);
    let cost = whole.iter().rfold(0.0, |later, &(place, width)| width + width / lens[place] as f64 * later);
    (whole.into_iter().map(|step| step.0).collect(), cost)
}

impl<T: Real> Projection<T> {
    /// An empty sum, for a scheme whose lengths are final and blocks of this shape.
    pub fn new(scheme: &Scheme, bases: Bases<T>, block: &[usize], stage_entries: usize) -> Self {
        let lens = scheme.layout.arrange(scheme.shape().lens());
        let level = |place: usize| Some(Level::new(place, lens[place], AxisMap::given(bases[place].clone()?), None));
        let levels = projection_order(&lens, &bases, block).0.into_iter().filter_map(level).collect();
        let mut cascade = Cascade::new(levels, lens, true);
        cascade.stage_entries = stage_entries;
        Self { bases, cascade }
    }

    /// Adds a block.
    pub fn add_block(&mut self, ops: &dyn TensorOps<T>, region: &Region, values: Samples<'_, T>) {
        self.cascade.add(ops, region, values, T::one(), None);
    }

    /// Adds sparse entries.
    pub fn add_entries(&mut self, ops: &dyn TensorOps<T>, indices: &[usize], values: &[T]) {
        let total = &mut self.cascade.total;
        for (indices, values) in indices.chunks(ENTRIES_AT_ONCE * self.bases.len()).zip(values.chunks(ENTRIES_AT_ONCE))
        {
            let rows = rows_at(&self.bases, &total.shape, indices);
            let factors: Vec<_> = rows.iter().map(|rows| rows.view().t()).collect();
            add_expanded(ops, total.sums.add_to(0..total.sums.len()), T::one(), Inner::Cp(values), &factors);
        }
    }

    /// The core of all that was added.
    pub fn finish(mut self, ops: &dyn TensorOps<T>) -> Result<Tensor<T>> {
        self.cascade.flush(ops);
        let total = self.cascade.total;
        Tensor::new(&total.shape, total.sums.into_buffer().into_vec())
    }
}

/// One step of orthogonal iteration on every mode at once: `Gₖ = (A ×ⱼ Qⱼᵀ for j ≠ k)₍ₖ₎ C₍ₖ₎ᵀ`, for a
/// guess C at the core. Each Gₖ is as small as its basis.
pub struct Refinement<T> {
    guess: Tucker<T>,
    order: Vec<usize>,
    sums: Bases<T>,
}

impl<T: Real> Refinement<T> {
    /// An empty sum, for a `guess` whose factors are the bases of `projection`.
    pub fn new(projection: &Projection<T>, mut guess: Tucker<T>) -> Self {
        // Only the range of Gₖ matters, and at unit size its products stay in the type's range.
        let unit = binary_scale::<T>(max_abs(guess.core.data()));
        scale(guess.core.data_mut(), 1.0 / unit);
        let sums =
            guess.factors.iter().map(|basis| basis.as_ref().map(|basis| Matrix::zeros(basis.rows(), basis.cols())));
        Self { order: projection.cascade.levels.iter().map(|level| level.place).collect(), sums: sums.collect(), guess }
    }

    /// Adds a block.
    pub fn add_block(&mut self, ops: &dyn TensorOps<T>, region: &Region, values: Samples<'_, T>) {
        let mut block = Tensor::zeros(region.shape());
        values.convert(block.data_mut());
        self.descend(ops, region, &block, 0);
    }

    /// Reduces the block through the modes from `step` on, and on the way back expands the guess
    /// through them. Each mode's sum is the product of the two where they meet.
    fn descend(
        &mut self,
        ops: &dyn TensorOps<T>,
        region: &Region,
        reduced: &Tensor<T>,
        step: usize,
    ) -> Option<Tensor<T>> {
        let place = *self.order.get(step)?;
        let basis = self.guess.factors[place].as_ref()?;
        let rows = basis.view().part(region.range(place), 0..basis.cols()).to_matrix();
        let deeper = (step + 1 < self.order.len())
            .then(|| self.descend(ops, region, &ops.mode_product(&reduced.view(), rows.view().t(), place), step + 1));
        let expanded = deeper.flatten().map_or_else(|| guess_within(&self.guess, region), Cow::Owned);
        let [left, right] = [reduced, &expanded]
            .map(|tensor| Unfolding::new(Samples::Native(tensor.data()), Dims::around(tensor.shape(), place)));
        let product = left.times_transposed(ops, right);
        let sum = &mut self.sums[place].as_mut()?.data_mut()[region.start()[place] * rows.cols()..];
        add_scaled(&mut sum[..product.data().len()], product.data(), T::one());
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
        let (columns, old) = (sum?.view().t().to_matrix(), old.as_ref()?);
        let lengths: Vec<f64> = (0..columns.rows()).map(|j| norm(columns.row(j)).max(f64::MIN_POSITIVE)).collect();
        let shift = 4.0 * epsilon::<T>().sqrt();
        let shifted = Matrix::from_fn(old.rows(), old.cols(), |i, j| {
            real(wide(columns[(j, i)]) / lengths[j] + shift * wide(old[(i, j)]))
        });
        Some(ops.qr(shifted.view()).0)
    };
    sums.into_par_iter().zip(old).map(orthonormal).collect()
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
    copy_region(guess.core.data(), guess.ranks(), 1, &Region::new(start, shape), part.data_mut());
    Cow::Owned(part)
}
