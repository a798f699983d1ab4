//! Between stored bytes and numbers.

use serde::{Deserialize, Serialize};
use smln_core::Real;
pub use smln_core::internal::Dtype;
use smln_core::internal::{Convert, Parallel, Precision};

/// The values that one task of a parallel loop takes.
pub const CHUNK: usize = 1 << 16;

/// How stored values become real ones, by the CF conventions of NetCDF.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Packing {
    /// A value is `stored · scale + offset`.
    pub scale: f64,
    /// See `scale`.
    pub offset: f64,
    /// The precision of that arithmetic.
    pub precision: Precision,
    /// Stored values that stand for a missing one.
    pub missing: Vec<f64>,
    /// Stored values outside these bounds are missing.
    pub valid: (f64, f64),
}

impl Packing {
    /// The packing that changes no value of this type.
    pub fn none(dtype: Dtype) -> Self {
        let valid = (f64::NEG_INFINITY, f64::INFINITY);
        Self { scale: 1.0, offset: 0.0, precision: dtype.precision(), missing: Vec::new(), valid }
    }

    fn unpack(&self, stored: f64) -> f64 {
        if stored < self.valid.0 || stored > self.valid.1 || self.missing.contains(&stored) {
            f64::NAN
        } else if self.precision == Precision::F32 {
            (stored as f32 * self.scale as f32 + self.offset as f32).into()
        } else {
            stored * self.scale + self.offset
        }
    }
}

/// How a source's bytes stand for numbers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Encoding {
    /// The stored type.
    pub dtype: Dtype,
    /// Whether the most significant byte comes first.
    pub big_endian: bool,
    /// Scale, offset and fill values, if the format declares any.
    pub packing: Option<Packing>,
}

impl From<Dtype> for Encoding {
    /// In this machine's byte order.
    fn from(dtype: Dtype) -> Self {
        Self::new(dtype, cfg!(target_endian = "big"))
    }
}

impl Encoding {
    /// Plain values.
    pub fn new(dtype: Dtype, big_endian: bool) -> Self {
        Self {
            dtype,
            big_endian: if dtype.size() > 1 { big_endian } else { cfg!(target_endian = "big") },
            packing: None,
        }
    }

    /// The least precision that holds every value exactly.
    pub fn precision(&self) -> Precision {
        self.packing.as_ref().map_or(self.dtype.precision(), |packing| packing.precision)
    }

    fn decode_as<const N: usize, T: Real>(&self, bytes: &[u8], values: &mut [T], read: impl Fn([u8; N]) -> f64 + Sync) {
        let swap = self.big_endian != cfg!(target_endian = "big");
        bytes.as_chunks::<N>().0.chunks(CHUNK).zip(values.chunks_mut(CHUNK)).for_each_parallel(|(stored, values)| {
            let pairs = values.iter_mut().zip(stored);
            if !swap && self.packing.is_none() {
                for (value, &stored) in pairs {
                    *value = T::nearest(read(stored));
                }
                return;
            }
            for (value, &(mut stored)) in pairs {
                if swap {
                    stored.reverse();
                }
                *value = T::nearest(self.packing.as_ref().map_or(read(stored), |packing| packing.unpack(read(stored))));
            }
        });
    }

    /// Converts stored values, with NaN for those that are missing.
    #[doc(hidden)]
    #[inline(never)]
    pub fn decode<T: Real>(&self, bytes: &[u8], values: &mut [T]) {
        assert_eq!(bytes.len(), values.len() * self.dtype.size());
        match self.dtype {
            Dtype::Bool => self.decode_as(bytes, values, |[byte]| (byte != 0).into()),
            Dtype::Uint8 => self.decode_as(bytes, values, |[byte]| byte.into()),
            Dtype::Int8 => self.decode_as(bytes, values, |stored| i8::from_ne_bytes(stored).into()),
            Dtype::Uint16 => self.decode_as(bytes, values, |stored| u16::from_ne_bytes(stored).into()),
            Dtype::Int16 => self.decode_as(bytes, values, |stored| i16::from_ne_bytes(stored).into()),
            Dtype::Uint32 => self.decode_as(bytes, values, |stored| u32::from_ne_bytes(stored).into()),
            Dtype::Int32 => self.decode_as(bytes, values, |stored| i32::from_ne_bytes(stored).into()),
            Dtype::Uint64 => self.decode_as(bytes, values, |stored| u64::from_ne_bytes(stored) as f64),
            Dtype::Int64 => self.decode_as(bytes, values, |stored| i64::from_ne_bytes(stored) as f64),
            Dtype::Float16 => self.decode_as(bytes, values, |stored| half::f16::from_ne_bytes(stored).into()),
            Dtype::Float32 => self.decode_as(bytes, values, |stored| f32::from_ne_bytes(stored).into()),
            Dtype::Float64 => self.decode_as(bytes, values, f64::from_ne_bytes),
            _ => unreachable!("the core crate of this version has no other type"),
        }
    }
}

/// Appends values in little-endian order. Integers are rounded and clamped, and NaN becomes 0.
#[inline(never)]
pub fn encode_as<T: Real>(dtype: Dtype, values: &[T], bytes: &mut Vec<u8>) {
    fn append<const N: usize, T: Real>(values: &[T], bytes: &mut Vec<u8>, write: impl Fn(f64) -> [u8; N] + Sync) {
        let start = bytes.len();
        bytes.resize(start + values.len() * N, 0);
        let chunks = bytes[start..].as_chunks_mut::<N>().0.chunks_mut(CHUNK).zip(values.chunks(CHUNK));
        chunks.for_each_parallel(|(stored, values)| {
            for (stored, &value) in stored.iter_mut().zip(values) {
                *stored = write(value.as_f64());
            }
        });
    }
    // A cast clamps, and cuts towards zero.
    let round = |value: f64| value + 0.499_999_999_999_999_94_f64.copysign(value);
    match dtype {
        Dtype::Bool => append(values, bytes, |value| [u8::from(value >= 0.5)]),
        Dtype::Uint8 => append(values, bytes, |value| [round(value) as u8]),
        Dtype::Int8 => append(values, bytes, |value| (round(value) as i8).to_le_bytes()),
        Dtype::Uint16 => append(values, bytes, |value| (round(value) as u16).to_le_bytes()),
        Dtype::Int16 => append(values, bytes, |value| (round(value) as i16).to_le_bytes()),
        Dtype::Uint32 => append(values, bytes, |value| (round(value) as u32).to_le_bytes()),
        Dtype::Int32 => append(values, bytes, |value| (round(value) as i32).to_le_bytes()),
        Dtype::Uint64 => append(values, bytes, |value| (round(value) as u64).to_le_bytes()),
        Dtype::Int64 => append(values, bytes, |value| (round(value) as i64).to_le_bytes()),
        Dtype::Float16 => append(values, bytes, |value| half::f16::from_f64(value).to_le_bytes()),
        Dtype::Float32 => append(values, bytes, |value| (value as f32).to_le_bytes()),
        Dtype::Float64 => append(values, bytes, f64::to_le_bytes),
        _ => unreachable!("the core crate of this version has no other type"),
    }
}
