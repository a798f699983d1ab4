//! The types that data is stored in, and their conversion.

use serde::{Deserialize, Serialize};
use smln_core::Real;
use smln_core::internal::{Convert, Parallel};

use super::precision::Precision;

/// The values that one task of a parallel loop takes.
pub const CHUNK: usize = 1 << 16;

/// The type of a source's values, by NumPy's names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are NumPy's")]
pub enum Dtype {
    Bool,
    Uint8,
    Int8,
    Uint16,
    Int16,
    Uint32,
    Int32,
    Uint64,
    Int64,
    Float16,
    Float32,
    Float64,
}

/// Each type with its name and NumPy's code.
const NAMES: [(Dtype, &str, &str); 12] = [
    (Dtype::Bool, "bool", "b1"),
    (Dtype::Uint8, "uint8", "u1"),
    (Dtype::Int8, "int8", "i1"),
    (Dtype::Uint16, "uint16", "u2"),
    (Dtype::Int16, "int16", "i2"),
    (Dtype::Uint32, "uint32", "u4"),
    (Dtype::Int32, "int32", "i4"),
    (Dtype::Uint64, "uint64", "u8"),
    (Dtype::Int64, "int64", "i8"),
    (Dtype::Float16, "float16", "f2"),
    (Dtype::Float32, "float32", "f4"),
    (Dtype::Float64, "float64", "f8"),
];

impl Dtype {
    /// NumPy's code without a byte order, such as `f4`.
    pub fn code(self) -> &'static str {
        NAMES[self as usize].2
    }

    /// The bytes in one value.
    pub fn size(self) -> usize {
        usize::from(self.code().as_bytes()[1] - b'0')
    }

    /// Whether it is one of the three float types.
    #[doc(hidden)]
    pub fn is_float(self) -> bool {
        matches!(self, Self::Float16 | Self::Float32 | Self::Float64)
    }

    /// f32 if it holds every value exactly, else f64.
    pub fn precision(self) -> Precision {
        if self.size() <= 2 || self == Self::Float32 { Precision::F32 } else { Precision::F64 }
    }
}

impl From<Precision> for Dtype {
    fn from(precision: Precision) -> Self {
        if precision == Precision::F32 { Self::Float32 } else { Self::Float64 }
    }
}

impl std::fmt::Display for Dtype {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(NAMES[*self as usize].1)
    }
}

impl std::str::FromStr for Dtype {
    type Err = smln_core::Error;

    /// Takes NumPy's name or code: `float32` or `f4`. So `u8` has eight bytes, as in NumPy.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = match text {
            "f32" | "single" => "f4",
            "f64" | "double" => "f8",
            other => other,
        };
        let known = NAMES.iter().find(|(_, name, code)| text == *name || text == *code);
        known.map(|entry| entry.0).ok_or_else(|| {
            let codes: Vec<_> = NAMES.iter().map(|entry| entry.2).collect();
            smln_core::Error::Invalid(format!("unknown type {text:?}; choose from {}", codes.join(", ")))
        })
    }
}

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
                return pairs.for_each(|(value, &stored)| *value = T::nearest(read(stored)));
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
        }
    }
}

impl Dtype {
    /// Appends values in little-endian order. Integers are rounded and clamped, and NaN becomes 0.
    #[doc(hidden)]
    #[inline(never)]
    pub fn encode<T: Real>(self, values: &[T], bytes: &mut Vec<u8>) {
        fn append<const N: usize, T: Real>(values: &[T], bytes: &mut Vec<u8>, write: impl Fn(f64) -> [u8; N] + Sync) {
            let start = bytes.len();
            bytes.resize(start + values.len() * N, 0);
            let chunks = bytes[start..].as_chunks_mut::<N>().0.chunks_mut(CHUNK).zip(values.chunks(CHUNK));
            chunks.for_each_parallel(|(stored, values)| {
                stored.iter_mut().zip(values).for_each(|(stored, &value)| *stored = write(value.as_f64()));
            });
        }
        // A cast clamps, and cuts towards zero.
        let round = |value: f64| value + 0.499_999_999_999_999_94_f64.copysign(value);
        match self {
            Self::Bool => append(values, bytes, |value| [u8::from(value >= 0.5)]),
            Self::Uint8 => append(values, bytes, |value| [round(value) as u8]),
            Self::Int8 => append(values, bytes, |value| (round(value) as i8).to_le_bytes()),
            Self::Uint16 => append(values, bytes, |value| (round(value) as u16).to_le_bytes()),
            Self::Int16 => append(values, bytes, |value| (round(value) as i16).to_le_bytes()),
            Self::Uint32 => append(values, bytes, |value| (round(value) as u32).to_le_bytes()),
            Self::Int32 => append(values, bytes, |value| (round(value) as i32).to_le_bytes()),
            Self::Uint64 => append(values, bytes, |value| (round(value) as u64).to_le_bytes()),
            Self::Int64 => append(values, bytes, |value| (round(value) as i64).to_le_bytes()),
            Self::Float16 => append(values, bytes, |value| half::f16::from_f64(value).to_le_bytes()),
            Self::Float32 => append(values, bytes, |value| (value as f32).to_le_bytes()),
            Self::Float64 => append(values, bytes, f64::to_le_bytes),
        }
    }
}
