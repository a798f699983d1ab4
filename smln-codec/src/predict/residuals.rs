//! Codes the levels of a stretch one after another, each given its prediction and the size that its residual is
//! expected to have.

use super::candidates::{Nearest, PATTERNS, same};
use super::folding::{Alternation, Folding, Span};
use super::history::{STRETCH, Surroundings};
use super::neighbours::LEFT;
use super::numbers::{NumberModel, class_of};
use crate::base::work::{LANES, Work};
use crate::entropy::adaptive::Bit;
use crate::entropy::rans::EntropyCoder;

/// Below this class, it matters whether the prediction is near a whole number.
const FIRST_BLURRED: usize = 10;
/// A runner-up this near to the prediction is likely enough without a bit of its own.
const NEAR_RUNNER_UP: f64 = 2.5;
/// Added to the size of every residual, so that means of them never decay to subnormal numbers, which are slow.
const FLOOR: f32 = 1.0 / 1_048_576.0;

/// A line is calm if so many of 16 levels above it repeat a neighbour, or so many are the lowest.
const CALM_REPEATS: usize = 6;
const CALM_LOWEST: u8 = 2;

/// How an entry's expected size is made of that from the earlier rows, the running mean of its own row, and its last
/// residual. On a rough line that one is left out, so that a decoder need not wait for it.
#[derive(Clone, Copy)]
struct Shares {
    earlier: f32,
    mean: f32,
    last: f32,
    /// The share of each new residual in the mean.
    decay: f32,
}

const ROUGH_SHARES: Shares = Shares { earlier: 0.75, mean: 0.25, last: 0.0, decay: 0.375 };
const CALM_SHARES: Shares = Shares { earlier: 0.625, mean: 0.21875, last: 0.15625, decay: 0.375 };
const FIRST_ROW_SHARES: Shares = Shares { earlier: 0.0, mean: 0.9375, last: 0.0625, decay: 0.09375 };

/// What a row's coded entries say of the next.
#[derive(Clone, Copy)]
pub struct Left {
    /// The nearest first.
    levels: [f64; LEFT],
    /// The size of the last residual, and a running mean of those before it.
    size: f32,
    mean_size: f32,
}

impl Left {
    pub fn new(level: f64, size: f32) -> Self {
        Self { levels: [level; LEFT], size, mean_size: size }
    }

    /// The next entry's expected size, less the share of the last residual.
    #[inline(always)]
    fn expected(&self, shares: Shares, earlier: f32) -> f32 {
        shares.earlier * earlier + shares.mean * self.mean_size
    }

    #[inline(always)]
    fn push(&mut self, level: f64, size: f32, decay: f32) {
        self.levels = [level, self.levels[0], self.levels[1], self.levels[2]];
        self.mean_size += decay * (self.size - self.mean_size);
        self.size = size;
    }
}

/// Adds the terms of the left neighbours to those of the earlier rows, the farthest first.
#[inline(always)]
fn predict(sum: f64, left: [f64; LEFT], weights: [f64; LEFT], span: Span) -> f64 {
    let term = |at: usize| weights[at] * left[at];
    span.clamp(sum + term(3) + term(2) + term(1) + term(0))
}

#[inline(always)]
fn size_of_residual(level: f64, prediction: f64) -> f32 {
    (level - prediction).abs().single() + FLOOR
}

/// What is known of an entry before it is coded.
#[derive(Clone, Copy)]
struct Forecast {
    prediction: f64,
    nearest: f64,
    expected: f32,
}

impl Forecast {
    #[inline(always)]
    fn new(prediction: f64, expected: f32) -> Self {
        // The sum takes the sign off a zero.
        Self { prediction, nearest: prediction.nearest_whole() + 0.0, expected }
    }

    /// How far a level lies from the prediction, in about octaves of the expected size from a quarter on.
    #[inline(always)]
    fn distance(&self, level: f64) -> usize {
        let size = (level - self.prediction).abs().single();
        let octaves = (size.to_bits() as i32 - (self.expected + 0.0625).to_bits() as i32) >> 23;
        (octaves + 3).clamp(0, 5) as usize
    }
}

/// A stretch that is being coded.
pub struct Stretch<'a> {
    pub around: Surroundings<'a>,
    /// Of the left neighbours.
    pub weights: [f64; LEFT],
    /// One that is NaN is not coded, and becomes its prediction.
    pub levels: &'a mut [f64],
    /// They become those of the residuals.
    pub sizes: &'a mut [f32],
}

