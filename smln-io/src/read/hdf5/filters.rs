//! Undoes HDF5's filters, and those of the usual plug-ins.

use std::io;

use hdf5_reader::FilterRegistry;
use hdf5_reader::messages::filter_pipeline::FilterDescription;

use super::file::broken;
use crate::error::bad;
use crate::read::common::blosc::blosc;
use crate::read::common::codecs::{inflate, lz4_block, unshuffle, unshuffle_bits, zstd};

const DEFLATE: u16 = 1;
const SHUFFLE: u16 = 2;
/// Fletcher's checksum, SZIP, n-bit and scale-offset, which `hdf5-reader` undoes.
const OTHER_STANDARD: std::ops::RangeInclusive<u16> = 3..=6;
const LZF: u16 = 32_000;
const BLOSC: u16 = 32_001;
const LZ4: u16 = 32_004;
const BITSHUFFLE: u16 = 32_008;
const ZSTANDARD: u16 = 32_015;
const NOT_READ: [(u16, &str); 7] = [
    (305, "LZO"),
    (307, "bzip2"),
    (32_013, "ZFP"),
    (32_017, "SZ"),
    (32_024, "SZ3"),
    (32_026, "Blosc2"),
    (32_028, "SPERR"),
];

fn corrupt(filter: &str) -> io::Error {
    bad(format!("a chunk is corrupt: its {filter} filter cannot be undone"))
}

/// The plug-ins for LZ4 and bitshuffle write the total size and a block's, and then each block after its own size.
struct Blocks<'a> {
    rest: &'a [u8],
    total: usize,
    block: usize,
}

impl<'a> Blocks<'a> {
    fn new(encoded: &'a [u8], limit: usize) -> Option<Self> {
        let (&total, rest) = encoded.split_first_chunk()?;
        let (&block, rest) = rest.split_first_chunk()?;
        let total = u64::from_be_bytes(total) as usize;
        let block = u32::from_be_bytes(block) as usize;
        (total <= limit && block > 0).then_some(Self { rest, total, block })
    }

    fn next(&mut self) -> Option<&'a [u8]> {
        let (&len, rest) = self.rest.split_first_chunk()?;
        let (block, rest) = rest.split_at_checked(u32::from_be_bytes(len) as usize)?;
        self.rest = rest;
        Some(block)
    }
}

fn lz4(encoded: &[u8], limit: usize) -> Option<Vec<u8>> {
    let mut blocks = Blocks::new(encoded, limit)?;
    let mut decoded = vec![0; blocks.total];
    for target in decoded.chunks_mut(blocks.block) {
        match blocks.next()? {
            uncompressed if uncompressed.len() == target.len() => target.copy_from_slice(uncompressed),
            block => lz4_block(block, target).ok()?,
        }
    }
    Some(decoded)
}

fn bitshuffle(encoded: &[u8], settings: &[u32], limit: usize) -> Option<Vec<u8>> {
    const WITH_LZ4: usize = 2;
    const WITH_ZSTANDARD: usize = 3;
    let [size, block_values, compressor] = [2, 3, 4].map(|at| settings.get(at).map_or(0, |&setting| setting as usize));
    let usual_block = size * (8192_usize.checked_div(size)? / 8 * 8).max(128);
    let mut blocks = match compressor {
        0 => {
            let block = if block_values == 0 { usual_block } else { block_values * size };
            Blocks { rest: encoded, total: encoded.len(), block }
        }
        _ => Blocks::new(encoded, limit)?,
    };
    let mut decoded = vec![0; blocks.total];
    // The values after the last whole eight are stored as they are.
    let (shuffled, tail) = decoded.split_at_mut(blocks.total / (8 * size) * 8 * size);
    for target in shuffled.chunks_mut(blocks.block) {
        match compressor {
            0 => target.copy_from_slice(blocks.rest.split_off(..target.len())?),
            WITH_LZ4 => lz4_block(blocks.next()?, target).ok()?,
            WITH_ZSTANDARD => {
                let block = zstd(blocks.next()?, target.len()).ok()?;
                target.copy_from_slice(block.get(..target.len())?);
            }
            _ => return None,
        }
        unshuffle_bits(target, size);
    }
    tail.copy_from_slice(blocks.rest.get(..tail.len())?);
    Some(decoded)
}

/// Undoes one filter, to at most `limit` bytes, for values of `size` bytes.
pub fn undo(filter: &FilterDescription, encoded: &[u8], size: usize, limit: usize) -> io::Result<Vec<u8>> {
    match filter.id {
        DEFLATE => inflate(encoded, limit),
        SHUFFLE => Ok(unshuffle(encoded, filter.client_data.first().map_or(size, |&size| size as usize))),
        id if OTHER_STANDARD.contains(&id) => {
            FilterRegistry::new().apply_with_limit(filter, encoded, size, Some(limit)).map_err(broken)
        }
        LZF => lzf::decompress(encoded, limit).map_err(|_| corrupt("LZF")),
        BLOSC => blosc(encoded, limit),
        LZ4 => lz4(encoded, limit).ok_or_else(|| corrupt("LZ4")),
        BITSHUFFLE => bitshuffle(encoded, &filter.client_data, limit).ok_or_else(|| corrupt("bitshuffle")),
        ZSTANDARD => zstd(encoded, limit),
        id => {
            let known = NOT_READ.iter().find(|(number, _)| *number == id).map(|(_, name)| *name);
            let name = known.or(filter.name.as_deref()).unwrap_or("with no name");
            Err(bad(format!(
                "it is compressed by the filter {name} (number {id}), which is not read; save it again with deflate, \
                 as `h5repack -f GZIP=1` and `nccopy -d1` do"
            )))
        }
    }
}
