//! Quantises the factors, fits the core to them, and then quantises the core at any step that is tried.

use smln_core::internal::{CHUNK, Grid, Parallel, multiply};
use smln_core::{Matrix, TensorOps};

use super::magnitudes::Magnitudes;
use super::slices::kept_energies;
use crate::base::bytes::shortened;
use crate::base::work::{Work, vectorised};
use crate::transform::coefficients::{Basis, Expansion, Learnt};
use crate::transform::cosine;
use crate::transform::dense::{Dense, Resize};
use crate::transform::factor::{Factor, ROUNDING};
use crate::transform::product::RowProduct;

/// A factor's step, in steps of the core, once each column is scaled by the norm of its slice of the core.
pub const FACTOR_STEP: f64 = 1.2;
/// A column is stored if its slice has this many squared steps for each of its own entries.
const PAYS: f64 = 0.2;
/// Fitting a large core to a quantised factor is not worth its time for less than this share of the budget.
const NEGLIGIBLE_MISFIT: f64 = 0.01;

/// A core in bases that a decoder has too.
pub struct Quantiser<T> {
    core: Dense<T>,
    bases: Vec<Basis<Learnt>>,
    shape: Vec<usize>,
    magnitudes: Magnitudes,
    /// An estimate of the squared error that no step mends.
    lost: f64,
}

/// A quantised factor, the matrix that takes the core to it, and what that loses in squared steps.
struct QuantisedFactor {
    learnt: Learnt,
    rotation: Matrix<f64>,
    loss: f64,
    /// What more is lost if the core is only cut to its columns.
    misfit: f64,
}

/// `energies` are those of the core's slices, in squared steps.
fn round_factor(ops: &dyn TensorOps<f64>, exact: &Matrix<f64>, energies: &[f64]) -> QuantisedFactor {
    let n = exact.rows();
    let kept = (0..energies.len()).rfind(|&j| energies[j] > PAYS * (n - j) as f64).map_or(1, |last| last + 1);
    let lengths: Vec<_> =
        energies[..kept].iter().map(|energy| (energy.sqrt() / FACTOR_STEP).clamp(2.0, 1e15)).collect();
    let factor = Factor::quantise(&cosine::forward(exact), &lengths);
    let matrix = factor.matrix(kept);
    let rotation = multiply(ops, matrix.view().t(), exact.view());
    let mut outside = exact.clone();
    ops.gemm(outside.view_mut(), true, -1.0, matrix.view(), rotation.view());
    let loss = outside.data().iter().zip(energies.iter().cycle()).map(|(value, energy)| value * value * energy).sum();
    let misfit = |(at, value): (usize, &f64)| {
        let (i, j) = (at / energies.len(), at % energies.len());
        (value - f64::from(i == j)).powi(2) * energies[j]
    };
    let misfit = rotation.data().iter().enumerate().map(misfit).sum();
    QuantisedFactor { learnt: Learnt { factor, matrix }, rotation, loss, misfit }
}

/// Rounds every factor, at the step at which the factors' error and the core's together fill the budget.
/// It returns that step too.
fn round_factors<T: Work>(
    ops: &dyn TensorOps<f64>,
    core: &Dense<T>,
    factors: &[(usize, &Matrix<f64>)],
    budget: f64,
) -> (Vec<QuantisedFactor>, f64) {
    const TRIES: usize = 8;
    let magnitudes = Magnitudes::roughly(core.values());
    let mut step = magnitudes.step_within(budget, 0.0);
    for tried in 1.. {
        let energies = kept_energies(core, step);
        let rounded = factors.map_parallel(|&(axis, exact)| round_factor(ops, exact, &energies[axis]));
        let loss: f64 = rounded.iter().map(|rounded| rounded.loss).sum();
        let error = loss * step * step;
        let fits = magnitudes.error(step) + error < 1.15 * budget && error < 0.9 * budget;
        if fits || tried == TRIES {
            return (rounded, step);
        }
        step = magnitudes.step_within(budget, loss).min(0.9 * step);
    }
    unreachable!("the last try returns")
}

