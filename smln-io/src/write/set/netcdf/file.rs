//! Writes the file a block at a time: first every variable's values, and then all that describes them.

use std::io::SeekFrom;
use std::path::Path;

use smln_core::internal::Grid;
use smln_stream::Dtype;

use super::hdf5::fields::{HEAP_ID_BYTES, UNDEFINED};
use super::hdf5::header::Storage;
use super::hdf5::section::{SUPERBLOCK_BYTES, Section, superblock};
use super::headers::describe;
use super::layout::{FileLayout, fill_value};
use crate::error::{At, Result};
use crate::files::atomic::write_file;
use crate::files::target::Target;
use crate::read::meaning::outline::VariableKind;
use crate::write::set::selected::Selected;

/// An unlimited dimension needs chunks. They have about so many bytes, and at most so many.
const USUAL_CHUNK_BYTES: usize = 1 << 22;
const LARGE_CHUNK_BYTES: usize = 1 << 28;
/// A chunk is small below this, and may then grow to the most that HDF5 takes with ease.
const SMALL_CHUNK_BYTES: usize = 1 << 16;
const MOST_CHUNK_BYTES: usize = 1 << 31;

/// A chunk of an array whose last length is the size of a value. Such chunks lie as the array does, and only the last
/// has padding. So within a slice they must divide their axis.
fn chunk_of(lens: &[usize]) -> Vec<usize> {
    let mut chunk: Vec<usize> = lens.iter().map(|&len| len.max(1)).collect();
    for axis in 0..lens.len() - 1 {
        let len = chunk[axis];
        let slice = chunk[axis + 1..].volume();
        let most = (USUAL_CHUNK_BYTES / slice).clamp(1, len);
        let divisor = (1..=most).rev().find(|&count| len.is_multiple_of(count)).unwrap_or(1);
        chunk[axis] = if axis == 0 {
            len.div_ceil(len.div_ceil(most))
        } else if divisor * slice < SMALL_CHUNK_BYTES && len * slice <= MOST_CHUNK_BYTES {
            len
        } else {
            divisor
        };
        if slice <= LARGE_CHUNK_BYTES {
            break;
        }
    }
    chunk
}

/// Writes a variable's values at the target's end.
fn write_values(
    path: &Path,
    target: &mut dyn Target,
    selected: &Selected<'_>,
    layout: &FileLayout<'_>,
    at: usize,
) -> Result<Storage> {
    let given = &selected.outline.variables[at];
    let stored = &layout.variables[at];
    let size = stored.dtype().map_or(if stored.kind == VariableKind::Text { HEAP_ID_BYTES } else { 1 }, Dtype::size);
    let lens = [&stored.shape[..], &[size]].concat();
    let mut address = target.seek(SeekFrom::End(0)).at(path)?;
    match stored.kind {
        _ if lens.volume() == 0 => address = UNDEFINED,
        VariableKind::Numbers(dtype) => {
            selected.with_numbers(given, &mut |part| match part.values.out_of_order(&part.picks) {
                Some(boxes) => part.write_by_runs(path, dtype, boxes, &mut &mut *target),
                None => part.write_in_order(path, dtype, target),
            })?
        }
        VariableKind::Text => {
            let mut heap = Section { start: address, bytes: Vec::new() };
            let ids = heap.heap(&selected.strings(given)?, 1);
            address = heap.end();
            target.write_all(&[heap.bytes, ids].concat()).at(path)?;
        }
        _ => target.write_all(&selected.strings(given)?.concat()).at(path)?,
    }
    if !layout.unlimited(at).contains(&true) {
        return Ok(Storage::Contiguous { address, bytes: lens.volume() as u64 });
    }
    let chunk = chunk_of(&lens);
    let padding = (lens[0].next_multiple_of(chunk[0]) - lens[0]) * lens[1..].volume() / size;
    let mut section = Section { start: target.seek(SeekFrom::End(0)).at(path)?, bytes: Vec::new() };
    section.bytes = fill_value(stored).unwrap_or_else(|| vec![0; size]).repeat(padding);
    let index = if address == UNDEFINED { UNDEFINED } else { section.chunk_index(address, &lens, &chunk) };
    target.write_all(&section.bytes).at(path).map(|()| Storage::Chunked { index, chunk })
}

pub fn write(path: &Path, selected: &Selected<'_>) -> Result<()> {
    let layout = FileLayout::new(&selected.outline).at(path)?;
    for note in &layout.notes {
        selected.monitor.note(note);
    }
    // What cannot be described is refused before any values are made.
    describe(&layout, &vec![Storage::Contiguous { address: UNDEFINED, bytes: 0 }; layout.variables.len()], 0)
        .at(path)?;
    write_file(path, |file| {
        let file: &mut dyn Target = file;
        file.write_all(&[0; SUPERBLOCK_BYTES as usize]).at(path)?;
        let storages = (0..layout.variables.len())
            .map(|at| write_values(path, file, selected, &layout, at))
            .collect::<Result<Vec<_>>>()?;
        let mut finish = || {
            let (section, root) = describe(&layout, &storages, file.seek(SeekFrom::End(0))?)?;
            file.write_all(&section.bytes)?;
            file.rewind()?;
            file.write_all(&superblock(section.end(), root))
        };
        finish().at(path)
    })
}
