//! What coding finds out about the values, and the notes on results that meet their target but are unlikely to be meant.

use serde::{Deserialize, Serialize};
use smln_codec::{Accuracy, Array, Encoded, Target};
use smln_core::internal::CHUNK;
use smln_stream::internal::{Extremes, on_likely_fill};
use smln_stream::{Dtype, Encoding, Packing};

/// With an error of this share of the variation, half of its energy is lost.
const MOSTLY_LOST: f64 = 0.7;
/// The share of the variation that a note suggests as the error.
const SUGGESTED_SHARE: f64 = 0.05;
/// A bias gets a note if it is this share of the mean. For values of both signs, whose mean may be near zero, it must
/// also be this share of the error.
const LARGE_BIAS: f64 = 0.01;
const BIAS_IN_ERROR: f64 = 0.25;

/// Of some chunks.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Findings {
    pub(crate) accuracy: Accuracy,
    /// The root mean square of the values about the mean of their own chunk.
    pub(crate) deviation: f64,
    /// The mean of the values, what coding has added to it, and whether any are below and above zero.
    mean: f64,
    bias: f64,
    has_negative: bool,
    has_positive: bool,
    /// Of the stored values.
    extremes: Extremes,
    /// Whether some lie outside their valid range, and are no fill values.
    pub(crate) has_invalid: bool,
}

/// Stored values, with NaN for those that have no data.
fn decoded(dtype: Dtype, bytes: &[u8], fill_values: &[f64]) -> impl Iterator<Item = f64> {
    let mut values = vec![0.0_f64; bytes.len() / dtype.size()];
    Encoding::from(dtype).decode(bytes, &mut values);
    values.into_iter().map(|value| if value.is_infinite() || fill_values.contains(&value) { f64::NAN } else { value })
}

fn to_four_digits(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}

impl Findings {
    /// Of one chunk.
    pub(crate) fn of(array: &Array<'_>, fill_values: &[f64], encoded: &Encoded) -> Self {
        let dtype = array.dtype();
        let bytes = array.bytes();
        let step = Extremes::sample_step(bytes.len() / dtype.size());
        let sample: Vec<u8> = bytes.chunks(dtype.size()).step_by(step).flatten().copied().collect();
        let mut extremes = Extremes::default();
        if extremes.stands_out(decoded(dtype, &sample, fill_values), encoded.moments.largest()) {
            for block in bytes.chunks(CHUNK * dtype.size()) {
                extremes.count(decoded(dtype, block, fill_values));
            }
        }
        Self {
            accuracy: encoded.accuracy,
            deviation: encoded.moments.deviation,
            mean: encoded.moments.mean,
            bias: encoded.bias,
            has_negative: encoded.moments.least < 0.0,
            has_positive: encoded.moments.greatest > 0.0,
            extremes,
            has_invalid: false,
        }
    }

    /// Turns the figures that the notes give from stored units into physical ones.
    pub(crate) fn unpack(&mut self, packing: &Packing) {
        self.deviation *= packing.scale.abs();
        self.mean = self.mean * packing.scale + packing.offset;
        self.bias *= packing.scale;
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        let as_error = |findings: &Self| {
            let mut accuracy = findings.accuracy;
            accuracy.rmse = findings.deviation;
            accuracy
        };
        self.deviation = as_error(self).merged(as_error(other)).rmse;
        self.accuracy = self.accuracy.merged(other.accuracy);
        let share = other.accuracy.count as f64 / self.accuracy.count.max(1) as f64;
        self.mean = (1.0 - share) * self.mean + share * other.mean;
        self.bias = (1.0 - share) * self.bias + share * other.bias;
        self.has_negative |= other.has_negative;
        self.has_positive |= other.has_positive;
        self.extremes.merge(&other.extremes);
        self.has_invalid |= other.has_invalid;
    }

    fn on_bias(&self) -> Option<String> {
        let has_both_signs = self.has_negative && self.has_positive;
        let least = if has_both_signs { BIAS_IN_ERROR * self.accuracy.rmse } else { 0.0 };
        (self.bias.abs() > least.max(LARGE_BIAS * self.mean.abs())).then(|| {
            format!(
                "the errors have a bias: the mean was {:?} and comes back as {:?}, and totals change likewise; to \
                 keep them, ask for a smaller error",
                to_four_digits(self.mean),
                to_four_digits(self.mean + self.bias)
            )
        })
    }

    /// Those that values of this stored type call for.
    pub(crate) fn notes(&self, dtype: Dtype, target: Target) -> Vec<String> {
        let Accuracy { rms, rmse, .. } = self.accuracy;
        let mut notes = Vec::new();
        if rmse == 0.0 {
            return notes;
        }
        notes.extend(on_likely_fill(&self.extremes, dtype, false));
        notes.extend(self.on_bias());
        if rmse < MOSTLY_LOST * self.deviation {
            return notes;
        }
        let variation = self.deviation / rms;
        notes.push(match target {
            Target::Relative(tolerance) if variation * MOSTLY_LOST <= tolerance => format!(
                "the mean alone nearly meets the tolerance, because it is relative to values that vary by only {:.2}% \
                 about their mean; to keep that variation, ask for a tolerance such as {:.0e}",
                100.0 * variation,
                SUGGESTED_SHARE * variation
            ),
            _ => format!(
                "little more than the mean is kept, because the values vary by only {:.2e} about it; to keep that \
                 variation, ask for an error such as {:.0e}",
                self.deviation,
                SUGGESTED_SHARE * self.deviation
            ),
        });
        notes
    }
}

/// On an input that has an error already.
pub fn on_packed_input(name: &str) -> String {
    format!("{name} was packed with an error before, and the two errors add; those shown here count only the new one")
}
