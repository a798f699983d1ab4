//! Codes an array so that each entry is within a share of itself, or else within an absolute bound.

use smln_core::TensorOps;
use smln_core::internal::{Dtype, zeros};

use super::body::{Body, FrameKind};
use super::decode::Frame;
use super::logarithm::{FIRST_CODE, Restoring};
use super::scale::{Bound, Scale};
use super::smallest::{Contest, is_constant};
use crate::base::bytes::{Fields, Reader};
use crate::base::error::Result;
use crate::base::target::Target;
use crate::base::work::{larger, power_of_two, smaller};
use crate::entries::arrangement::Arrangement;
use crate::entries::errors::Errors;
use crate::entries::finish::Finish;
use crate::entries::mask::Mask;
use crate::entries::original::Original;
use crate::entries::{patches, plateaus, values};

/// If the largest bound is within these times the least, the least alone is tried too, or nothing else is.
const NEARLY_ABSOLUTE: f64 = 2.0;
const ABSOLUTE: f64 = 1.15;
/// The signs are coded apart if less than the first share of the entries is near zero, and never if more than the second is.
const FEW_NEAR_ZERO: f64 = 0.02;
const MANY_NEAR_ZERO: f64 = 0.6;

/// Of the entries that have data, as seen from the origin.
#[derive(Clone, Copy)]
struct SizeSurvey {
    /// The least size above zero.
    least_size: f64,
    has_zero: bool,
    /// A negative zero counts.
    has_sign: bool,
    /// Those that the absolute bound serves.
    near_zero: usize,
}

impl SizeSurvey {
    const NONE: Self = Self { least_size: f64::INFINITY, has_zero: false, has_sign: false, near_zero: 0 };

    #[inline(always)]
    fn merged(self, other: Self) -> Self {
        Self {
            least_size: smaller(self.least_size, other.least_size),
            has_zero: self.has_zero | other.has_zero,
            has_sign: self.has_sign | other.has_sign,
            near_zero: self.near_zero + other.near_zero,
        }
    }

    fn of(original: &Original<'_>, bound: Bound) -> Self {
        let of_value = |value: f64| Self {
            least_size: if value.abs() > 0.0 { value.abs() } else { f64::INFINITY },
            has_zero: value == 0.0,
            has_sign: value.is_sign_negative() & !value.is_nan(),
            near_zero: usize::from(bound.relative * value.abs() < bound.absolute),
        };
        let of_block = |_, values: &mut [f64]| {
            values.iter().map(|value| of_value(value - bound.origin.zero)).fold(Self::NONE, Self::merged)
        };
        original.fold(of_block, Self::merged)
    }
}

/// 1 for each negative entry. One that has no data follows the one before.
fn signs(original: &Original<'_>) -> Vec<u8> {
    let size = original.dtype.size();
    let mut signs: Vec<u8> = original.bytes.chunks_exact(size).map(|value| value[size - 1] >> 7).collect();
    for (at, &kind) in original.mask.kinds.iter().enumerate().skip(1) {
        if kind != 0 {
            signs[at] = signs[at - 1];
        }
    }
    signs
}

/// An array, and what its logarithms are made by.
struct Logarithmic<'a> {
    backend: &'a dyn TensorOps<f64>,
    original: &'a Original<'a>,
    arrangement: &'a Arrangement,
    bound: Bound,
    scale: Scale,
}

