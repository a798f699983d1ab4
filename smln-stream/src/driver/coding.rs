//! Codes a result's core and factors, and accounts for the error that this adds.

use std::sync::Arc;

use smln_codec::internal::{decode_tucker, encode_tucker, tucker_encoding_bytes};
use smln_core::Layout;
use smln_core::internal::{Convert, Norm, Values};

use super::compress::Measurement;
use super::pass::remarks::underflow;
use crate::accumulator::recovery::SAFETY;
use crate::error::{Result, format_bytes};
use crate::input::precision::{Backend, Scalar};
use crate::plan::limit::memory_limit;
use crate::result::compressed::{Compressed, Report};
use crate::result::mask::missing_share;

/// The coding error as a share of the result's own. The two are nearly orthogonal, so the total is 4% larger.
const SHARE_OF_ERROR: f64 = 0.28;
/// The share of a tolerance that the ranks are chosen for, if the result is to be coded.
pub const SHARE_FOR_RANKS: f64 = 0.8;
/// The share of a tolerance that a measured total aims at, and how often it is measured at most.
const AIM: f64 = 0.997;
const TRIES: usize = 4;
/// The memory of the program itself.
const FIXED_BYTES: u64 = 20 << 20;

/// The relative error that the rounding of decoding adds at most.
fn decoding_error<T: Scalar>() -> f64 {
    16.0 * T::epsilon_f64()
}

/// Compares a result with its data.
pub type Measure<'a, T> = &'a mut dyn FnMut(&Compressed<T>) -> Result<Measurement>;

/// A result as it decodes, with the errors that it then has.
pub struct Coded<T> {
    /// What loading will give.
    pub result: Compressed<T>,
    /// Its core and factors. There are none if its error is too near rounding for coding to help.
    pub bytes: Option<Vec<u8>>,
}

/// A relative error in stored units, and in the data's own if it was normalised.
#[derive(Clone, Copy)]
struct Errors(f64, Option<f64>);

impl Errors {
    fn of(report: &Report) -> Self {
        let own_units = report.original_error.or(report.estimated_original_error);
        Self(report.exact_error.or(report.estimated_error).unwrap_or(0.0), own_units)
    }

    fn worst(self) -> f64 {
        self.0.max(self.1.unwrap_or(0.0))
    }
}

struct ResultCoder<'a, T> {
    backend: &'a Arc<dyn Backend>,
    result: &'a Compressed<T>,
    errors: Errors,
    /// The relative errors that a unit of coding error makes, if it is spread evenly.
    per_unit: (f64, f64),
}

impl<'a, T: Scalar> ResultCoder<'a, T> {
    fn new(backend: &'a Arc<dyn Backend>, result: &'a Compressed<T>) -> Self {
        let tucker = &result.tucker;
        let errors = Errors::of(&result.report);
        let data_norm = tucker.norm() / (1.0 - errors.0.min(0.9).powi(2)).sqrt();
        let own_units = result.normalization.as_ref().map_or(0.0, |normalization| {
            let scales = normalization.scales();
            scales.norm() / (scales.len() as f64).sqrt() / normalization.norm_of(&*T::ops(backend), tucker, Layout::C)
        });
        Self { backend, result, errors, per_unit: (1.0 / data_norm, own_units) }
    }

    /// The norm of a coding error, if `room` says how large it may be beside a relative error.
    fn allowed(&self, room: impl Fn(f64) -> f64) -> f64 {
        let own_units = self.errors.1.map_or(f64::INFINITY, |error| room(error) / self.per_unit.1);
        (room(self.errors.0) / self.per_unit.0).min(own_units).max(0.0)
    }

    fn uncoded(&self, reason: &str) -> Coded<T> {
        let mut result = self.result.clone();
        result.report.notes.push(format!("the result was not coded, since {reason}"));
        Coded { result, bytes: None }
    }

    /// Codes it within `allowed`, and estimates the total error.
    fn code(&self, allowed: f64) -> Result<Coded<T>> {
        let mut report = self.result.report.clone();
        let Some((bytes, added)) =
            encode_tucker(&*T::ops(self.backend), &**self.backend, &self.result.tucker, allowed)?
        else {
            return Ok(self.uncoded("its error leaves no room for that"));
        };
        report.estimated_error = Some(self.errors.0.hypot(added * self.per_unit.0));
        report.estimated_original_error = self.errors.1.map(|error| error.hypot(added * self.per_unit.1));
        let bound = report.error_bound.zip(report.bound_per_unit);
        report.error_bound = bound.map(|(bound, per_unit)| bound + added * per_unit + decoding_error::<T>());
        report.exact_error = None;
        report.original_error = None;
        report.max_error = None;
        report.notes.retain(|note| !note.starts_with("the result is larger than the data"));
        let normalization = self.result.normalization.clone();
        let mask = self.result.mask.clone();
        Ok(Coded {
            result: Compressed { tucker: decode_tucker(&bytes)?, normalization, mask, report },
            bytes: Some(bytes),
        })
    }

