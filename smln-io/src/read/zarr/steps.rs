//! The steps of decoding a chunk that are done here and not by zarrs.
//!
//! zarrs's Blosc and Zstandard need a C++ compiler, it lacks several of numcodecs's filters, and it is
//! built without optimisation, so no loop over values is left to it.

use std::io;

use serde_json::Value;
use smln_core::internal::Grid;
use smln_stream::internal::encode_as;
use smln_stream::{Dtype, Encoding, Precision};

use crate::error::bad;
use crate::read::common::blosc::blosc;
use crate::read::common::codecs::{lz4_block, unshuffle, zstd};
use crate::read::common::values::{reverse_axes, swap_bytes};
use crate::read::numpy::npy::parse_type;

/// A change of type, from the one that is stored.
#[derive(Debug, Clone)]
pub struct Cast {
    pub stored: Encoding,
    decoded: Encoding,
}

#[derive(Debug, Clone)]
pub enum Step {
    Blosc,
    Zstd,
    Lz4,
    Unshuffle(usize),
    /// Each value is the sum of those stored up to it.
    Delta(Cast),
    /// A value is `stored / scale + offset`.
    Scale {
        cast: Cast,
        scale: f64,
        offset: f64,
    },
    /// Reverses the bytes of each value of this size.
    Swap(usize),
    /// From Fortran order, for a chunk of this shape and values of this size.
    Transpose(Vec<usize>, usize),
}

impl Step {
    /// The step for a codec's name and settings, if it is one of ours.
    pub fn new(name: &str, settings: &Value) -> Option<Self> {
        let encoding = |key: &str| parse_type(settings[key].as_str()?).ok();
        let cast = |stored: &str, decoded: &str| {
            Some(Cast { stored: encoding(stored).or_else(|| encoding(decoded))?, decoded: encoding(decoded)? })
        };
        let size = |key: &str| settings[key].as_u64().map(|size| size as usize);
        Some(match name.trim_start_matches("numcodecs.") {
            "blosc" => Self::Blosc,
            "zstd" => Self::Zstd,
            "lz4" => Self::Lz4,
            "shuffle" => Self::Unshuffle(size("elementsize").unwrap_or(4)),
            "delta" => Self::Delta(cast("astype", "dtype")?),
            "quantize" => Self::Scale { cast: cast("astype", "dtype")?, scale: 1.0, offset: 0.0 },
            "astype" => Self::Scale { cast: cast("encode_dtype", "decode_dtype")?, scale: 1.0, offset: 0.0 },
            "fixedscaleoffset" => Self::Scale {
                cast: cast("astype", "dtype")?,
                scale: settings["scale"].as_f64()?,
                offset: settings["offset"].as_f64()?,
            },
            "swap" => Self::Swap(size("size")?),
            "fortran" => Self::Transpose(serde_json::from_value(settings["shape"].clone()).ok()?, size("size")?),
            _ => return None,
        })
    }

    pub fn cast(&self) -> Option<&Cast> {
        match self {
            Self::Delta(cast) | Self::Scale { cast, .. } => Some(cast),
            _ => None,
        }
    }

    /// The bytes that it stores for so many decoded ones, unless it compresses.
    pub fn stored_len(&self, decoded: u64) -> Option<u64> {
        match (self, self.cast()) {
            (Self::Blosc | Self::Zstd | Self::Lz4, _) => None,
            (_, Some(cast)) => Some(decoded / cast.decoded.dtype.size() as u64 * cast.stored.dtype.size() as u64),
            (_, None) => Some(decoded),
        }
    }

