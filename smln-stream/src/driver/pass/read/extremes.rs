//! The largest values of the data, to notice a fill value that nobody declared.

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

#[derive(Debug, Clone, Default)]
pub struct Extremes {
    /// The largest magnitude as it is stored, even where the working precision is too coarse for it.
    pub largest: f64,
    /// The largest value that has been counted, and how often it came.
    suspect: (f64, u64),
    /// At most the largest magnitude of all other values.
    rest: f64,
}

impl Extremes {
    /// Takes in a block whose largest magnitude is known. It is read again only if that stands out.
    pub fn add<T: Real>(&mut self, values: &[T], largest: f64) {
        self.largest = self.largest.max(largest);
        let sampled = values.iter().step_by((values.len() / SAMPLES) | 1).map(|value| value.as_f64().abs());
        self.rest = sampled.filter(|&size| size < largest).fold(self.rest, f64::max);
        if largest < self.suspect.0.abs() || largest <= margin(largest) * self.rest {
            self.rest = self.rest.max(largest);
            return;
        }
        if largest > self.suspect.0.abs() {
            let value = values.iter().map(|value| value.as_f64()).find(|value| value.abs() == largest);
            self.rest = self.rest.max(self.suspect.0.abs());
            self.suspect = (value.unwrap_or(largest), 0);
        }
        for value in values.iter().map(|value| value.as_f64()) {
            if value == self.suspect.0 {
                self.suspect.1 += 1;
            } else {
                self.rest = self.rest.max(value.abs());
            }
        }
    }

    /// A value that repeats and dwarfs the rest, with its count.
    pub fn likely_fill(&self) -> Option<(f64, u64)> {
        let (size, count) = (self.suspect.0.abs(), self.suspect.1);
        (count > 1 && self.rest > 0.0 && size > margin(size) * self.rest).then_some(self.suspect)
    }
}