pub struct ResidualModel {
    span: Span,
    rough: Box<NumberModel>,
    /// By the number that the candidate ruled out, whether the prediction lies between two levels, and whether an end
    /// of the span is near.
    calm: Box<[[[NumberModel; 2]; 2]; 3]>,
    /// By the pattern, whether it is at an end of the span, its distance, and the class.
    is_candidate: Box<[[[[Bit; 16]; 6]; 2]; PATTERNS]>,
    /// By the pattern, which neighbour it is, its distance, and the class.
    is_runner_up: Box<[[[[Bit; 8]; 6]; 4]; PATTERNS]>,
    /// For each entry of a stretch, room for what is worked out beforehand.
    repeats: Vec<u32>,
    numbers: Vec<u64>,
    padded: Vec<f64>,
}

/// By what [`Surroundings::find_repeats`] found for a line.
#[inline(always)]
fn is_calm(repeats: &[u32]) -> bool {
    let total: u32 = repeats.first_chunk::<LANES>().map_or_else(|| repeats.iter().sum(), |line| line.iter().sum());
    let [along_row, across_slices, lowest, _] = total.to_le_bytes();
    LANES * usize::from(along_row.max(across_slices)) >= CALM_REPEATS * repeats.len() || lowest >= CALM_LOWEST
}

fn boxed<V: Clone, const N: usize>(value: V) -> Box<[V; N]> {
    vec![value; N].try_into().unwrap_or_else(|_| unreachable!("it has that length"))
}

impl ResidualModel {
    pub fn new(span: Span) -> Self {
        let numbers = NumberModel::new();
        Self {
            span,
            calm: boxed(std::array::from_fn(|_| [numbers.clone(), numbers.clone()])),
            rough: Box::new(numbers),
            is_candidate: boxed(Default::default()),
            is_runner_up: boxed(Default::default()),
            repeats: vec![0; STRETCH],
            numbers: vec![0; STRETCH],
            padded: vec![0.0; LEFT + STRETCH],
        }
    }

    /// Codes a stretch a line at a time. Only a calm line has candidates, since they are slow.
    #[inline(always)]
    pub fn code<C: EntropyCoder>(&mut self, coder: &mut C, left: &mut Left, mut stretch: Stretch<'_>) {
        let len = stretch.levels.len();
        stretch.around.find_repeats(self.span.lowest, &mut self.repeats[..len]);
        if !C::DECODES {
            self.look_ahead(left, &mut stretch);
        }
        for first in (0..len).step_by(LANES) {
            let count = LANES.min(len - first);
            let has_gap =
                !C::DECODES && stretch.sizes[first..][..count].iter().fold(false, |any, size| any | size.is_nan());
            if is_calm(&self.repeats[first..][..count]) {
                self.code_line::<C, true>(coder, left, &mut stretch, first, count);
            } else if C::DECODES || has_gap {
                self.code_line::<C, false>(coder, left, &mut stretch, first, count);
            } else {
                self.encode_rough_line(coder, left, &stretch, first, count);
            }
        }
    }

    /// An encoder knows the left neighbours, so it finds all residuals at once, in vectors. Near an entry that is not
    /// coded, their sizes are NaN.
    #[inline(always)]
    fn look_ahead(&mut self, left: &Left, stretch: &mut Stretch<'_>) {
        let span = self.span;
        let weights = stretch.weights;
        let len = stretch.levels.len();
        let padded = &mut self.padded[..LEFT + len];
        padded[..LEFT].copy_from_slice(&left.levels);
        padded[..LEFT].reverse();
        padded[LEFT..].copy_from_slice(stretch.levels);
        let sums = &stretch.around.sums[..len];
        let numbers = &mut self.numbers[..len];
        let sizes = &mut stretch.sizes[..len];
        for at in 0..len {
            let [d, c, b, a, level] = [padded[at], padded[at + 1], padded[at + 2], padded[at + 3], padded[at + 4]];
            let forecast = Forecast::new(predict(sums[at], [a, b, c, d], weights, span), 0.0);
            numbers[at] = Alternation::new(forecast.prediction, forecast.nearest).fold(level);
            let size = size_of_residual(level, forecast.prediction);
            sizes[at] = if (a + b + c + d).is_nan() { f32::NAN } else { size };
        }
    }

    /// [`code_line`](Self::code_line), with what [`look_ahead`](Self::look_ahead) found.
    #[inline(always)]
    fn encode_rough_line<C: EntropyCoder>(
        &mut self,
        coder: &mut C,
        left: &mut Left,
        stretch: &Stretch<'_>,
        first: usize,
        len: usize,
    ) {
        let shares = ROUGH_SHARES;
        let earlier_sizes = &stretch.around.sizes[first..][..len];
        let numbers = &self.numbers[first..][..len];
        let levels = &stretch.levels[first..][..len];
        let sizes = &stretch.sizes[first..][..len];
        for at in 0..len {
            self.rough.code(coder, class_of(left.expected(shares, earlier_sizes[at])), numbers[at]);
            left.push(levels[at], sizes[at], shares.decay);
        }
    }

