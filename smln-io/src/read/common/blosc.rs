//! The chunks of Blosc 1: blocks that are shuffled, and then compressed whole or a plane of bytes at a time.
//!
//! Blosc's own library needs a C++ compiler. Its Rust port, `blusc`, garbles some bit-shuffled blocks.

use std::io;

use super::codecs::{inflate, lz4_block, unshuffle_bits, unshuffle_into, zstd};
use crate::error::bad;

const HEADER: usize = 16;
const SHUFFLED: u8 = 0x01;
const COPIED: u8 = 0x02;
const BIT_SHUFFLED: u8 = 0x04;
const NOT_SPLIT: u8 = 0x10;
/// A block is split into planes only for values up to this size, and from this many of them on.
const LARGEST_SPLIT_SIZE: usize = 16;
const FEWEST_SPLIT_VALUES: usize = 128;

/// Fills `decoded` from Blosc's own compressor: runs of literal bytes, and copies of earlier output.
fn blosclz(mut encoded: &[u8], decoded: &mut [u8]) -> Option<()> {
    const FAR: usize = 0x1fff;
    let mut control = usize::from(*encoded.split_off_first()? & 31);
    let mut end = 0;
    loop {
        let mut next = || encoded.split_off_first().map(|&byte| usize::from(byte));
        if control < 32 {
            decoded.get_mut(end..=end + control)?.copy_from_slice(encoded.split_off(..=control)?);
            end += control + 1;
        } else {
            let mut len = (control >> 5) + 2;
            let mut is_longer = control >> 5 == 7;
            while is_longer {
                let more = next()?;
                len += more;
                is_longer = more == 255;
            }
            let near = (control & 31) << 8 | next()?;
            let distance = 1 + if near == FAR { FAR + (next()? << 8 | next()?) } else { near };
            let from = end.checked_sub(distance)?;
            let stop = Some(end + len).filter(|&stop| stop <= decoded.len())?;
            // A copy may overlap its own output, which then repeats.
            while end < stop {
                let count = (end - from).min(stop - end);
                decoded.copy_within(from..from + count, end);
                end += count;
            }
        }
        let Some(&byte) = encoded.split_off_first() else { return (end == decoded.len()).then_some(()) };
        control = byte.into();
    }
}

fn decompress(compressor: u8, encoded: &[u8], decoded: &mut [u8]) -> Option<()> {
    let whole = match compressor {
        _ if encoded.len() == decoded.len() => {
            decoded.copy_from_slice(encoded);
            return Some(());
        }
        0 => return blosclz(encoded, decoded),
        1 => return lz4_block(encoded, decoded).ok(),
        2 => return (snap::raw::Decoder::new().decompress(encoded, decoded).ok()? == decoded.len()).then_some(()),
        3 => inflate(encoded, decoded.len() + 1).ok()?,
        4 => zstd(encoded, decoded.len()).ok()?,
        _ => return None,
    };
    (whole.len() == decoded.len()).then(|| decoded.copy_from_slice(&whole))
}

fn number_at(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize)
}

fn decode(encoded: &[u8], limit: usize) -> Option<Vec<u8>> {
    let &[0..=2, _, flags, value_size @ 1..=255, ..] = encoded.first_chunk::<HEADER>()? else { return None };
    let size = usize::from(value_size);
    let total = number_at(encoded, 4).filter(|&total| total <= limit)?;
    let block_len = number_at(encoded, 8).filter(|&len| len > 0)?;
    let encoded = encoded.get(..number_at(encoded, 12)?)?;
    if flags & COPIED != 0 {
        return Some(encoded.get(HEADER..HEADER + total)?.to_vec());
    }
    let is_shuffled = flags & SHUFFLED != 0 && size > 1;
    let is_split = flags & NOT_SPLIT == 0 && size <= LARGEST_SPLIT_SIZE && block_len / size >= FEWEST_SPLIT_VALUES;
    let mut decoded = vec![0; total];
    let mut shuffled = vec![0; if is_shuffled { block_len.min(total) } else { 0 }];
    for (number, block) in decoded.chunks_mut(block_len).enumerate() {
        let len = block.len();
        let mut at = number_at(encoded, HEADER + 4 * number)?;
        let planes = if is_shuffled { &mut shuffled[..len] } else { &mut *block };
        for plane in planes.chunks_mut(if is_split && len == block_len { len / size } else { len }) {
            let stored = encoded.get(at + 4..)?.get(..number_at(encoded, at)?)?;
            decompress(flags >> 5, stored, plane)?;
            at += 4 + stored.len();
        }
        if is_shuffled {
            unshuffle_into(&shuffled[..len], size, block);
        } else if flags & BIT_SHUFFLED != 0 {
            unshuffle_bits(block, size);
        }
    }
    Some(decoded)
}

/// Decodes to at most `limit` bytes.
pub fn blosc(encoded: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    decode(encoded, limit).ok_or_else(|| bad("a Blosc chunk is corrupt"))
}
