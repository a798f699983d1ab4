//! Codes stored values so that a target holds in their physical units, and missing values stay missing.

use smln_codec::internal::{MAX_FILL_VALUES, Origin};
use smln_codec::{Array, Target};
use smln_core::TensorOps;
use smln_core::internal::{CHUNK, Values};
use smln_stream::{Dtype, Encoding, Packing, Precision};

use crate::error::Result;
use crate::pack::findings::Findings;
use crate::packed::description::EXACT;
use crate::read::meaning::terms::{UNBOUNDED, is_scaled};

/// What the stored values of a variable stand for.
pub struct Physical {
    pub dtype: Dtype,
    pub packing: Packing,
}

/// What a chunk's values are, once unpacked.
#[derive(Default)]
struct PhysicalSurvey {
    /// The first few distinct values outside the valid range.
    invalid: Vec<f64>,
    /// Of the others.
    count: usize,
    norm: f64,
    largest: f64,
    /// The least size.
    least: Option<f64>,
}

impl Physical {
    fn is_scaled(&self) -> bool {
        is_scaled(&self.packing)
    }

    /// A target in stored units, for any other program that writes to the array.
    pub fn nominal(&self, target: Target) -> Target {
        match target {
            Target::Rmse(error) => Target::Rmse(self.in_steps(error)),
            Target::MaxError(bound) => Target::MaxError(self.in_steps(bound)),
            Target::MaxRelativeError { relative, absolute } if self.packing.offset == 0.0 => {
                Target::MaxRelativeError { relative, absolute: self.in_steps(absolute) }
            }
            Target::MaxRelativeError { absolute, .. } => Target::MaxError(self.in_steps(absolute)),
            other => other,
        }
    }

    fn in_steps(&self, error: f64) -> f64 {
        Some(error / self.packing.scale.abs()).filter(|steps| (0.0..f64::INFINITY).contains(steps)).unwrap_or(0.0)
    }

    /// Of integers with an offset, whose unpacking may round by so much.
    fn origin(&self, rounding: f64) -> Option<Origin> {
        let zero = -self.packing.offset / self.packing.scale;
        let has_one = !self.dtype.is_float() && zero != 0.0 && zero.abs() < 1e15;
        has_one.then(|| Origin { zero, slack: 2.0 * self.in_steps(rounding) })
    }

    fn survey(&self, bytes: &[u8]) -> PhysicalSurvey {
        let Packing { scale, offset, valid, ref missing, .. } = self.packing;
        let mut survey = PhysicalSurvey::default();
        let mut values = Vec::new();
        for bytes in bytes.chunks(CHUNK * self.dtype.size()) {
            values.resize(bytes.len() / self.dtype.size(), 0.0_f64);
            Encoding::from(self.dtype).decode(bytes, &mut values);
            values.retain(|value| {
                let is_valid = (valid.0..=valid.1).contains(value);
                let is_known = !value.is_finite() || missing.contains(value);
                if !is_valid && !is_known && survey.invalid.len() <= MAX_FILL_VALUES && !survey.invalid.contains(value)
                {
                    survey.invalid.push(*value);
                }
                is_valid && !is_known
            });
            for value in &mut values {
                *value = *value * scale + offset;
            }
            survey.count += values.len();
            survey.least = values.iter().map(|value| value.abs()).chain(survey.least).reduce(f64::min);
            survey.norm = survey.norm.hypot(values.norm());
            survey.largest = survey.largest.max(values.max_abs());
        }
        survey
    }

    /// The coded bytes. The accuracy and the deviation are in physical units.
    pub fn encode(
        &self,
        backend: &dyn TensorOps<f64>,
        shape: &[usize],
        bytes: &[u8],
        target: Target,
    ) -> Result<(Vec<u8>, Findings)> {
        let is_bounded = self.packing.valid != UNBOUNDED;
        let survey = if self.is_scaled() || is_bounded { self.survey(bytes) } else { PhysicalSurvey::default() };
        let rms = survey.norm / (survey.count.max(1) as f64).sqrt();
        // Unpacking rounds a product and a sum, of the original value and of ours.
        let epsilon = if self.packing.precision == Precision::F32 { f32::EPSILON.into() } else { f64::EPSILON };
        let rounding = 2.0 * epsilon * (survey.largest + self.packing.offset.abs());
        let fill_values = [&self.packing.missing[..], &survey.invalid].concat();
        let origin = self.origin(rounding);
        let stored = match target {
            // With so many, only exact values keep the valid ones apart from the others.
            _ if fill_values.len() > MAX_FILL_VALUES => EXACT,
            _ if !self.is_scaled() => target,
            Target::Relative(share) => Target::Rmse(self.in_steps(share * rms - rounding)),
            Target::Rmse(error) => Target::Rmse(self.in_steps(error - rounding)),
            Target::MaxError(bound) => Target::MaxError(self.in_steps(bound - rounding)),
            Target::MaxRelativeError { relative, absolute } if self.packing.offset == 0.0 => {
                Target::of_every_entry((relative - 2.0 * epsilon).max(0.0), self.in_steps(absolute - rounding))
            }
            Target::MaxRelativeError { relative, absolute } if origin.is_some() => {
                Target::of_every_entry(relative, self.in_steps(absolute - rounding))
            }
            // For floats with an offset, the least bound serves for all.
            Target::MaxRelativeError { relative, absolute } => {
                Target::MaxError(self.in_steps(absolute.max(relative * survey.least.unwrap_or(0.0)) - rounding))
            }
            _ => EXACT,
        };
        let fill_values = &fill_values[..fill_values.len().min(MAX_FILL_VALUES)];
        let array = Array::new(self.dtype, shape, bytes)?.with_fill_values(fill_values)?;
        let array = array.with_origin(origin.unwrap_or_default());
        let encoded = smln_codec::encode(backend, &array, stored)?;
        let mut findings = Findings::of(&array, fill_values, &encoded);
        findings.has_invalid = !survey.invalid.is_empty();
        findings.unpack(&self.packing);
        let accuracy = &mut findings.accuracy;
        if self.is_scaled() || is_bounded {
            accuracy.count = survey.count as u64;
            accuracy.rms = rms;
            accuracy.rmse *= self.packing.scale.abs();
            accuracy.max_error *= self.packing.scale.abs();
        }
        Ok((encoded.bytes, findings))
    }
}
