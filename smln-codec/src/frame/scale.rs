//! Chooses the logarithms of an array for a relative bound.

use smln_core::internal::{CHUNK, Dtype, Parallel, zeros};

use super::logarithm::{Curve, FIRST_CODE};
use crate::base::array::Origin;
use crate::base::work::vectorised;
use crate::entries::original::Original;
use crate::entries::values::{self, BLOCK};

/// An entry x may be off by the larger of `absolute` and `relative` · |x|.
#[derive(Clone, Copy)]
pub struct Bound {
    pub relative: f64,
    pub absolute: f64,
    pub origin: Origin,
}

impl Bound {
    /// The relative one, for a value that is so far from the origin. The margin lets a user's own arithmetic round.
    #[inline(always)]
    pub fn of_size(self, size: f64) -> f64 {
        (1.0 - 1e-6) * self.relative * size - self.origin.slack
    }

    /// The farthest that any value with data is from the origin.
    pub fn largest_size(self, original: &Original<'_>) -> f64 {
        (original.data.greatest - self.origin.zero).max(self.origin.zero - original.data.least).max(0.0)
    }
}

/// A curve on which one bound serves every logarithm.
pub struct Scale {
    pub curve: Curve,
    /// The largest size on its linear stretch.
    knee: f64,
    zero: f64,
    pub bound: f64,
    /// The type that holds the logarithms.
    pub precision: Dtype,
}

impl Scale {
    /// Nothing if the bound is too tight to gain by it.
    pub fn new(original: &Original<'_>, bound: Bound, least_size: f64) -> Option<Self> {
        let dtype = original.dtype;
        // The margins are for rounding: to the type, and in the logarithm and the power.
        let rounding = if dtype.is_float() { values::spacing(dtype, 1.0) } else { 0.0 };
        let relative = bound.relative * (1.0 - 1e-5) - rounding - 1e-12;
        if relative < bound.relative / 2.0 {
            return None;
        }
        let step = relative.ln_1p() / std::f64::consts::LN_2;
        // Rounding to a whole number adds up to a half.
        let (absolute, offset) = if original.is_whole {
            (bound.absolute.floor() + 0.499, (0.5 + bound.origin.slack) / relative)
        } else {
            (bound.absolute * relative / bound.relative, 0.0)
        };
        let (curve, knee) = if original.is_whole || absolute > (relative * least_size).max(1e-290) {
            let knee = offset + absolute / relative;
            let slope = absolute / step;
            (Curve { corner: knee / slope, slope, offset, shift: (knee - offset).log2() - knee / slope }, knee)
        } else {
            // Zero lies one level below the least size, and all that is near it stands for it.
            (Curve { corner: 1.001 * step, slope: 0.0, offset, shift: least_size.log2() - 2.002 * step }, 0.0)
        };
        let largest = curve.logarithm(bound.largest_size(original), knee);
        let is_coarse = values::spacing(Dtype::Float32, largest) < step / 512.0;
        let precision = if is_coarse { Dtype::Float32 } else { Dtype::Float64 };
        let zero = bound.origin.zero;
        let bound = step - values::spacing(precision, largest);
        (largest < FIRST_CODE).then_some(Self { curve, knee, zero, bound, precision })
    }

    /// The bytes of all logarithms.
    pub fn logarithms(&self, original: &Original<'_>, is_signed: bool) -> Vec<u8> {
        let size = self.precision.size();
        let mut bytes = zeros(original.entries() * size);
        bytes.chunks_mut(CHUNK * size).enumerate().for_each_parallel(|(chunk, bytes)| {
            for (first, bytes) in (chunk * CHUNK..).step_by(BLOCK).zip(bytes.chunks_mut(BLOCK * size)) {
                let block = &mut [0.0_f64; BLOCK][..bytes.len() / size];
                values::load(original.dtype, original.bytes_at(first..first + block.len()), block);
                vectorised!({
                    let Self { curve, knee, zero, .. } = *self;
                    for value in block.iter_mut() {
                        let signed = *value - zero;
                        *value = curve.logarithm(signed.abs(), knee).copysign(if is_signed { signed } else { 1.0 });
                    }
                    for (value, &kind) in block.iter_mut().zip(original.mask.kinds.get(first..).unwrap_or_default()) {
                        *value = if kind == 0 { *value } else { FIRST_CODE + f64::from(kind - 1) };
                    }
                });
                values::store(self.precision, block, bytes);
            }
        });
        bytes
    }
}
