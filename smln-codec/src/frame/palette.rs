//! Numbers only the keys that occur, for data whose values leave gaps: rain in hundredths, or padding far below a scan.

use rustc_hash::FxHashMap;
use smln_core::internal::{Parallel, zeros};

use super::keys::Keys;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::Result;
use crate::entries::original::Original;
use crate::entries::values::BLOCK;
use crate::entropy::adaptive::Number;
use crate::entropy::rans::{Decoder, Encoder, EntropyCoder};

/// The most keys of a palette, and the least entries for each.
const MOST_KEYS: usize = 1 << 18;
const LEAST_ENTRIES: usize = 4;
/// The entries are shared among at most so many tasks, since each finds its own keys.
const SHARES: usize = 8;
const LEAST_SHARE: usize = 1 << 18;

pub struct Palette {
    /// In order.
    pub keys: Vec<i64>,
    /// For each entry, the place of its key.
    pub places: Vec<u32>,
}

/// Whether a sample suggests that the keys leave gaps.
pub fn may_help(original: &Original<'_>, keys: &Keys) -> bool {
    let bytes = original.sample();
    let size = original.dtype.size();
    let mut sample = vec![0; bytes.len() / size];
    for (sample, bytes) in sample.chunks_mut(BLOCK).zip(bytes.chunks(BLOCK * size)) {
        keys.load(bytes, sample);
    }
    sample.sort_unstable();
    let runs: Vec<&[i64]> = sample.chunk_by(|a, b| a == b).collect();
    let pairs = || runs.windows(2).map(|pair| (pair[1][0].abs_diff(pair[0][0]), pair[0].len().max(pair[1].len())));
    // Where every key occurs, a key is found next to another at least as often as it is found twice.
    let repeated = runs.iter().filter(|run| run.len() > 1).count();
    let adjacent = pairs().filter(|&(gap, _)| gap == 1).count();
    let range = pairs().map(|(gap, _)| gap).sum::<u64>();
    let has_far_key = pairs().any(|(gap, count)| gap > 1 && gap > range / 8 && count > sample.len() / 256);
    has_far_key || (repeated > 2 && 5 * adjacent < 4 * (repeated - 1))
}

/// Numbers the keys of the entries from the `first` on as they turn up. It gives the keys, unless they are too many.
fn number(original: &Original<'_>, keys: &Keys, first: usize, numbers: &mut [u32], most: usize) -> Option<Vec<i64>> {
    let mut found = Vec::new();
    let mut known = FxHashMap::default();
    let mut block = [0; BLOCK];
    for (first, numbers) in (first..).step_by(BLOCK).zip(numbers.chunks_mut(BLOCK)) {
        keys.load(original.bytes_at(first..first + numbers.len()), &mut block);
        let kinds = original.mask.kinds.get(first..).unwrap_or_default();
        for (at, (number, &key)) in numbers.iter_mut().zip(&block).enumerate() {
            if kinds.get(at).is_none_or(|&kind| kind == 0) {
                *number = *known.entry(key).or_insert_with(|| {
                    found.push(key);
                    found.len() as u32 - 1
                });
            }
        }
        if found.len() > most {
            return None;
        }
    }
    Some(found)
}

/// Codes the first key, and the gaps after it.
fn code(coder: &mut impl EntropyCoder, keys: &mut [i64]) {
    let mut gaps = Number::<64>::default();
    keys[0] = Number::<64>::default().code(coder, keys[0]);
    for at in 1..keys.len() {
        let least = keys[at - 1].wrapping_add(1);
        keys[at] = least.wrapping_add_unsigned(gaps.code_size(coder, keys[at].wrapping_sub(least) as u64));
    }
}

impl Palette {
    /// Of the entries that the mask leaves, unless they have too many keys or none.
    pub fn of(original: &Original<'_>, keys: &Keys) -> Option<Self> {
        let most = MOST_KEYS.min(original.entries() / LEAST_ENTRIES);
        let share = original.entries().div_ceil(SHARES).max(LEAST_SHARE);
        let mut places = zeros(original.entries());
        let found = places
            .chunks_mut(share)
            .enumerate()
            .map_parallel(|(at, numbers)| number(original, keys, at * share, numbers, most));
        let found: Vec<Vec<i64>> = found.into_iter().collect::<Option<_>>()?;
        let mut keys = found.concat();
        keys.sort_unstable();
        keys.dedup();
        if !(1..=most).contains(&keys.len()) {
            return None;
        }
        places.chunks_mut(share).zip(found).for_each_parallel(|(numbers, found)| {
            let places: Vec<u32> = found.iter().map(|key| keys.partition_point(|other| other < key) as u32).collect();
            for number in numbers {
                *number = places.get(*number as usize).copied().unwrap_or(0);
            }
        });
        Some(Self { keys, places })
    }
}

/// Appends some keys, or none.
pub fn write(keys: &[i64], out: &mut Vec<u8>) {
    out.put_count(keys.len());
    if !keys.is_empty() {
        let mut encoder = Encoder::default();
        code(&mut encoder, &mut keys.to_vec());
        encoder.finish(out);
    }
}

/// For an array of so many entries.
pub fn read(reader: &mut Reader<'_>, entries: usize) -> Result<Vec<i64>> {
    let mut keys = vec![0; reader.count(0..=MOST_KEYS.min(entries))?];
    if !keys.is_empty() {
        let mut decoder = Decoder::new(reader)?;
        code(&mut decoder, &mut keys);
        decoder.finish()?;
    }
    Ok(keys)
}