impl<T: Work> Quantiser<T> {
    /// For a core in these bases of a tensor of this shape, of which they have already `lost` some.
    pub fn new(
        ops: &dyn TensorOps<f64>,
        mut core: Dense<T>,
        exact: &[Basis<Matrix<f64>>],
        shape: &[usize],
        mut lost: f64,
        budget: f64,
    ) -> Self {
        let mut bases = Vec::new();
        let mut factors = Vec::new();
        for (axis, basis) in exact.iter().enumerate() {
            bases.push(if matches!(basis, Basis::Wavelet) { Basis::Wavelet } else { Basis::Identity });
            if let Basis::Learnt(factor) = basis {
                factors.push((axis, factor));
            }
        }
        if !factors.is_empty() {
            let (rounded, step) = round_factors(ops, &core, &factors, budget - lost);
            for (QuantisedFactor { learnt, rotation, loss, misfit }, (axis, _)) in rounded.into_iter().zip(factors) {
                lost += loss * step * step;
                if misfit * step * step > NEGLIGIBLE_MISFIT * budget || core.values().len() < CHUNK {
                    core.map(axis, &RowProduct::new(rotation.view()));
                } else {
                    lost += misfit * step * step;
                    if rotation.rows() < rotation.cols() {
                        core.map(axis, &Resize(rotation.rows()));
                    }
                }
                bases[axis] = Basis::Learnt(learnt);
            }
        }
        Self { magnitudes: Magnitudes::of(core.values()), core, bases, shape: shape.to_vec(), lost }
    }

    pub fn bases(&self) -> &[Basis<Learnt>] {
        &self.bases
    }

    pub fn core(&self) -> &[T] {
        self.core.values()
    }

    /// The squared error that is expected at a step.
    pub fn error(&self, step: f64) -> f64 {
        self.lost + self.magnitudes.error(step)
    }

    pub fn entries(&self) -> usize {
        self.shape.volume()
    }

    pub fn lost(&self) -> f64 {
        self.lost
    }

    /// Room for the levels and what they expand to.
    pub fn room(&mut self, entries: usize) -> Dense<T> {
        self.core.take_spare(entries)
    }

    /// The step at which quantising the core is expected to have this squared error.
    pub fn step_within(&self, budget: f64) -> f64 {
        shortened(self.magnitudes.step_within(budget, 0.0))
    }

    /// Puts the core's levels at this step in `levels`, less the last slices if they are all zero.
    pub fn quantise(&self, step: f64, levels: &mut Dense<T>) -> Expansion<'_> {
        let used = |energies: &Vec<f64>| energies.iter().rposition(|&energy| energy > 0.0).map_or(1, |last| last + 1);
        let kept: Vec<usize> = kept_energies(&self.core, step).iter().map(used).collect();
        let (&len, outer) = kept.split_last().expect("a tensor has an axis");
        let strides = self.core.shape().strides();
        let band = CHUNK.div_ceil(len);
        levels.reset_to_grow(&kept, &self.shape).chunks_mut(band * len).enumerate().for_each_parallel(|(at, rows)| {
            let mut index = outer.unravel(at * band);
            vectorised!(for row in rows.chunks_exact_mut(len) {
                let per_step = T::of(1.0 / step);
                let rounding = T::of(ROUNDING);
                let start: usize = index.iter().zip(&strides).map(|(index, stride)| index * stride).sum();
                for (level, &value) in row.iter_mut().zip(&self.core.values()[start..]) {
                    *level = (value.abs() * per_step + rounding).floor().copysign(value);
                }
                outer.advance(&mut index);
            });
        });
        Expansion::new(&self.bases, &kept, &self.shape, self.magnitudes.spacing(step))
    }
}