    #[inline(always)]
    fn code_line<C: EntropyCoder, const IS_CALM: bool>(
        &mut self,
        coder: &mut C,
        left: &mut Left,
        stretch: &mut Stretch<'_>,
        first: usize,
        len: usize,
    ) {
        let span = self.span;
        let around = &stretch.around;
        let shares = match (IS_CALM, around.is_first_row) {
            (false, _) => ROUGH_SHARES,
            (true, false) => CALM_SHARES,
            (true, true) => FIRST_ROW_SHARES,
        };
        let sums = &around.sums[first..][..len];
        let earlier_sizes = &around.sizes[first..][..len];
        let above = &around.above[first..][..len + 2];
        let before = &around.before[first..][..len + 2];
        let before_above = &around.before_above[first..][..len + 2];
        let levels = &mut stretch.levels[first..][..len];
        let sizes = &mut stretch.sizes[first..][..len];
        for at in 0..len {
            let mut expected = left.expected(shares, earlier_sizes[at]);
            if IS_CALM {
                expected += shares.last * left.size;
            }
            let forecast = Forecast::new(predict(sums[at], left.levels, stretch.weights, span), expected);
            let mut level = levels[at];
            let size = if level.is_nan() {
                level = forecast.nearest;
                expected + FLOOR
            } else {
                level = if IS_CALM {
                    let neighbours = Nearest {
                        left: left.levels[0],
                        second_left: left.levels[1],
                        above_left: above[at],
                        above: above[at + 1],
                        above_right: above[at + 2],
                        before_left: before[at],
                        before: before[at + 1],
                        before_above: before_above[at + 1],
                    };
                    self.code_calm(coder, span, forecast, &neighbours, level)
                } else {
                    self.code_rough(coder, span, forecast, level)
                };
                size_of_residual(level, forecast.prediction)
            };
            levels[at] = level;
            sizes[at] = size;
            left.push(level, size, shares.decay);
        }
    }

    #[inline(always)]
    fn code_rough<C: EntropyCoder>(&mut self, coder: &mut C, span: Span, forecast: Forecast, level: f64) -> f64 {
        let folding = Alternation::new(forecast.prediction, forecast.nearest);
        let number = if C::DECODES { 0 } else { folding.fold(level) };
        let number = self.rough.code(coder, class_of(forecast.expected), number);
        if C::DECODES { span.clamp(folding.unfold(number)) } else { level }
    }

    #[inline(always)]
    fn code_calm<C: EntropyCoder>(
        &mut self,
        coder: &mut C,
        span: Span,
        forecast: Forecast,
        neighbours: &Nearest,
        level: f64,
    ) -> f64 {
        let class = class_of(forecast.expected);
        let candidate = neighbours.candidate(span.lowest, forecast.nearest);
        let is_end = same(candidate.level, span.lowest) | same(candidate.level, span.highest);
        let bits = &mut self.is_candidate[candidate.pattern][usize::from(is_end)][forecast.distance(candidate.level)];
        if bits[(class / 2).min(15)].code(coder, same(level, candidate.level)) {
            return candidate.level;
        }
        let (runner_up, which) = neighbours.runner_up(candidate.level);
        if !same(runner_up, candidate.level) & ((runner_up - forecast.prediction).abs() > NEAR_RUNNER_UP) {
            let bits = &mut self.is_runner_up[candidate.pattern][which][forecast.distance(runner_up)];
            if bits[(class / 4).min(7)].code(coder, same(level, runner_up)) {
                return runner_up;
            }
        }

        let folding = Folding::new(forecast.prediction, forecast.nearest, span);
        let ruled_out = folding.fold(candidate.level);
        let is_between = (class < FIRST_BLURRED) & ((forecast.prediction - forecast.nearest).abs() > 0.25);
        let is_near_end = (folding.shorter_len as f32) < forecast.expected;
        let numbers = &mut self.calm[ruled_out.min(2) as usize][usize::from(is_between)][usize::from(is_near_end)];
        let number = if C::DECODES { 0 } else { folding.fold(level) };
        let number = numbers.code(coder, class, number - u64::from(number > ruled_out));
        if C::DECODES { span.clamp(folding.unfold(number.wrapping_add((number >= ruled_out).into()))) } else { level }
    }
}
