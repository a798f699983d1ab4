//! Compressors and shuffles that HDF5 and Zarr share, in pure Rust.

use std::io;

use crate::error::bad;

pub fn zstd(encoded: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    zrip_decode::decompress_with_limit(encoded, limit)
        .map_err(|error| bad(format!("a Zstandard chunk is corrupt: {error}")))
}

/// Fills `decoded` from one block of LZ4.
pub fn lz4_block(encoded: &[u8], decoded: &mut [u8]) -> io::Result<()> {
    match lz4_flex::block::decompress_into(encoded, decoded) {
        Ok(len) if len == decoded.len() => Ok(()),
        _ => Err(bad("an LZ4 chunk is corrupt")),
    }
}

/// Undoes the shuffle that puts the first bytes of all values first. Bytes after the last value were left alone.
pub fn unshuffle(shuffled: &[u8], size: usize) -> Vec<u8> {
    let mut bytes = shuffled.to_vec();
    let count = shuffled.len() / size.max(1);
    if size > 1 && count > 1 {
        let planes = shuffled.chunks_exact(count).take(size);
        for (byte, plane) in planes.enumerate() {
            bytes.chunks_exact_mut(size).zip(plane).for_each(|(value, &part)| value[byte] = part);
        }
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
            bits.to_le_bytes()
                .into_iter()
                .enumerate()
                .for_each(|(value, bits)| block[(8 * group + value) * size + byte] = bits);
        }
    }
}

pub fn blosc(encoded: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    const COPIED: u8 = 2;
    const BIT_SHUFFLED: u8 = 4;
    let corrupt = || bad("a Blosc chunk is corrupt");
    // The version, the flags and the size of a value; then the sizes of the data, of a block and of the chunk.
    let header @ &[version, _, flags, value_size, ..] = encoded.first_chunk::<16>().ok_or_else(corrupt)?;
    let [_, size, block, own] = std::array::from_fn(|at| u32::from_le_bytes(header.as_chunks::<4>().0[at]) as usize);
    if version > 2
        || value_size == 0
        || size > limit
        || !(1..=limit.max(1 << 24)).contains(&block)
        || own > encoded.len()
    {
        return Err(corrupt());
    }
    // blusc undoes every bit shuffle as Blosc 2 does, which garbles some of Blosc 1's blocks.
    let (mut plain, mut decoded) = (encoded.to_vec(), vec![0; size]);
    plain[2] &= !BIT_SHUFFLED;
    if blusc::blosc1_decompress(&plain, &mut decoded) as i64 != size as i64 {
        return Err(corrupt());
    }
    if flags & (BIT_SHUFFLED | COPIED) == BIT_SHUFFLED {
        decoded.chunks_mut(block).for_each(|block| unshuffle_bits(block, value_size.into()));
    }
    Ok(decoded)
}
