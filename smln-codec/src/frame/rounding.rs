//! Rounds values to whole steps from a centre, and chooses the step for a limit.

use std::hint::select_unpredictable;

use super::body::Limit;
use crate::analysis::search::MOST;
use crate::base::bytes::shortened;
use crate::base::work::{Work, vectorised};
use crate::entries::errors::Errors;
use crate::entries::finish::Finish;
use crate::entries::original::Original;
use crate::entries::values;
use crate::predict::levels::LARGEST_LEVEL;

/// Shares of a limit on the mean square: the aim, and what is near enough.
const AIM: f64 = 0.99;
const ENOUGH: f64 = 0.97;
const TRIES: usize = 8;

/// The unit of its `finish` is the step.
#[derive(Clone)]
pub struct StepRounding {
    pub finish: Finish,
    /// An end of the range that is a plateau, with the steps that take it so far that it is clamped. Else it is NaN.
    pinned: [(f64, f64); 2],
}

/// The values that a rounding keeps exactly.
#[derive(Clone, Copy, Default)]
pub struct Fixed {
    pub centre: Option<f64>,
    pub least: bool,
    pub greatest: bool,
}

impl StepRounding {
    pub fn of(finish: Finish) -> Self {
        Self { finish, pinned: [(f64::NAN, 0.0); 2] }
    }

    /// Nothing if the steps are too many to count.
    fn with_step(original: &Original<'_>, fixed: Fixed, step: f64) -> Option<Self> {
        // From zero, every chunk has the same grid.
        let centre = fixed.centre.unwrap_or(0.0);
        let finish = Finish::of(original, centre, step);
        let reach = (finish.greatest - centre).max(centre - finish.least);
        if !(step >= 1e-290 && reach / step <= LARGEST_LEVEL - 2.0) {
            return None;
        }
        let past = |end: f64, direction: f64| {
            let nearest = ((end - centre) / step).round();
            let falls_short = (centre + step * nearest - end) * direction < 0.0;
            (end, if falls_short { nearest + direction } else { nearest })
        };
        let pin =
            |is_fixed: bool, end: f64, direction: f64| if is_fixed { past(end, direction) } else { (f64::NAN, 0.0) };
        Some(Self { pinned: [pin(fixed.least, finish.least, -1.0), pin(fixed.greatest, finish.greatest, 1.0)], finish })
    }

    /// For a limit on the mean square, it is a first guess from a sample.
    pub fn within(original: &Original<'_>, fixed: Fixed, limit: Limit) -> Option<Self> {
        let step = match limit {
            Limit::Exact => 1.0,
            Limit::Every(bound) => original.step_for(bound),
            Limit::Rms(rms) => {
                let rms = rms * original.share_of_error();
                let step = if original.is_whole { (12.0 * rms * rms + 1.0).sqrt() } else { 12.0_f64.sqrt() * rms };
                let first = Self::with_step(original, fixed, step)?;
                let bytes = original.sample();
                if bytes.is_empty() {
                    return Some(first);
                }
                let found = first.search(original, &Original::new(original.dtype, &bytes, &[]), fixed, rms);
                return found.map(|(rounding, _)| rounding).or(Some(first));
            }
        };
        Self::with_step(original, fixed, step)
    }

    /// From its own step on, looks for the widest at which the `measured` entries of an array are within `rms`.
    pub fn search(
        &self,
        original: &Original<'_>,
        measured: &Original<'_>,
        fixed: Fixed,
        rms: f64,
    ) -> Option<(Self, Errors)> {
        let least_step = if original.is_whole { 1.0 } else { 0.0 };
        let mut step = self.finish.unit;
        let mut best: Option<(Self, Errors)> = None;
        let mut too_wide = f64::INFINITY;
        for _ in 0..TRIES {
            let rounding = Self::with_step(original, fixed, shortened(step).max(least_step))?;
            let errors = rounding.errors(measured, f64::INFINITY);
            let share = (errors.accuracy(measured, rounding.finish.unit).rmse / rms).powi(2);
            if share <= MOST {
                best = Some((rounding, errors))
            } else {
                too_wide = step
            }
            if (ENOUGH..=MOST).contains(&share) {
                break;
            }
            let narrow = best.as_ref().map_or(0.0, |(rounding, _)| rounding.finish.unit);
            step *= (AIM / share).sqrt().clamp(0.25, 2.0);
            if step <= narrow || step >= too_wide {
                step = narrow / 2.0 + too_wide / 2.0;
            }
        }
        best
    }

    /// From a value to its steps.
    #[inline(always)]
    fn steps(&self) -> impl Fn(f64) -> f64 + use<> {
        let [(least, lowest), (greatest, highest)] = self.pinned;
        let centre = self.finish.centre;
        let per_step = 1.0 / self.finish.unit;
        #[inline(always)]
        move |value| {
            let steps = ((value - centre) * per_step).nearest_whole();
            let steps = select_unpredictable(value == least, lowest, steps);
            // The sum takes the sign off a zero.
            select_unpredictable(value == greatest, highest, steps) + 0.0
        }
    }

    /// The steps of the least and the greatest value.
    pub fn ends(&self) -> [i64; 2] {
        [self.finish.least, self.finish.greatest].map(|end| self.steps()(end) as i64)
    }

    /// The steps of some values.
    pub fn load(&self, bytes: &[u8], steps: &mut [f64]) {
        values::load(self.finish.dtype, bytes, steps);
        vectorised!({
            let steps_of = self.steps();
            for value in steps {
                *value = steps_of(*value);
            }
        });
    }

    /// Turns steps into the values that they stand for.
    fn settle(&self, steps: &mut [f64]) {
        vectorised!(self.finish.apply(steps));
    }

    /// Stores those values, and spoils the steps.
    pub fn store(&self, steps: &mut [f64], bytes: &mut [u8]) {
        self.settle(steps);
        values::store(self.finish.dtype, steps, bytes);
    }

    /// In units of the step.
    pub fn errors(&self, original: &Original<'_>, bound: f64) -> Errors {
        let decode = |first: usize, decoded: &mut [f64]| {
            self.load(original.bytes_at(first..first + decoded.len()), decoded);
            self.settle(decoded);
        };
        Errors::of_decoded(original, self.finish.unit, move |_| bound, decode)
    }
}