    fn code_and_measure(&self, allowed: f64, measure: Measure<'_, T>) -> Result<Coded<T>> {
        let mut coded = self.code(allowed)?;
        if coded.bytes.is_some() {
            let measured = measure(&coded.result)?;
            let report = &mut coded.result.report;
            report.estimated_error = None;
            report.estimated_original_error = None;
            report.estimate_is_rough = false;
            report.notes.retain(|note| !note.contains("too narrow to trust"));
            report.exact_error = Some(measured.normalized_error.unwrap_or(measured.error));
            report.original_error = measured.normalized_error.map(|_| measured.error);
            report.max_error = measured.max_error;
            report.passes += 1;
        }
        Ok(coded)
    }

    /// Fills the tolerance, and codes more finely for as long as a measurement says that it is missed.
    fn code_within(&self, tolerance: f64, measure: Measure<'_, T>) -> Result<Coded<T>> {
        let mut allowed = self.allowed(|error| (AIM * tolerance).minus_orthogonal(error));
        for tried in 0..TRIES {
            let mut coded = self.code_and_measure(allowed, measure)?;
            let total = Errors::of(&coded.result.report).worst();
            if total <= tolerance {
                coded.result.report.passes += tried;
                return Ok(coded);
            }
            let own = self.errors.worst();
            allowed *= 0.95 * (AIM * tolerance).minus_orthogonal(own) / total.minus_orthogonal(own);
        }
        self.code(0.0)
    }
}

/// Codes a result for 4% more error, or for as much as its tolerance has room for. With a way to `measure`, an error
/// that was exact stays exact. One that the `memory` cannot code stays as it is, with a note.
pub fn code_result<T: Scalar>(
    backend: &Arc<dyn Backend>,
    result: &Compressed<T>,
    measure: Option<Measure<'_, T>>,
    memory: Option<u64>,
) -> Result<Coded<T>> {
    let coder = ResultCoder::new(backend, result);
    let report = &result.report;
    let needed =
        FIXED_BYTES + (result.tucker.stored_numbers() * size_of::<T>()) as u64 + tucker_encoding_bytes(&result.tucker);
    let limit = memory_limit(memory);
    if needed > limit {
        let needed = format_bytes(needed);
        let limit = format_bytes(limit);
        return Ok(coder.uncoded(&format!("that needs {needed} of memory, and the limit is {limit}")));
    }
    if underflow(result, 0.0) > decoding_error::<T>() {
        return Ok(coder.uncoded("its values are so small that they keep few digits"));
    }
    let tolerance = report.tolerance.filter(|_| report.tolerance_reached == Some(true));
    if let Some(tolerance) = tolerance
        && let Some(bound) = report.error_bound
        && let Some(per_unit) = report.bound_per_unit
    {
        // A bound cannot count on the errors being orthogonal.
        return coder.code(AIM * (tolerance - bound - decoding_error::<T>()).max(0.0).relative_to(per_unit));
    }
    let usual = |error: f64| SHARE_OF_ERROR * error;
    match (tolerance, report.exact_error, measure) {
        (None, Some(_), Some(measure)) => coder.code_and_measure(coder.allowed(usual), measure),
        (None, ..) => coder.code(coder.allowed(usual)),
        (Some(tolerance), Some(_), Some(measure)) => coder.code_within(tolerance, measure),
        // A guarantee cannot count on the errors being orthogonal, or on gaps taking their share.
        (Some(tolerance), Some(_), None) => {
            let observed = 1.0 - missing_share(result.mask.as_ref(), &result.tucker.shape());
            coder.code(observed.sqrt() * coder.allowed(|error| tolerance - error))
        }
        (Some(tolerance), None, _) => coder.code(coder.allowed(|error| {
            (SAFETY * tolerance).minus_orthogonal(error).max(usual(error)).min(tolerance.minus_orthogonal(error))
        })),
    }
}

/// Judges a result that was made for [`SHARE_FOR_RANKS`] of a tolerance by the whole of it.
pub fn restore_tolerance<T: Scalar>(result: &mut Compressed<T>, tolerance: f64) {
    let underflow = underflow(result, 0.0);
    let report = &mut result.report;
    let Some(lowered) = report.tolerance.replace(tolerance).filter(|_| report.tolerance_reached == Some(false)) else {
        return;
    };
    let is_reached = match (report.error_bound, report.exact_error) {
        (Some(bound), _) => bound <= tolerance,
        (None, Some(_)) => Errors::of(report).worst().hypot(underflow) <= tolerance,
        (None, None) => Errors::of(report).worst().hypot(underflow) <= SAFETY * tolerance,
    };
    let missed = format!("the tolerance {lowered:e} was");
    report.notes.retain(|note| !(is_reached && note.starts_with(&missed)));
    for note in &mut report.notes {
        *note = note.replace(&missed, &format!("the tolerance {tolerance:e} was"));
    }
    report.tolerance_reached = Some(is_reached);
}
