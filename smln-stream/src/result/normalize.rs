//! Centring and scaling each slice along one axis.

use serde::{Deserialize, Serialize};
use smln_core::internal::{Convert, Grid, Parallel, Values};
use smln_core::{Layout, Matrix, Real, Tensor, TensorOps, Tucker};

use crate::error::{Result, invalid};
use crate::input::dtype::CHUNK;
use crate::input::precision::Precision;

/// A slice whose standard deviation is within this many ε of its mean is constant but for rounding.
const ROUNDING_SPREAD: f64 = 2.0;
/// The scale of a constant slice that is too small for one of its own size. It comes back as its mean alone.
pub(crate) const CONSTANT_SCALE: f64 = f64::MIN_POSITIVE;

/// The count, mean and spread of one slice's observed values.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Moments {
    count: f64,
    mean: f64,
    /// The norm of the deviations from the mean, whose square could overflow.
    deviation: f64,
}

impl Moments {
    fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        let values = values.filter(|value| !value.is_nan());
        let Some(first) = values.clone().next() else { return Self::default() };
        // Measured from the first value, a constant slice has exactly no spread.
        let (count, sum, reach) = values.clone().fold((0.0, 0.0, 0.0_f64), |(count, sum, reach), value| {
            (count + 1.0, sum + (value - first), reach.max((value - first).abs()))
        });
        let mean = first + sum / count;
        let unit = reach.max(f64::MIN_POSITIVE);
        Self { count, mean, deviation: values.map(|value| ((value - mean) / unit).powi(2)).sum::<f64>().sqrt() * unit }
    }

    /// Takes in the moments of more values.
    pub fn add(&mut self, other: Self) {
        if other.count > 0.0 {
            let count = self.count + other.count;
            let shift = other.mean - self.mean;
            let deviation =
                self.deviation.hypot(other.deviation).hypot(shift * (self.count * other.count / count).sqrt());
            *self = Self { count, mean: self.mean + shift * (other.count / count), deviation };
        }
    }

    /// What to divide the slice by, if its values are rounded to `precision`.
    fn scale(&self, whole: bool, precision: Precision) -> f64 {
        let is_single = precision == Precision::F32;
        let epsilon = if is_single { f32::EPSILON.into() } else { f64::EPSILON };
        let spread = self.deviation / self.count.sqrt();
        let size = self.mean.abs();
        let is_exact = spread == 0.0 && (!is_single || f64::from(self.mean as f32) == self.mean);
        let scale = if spread > ROUNDING_SPREAD * epsilon * size {
            spread
        } else if !whole {
            size
        } else if is_exact {
            // A tiny scale brings a constant slice back exactly, whatever error its zeros pick up.
            (size * f64::EPSILON).max(CONSTANT_SCALE)
        } else {
            // This keeps both its rounding and the error that it picks up small.
            size * epsilon.powf(0.25)
        };
        if scale.is_normal() { scale } else { 1.0 }
    }

    /// The moments of each index along an axis of a block.
    pub fn along<T: Real>(values: &[T], shape: &[usize], place: usize) -> Vec<Self> {
        let left = shape[..place].volume();
        let n = shape[place];
        let right = shape[place + 1..].volume();
        let of_index = |i: usize| {
            Self::of((0..left).flat_map(move |l| &values[(l * n + i) * right..][..right]).map(|&value| value.as_f64()))
        };
        let at_once = CHUNK / (left * right).max(1) + 1;
        let of_indices = |first: usize| (first..n.min(first + at_once)).map(of_index).collect::<Vec<_>>();
        (0..n).step_by(at_once).map_parallel(of_indices).concat()
    }
}

/// Each slice along an axis was stored as `(x − mean) / scale`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Normalization {
    axis: usize,
    means: Vec<f64>,
    /// 0 for a slice that has not been seen.
    scales: Vec<f64>,
}

impl Normalization {
    /// Nothing seen yet.
    pub(crate) fn new(axis: usize) -> Self {
        Self { axis, means: Vec::new(), scales: Vec::new() }
    }

    #[doc(hidden)]
    pub fn from_arrays(axis: usize, means: Vec<f64>, scales: Vec<f64>, lens: &[usize]) -> Result<Self> {
        let fits = lens.get(axis) == Some(&means.len()) && scales.len() == means.len();
        if !fits || !means.iter().chain(&scales).all(|value| value.is_finite()) {
            return Err(invalid("the normalisation does not fit the shape"));
        }
        Ok(Self { axis, means, scales })
    }

    /// The axis.
    pub fn axis(&self) -> usize {
        self.axis
    }

    /// The mean of each slice.
    pub fn means(&self) -> &[f64] {
        &self.means
    }

    /// The standard deviation of each slice; for one that is constant, or so but for rounding, a small
    /// share of its size, or the least normal number for zeros.
    pub fn scales(&self) -> &[f64] {
        &self.scales
    }

    #[doc(hidden)]
    pub fn extend_to(&mut self, len: usize) {
        self.means.resize(len.max(self.means.len()), 0.0);
        self.scales.resize(self.means.len(), 0.0);
    }

    /// Gives it exactly `len` slices. A stream that was stopped has read further than it added.
    pub(crate) fn fit_to(&mut self, len: usize) {
        self.means.resize(len, 0.0);
        self.scales.resize(len, 0.0);
    }

    /// Drops the slices after the last that has been seen, so that a pass only ever appends.
    pub(crate) fn trim(&mut self) {
        let len = self.scales.iter().rposition(|&scale| scale != 0.0).map_or(0, |last| last + 1);
        self.means.truncate(len);
        self.scales.truncate(len);
    }

