//! Between the bytes of any type and a precision that holds it, a block at a time.

use half::f16;
use smln_core::internal::Dtype;

use crate::base::work::{Work, vectorised};

/// The entries that pass through the first-level cache together.
pub const BLOCK: usize = 1024;
/// Whole numbers past this are stored without loss.
pub const LARGEST_INTEGER: f64 = (1_u64 << 50) as f64;

#[inline(always)]
fn load_as<const N: usize, V: Work>(bytes: &[u8], values: &mut [V], read: impl Fn([u8; N]) -> f64) {
    for (value, &stored) in values.iter_mut().zip(bytes.as_chunks().0) {
        *value = V::of(read(stored));
    }
}

#[inline(never)]
pub fn load<V: Work>(dtype: Dtype, bytes: &[u8], values: &mut [V]) {
    vectorised!(match dtype {
        Dtype::Int8 => load_as(bytes, values, |stored| i8::from_le_bytes(stored).into()),
        Dtype::Uint16 => load_as(bytes, values, |stored| u16::from_le_bytes(stored).into()),
        Dtype::Int16 => load_as(bytes, values, |stored| i16::from_le_bytes(stored).into()),
        Dtype::Uint32 => load_as(bytes, values, |stored| u32::from_le_bytes(stored).into()),
        Dtype::Int32 => load_as(bytes, values, |stored| i32::from_le_bytes(stored).into()),
        Dtype::Uint64 => load_as(bytes, values, |stored| u64::from_le_bytes(stored) as f64),
        Dtype::Int64 => load_as(bytes, values, |stored| i64::from_le_bytes(stored) as f64),
        Dtype::Float16 => load_as(bytes, values, |stored| f16::from_le_bytes(stored).into()),
        Dtype::Float32 => load_as(bytes, values, |stored| f32::from_le_bytes(stored).into()),
        Dtype::Float64 => load_as(bytes, values, f64::from_le_bytes),
        _ => load_as(bytes, values, |[byte]| byte.into()),
    });
}

pub fn load_all(dtype: Dtype, bytes: &[u8]) -> Vec<f64> {
    let mut values = vec![0.0; bytes.len() / dtype.size()];
    load(dtype, bytes, &mut values);
    values
}

/// Of a value that the type holds.
pub fn bytes_of(dtype: Dtype, value: f64) -> Vec<u8> {
    let mut bytes = vec![0; dtype.size()];
    store(dtype, &[value], &mut bytes);
    bytes
}

#[inline(always)]
fn store_as<const N: usize, V: Work>(values: &[V], bytes: &mut [u8], write: impl Fn(V) -> [u8; N]) {
    for (stored, &value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
        *stored = write(value);
    }
}

/// Stores values that the type holds.
#[inline(never)]
pub fn store<V: Work>(dtype: Dtype, values: &[V], bytes: &mut [u8]) {
    vectorised!(match (dtype, dtype.size()) {
        (Dtype::Float16, _) => store_as(values, bytes, |value| f16::from_f32(value.single()).to_le_bytes()),
        (Dtype::Float32, _) => store_as(values, bytes, |value| value.single().to_le_bytes()),
        (Dtype::Float64, _) => store_as(values, bytes, |value| value.double().to_le_bytes()),
        (_, 1) => store_as(values, bytes, |value| [value.small_integer() as u8]),
        (_, 2) => store_as(values, bytes, |value| (value.small_integer() as u16).to_le_bytes()),
        (_, 4) => store_as(values, bytes, |value| (value.small_integer() as u32).to_le_bytes()),
        _ => store_as(values, bytes, |value| value.small_integer().to_le_bytes()),
    });
}

/// Rounds to the nearest values of the type, ties to even. Half precision is reached through single.
#[inline(always)]
pub fn round<V: Work>(dtype: Dtype, values: &mut [V]) {
    match dtype {
        Dtype::Float64 => {}
        Dtype::Float32 => {
            for value in values.iter_mut() {
                *value = V::of(value.single().into());
            }
        }
        Dtype::Float16 => {
            for value in values.iter_mut() {
                *value = V::of(f16::from_f32(value.single()).into());
            }
        }
        _ => {
            for value in values.iter_mut() {
                *value = value.nearest_whole();
            }
        }
    }
}

/// The next value of the type above one that it holds.
pub fn next_above(dtype: Dtype, value: f64) -> f64 {
    match dtype {
        Dtype::Float64 => value.next_up(),
        Dtype::Float32 => (value as f32).next_up().into(),
        Dtype::Float16 if value < 0.0 => f16::from_bits(f16::from_f64(value).to_bits() - 1).into(),
        Dtype::Float16 => f16::from_bits(f16::from_f64(value.abs()).to_bits() + 1).into(),
        _ => value + 1.0,
    }
}

/// About the distance between the type's values of this size.
pub fn spacing(dtype: Dtype, size: f64) -> f64 {
    match dtype {
        Dtype::Float64 => f64::EPSILON * size,
        Dtype::Float32 => f64::from(f32::EPSILON) * size.max(f32::MIN_POSITIVE.into()),
        Dtype::Float16 => f64::from(f16::EPSILON) * size.max(f16::MIN_POSITIVE.into()),
        _ => 1.0,
    }
}
