//! The largest values of the data, to notice a fill value that nobody declared.

use serde::{Deserialize, Serialize};
use smln_core::Real;
use smln_core::internal::Convert;

/// A constant this many times as large as everything else dominates the data.
const DOMINANT: f64 = 20.0;
/// The values of a block that are looked at before all are.
const SAMPLES: usize = 64;

/// How many times as large as the rest a constant must be to pass for a fill value.
fn margin(size: f64) -> f64 {
    const CUSTOMARY: [f64; 9] = [999.0, 999.9, 9999.0, 9999.9, 99_999.0, 999_999.0, 32_767.0, 32_768.0, 65_535.0];
    if CUSTOMARY.iter().any(|customary| (size - customary).abs() < 0.01) { 2.0 } else { DOMINANT }
}

/// What some blocks have shown of their largest values.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Extremes {
    /// The largest magnitude as it is stored, even where the working precision is too coarse for it.
    pub largest: f64,
    /// The largest value that has been counted, and how often it came.
    suspect: (f64, u64),
    /// At most the largest magnitude of all other values.
    rest: f64,
}

impl Extremes {
    /// The step between the entries of a block that are looked at before all are.
    pub fn sample_step(entries: usize) -> usize {
        (entries / SAMPLES) | 1
    }

    /// Takes in a block whose largest magnitude is known. It is read again only if that stands out.
    pub fn add<T: Real>(&mut self, values: &[T], largest: f64) {
        let sample = values.iter().step_by(Self::sample_step(values.len())).map(|value| value.as_f64());
        if self.stands_out(sample, largest) {
            self.count(values.iter().map(|value| value.as_f64()));
        }
    }

    /// Takes in a sample of a block, and says whether its values must be counted.
    pub fn stands_out(&mut self, sample: impl Iterator<Item = f64>, largest: f64) -> bool {
        self.largest = self.largest.max(largest);
        self.rest = sample.map(f64::abs).filter(|&size| size < largest).fold(self.rest, f64::max);
        let is_ordinary = largest < self.suspect.0.abs() || largest <= margin(largest) * self.rest;
        if is_ordinary {
            self.rest = self.rest.max(largest);
        }
        !is_ordinary
    }

    /// Counts each of these values. NaN is passed over.
    pub fn count(&mut self, values: impl Iterator<Item = f64>) {
        for value in values {
            self.count_times(value, 1);
        }
    }

    fn count_times(&mut self, value: f64, times: u64) {
        if value == self.suspect.0 {
            self.suspect.1 += times;
        } else if value.abs() > self.suspect.0.abs() {
            self.rest = self.rest.max(self.suspect.0.abs());
            self.suspect = (value, times);
        } else {
            self.rest = self.rest.max(value.abs());
        }
    }

    /// Takes in the extremes of other blocks.
    pub fn merge(&mut self, other: &Self) {
        self.largest = self.largest.max(other.largest);
        self.rest = self.rest.max(other.rest);
        self.count_times(other.suspect.0, other.suspect.1);
    }

    /// A value that repeats and dwarfs the rest, with its count.
    pub fn likely_fill(&self) -> Option<(f64, u64)> {
        let size = self.suspect.0.abs();
        let count = self.suspect.1;
        (count > 1 && self.rest > 0.0 && size > margin(size) * self.rest).then_some(self.suspect)
    }
}