    /// Decodes to at most `limit` bytes.
    pub fn decode(&self, stored: &[u8], limit: usize) -> io::Result<Vec<u8>> {
        let wrong_size = || bad("a chunk is not of the size that its shape needs");
        if self.stored_len(limit as u64).is_some_and(|most| stored.len() as u64 > most) {
            return Err(wrong_size());
        }
        match self {
            Self::Blosc => blosc(stored, limit),
            Self::Zstd => zstd(stored, limit),
            Self::Lz4 => {
                let (&len, block) = stored.split_first_chunk().ok_or_else(wrong_size)?;
                let len = Some(u32::from_le_bytes(len) as usize).filter(|&len| len <= limit);
                let mut decoded = vec![0; len.ok_or_else(wrong_size)?];
                lz4_block(block, &mut decoded).map(|()| decoded)
            }
            Self::Unshuffle(size) => Ok(unshuffle(stored, *size)),
            Self::Delta(cast) if !cast.stored.dtype.is_float() && !cast.decoded.dtype.is_float() => {
                Ok(cast.sum_integers(stored))
            }
            Self::Delta(cast) => Ok(cast.sum_floats(stored)),
            Self::Scale { cast, scale, offset } => Ok(cast.scale(stored, *scale, *offset)),
            Self::Swap(size) => {
                let mut swapped = stored.to_vec();
                swap_bytes(&mut swapped, *size);
                Ok(swapped)
            }
            Self::Transpose(shape, size) if shape.volume().saturating_mul(*size) == stored.len() => {
                let mut turned = vec![0; stored.len()];
                reverse_axes(stored, &shape.iter().rev().copied().collect::<Vec<_>>(), *size, &mut turned);
                Ok(turned)
            }
            Self::Transpose(..) => Err(wrong_size()),
        }
    }
}

/// The nearest value of a float type. NumPy rounds so after every operation.
fn rounded(value: f64, dtype: Dtype) -> f64 {
    match dtype {
        Dtype::Float16 => half::f16::from_f64(value).into(),
        Dtype::Float32 => (value as f32).into(),
        _ => value,
    }
}

impl Cast {
    /// Changes each value in turn, and casts it as NumPy does, towards zero for integers.
    fn map(&self, stored: &[u8], change: &mut dyn FnMut(&mut [f64])) -> Vec<u8> {
        const VALUES_AT_ONCE: usize = 1 << 12;
        let size = self.stored.dtype.size();
        let mut decoded = Vec::with_capacity(stored.len() / size * self.decoded.dtype.size());
        for part in stored[..stored.len() / size * size].chunks(VALUES_AT_ONCE * size) {
            let mut values = vec![0.0; part.len() / size];
            self.stored.decode(part, &mut values);
            change(&mut values);
            if !self.decoded.dtype.is_float() {
                for value in &mut values {
                    *value = value.trunc();
                }
            }
            encode_as(self.decoded.dtype, &values, &mut decoded);
        }
        self.in_byte_order(decoded)
    }

    fn in_byte_order(&self, mut little_endian: Vec<u8>) -> Vec<u8> {
        if self.decoded.big_endian {
            swap_bytes(&mut little_endian, self.decoded.dtype.size());
        }
        little_endian
    }

    fn scale(&self, stored: &[u8], scale: f64, offset: f64) -> Vec<u8> {
        // Integers are divided in f64, and floats in their own type.
        let working = self.stored.dtype;
        let scale = rounded(scale, working);
        let offset = rounded(offset, working);
        self.map(stored, &mut |values| {
            for value in values.iter_mut() {
                *value = rounded(rounded(*value / scale, working) + offset, working);
            }
        })
    }

    fn sum_floats(&self, stored: &[u8]) -> Vec<u8> {
        let is_wider = self.stored.precision() == Precision::F64 || !self.decoded.dtype.is_float();
        let working = if is_wider { Dtype::Float64 } else { self.decoded.dtype };
        let mut sum = 0.0;
        self.map(stored, &mut |values| {
            for value in values {
                sum = rounded(sum + *value, working);
                *value = sum;
            }
        })
    }

    /// Sums that wrap round, as the differences did.
    fn sum_integers(&self, stored: &[u8]) -> Vec<u8> {
        let size = self.stored.dtype.size();
        let decoded_size = self.decoded.dtype.size();
        let unused_bits = if self.stored.dtype.code().starts_with('i') { 64 - 8 * size } else { 0 };
        let mut decoded = Vec::with_capacity(stored.len() / size * decoded_size);
        let mut sum = 0_i64;
        for bytes in stored.chunks_exact(size) {
            let append = |number: i64, &byte: &u8| number << 8 | i64::from(byte);
            let bits =
                if self.stored.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) };
            sum = sum.wrapping_add(bits << unused_bits >> unused_bits);
            decoded.extend_from_slice(&sum.to_le_bytes()[..decoded_size]);
        }
        self.in_byte_order(decoded)
    }
}