    pub(crate) fn has_seen(&self, indices: std::ops::Range<usize>) -> bool {
        self.scales.get(indices).is_some_and(|scales| !scales.contains(&0.0))
    }

    /// Sets the slices from `first` on that have not been seen. Unless the moments are of `whole`
    /// slices, one that is constant so far may yet vary, by about its own size.
    pub(crate) fn learn(&mut self, first: usize, moments: &[Moments], whole: bool, precision: Precision) {
        self.extend_to(first + moments.len());
        for (at, moments) in (first..).zip(moments) {
            if self.scales[at] == 0.0 {
                self.means[at] = moments.mean;
                self.scales[at] = moments.scale(whole, precision);
            }
        }
    }

    /// Takes on the slices that a later state of the same pass has added.
    pub(crate) fn catch_up(&mut self, later: &Self) {
        self.means.extend(&later.means[self.means.len()..]);
        self.scales.extend(&later.scales[self.scales.len()..]);
    }

    /// The slices that either has seen, if no slice has been seen by both.
    pub(crate) fn joined(&self, other: &Self) -> Result<Self> {
        let mut joined = self.clone();
        joined.extend_to(other.means.len());
        for at in (0..other.means.len()).filter(|&at| other.scales[at] != 0.0) {
            if joined.scales[at] != 0.0 {
                return Err(invalid(format!(
                    "both sketches have normalised slice {at} of axis {}, so they do not add up",
                    self.axis
                )));
            }
            joined.means[at] = other.means[at];
            joined.scales[at] = other.scales[at];
        }
        Ok(joined)
    }

    /// The norm of a result in storage order, once the normalisation is undone.
    pub(crate) fn norm_of<T: Real>(&self, ops: &dyn TensorOps<T>, tucker: &Tucker<T>, layout: Layout) -> f64 {
        let lens = tucker.shape();
        let place = layout.place(self.axis, lens.len());
        let padded = |list: &[f64]| (0..lens[place]).map(|at| list.get(at).copied().unwrap_or(0.0)).collect::<Vec<_>>();
        let mut scales = padded(&self.scales);
        let mut means = padded(&self.means);
        let unit = scales.max_abs().max(means.max_abs()).max(f64::MIN_POSITIVE);
        for number in scales.iter_mut().chain(&mut means) {
            *number /= unit;
        }
        // ‖S·Â + M‖² = ‖S·Â‖² + 2⟨S·Â, M⟩ + ‖M‖², where M is constant along every other axis.
        let mut vectors: Vec<Vec<f64>> = lens.iter().map(|&len| vec![1.0 / (len as f64).sqrt(); len]).collect();
        vectors[place] = scales.iter().zip(&means).map(|(scale, mean)| scale * mean).collect();
        let root = (lens.iter().map(|&len| len as f64).product::<f64>() / lens[place] as f64).sqrt();
        let scaled = tucker.scaled_norm(ops, place, &scales);
        let square = scaled.powi(2) + 2.0 * root * tucker.inner_product(ops, &vectors) + (root * means.norm()).powi(2);
        unit * square.max(0.0).sqrt()
    }

    /// A tensor by axis in the data's own units. The means add 1 to each rank.
    pub(crate) fn undone<T: Real>(&self, ops: &dyn TensorOps<T>, tucker: &Tucker<T>) -> Result<Tucker<T>> {
        let scale = |index: usize| if self.scales[index] == CONSTANT_SCALE { 0.0 } else { self.scales[index] };
        let (mut core, mut factors) = tucker.clone().into_parts();
        if let Some(factor) = &mut factors[self.axis] {
            *factor =
                Matrix::from_fn(factor.rows(), factor.cols(), |i, j| T::nearest(scale(i) * factor[(i, j)].as_f64()));
        } else {
            let right = core.shape().around(self.axis).right;
            for (row, values) in core.data_mut().chunks_mut(right).enumerate() {
                values.scale(scale(row % self.scales.len()));
            }
        }
        let lens = tucker.shape();
        let column = |(axis, &len): (usize, &usize)| {
            Some(Matrix::from_fn(len, 1, |i, _| if axis == self.axis { T::nearest(self.means[i]) } else { T::one() }))
        };
        let one = Tensor::new(&vec![1; lens.len()], vec![T::one()])?;
        let means = Tucker::new(ops, one, lens.iter().enumerate().map(column).collect())?;
        Ok(Tucker::new(ops, core, factors)?.plus(ops, &means)?)
    }

    pub(crate) fn scale_means(&mut self, factor: f64) {
        for mean in &mut self.means {
            *mean *= factor;
        }
    }

    /// Replaces each value of a block by `change(value, mean, scale)`; its axis has the `indices`.
    pub(crate) fn map<T: Real>(
        &self,
        values: &mut [T],
        right: usize,
        indices: &[usize],
        change: impl Fn(f64, f64, f64) -> f64 + Sync,
    ) {
        let right = right.max(1);
        let rows_at_once = CHUNK / right + 1;
        values.chunks_mut(rows_at_once * right).enumerate().for_each_parallel(|(band, rows)| {
            for (row, values) in (band * rows_at_once..).zip(rows.chunks_mut(right)) {
                let at = indices[row % indices.len()];
                let mean = self.means[at];
                let scale = self.scales[at];
                for value in values.iter_mut() {
                    *value = T::nearest(change(value.as_f64(), mean, scale));
                }
            }
        });
    }
}
