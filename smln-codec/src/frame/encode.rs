//! Picks the smallest way to hold an array within its target.

use smln_core::TensorOps;
use smln_core::internal::KeepSubnormals;

use super::decode::{Kind, header};
use super::lossy::{self, Limit};
use super::{envelope, lossless};
use crate::base::array::Array;
use crate::base::error::Result;
use crate::base::target::{Accuracy, Target};
use crate::entries::arrangement::Arrangement;
use crate::entries::original::Original;
use crate::entries::values;

/// The bytes of a coded array, and how near its decoded values are.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Encoded {
    /// All that [`decode`](crate::decode) needs.
    pub bytes: Vec<u8>,
    /// Measured on the values as they decode.
    pub accuracy: Accuracy,
    /// Of the original values that have data: the root mean square about their mean, and the largest magnitude.
    #[doc(hidden)]
    pub deviation: f64,
    #[doc(hidden)]
    pub largest: f64,
}

/// The limits that are worth coding to. There are none if the target is tighter than the type can hold.
fn limits(original: &Original<'_>, target: Target) -> Vec<Limit> {
    let rms = original.moments.exact().rms;
    let limit = match target {
        Target::Relative(share) => Limit::Rms(share * rms),
        Target::Rmse(error) => Limit::Rms(error),
        Target::MaxError(bound) => Limit::Every(bound),
    };
    let is_flat = original.moments.count == 0 || original.moments.least == original.moments.greatest;
    // Whole numbers within half of one are exact, and that is often the smaller.
    let exact = Limit::Every(0.5);
    match (limit, original.dtype.is_float()) {
        _ if original.must_be_exact => vec![],
        _ if is_flat => vec![Limit::Every(0.0)],
        (Limit::Rms(error) | Limit::Every(error), true) if error < values::spacing(original.dtype, rms) / 4.0 => vec![],
        (Limit::Rms(_), true) => vec![limit],
        // The margin lets a user's own subtraction round.
        (Limit::Every(bound), true) => vec![Limit::Every(bound * (1.0 - 1e-6))],
        (Limit::Rms(..0.1), false) => vec![exact],
        (Limit::Rms(..0.35), false) => vec![exact, limit],
        (Limit::Rms(_), false) => vec![limit],
        (Limit::Every(bound), false) => vec![Limit::Every(bound.min(2.0 * values::LARGEST_INTEGER).floor() + 0.5)],
    }
}

/// Codes an array so that the values that [`decode`](crate::decode) gives are within `target`.
///
/// They have the array's own type, and stay within its range. An array with infinities, or a target that is tighter
/// than its type can hold, is stored exactly. The bytes are never more than about 100 past the array's own.
///
/// The backend only helps to learn factors. Work is shared over rayon's current pool, and takes up to 68 bytes for
/// each entry of f32, and 80 of f64.
pub fn encode(backend: &dyn TensorOps<f64>, array: &Array<'_>, target: Target) -> Result<Encoded> {
    let _subnormals = KeepSubnormals::begin();
    target.check()?;
    let (dtype, bytes, size) = (array.dtype(), array.bytes(), array.dtype().size());
    let seal =
        |kind: Kind, parts: &[&[u8]]| envelope::seal(&[&[&header(kind, dtype, array.shape())[..]], parts].concat());
    if bytes.is_empty() {
        return Ok(Encoded {
            bytes: seal(Kind::Plain, &[]),
            accuracy: Accuracy::default(),
            deviation: 0.0,
            largest: 0.0,
        });
    }

    let arrangement = Arrangement::of(array.shape());
    let arranged = arrangement.arrange(bytes, size);
    let mut original = Original::new(dtype, &arranged, array.fill_values());
    let moments = original.moments;
    let exact = moments.exact();
    let encoded =
        |bytes, accuracy| Encoded { bytes, accuracy, deviation: moments.deviation, largest: moments.largest() };
    if bytes[size..] == bytes[..bytes.len() - size] {
        return Ok(encoded(seal(Kind::Constant, &[&bytes[..size]]), exact));
    }

    let mut best: Option<Encoded> = None;
    for limit in limits(&original, target) {
        let Some(coded) = lossy::encode(backend, &original, &arrangement.shape, limit)? else { continue };
        let mut front = Vec::new();
        arrangement.write(&mut front);
        original.mask.write(&arrangement.shape, &mut front);
        let bytes = seal(Kind::Transformed, &[&front, &coded.bytes]);
        if best.as_ref().is_none_or(|best| bytes.len() < best.bytes.len()) {
            best = Some(encoded(bytes, coded.accuracy));
        }
    }

    // Deflating shrinks by a thousand at most. It wins on noise at a tight target, and on few distinct values.
    let is_unbeaten =
        |len: usize| len < bytes.len() / 1000 || (len < bytes.len() / 2 && 2 * len < lossless::estimate(bytes, size));
    if let Some(best) = best.take_if(|best| is_unbeaten(best.bytes.len())) {
        return Ok(best);
    }
    let deflated = lossless::deflate(bytes, size);
    let stored =
        if deflated.len() < bytes.len() { seal(Kind::Deflated, &[&deflated]) } else { seal(Kind::Plain, &[bytes]) };
    Ok(best.filter(|best| best.bytes.len() < stored.len()).unwrap_or(encoded(stored, exact)))
}
