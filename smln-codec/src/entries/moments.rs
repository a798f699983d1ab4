//! The range, mean and spread of some entries.

use crate::base::target::Accuracy;
use crate::base::work::{Work, fold_lanes, larger, power_of_two, smaller, sum_of};

/// Of the entries that are not NaN.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Moments {
    pub count: usize,
    pub least: f64,
    pub greatest: f64,
    pub mean: f64,
    /// The root mean square about the mean.
    pub deviation: f64,
}

#[allow(missing_docs, reason = "it is no public API")]
impl Moments {
    pub const NONE: Self =
        Self { count: 0, least: f64::INFINITY, greatest: f64::NEG_INFINITY, mean: 0.0, deviation: 0.0 };

    /// NaN is left out.
    #[inline(always)]
    pub fn of<V: Work>(values: &[V]) -> Self {
        let least = fold_lanes(values, V::infinity(), |value| value, |least, value| smaller(value, least)).double();
        let greatest = fold_lanes(values, V::neg_infinity(), |value| value, |most, value| larger(value, most)).double();
        let count = sum_of(values, |value| if value.is_nan() { V::zero() } else { V::one() }).double();
        if count == 0.0 {
            return Self::NONE;
        }
        // Scaled, and about the mean, so that the sums neither overflow nor cancel.
        let smallest = V::min_positive_value().double();
        let unit = power_of_two(greatest.max(-least).clamp(smallest, 1.0 / smallest));
        let per_unit = V::of(1.0 / unit);
        let about = |centre: V| move |value: V| if value.is_nan() { V::zero() } else { value * per_unit - centre };
        let first = V::of(sum_of(values, about(V::zero())).double() / count);
        let shift = sum_of(values, about(first)).double() / count;
        let square = sum_of(values, |value| about(first)(value) * about(first)(value)).double() / count;
        let deviation = (square - shift * shift).max(0.0).sqrt() * unit;
        Self { count: count as usize, least, greatest, mean: (first.double() + shift) * unit, deviation }
    }

    pub fn merged(self, other: Self) -> Self {
        let count = self.count + other.count;
        let ours = self.count as f64 / count.max(1) as f64;
        let theirs = other.count as f64 / count.max(1) as f64;
        let within = (ours.sqrt() * self.deviation).hypot(theirs.sqrt() * other.deviation);
        let weight = (ours * theirs).sqrt();
        Self {
            count,
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
            mean: ours * self.mean + theirs * other.mean,
            deviation: within.hypot(weight * self.mean - weight * other.mean),
        }
    }

    pub fn largest(&self) -> f64 {
        if self.count == 0 { 0.0 } else { self.greatest.max(-self.least) }
    }

    /// Of values that come back as they are.
    pub fn exact(&self) -> Accuracy {
        Accuracy { count: self.count as u64, rms: self.mean.hypot(self.deviation), ..Accuracy::default() }
    }
}
