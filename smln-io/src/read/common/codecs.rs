//! Compressors and shuffles that HDF5 and Zarr share, in pure Rust.

use std::io;

use flate2::{Decompress, FlushDecompress, Status};

use crate::error::bad;

pub fn zstd(encoded: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    zrip_decode::decompress_with_limit(encoded, limit)
        .map_err(|error| bad(format!("a Zstandard chunk is corrupt: {error}")))
}

/// From zlib's format, to at most `limit` bytes.
pub fn inflate(encoded: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    let mut decoded = Vec::with_capacity(limit);
    match Decompress::new(true).decompress_vec(encoded, &mut decoded, FlushDecompress::Finish) {
        Ok(Status::StreamEnd) => Ok(decoded),
        _ => Err(bad("a deflated chunk is corrupt")),
    }
}

/// Fills `decoded` from one block of LZ4.
pub fn lz4_block(encoded: &[u8], decoded: &mut [u8]) -> io::Result<()> {
    match lz4_flex::block::decompress_into(encoded, decoded) {
        Ok(len) if len == decoded.len() => Ok(()),
        _ => Err(bad("an LZ4 chunk is corrupt")),
    }
}

/// Undoes the shuffle that puts the first bytes of all values first. Bytes after the last value were left alone.
pub fn unshuffle_into(shuffled: &[u8], size: usize, bytes: &mut [u8]) {
    fn of_size<const N: usize>(shuffled: &[u8], values: &mut [[u8; N]]) {
        let planes: [&[u8]; N] = std::array::from_fn(|byte| &shuffled[byte * values.len()..][..values.len()]);
        for (at, value) in values.iter_mut().enumerate() {
            *value = std::array::from_fn(|byte| planes[byte][at]);
        }
    }
    let count = shuffled.len().checked_div(size).unwrap_or(0);
    match size {
        2 => of_size::<2>(shuffled, bytes.as_chunks_mut().0),
        4 => of_size::<4>(shuffled, bytes.as_chunks_mut().0),
        8 => of_size::<8>(shuffled, bytes.as_chunks_mut().0),
        _ => {
            for at in 0..count * size {
                bytes[at] = shuffled[at % size * count + at / size];
            }
        }
    }
    bytes[count * size..].copy_from_slice(&shuffled[count * size..]);
}

pub fn unshuffle(shuffled: &[u8], size: usize) -> Vec<u8> {
    let mut bytes = vec![0; shuffled.len()];
    if size > 1 {
        unshuffle_into(shuffled, size, &mut bytes)
    } else {
        bytes.copy_from_slice(shuffled)
    }
    bytes
}

/// Undoes the bit shuffle of one block. A block whose values are no multiple of 8 was not shuffled.
pub fn unshuffle_bits(block: &mut [u8], size: usize) {
    let count = block.len() / size;
    if count == 0 || !count.is_multiple_of(8) {
        return;
    }
    let planes = block[..count * size].to_vec();
    for (byte, planes) in planes.chunks(count).enumerate() {
        for group in 0..count / 8 {
            // Eight values' bits, a plane in each byte, transposed as an 8×8 matrix of bits.
            let mut bits = u64::from_le_bytes(std::array::from_fn(|bit| planes[bit * count / 8 + group]));
            for (shift, mask) in [(7, 0x00aa_00aa_00aa_00aa), (14, 0x0000_cccc_0000_cccc), (28, 0x0000_0000_f0f0_f0f0)]
            {
                let swapped = (bits ^ bits >> shift) & mask;
                bits ^= swapped ^ swapped << shift;
            }
            for (value, bits) in bits.to_le_bytes().into_iter().enumerate() {
                block[(8 * group + value) * size + byte] = bits;
            }
        }
    }
}
