//! Numbers the levels that an entry can have, from the nearest to its prediction outwards.

use std::hint::select_unpredictable;

use crate::base::work::{Work, larger, smaller};

/// The least and the greatest level of a tensor.
#[derive(Debug, Clone, Copy)]
pub struct Span {
    pub lowest: f64,
    pub highest: f64,
}

impl Span {
    #[inline(always)]
    pub fn clamp(self, level: f64) -> f64 {
        smaller(larger(level, self.lowest), self.highest)
    }

    /// The level that stands for neighbours where there are none.
    pub fn nearest_zero(self) -> f64 {
        self.clamp(0.0)
    }
}

/// The numbers go to either side in turn, first to that of the prediction.
#[derive(Clone, Copy)]
pub struct Alternation {
    nearest: i64,
    goes_down_first: bool,
}

impl Alternation {
    /// `nearest` is the whole number nearest to the prediction.
    #[inline(always)]
    pub fn new(prediction: f64, nearest: f64) -> Self {
        Self { nearest: nearest.small_integer(), goes_down_first: prediction < nearest }
    }

    #[inline(always)]
    pub fn fold(self, level: f64) -> u64 {
        let away = self.nearest.wrapping_sub(level.small_integer());
        let away = select_unpredictable(self.goes_down_first, away.wrapping_neg(), away);
        (away << 1 ^ away >> 63) as u64
    }

    /// Damaged bytes may give any level.
    #[inline(always)]
    pub fn unfold(self, number: u64) -> f64 {
        let away = (number >> 1) as i64 ^ -((number % 2) as i64);
        self.nearest.wrapping_add(select_unpredictable(self.goes_down_first, away, away.wrapping_neg())) as f64
    }
}

/// The same within a span. Once one side ends, the other takes the rest.
#[derive(Clone, Copy)]
pub struct Folding {
    turns: Alternation,
    /// 1 if the side above has more levels, and else −1, and the levels on the other side.
    longer_side: i64,
    pub shorter_len: u64,
}

impl Folding {
    #[inline(always)]
    pub fn new(prediction: f64, nearest: f64, span: Span) -> Self {
        let below = nearest.small_integer() - span.lowest.small_integer();
        let above = span.highest.small_integer() - nearest.small_integer();
        Self {
            turns: Alternation::new(prediction, nearest),
            longer_side: select_unpredictable(above < below, -1, 1),
            shorter_len: below.min(above) as u64,
        }
    }

    #[inline(always)]
    pub fn fold(self, level: f64) -> u64 {
        let size = level.small_integer().abs_diff(self.turns.nearest);
        select_unpredictable(size > self.shorter_len, size + self.shorter_len, self.turns.fold(level))
    }

    #[inline(always)]
    pub fn unfold(self, number: u64) -> f64 {
        let residual = (number.wrapping_sub(self.shorter_len) as i64).wrapping_mul(self.longer_side);
        let at_the_end = self.turns.nearest.wrapping_add(residual) as f64;
        select_unpredictable(number > 2 * self.shorter_len, at_the_end, self.turns.unfold(number))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_has_one_number_and_none_is_wasted() {
        let span = Span { lowest: -3.0, highest: 8.0 };
        for prediction in (-12..=32).map(|quarters| f64::from(quarters) / 4.0) {
            let folding = Folding::new(prediction, prediction.round_ties_even(), span);
            let levels: Vec<f64> = (0..12).map(|number| folding.unfold(number)).collect();
            assert!(levels.iter().all(|level| (-3.0..=8.0).contains(level)));
            assert!(levels.iter().zip(0..).all(|(&level, number)| folding.fold(level) == number));
            assert!(levels.is_sorted_by_key(|level| (level - prediction).abs()), "{prediction}: {levels:?}");
        }
    }
}
