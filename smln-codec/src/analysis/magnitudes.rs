//! A histogram of the sizes of a core's entries, which predicts the error at any step.

use smln_core::internal::Parallel;

use crate::base::work::{LANES, Work, scramble};
use crate::transform::coefficients::Spacing;
use crate::transform::factor::ROUNDING;

/// A bin is the leading bits of an f32: a 32nd of an octave.
const SHIFT: u32 = 18;
const BINS: usize = 1 << (31 - SHIFT);

pub struct Magnitudes {
    /// The entries before each bin, and the sum of their squares.
    below: Vec<(f64, f64)>,
    largest: f64,
}

fn middle(bin: usize) -> f64 {
    f32::from_bits(((2 * bin + 1) << (SHIFT - 1)) as u32).into()
}

impl Magnitudes {
    pub fn of<T: Work>(values: &[T]) -> Self {
        Self::sampled(values, 1 << 21)
    }

    /// Enough to tell a step within a few percent.
    pub fn roughly<T: Work>(values: &[T]) -> Self {
        Self::sampled(values, 1 << 17)
    }

    fn sampled<T: Work>(values: &[T], most: usize) -> Self {
        let one_in = values.len().div_ceil(most);
        let stretch = one_in * LANES;
        let shares =
            values.chunks(values.len().div_ceil(4).next_multiple_of(stretch).max(1 << 16)).map_parallel(|values| {
                let mut counts = vec![0_u32; BINS];
                for (at, stretch) in values.chunks(stretch).enumerate() {
                    let line = (((scramble(at) >> 32) * one_in as u64) >> 32) as usize;
                    for value in stretch.chunks(LANES).nth(line).unwrap_or_default() {
                        counts[(value.single().to_bits() >> SHIFT) as usize % BINS] += 1;
                    }
                }
                counts
            });
        let mut below = vec![(0.0, 0.0); BINS + 1];
        let mut largest = f64::from(f32::MIN_POSITIVE);
        for bin in 0..BINS {
            let count = f64::from(shares.iter().map(|counts| counts[bin]).sum::<u32>()) * one_in as f64;
            below[bin + 1] = below[bin];
            if count > 0.0 && bin > 0 {
                largest = middle(bin);
                below[bin + 1] = (below[bin].0 + count, below[bin].1 + count * largest * largest);
            }
        }
        Self { below, largest }
    }

    /// The number of entries below a size, and the sum of their squares.
    fn below(&self, size: f64) -> (f64, f64) {
        let bits = (size as f32).min(f32::MAX).to_bits();
        let share = f64::from(bits % (1 << SHIFT)) / f64::from(1 << SHIFT);
        let before = self.below[(bits >> SHIFT) as usize];
        let after = self.below[(bits >> SHIFT) as usize + 1];
        (before.0 + share * (after.0 - before.0), before.1 + share * (after.1 - before.1))
    }

    /// The sum of squared errors at this step.
    pub fn error(&self, step: f64) -> f64 {
        let (zeroed, energy) = self.below((1.0 - ROUNDING) * step);
        energy + (self.below[BINS].0 - zeroed) * step * step / 12.0
    }

    /// The widest step within the budget, if something else adds `other` times the step's square to the error.
    pub fn step_within(&self, budget: f64, other: f64) -> f64 {
        let mut narrow = (budget / (self.below[BINS].0 + other + 1.0)).sqrt();
        let mut wide = (4.0 * self.largest).max(4.0 * budget.sqrt());
        for _ in 0..24 {
            let step = (narrow * wide).sqrt();
            if self.error(step) + other * step * step <= budget { narrow = step } else { wide = step }
        }
        narrow
    }

    /// The step, with the offset that puts levels at the mean of the entries that they stand for.
    pub fn spacing(&self, step: f64) -> Spacing {
        const RESOLVED: f64 = 4.0;
        let above = |level: f64| self.below[BINS].0 - self.below((level - ROUNDING) * step).0;
        // Larger entries are spread evenly. Smaller ones are summed in eighths of a step.
        let mut sum = above(RESOLVED) * (0.5 - ROUNDING);
        for eighth in 8..8 * RESOLVED as i32 {
            let start = f64::from(eighth) / 8.0;
            sum += (above(start) - above(start + 0.125)) * (start.fract() + 0.0625 - ROUNDING);
        }
        Spacing { step, offset: (256.0 * sum / above(1.0).max(1.0)).round() as i8 }
    }
}
