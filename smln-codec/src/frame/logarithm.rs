//! A relative bound is an absolute one on the logarithm of a value's size. This is that logarithm, with a linear stretch
//! near zero, and the way back from it.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

use smln_core::internal::{CHUNK, Dtype, Parallel};

use crate::base::bytes::{Fields, Reader};
use crate::base::error::Result;
use crate::base::work::{Work, larger, smaller, vectorised};
use crate::entries::finish::Finish;
use crate::entries::mask::Mask;
use crate::entries::values::{self, BLOCK};

/// The logarithm that stands for the first special value. It is past that of any f64.
pub const FIRST_CODE: f64 = 4096.0;

/// A *logarithm* a below the corner stands for the size slope · a, and any other for offset + 2^(a + shift).
#[derive(Debug, Clone, Copy)]
pub struct Curve {
    pub corner: f64,
    pub slope: f64,
    pub offset: f64,
    pub shift: f64,
}

/// 2 to the power of a whole number of normal size.
#[inline(always)]
fn whole_power(exponent: i64) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// With the same bits on every machine, which the system's own does not promise.
#[inline(always)]
fn power_of_two(exponent: f64) -> f64 {
    let exponent = smaller(larger(exponent, -1100.0), 1100.0);
    let whole = exponent.nearest_whole();
    let natural = (exponent - whole) * LN_2;
    let mut power = 1.0;
    for term in (1..=13).rev() {
        power = 1.0 + power * (natural * (1.0 / f64::from(term)));
    }
    // In two steps, so that it reaches subnormal numbers.
    let half = whole.small_integer() >> 1;
    power * whole_power(half) * whole_power(whole.small_integer() - half)
}

/// Of a number above zero. The system's own takes no vectors.
#[inline(always)]
fn log2(value: f64) -> f64 {
    let lift = if value < 1e-200 { 64 } else { 0 };
    let bits = (value * whole_power(lift)).to_bits() as i64;
    let exponent = (bits - (SQRT_2 / 2.0).to_bits() as i64) >> 52;
    let near_one = f64::from_bits((bits - (exponent << 52)) as u64);
    let ratio = (near_one - 1.0) / (near_one + 1.0);
    let mut series = 0.0;
    for term in (0..10).rev() {
        series = series * (ratio * ratio) + 1.0 / f64::from(2 * term + 1);
    }
    f64::from((exponent - lift) as i32) + 2.0 * LOG2_E * ratio * series
}

impl Curve {
    /// The logarithm of a size. Those up to the `knee` lie on the linear stretch.
    #[inline(always)]
    pub fn logarithm(&self, size: f64, knee: f64) -> f64 {
        let linear = if self.slope > 0.0 { size / self.slope } else { 0.0 };
        if size <= knee { linear } else { log2(size - self.offset) - self.shift }
    }

    #[inline(always)]
    fn size(&self, logarithm: f64) -> f64 {
        if logarithm < self.corner {
            self.slope * logarithm
        } else {
            self.offset + power_of_two(logarithm + self.shift)
        }
    }
}

/// The way from an array of logarithms to one of values.
pub struct Restoring {
    /// A mask that has no kinds.
    pub specials: Mask,
    pub curve: Curve,
    pub finish: Finish,
}

impl Restoring {
    /// `signs` has a byte for each entry, which is not 0 if it is negative. If it is empty, logarithms have the signs.
    pub fn restore(&self, precision: Dtype, logarithms: &[u8], signs: &[u8], bytes: &mut [u8]) {
        let size = self.finish.dtype.size();
        bytes.chunks_mut(CHUNK * size).enumerate().for_each_parallel(|(chunk, bytes)| {
            for (first, bytes) in (chunk * CHUNK..).step_by(BLOCK).zip(bytes.chunks_mut(BLOCK * size)) {
                let block = &mut [0.0; BLOCK][..bytes.len() / size];
                let kinds = &mut [0; BLOCK][..block.len()];
                values::load(precision, &logarithms[first * precision.size()..], block);
                vectorised!(self.restore_block(block, signs.get(first..).unwrap_or_default(), kinds));
                values::store(self.finish.dtype, block, bytes);
                self.specials.apply_kinds(kinds, bytes, size);
            }
        });
    }

    #[inline(always)]
    fn restore_block(&self, block: &mut [f64], signs: &[u8], kinds: &mut [u8]) {
        for found in 1..=self.specials.specials.len() as u8 {
            let code = FIRST_CODE + f64::from(found - 1);
            for (kind, &logarithm) in kinds.iter_mut().zip(&*block) {
                *kind = if logarithm == code { found } else { *kind };
            }
        }
        let curve = self.curve;
        for value in block.iter_mut() {
            *value = curve.size(value.abs()).copysign(*value);
        }
        set_signs(block, signs);
        self.finish.apply(block);
        // Those steps may have taken the sign off a zero.
        set_signs(block, signs);
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        self.specials.write_specials(out);
        let Curve { corner, slope, offset, shift } = self.curve;
        for field in [corner, slope, offset, shift] {
            out.put_float(field);
        }
        out.push(self.finish.is_whole.into());
        self.finish.write(out);
    }

    pub fn read(reader: &mut Reader<'_>, dtype: Dtype) -> Result<Self> {
        let specials = Mask::read_specials(reader, dtype.size())?;
        let curve = Curve {
            corner: reader.finite()?,
            slope: reader.finite()?,
            offset: reader.finite()?,
            shift: reader.finite()?,
        };
        let is_whole = reader.count(0..=1)? == 1;
        let finish = Finish::read(reader, dtype, is_whole, &specials)?;
        Ok(Self { specials, curve, finish })
    }
}

#[inline(always)]
fn set_signs(values: &mut [f64], signs: &[u8]) {
    for (value, &sign) in values.iter_mut().zip(signs) {
        *value = if sign == 0 { value.abs() } else { -value.abs() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_agree_with_the_system() {
        for step in 0..5669 {
            let exponent = -1074.0 + 0.37 * f64::from(step);
            let power = exponent.exp2();
            assert!((power_of_two(exponent) - power).abs() <= 4.0 * f64::EPSILON * power + 5e-324, "{exponent}");
            assert!((log2(power) - power.log2()).abs() <= 2.0 * f64::EPSILON * (1.0 + exponent.abs()), "{exponent}");
        }
    }
}
