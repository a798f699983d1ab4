//! Chooses the core's step for a bound on every entry. A wider step makes a smaller core and more corrections, and both
//! are estimated from samples.

use super::quantiser::Quantiser;
use crate::base::bytes::shortened;
use crate::base::work::Work;
use crate::entropy::estimate::{LineSample, number_bits};
use crate::transform::coefficients::Basis;
use crate::transform::factor::ROUNDING;

/// The root mean square error of the best step is about this share of the bound.
pub const USUAL_SHARE: f64 = 0.3;
/// The steps that are weighed differ by this, and there are so many on either side.
const STRIDE: f64 = 1.1;
const STRIDES: i32 = 7;
/// Another step is expanded if it promises to save this share of the bytes, up to so many times.
const LEAST_SAVING: f64 = 0.015;
const MOST_MOVES: usize = 3;
/// About the bits of each entry of a learnt factor.
const FACTOR_BITS: f64 = 3.0;

pub struct BoundedSearch {
    core: LineSample,
    factor_bytes: f64,
    /// In the tensor's units.
    bound: f64,
    step: f64,
    estimate: f64,
    moves: usize,
}

/// About the bits of an entry's correction, if errors are normal and have this share of the bound as their deviation.
fn correction_bits(share: f64) -> f64 {
    // About the chance that an error is past x deviations.
    let past = |x: f64| (-0.717 * x - 0.416 * x * x).exp();
    number_bits((past(1.0 / share) + past(3.0 / share)) as f32).into()
}

impl BoundedSearch {
    /// For so many entries that have data.
    pub fn new<T: Work>(quantiser: &Quantiser<T>, bound: f64, entries: usize) -> Self {
        let factor_entries = quantiser.bases().iter().map(|basis| match basis {
            Basis::Learnt(learnt) => learnt.matrix.data().len(),
            _ => 0,
        });
        let budget = (USUAL_SHARE * bound).powi(2) * quantiser.entries() as f64;
        let mut search = Self {
            core: LineSample::of(quantiser.core()),
            factor_bytes: factor_entries.sum::<usize>() as f64 * FACTOR_BITS / 8.0,
            bound,
            step: quantiser.step_within((budget - quantiser.lost()).max(0.1 * budget)),
            estimate: 0.0,
            moves: 0,
        };
        let corrections = |step: f64| {
            let deviation = (quantiser.error(step) / quantiser.entries() as f64).sqrt();
            correction_bits(deviation / bound) * entries as f64 / 8.0
        };
        (search.step, search.estimate) = search.best(&corrections, 0);
        search
    }

    pub fn step(&self) -> f64 {
        self.step
    }

    /// About the bytes of the coefficients and the corrections at that step.
    pub fn estimate(&self) -> f64 {
        self.estimate
    }

    fn bytes(&self, corrections: &dyn Fn(f64) -> f64, step: f64) -> f64 {
        self.factor_bytes + self.core.bytes(1.0 / step, ROUNDING) + corrections(step)
    }

    /// The step that is estimated to take fewest bytes, and those. It is at most so many strides `wider`.
    fn best(&self, corrections: &dyn Fn(f64) -> f64, wider: i32) -> (f64, f64) {
        let steps = (-STRIDES..=wider).map(|strides| shortened(self.step * STRIDE.powi(strides)));
        let weighed = steps.map(|step| (step, self.bytes(corrections, step)));
        weighed.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are steps")
    }

    /// Takes in the errors at its step, and returns whether it has moved to a better one.
    pub fn moves<T: Work>(&mut self, quantiser: &Quantiser<T>, misses: &LineSample) -> bool {
        let measured = self.step;
        let bound = self.bound;
        let corrections = |step: f64| {
            let growth = (quantiser.error(step) / quantiser.error(measured)).sqrt();
            // The largest errors follow the step more closely than the mean square does.
            let growth =
                if growth.is_finite() { growth.max(0.0).powf(0.75) * (step / measured).powf(0.25) } else { 1.0 };
            misses.bytes(growth / (2.0 * bound), 0.5)
        };
        self.estimate = self.bytes(&corrections, measured);
        let (step, estimate) = self.best(&corrections, STRIDES);
        let moves = self.moves < MOST_MOVES && estimate < (1.0 - LEAST_SAVING) * self.estimate;
        if moves {
            self.step = step;
            self.estimate = estimate;
            self.moves += 1;
        }
        moves
    }
}
