//! Fits weights to a sample, by least squares in which an entry counts for less where residuals are large.

use smln_core::internal::{Buffer, Isa, Kernel, dispatch};

use super::sample::{RUN, SampledRuns};
use super::weights::{CONSTANT_STEP, MAX_SHIFT, MAX_STEPS, Weights};
use crate::base::work::{DOUBLE_LANES, rough_log2, sum_of, vectorised};

type Line = [f64; RUN];

/// Residuals whose mean square is far below these cost no less, and count for no more.
const COST_FLOOR: f64 = 0.25;
const SCALE_FLOOR: f64 = 0.5;
/// Added to the sums of squares, since neighbours may be equal.
const RIDGE: f64 = 0.1;

/// A sample's residuals under some weights.
pub struct Residuals {
    pub lines: Vec<Line>,
}

impl Residuals {
    pub fn of(sample: &SampledRuns, weights: &Weights) -> Self {
        let constant = weights.constant as f64 * CONSTANT_STEP;
        let step = weights.step();
        let mut lines = Vec::with_capacity(sample.is_whole.len());
        vectorised!(for (run, is_whole) in sample.runs().zip(&sample.is_whole) {
            let mut residuals = run[0];
            for (line, &steps) in run[1..].iter().zip(&weights.steps) {
                for lane in 0..RUN {
                    residuals[lane] -= steps as f64 * step * line[lane];
                }
            }
            for lane in 0..RUN {
                residuals[lane] = (residuals[lane] - constant) * is_whole[lane];
            }
            lines.push(residuals);
        });
        Self { lines }
    }

    /// The mean square of a run's residuals about each entry.
    #[inline(always)]
    fn local_squares(residuals: &Line, is_whole: &Line) -> Line {
        const REACH: usize = 2;
        let mut squares = [0.0; RUN + 2 * REACH];
        let mut counts = [0.0; RUN + 2 * REACH];
        for lane in 0..RUN {
            squares[lane + REACH] = residuals[lane] * residuals[lane];
            counts[lane + REACH] = is_whole[lane];
        }
        let mut sum = [0.0; RUN];
        let mut count = [1e-9; RUN];
        for offset in 0..=2 * REACH {
            for lane in 0..RUN {
                sum[lane] += squares[lane + offset];
                count[lane] += counts[lane + offset];
            }
        }
        for lane in 0..RUN {
            sum[lane] /= count[lane];
        }
        sum
    }

    /// A figure that goes up and down with the bits for each entry.
    pub fn cost(&self, sample: &SampledRuns) -> f64 {
        let mut bits = [0.0; RUN];
        vectorised!(for (residuals, is_whole) in self.lines.iter().zip(&sample.is_whole) {
            let squares = Self::local_squares(residuals, is_whole);
            for lane in 0..RUN {
                bits[lane] += is_whole[lane] * f64::from(rough_log2((squares[lane] + COST_FLOOR) as f32));
            }
        });
        0.5 * bits.iter().sum::<f64>() / sample.whole_entries().max(1.0)
    }
}

/// The sums of products of a sample's lines. Line 0 is the constant 1, and the last is what is predicted.
struct Products {
    size: usize,
    sums: Vec<f64>,
    /// Taken from the nearest left neighbour, which alone is no difference.
    centre: f64,
}

/// Puts a run's lines in that order, with each entry over the size of the residuals about it.
#[inline(always)]
fn scale_run(run: &[Line], is_whole: &Line, residuals: &Line, centre: f64, scaled: &mut [Line]) {
    let mut scales = Residuals::local_squares(residuals, is_whole);
    for lane in 0..RUN {
        scales[lane] = is_whole[lane] / (scales[lane] + SCALE_FLOOR).sqrt();
    }
    for (at, scaled) in scaled.iter_mut().enumerate() {
        let (line, offset) = match at {
            0 => (is_whole, 0.0),
            1 => (&run[1], centre),
            _ => (run.get(at).unwrap_or(&run[0]), 0.0),
        };
        *scaled = *line;
        for lane in 0..RUN {
            scaled[lane] = (scaled[lane] - offset) * scales[lane];
        }
    }
}

