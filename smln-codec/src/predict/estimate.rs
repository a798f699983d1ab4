//! About the bits that a sample's entries would take.

use super::candidates::Nearest;
use super::fit::Residuals;
use super::neighbours::{ABOVE, BEFORE, BEFORE_ABOVE, Neighbours};
use super::sample::{RUN, SampledRuns};
use crate::base::work::LANES;
use crate::entropy::estimate::{choice_bits, number_bits};

/// What some entries side by side have in common.
#[derive(Default)]
struct Tally {
    entries: f32,
    with_candidate: f32,
    as_candidate: f32,
    /// Of the residuals of all entries, and of those that are not their candidate.
    sizes: f32,
    other_sizes: f32,
}

impl Tally {
    /// The model learns whether candidates help.
    fn bits(&self) -> f32 {
        let numbers = |count: f32, sizes: f32| count * number_bits(sizes / count.max(1.0));
        let choices = self.with_candidate * choice_bits(self.as_candidate / self.with_candidate.max(1.0));
        let with_candidates = choices + numbers(self.entries - self.as_candidate, self.other_sizes);
        with_candidates.min(numbers(self.entries, self.sizes))
    }
}

/// The mean for each entry that is coded, or nothing if none has all its neighbours.
pub fn bits_for_each(sample: &SampledRuns, residuals: &Residuals, neighbours: &Neighbours, lowest: f64) -> Option<f64> {
    let above = [-1, 0, 1].map(|column| neighbours.place(ABOVE, column));
    let before = [-1, 0].map(|column| neighbours.place(BEFORE, column));
    let before_above = neighbours.place(BEFORE_ABOVE, 0);
    let mut bits = 0.0;
    for ((run, is_whole), residuals) in sample.runs().zip(&sample.is_whole).zip(&residuals.lines) {
        for first in (0..RUN).step_by(LANES) {
            let mut tally = Tally::default();
            for lane in (first..first + LANES).filter(|&lane| is_whole[lane] != 0.0) {
                // Each level is less the left neighbour.
                let level = |place: Option<usize>| place.map_or(f64::NAN, |place| run[place + 1][lane]);
                let nearest = Nearest {
                    left: 0.0,
                    second_left: level(Some(1)),
                    above_left: level(above[0]),
                    above: level(above[1]),
                    above_right: level(above[2]),
                    before_left: level(before[0]),
                    before: level(before[1]),
                    before_above: level(before_above),
                };
                let candidate = nearest.candidate(lowest - run[1][lane], f64::NAN).level;
                let has_candidate = !candidate.is_nan();
                let is_candidate = candidate == run[0][lane];
                let size = (residuals[lane].abs() + 0.5) as i64 as f32;
                tally.entries += 1.0;
                tally.with_candidate += f32::from(has_candidate);
                tally.as_candidate += f32::from(is_candidate);
                tally.sizes += size;
                tally.other_sizes += if is_candidate { 0.0 } else { size.max(has_candidate.into()) };
            }
            bits += f64::from(tally.bits());
        }
    }
    let entries = sample.whole_entries();
    (entries > 0.0).then(|| bits / entries)
}
