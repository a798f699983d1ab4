//! Codes an array as one frame.

use smln_core::TensorOps;
use smln_core::internal::KeepSubnormals;

use super::body::{Body, FrameKind};
use super::scale::Bound;
use super::smallest::{Contest, is_constant};
use super::{envelope, relative};
use crate::base::array::Array;
use crate::base::error::Result;
use crate::base::target::{Accuracy, Target};
use crate::entries::arrangement::Arrangement;
use crate::entries::moments::Moments;
use crate::entries::original::Original;

/// The bytes of a coded array, and how near its decoded values are.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Encoded {
    /// All that [`decode`](crate::decode) needs.
    pub bytes: Vec<u8>,
    /// Measured on the values as they decode.
    pub accuracy: Accuracy,
    /// The mean of the decoded values less that of the original ones.
    #[doc(hidden)]
    pub bias: f64,
    /// Of the original values that have data.
    #[doc(hidden)]
    pub moments: Moments,
}

/// Codes an array so that the values that [`decode`](crate::decode) gives are within `target`.
///
/// They have the array's own type, and stay within its range. Whole numbers stay whole. NaN, infinities and *plateaus*,
/// which are values that far more entries have than the values next to them, come back exactly. So does everything, if
/// the target is tighter than the type can hold. The bytes are never more than about 100 past the array's own.
///
/// The backend only helps to learn factors. Work is shared over rayon's current pool, and takes up to 68 bytes for
/// each entry of f32, and 80 of f64.
///
/// # Errors
/// If the target is negative or not finite, or the backend fails.
pub fn encode(backend: &dyn TensorOps<f64>, array: &Array<'_>, target: Target) -> Result<Encoded> {
    let _subnormals = KeepSubnormals::begin();
    target.check()?;
    let bytes = array.bytes();
    let size = array.dtype().size();
    let seal = |body: Body, moments: Moments| Encoded {
        bytes: envelope::seal(&[&body.header(array.dtype(), array.shape()), &body.fields]),
        accuracy: body.accuracy,
        bias: body.bias,
        moments,
    };
    if bytes.is_empty() {
        let body = Body { kind: FrameKind::Plain, fields: Vec::new(), accuracy: Accuracy::default(), bias: 0.0 };
        return Ok(seal(body, Moments::NONE));
    }

    let arrangement = &Arrangement::of(array.shape());
    let arranged = arrangement.arrange(bytes, size);
    let original = &Original::new(array.dtype(), &arranged, array.fill_values());
    if is_constant(bytes, size) {
        return Ok(seal(Body::exact(FrameKind::Constant, bytes[..size].to_vec(), original), original.data));
    }
    let mut contest = Contest { backend, original, arrangement, best: None };
    match target {
        Target::MaxRelativeError { relative, absolute } => {
            relative::code(&mut contest, Bound { relative, absolute, origin: array.origin() })?
        }
        _ => contest.code(target, &[])?,
    }
    Ok(seal(contest.finish(bytes), original.data))
}
