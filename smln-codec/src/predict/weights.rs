//! The weight of each neighbour in a prediction, as whole numbers that a stream holds.

use crate::entropy::adaptive::Number;
use crate::entropy::rans::EntropyCoder;

/// The most bits of a weight after the point.
pub const MAX_SHIFT: u32 = 31;
/// The constant is in steps of this.
pub const CONSTANT_STEP: f64 = 1.0 / 16.0;
/// No weight is larger than this many steps, so that each is exact as an f64 and no sum of them overflows.
pub const MAX_STEPS: i64 = 1 << 40;

#[derive(Debug, Clone, PartialEq)]
pub struct Weights {
    /// A weight is in steps of 2 to the minus this.
    pub shift: u32,
    pub constant: i64,
    /// First what the sum of all weights exceeds 1 by, and then each weight but that of the nearest left neighbour.
    pub steps: Vec<i64>,
}

/// The probabilities of a change of weights.
#[derive(Default)]
pub struct WeightModel {
    constant: Number<62>,
    steps: Number<42>,
}

impl Weights {
    /// Those that predict the nearest left neighbour.
    pub fn first(count: usize) -> Self {
        Self { shift: 0, constant: 0, steps: vec![0; count] }
    }

    pub fn step(&self) -> f64 {
        1.0 / (1_u64 << self.shift) as f64
    }

    /// The weight of each neighbour.
    pub fn values(&self) -> Vec<f64> {
        let nearest = (1 << self.shift) + self.steps[0] - self.steps[1..].iter().sum::<i64>();
        let all = std::iter::once(nearest).chain(self.steps[1..].iter().copied());
        all.map(|steps| steps as f64 * self.step()).collect()
    }

    /// One weight in steps of another shift.
    fn shifted(&self, at: usize, shift: u32) -> i64 {
        ((i128::from(self.steps[at]) << shift) >> self.shift).clamp((-MAX_STEPS).into(), MAX_STEPS.into()) as i64
    }

    /// About the bits that a change to the `next` weights takes.
    pub fn bits_to(&self, next: &Self) -> f64 {
        let bits = |change: i64| 3.0 + (1.0 + change.abs() as f64).log2();
        let changes = (0..self.steps.len()).map(|at| bits(next.steps[at] - self.shifted(at, next.shift)));
        20.0 + bits(next.constant) + changes.sum::<f64>()
    }

    /// Changes to the `next` weights, which a decoder does not know.
    #[cold]
    pub fn code_change<C: EntropyCoder>(&mut self, mut coder: C, model: &mut WeightModel, next: Option<&Self>) -> C {
        let mut next = next.unwrap_or(self).clone();
        next.shift = coder.bits(MAX_SHIFT.count_ones(), next.shift.into()) as u32;
        next.constant = model.constant.code(&mut coder, next.constant);
        for (at, steps) in next.steps.iter_mut().enumerate() {
            let before = self.shifted(at, next.shift);
            *steps = (before + model.steps.code(&mut coder, *steps - before)).clamp(-MAX_STEPS, MAX_STEPS);
        }
        *self = next;
        coder
    }
}
