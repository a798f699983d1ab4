//! Notes on data and results that are right by the numbers, but unlikely to be what the user meant.

use smln_core::TensorOps;
use smln_core::internal::{Convert, Norm};

use super::read::extremes::Extremes;
use crate::error::format_bytes;
use crate::input::dtype::{Dtype, Packing};
use crate::input::precision::Scalar;
use crate::input::source::Info;
use crate::result::compressed::Compressed;

/// A stored value as a user would type it.
fn typed(value: f64, dtype: Dtype) -> String {
    if dtype == Dtype::Float32 { format!("{:?}", value as f32) } else { format!("{value:?}") }
        .trim_end_matches(".0")
        .into()
}

/// All that counts as missing in this source.
fn masking(info: &Info) -> String {
    let dtype = info.encoding.dtype;
    let Packing { missing, valid, .. } = info.encoding.packing.clone().unwrap_or_else(|| Packing::none(dtype));
    let mut causes: Vec<String> =
        missing.iter().map(|&fill| format!("the fill value {}", typed(fill, dtype))).collect();
    if valid.0.is_finite() || valid.1.is_finite() {
        let (least, most) = (typed(valid.0, dtype), typed(valid.1, dtype));
        causes.push(format!("outside the valid_range from {least} to {most}"));
    }
    let advice = if causes.is_empty() { "" } else { "; --no-unpack ignores what a file's attributes declare" };
    causes.extend(dtype.is_float().then(|| "NaN".into()));
    format!("{}{advice}", causes.join(" or "))
}

/// On a constant that dwarfs the data, if there is one.
pub fn on_likely_fill(extremes: &Extremes, dtype: Dtype, is_scaled: bool) -> Option<String> {
    let (value, count) = extremes.likely_fill()?;
    let value = typed(value, dtype);
    let advice =
        if is_scaled { "give its stored form to --fill-value".into() } else { format!("give --fill-value {value}") };
    Some(format!(
        "{count} entries are {value}, which dwarfs all the others, so the error says little about those; if it stands \
         for missing data, {advice}"
    ))
}

/// After a sketching pass.
pub fn on_values(info: &Info, extremes: &Extremes, missing_share: f64) -> Vec<String> {
    let dtype = info.encoding.dtype;
    let is_scaled = info.encoding.packing.as_ref().is_some_and(|packing| (packing.scale, packing.offset) != (1.0, 0.0));
    let mut notes = Vec::from_iter(on_likely_fill(extremes, dtype, is_scaled));
    if missing_share == 1.0 {
        notes.push(format!("every entry is missing, so nothing was compressed: each is {}", masking(info)));
    } else if let Some(value) = info.labels.fill_value.filter(|_| missing_share == 0.0) {
        notes.push(format!("no entry has the fill value {}", typed(value, dtype)));
    }
    notes
}

/// What the data's variation about its mean is of its norm, as far as a result tells.
fn variation<T: Scalar>(ops: &dyn TensorOps<T>, result: &Compressed<T>) -> f64 {
    let tucker = result.tucker();
    let report = result.report();
    let even = |len: usize| vec![1.0 / (len as f64).sqrt(); len];
    let of_mean = tucker.inner_product(ops, &tucker.shape().into_iter().map(even).collect::<Vec<_>>()).abs();
    let error = report.exact_error.or(report.estimated_error).unwrap_or(0.0);
    let rounding = (100.0 * T::epsilon_f64()).sqrt();
    tucker.norm().minus_orthogonal(of_mean).relative_to(tucker.norm()).hypot(error).hypot(rounding)
}

/// On a finished result.
pub fn on_result<T: Scalar>(ops: &dyn TensorOps<T>, result: &Compressed<T>) -> Vec<String> {
    let tucker = result.tucker();
    let report = result.report();
    let mut notes = Vec::new();
    let bytes = (tucker.stored_numbers() * size_of::<T>()) as u64;
    if let Some(input) = result.input_bytes().filter(|&input| bytes > input) {
        let bytes = format_bytes(bytes);
        let input = format_bytes(input);
        notes.push(format!(
            "the result is larger than the data, {bytes} against {input}; allow a larger error or lower the ranks"
        ));
    }
    let is_met = report.tolerance_reached == Some(true) && result.normalization().is_none() && tucker.norm() > 0.0;
    if let Some(tolerance) = report.tolerance.filter(|_| is_met) {
        let variation = variation(ops, result);
        let is_one_pattern =
            tucker.ranks().iter().all(|&rank| rank == 1) && variation < 0.5 && tolerance > 0.1 * variation;
        if variation <= tolerance || is_one_pattern {
            let what = if variation <= tolerance { "the mean alone" } else { "one pattern on each axis" };
            notes.push(format!(
                "{what} meets the tolerance, because it is relative to values that vary by only {:.2}% about their mean; \
                 to keep that variation, ask for a tolerance such as {:.0e}",
                100.0 * variation, variation / 20.0
            ));
        }
    }
    notes
}

/// The relative error that `T` adds to data so small that its numbers have few digits left. `largest` is
/// the data's largest magnitude, where that is known.
pub fn underflow<T: Scalar>(result: &Compressed<T>, largest: f64) -> f64 {
    /// An entry of a reconstruction is a sum of many products, each rounded to the smallest number.
    const ROUNDINGS: f64 = 8.0;
    let entries: f64 = result.tucker().shape().iter().map(|&len| len as f64).product();
    let norm = largest.max(if result.normalization().is_none() { result.tucker().norm() } else { 0.0 });
    if norm == 0.0 {
        return 0.0;
    }
    T::min_positive_value().as_f64() / norm * T::epsilon_f64() * ROUNDINGS * entries.sqrt()
}