/// Adds to `sums` the products of each line with itself and those before it.
struct SumProducts<'a> {
    run: &'a [Line],
    sums: &'a mut [[f64; DOUBLE_LANES]],
}

impl Kernel for SumProducts<'_> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        for (i, (sums, first)) in self.sums.chunks_exact_mut(self.run.len()).zip(self.run).enumerate() {
            let first = *first;
            for (sum, second) in sums.iter_mut().zip(&self.run[..=i]) {
                let mut total = *sum;
                for (&first, &second) in first.as_chunks().0.iter().zip(second.as_chunks().0) {
                    total = isa.add_products(total, first, second);
                }
                *sum = total;
            }
        }
    }
}

impl Products {
    fn of(sample: &SampledRuns, residuals: &Residuals) -> Self {
        let size = sample.lines_per_run + 1;
        let centre =
            sample.runs().map(|run| sum_of(&run[1], |level| level)).sum::<f64>() / sample.whole_entries().max(1.0);
        let mut sums = Buffer::<f64>::zeros(size * size * DOUBLE_LANES);
        let mut scaled = Buffer::<f64>::zeros(size * RUN);
        let sums = sums.as_chunks_mut().0;
        let scaled: &mut [Line] = scaled.as_chunks_mut().0;
        for ((run, is_whole), residuals) in sample.runs().zip(&sample.is_whole).zip(&residuals.lines) {
            vectorised!(scale_run(run, is_whole, residuals, centre, scaled));
            dispatch(SumProducts { run: scaled, sums });
        }
        Self { size, sums: sums.iter().map(|lanes| lanes.iter().sum()).collect(), centre }
    }

    /// Turns the sums into their Cholesky factor.
    fn factorise(&mut self) {
        let size = self.size;
        for i in 0..size {
            for j in 0..=i {
                let known: f64 = (0..j).map(|k| self.sums[i * size + k] * self.sums[j * size + k]).sum();
                let sum = self.sums[i * size + j];
                self.sums[i * size + j] = if j < i {
                    (sum - known) / self.sums[j * size + j]
                } else {
                    ((sum - known).max(0.0) + 1e-13 * sum + RIDGE).sqrt()
                };
            }
        }
    }
}

/// The weights that suit a sample of a block of so many entries, given its residuals under others.
pub fn fit(sample: &SampledRuns, residuals: &Residuals, entries: usize) -> Weights {
    let mut products = Products::of(sample, residuals);
    products.factorise();
    let size = products.size;
    let factor = |i: usize, j: usize| products.sums[i * size + j];
    let last = size - 1;

    // One more bit for each weight should save more than it costs.
    let sensitivity: f64 = (1..last).map(|at| factor(at, at).powi(2)).sum::<f64>() / factor(last, last).powi(2);
    let bits = 0.5 * (sensitivity * entries as f64 / (12.0 * last as f64)).log2() - 0.5;
    let shift = bits.round().clamp(2.0, MAX_SHIFT.into()) as u32;
    let mut weights = Weights { shift, ..Weights::first(last - 1) };

    // Each weight is rounded as it is found, so that the later ones make up for that.
    let step = weights.step();
    let mut solution = vec![0.0; last];
    for at in (0..last).rev() {
        let known: f64 = (at + 1..last).map(|later| factor(later, at) * solution[later]).sum();
        solution[at] = (factor(last, at) - known) / factor(at, at);
        if at > 0 {
            weights.steps[at - 1] = ((solution[at] / step).round() as i64).clamp(-MAX_STEPS, MAX_STEPS);
            solution[at] = weights.steps[at - 1] as f64 * step;
        }
    }
    let constant = (solution[0] - solution[1] * products.centre) / CONSTANT_STEP;
    weights.constant = (constant.round() as i64).clamp(-(1 << 60), 1 << 60);
    weights
}
