//! The most memory that the coder works in.

use smln_core::internal::Dtype;

/// For each entry, beside copies in its own type.
const ENCODING_BYTES: u64 = 56;
const DECODING_BYTES: u64 = 30;

/// The bytes that coding so many entries takes at most, with the values and the coded bytes.
pub fn encoding_bytes(dtype: Dtype, entries: usize) -> u64 {
    (entries as u64).saturating_mul(ENCODING_BYTES + 3 * dtype.size() as u64)
}

/// The bytes that decoding so many entries takes at most, with the values.
pub fn decoding_bytes(dtype: Dtype, entries: usize) -> u64 {
    (entries as u64).saturating_mul(DECODING_BYTES + dtype.size() as u64)
}
