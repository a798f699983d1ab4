//! Chunk codecs that HDF5 and Zarr share, in pure Rust.

use std::io::{self, Read};

use crate::error::bad;

/// The most that one decoded chunk may take.
pub const LARGEST_CHUNK: usize = 1 << 31;

/// Checks a chunk's shape before anything is allocated for it.
pub fn check_chunk(shape: &[usize], size: usize) -> io::Result<()> {
    if (1..=LARGEST_CHUNK / size).contains(&smln_core::internal::volume(shape)) {
        return Ok(());
    }
    Err(bad(format!("its chunks have shape {shape:?}; a chunk must hold something, and at most 2 GiB")))
}

pub fn zstd(mut encoded: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    let mut decoded = Vec::new();
    while !encoded.is_empty() {
        let mut frame = ruzstd::decoding::StreamingDecoder::new(&mut encoded).map_err(bad)?;
        (&mut frame).take((limit + 1 - decoded.len()) as u64).read_to_end(&mut decoded)?;
        let stated = frame.decoder.get_checksum_from_data();
        if decoded.len() > limit || stated.is_some_and(|stated| Some(stated) != frame.decoder.get_calculated_checksum())
        {
            return Err(bad("a Zstandard chunk is corrupt"));
        }
    }
    Ok(decoded)
}

pub fn blosc(encoded: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    let corrupt = || bad("a Blosc chunk is corrupt");
    // After four bytes of flags: the sizes of the data, of a block, and of the chunk itself.
    let words = encoded.first_chunk::<16>().ok_or_else(corrupt)?.as_chunks::<4>().0;
    let [_, size, block, own] = std::array::from_fn(|at| u32::from_le_bytes(words[at]) as usize);
    if size > limit || block > limit.max(1 << 24) || own > encoded.len() {
        return Err(corrupt());
    }
    let mut decoded = vec![0; size];
    if blusc::blosc1_decompress(encoded, &mut decoded) as i64 == size as i64 { Ok(decoded) } else { Err(corrupt()) }
}