impl Logarithmic<'_> {
    /// The whole body of an inner array.
    fn inner(&self, inner: &Original<'_>, target: Target, known: &[f64]) -> Result<Vec<u8>> {
        let shape = &self.arrangement.shape;
        let size = inner.dtype.size();
        let body = if is_constant(inner.bytes, size) {
            Body::exact(FrameKind::Constant, inner.bytes[..size].to_vec(), inner)
        } else {
            let arrangement = &Arrangement::unchanged(shape);
            let mut contest = Contest { backend: self.backend, original: inner, arrangement, best: None };
            contest.code(target, known)?;
            contest.finish(inner.bytes)
        };
        Ok([body.header(inner.dtype, shape), body.fields].concat())
    }

    fn code(&self, has_signs_apart: bool) -> Result<Body> {
        let Self { original, scale, .. } = self;
        let plateaus = plateaus::find(original, &[]).into_iter().map(|plateau| plateau.value);
        // Only zero has a logarithm that gives it back exactly.
        let (at_zero, others): (Vec<f64>, Vec<f64>) = plateaus.partition(|&value| value == self.bound.origin.zero);
        let masked = original.keeping(&others);
        let finish = Finish::of(&masked, self.bound.origin.zero, 1.0);
        let specials = Mask { specials: masked.mask.specials.clone(), kinds: Vec::new() };
        let restoring = Restoring { specials, curve: scale.curve, finish };

        let mut fields = Vec::new();
        self.arrangement.write(&mut fields);
        restoring.write(&mut fields);
        let signs = if has_signs_apart { signs(&masked) } else { Vec::new() };
        if has_signs_apart {
            fields.put_block(&self.inner(&Original::new(Dtype::Uint8, &signs, &[]), Target::MaxError(0.0), &[])?);
        } else {
            fields.put_block(&[]);
        }
        let mut logarithms = scale.logarithms(&masked, !has_signs_apart);
        let codes: Vec<f64> = (0..masked.mask.specials.len()).map(|at| FIRST_CODE + at as f64).collect();
        let mut inner = Original::new(scale.precision, &logarithms, &codes);
        // They are whole only by chance.
        inner.is_whole = false;
        let known = if scale.curve.slope > 0.0 && !at_zero.is_empty() { &[0.0][..] } else { &[] };
        let body = self.inner(&inner, Target::MaxError(scale.bound), known)?;
        fields.put_block(&body);

        Frame::of_body(Reader(&body))?.decode_into(&mut logarithms)?;
        let mut decoded = zeros(original.bytes.len());
        restoring.restore(scale.precision, &logarithms, &signs, &mut decoded);
        let unit = power_of_two(original.data.largest());
        let errors = self.errors(&masked, &decoded, unit);
        patches::write(original, &errors.patches, &mut fields);
        Ok(Body::measured(FrameKind::Logarithmic, fields, original, &errors, unit))
    }

    fn errors(&self, masked: &Original<'_>, decoded: &[u8], unit: f64) -> Errors {
        let bound = self.bound;
        let absolute = if masked.is_whole { bound.absolute } else { (1.0 - 1e-6) * bound.absolute };
        let bound = move |value: f64| larger(bound.of_size((value - bound.origin.zero).abs()), absolute);
        let size = masked.dtype.size();
        Errors::of_decoded(masked, unit, bound, |first, block| {
            values::load(masked.dtype, &decoded[first * size..], block)
        })
    }
}

/// Enters the ways that suit the array into a contest.
pub fn code(contest: &mut Contest<'_>, bound: Bound) -> Result<()> {
    let Contest { backend, original, arrangement, .. } = *contest;
    let survey = SizeSurvey::of(original, bound);
    let least_size = if survey.has_zero || original.data.count == 0 { 0.0 } else { survey.least_size };
    let least_bound = bound.absolute.max(bound.of_size(least_size));
    let largest_bound = bound.relative * bound.largest_size(original);
    let is_absolute = largest_bound <= ABSOLUTE * least_bound || (original.is_whole && largest_bound < 1.0);
    let has_levels = !is_absolute && !original.needs_own_bytes && original.dtype != Dtype::Bool;
    let scale = has_levels.then(|| Scale::new(original, bound, survey.least_size)).flatten();
    if scale.is_none() || largest_bound <= NEARLY_ABSOLUTE * least_bound {
        contest.code(Target::MaxError(least_bound), &[])?;
    }
    let Some(scale) = scale else { return Ok(()) };

    let near_zero = survey.near_zero as f64 / original.data.count as f64;
    let logarithmic = Logarithmic { backend, original, arrangement, bound, scale };
    // Signs that are coded apart are those of the values themselves.
    let may_have_signs = survey.has_sign && bound.origin.zero == 0.0;
    if may_have_signs && near_zero < MANY_NEAR_ZERO {
        contest.enter(logarithmic.code(true)?);
    }
    if !may_have_signs || near_zero > FEW_NEAR_ZERO {
        contest.enter(logarithmic.code(false)?);
    }
    Ok(())
}
