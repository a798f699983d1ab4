//! Sparse entries with their repeats summed, which a norm needs, in bounded memory.

use xxhash_rust::xxh3::xxh3_64;

use crate::error::Result;
use crate::input::source::{BATCH_ENTRIES, SparseSource, VisitEntries};

/// Visits each index once. A list that takes more than `memory` bytes is read several times, each
/// for the indices of one hash class.
pub fn read_distinct(source: &mut dyn SparseSource, memory: u64, visit: &mut VisitEntries<'_>) -> Result<()> {
    if source.is_distinct() {
        return source.read(visit);
    }
    let axes = source.info().shape.lens().len();
    // Twice the entries' own size, for the lists' spare room and the sorted order.
    let classes = (source.entries() as u64 * 16 * (axes as u64 + 2)).div_ceil(memory.max(1 << 20)).max(1);
    for class in 0..classes {
        let mut indices = Vec::new();
        let mut values = Vec::new();
        source.read(&mut |batch, batch_values| {
            for (index, &value) in batch.chunks(axes).zip(batch_values) {
                if xxh3_64(bytemuck::cast_slice(index)) % classes == class {
                    indices.extend_from_slice(index);
                    values.push(value);
                }
            }
            Ok(())
        })?;
        let index = |entry: usize| &indices[entry * axes..][..axes];
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_unstable_by_key(|&entry| index(entry));
        let mut repeats = order.chunk_by(|&a, &b| index(a) == index(b)).peekable();
        while repeats.peek().is_some() {
            let mut batch = Vec::new();
            let mut sums = Vec::new();
            for entries in repeats.by_ref().take(BATCH_ENTRIES) {
                batch.extend_from_slice(index(entries[0]));
                sums.push(entries.iter().map(|&entry| values[entry]).sum());
            }
            visit(&batch, &sums)?;
        }
    }
    Ok(())
}
