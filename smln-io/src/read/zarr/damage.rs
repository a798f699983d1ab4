//! Finds what a store of ours has lost, without decoding it.

use std::collections::HashSet;
use std::io;

use serde::Deserialize;
use smln_core::internal::Grid;
use smln_stream::Region;
use zarrs::storage::StoreKey;
use zarrs::storage::byte_range::ByteRange;

use super::hierarchy::Hierarchy;
use super::nodes::{Node, Store, get};
use crate::error::{bad, bad_in, broken_store};
use crate::packed::copied::{HEADER_BYTES, has_own_codecs, is_stale};
use crate::packed::description::{Description, chunk_key, chunk_keys};
use crate::packed::segments::{Segment, segments, uncovered};

pub const MISSING: &str = "it is missing";
const STALE: &str = "it is cut off, or older than the rest of the store";

pub fn of_chunk(key: &str, fault: io::Error) -> io::Error {
    bad_in(&format!("the store is damaged: chunk {key}"), fault)
}

fn size_of_file(store: &Store, key: &str) -> io::Result<Option<u64>> {
    store.size_key(&StoreKey::new(key).map_err(broken_store)?).map_err(broken_store)
}

/// The segments of a coded chunk, unless it lacks some that it must have.
pub fn whole_segments<'a>(
    description: &Description,
    cell: &Region,
    bytes: Option<&'a [u8]>,
) -> io::Result<Vec<Segment<'a>>> {
    let segments = bytes.map(|bytes| segments(bytes, cell, description.dtype)).transpose()?.unwrap_or_default();
    match description.required(cell.start()) {
        Some(_) if bytes.is_none() => Err(bad(MISSING)),
        Some(required) if !uncovered(&required, &segments).is_empty() => Err(bad(STALE)),
        _ => Ok(segments),
    }
}

/// Refuses a store that has lost a variable.
pub fn check_variables(store: &Hierarchy) -> io::Result<()> {
    match store.missing_variables().next() {
        Some(name) => Err(bad(format!("the store is damaged: its variable {name} is missing"))),
        None => Ok(()),
    }
}

/// Refuses a variable that `pack` copied, if a chunk of it is missing or stale.
pub fn check_copied(store: &Hierarchy, node: &Node) -> io::Result<()> {
    let note = store.variable_note(store.name(node)).filter(|note| note.packed.is_none());
    let array =
        node.array.as_ref().filter(|array| has_own_codecs(array) && array["chunk_key_encoding"] == chunk_keys());
    let (Some(note), Some(array), Some(shape)) = (note, array, node.shape()) else { return Ok(()) };
    let chunks = Vec::<usize>::deserialize(&array["chunk_grid"]["configuration"]["chunk_shape"]).unwrap_or_default();
    let has_grid = chunks.len() == note.shape.len() && shape.len() == chunks.len() && !chunks.contains(&0);
    // Release 0.2 did not note the empty chunks, which an append by another program may have dropped.
    if !has_grid || (note.empty_chunks.is_none() && shape != note.shape) {
        return Ok(());
    }
    let empty: HashSet<&usize> = note.empty_chunks.iter().flatten().collect();
    let kept: Vec<usize> = shape.iter().zip(&note.shape).map(|(now, then)| *now.min(then)).collect();
    let counts: Vec<usize> = note.shape.iter().zip(&chunks).map(|(len, chunk)| len.div_ceil(*chunk)).collect();
    for tile in kept.tiles(&chunks) {
        let key = node.folder.clone() + &chunk_key(tile.start(), &chunks);
        let Some(size) = size_of_file(&store.store, &key)? else {
            let index = tile.start().iter().zip(&chunks).map(|(at, chunk)| at / chunk);
            let number = index
                .zip(&counts)
                .fold(0_usize, |number, (at, &count)| number.saturating_mul(count).saturating_add(at));
            if empty.contains(&number) {
                continue;
            }
            return Err(of_chunk(&key, bad(MISSING)));
        };
        let start = ByteRange::FromStart(0, Some(size.min(HEADER_BYTES)));
        let start =
            store.store.get_partial(&StoreKey::new(&key).map_err(broken_store)?, start).map_err(broken_store)?;
        if is_stale(&start.unwrap_or_default(), tile.shape()) {
            return Err(of_chunk(&key, bad(STALE)));
        }
    }
    Ok(())
}

/// Every chunk must be there. Those at the end of the `growing` axis, which appends change, are read too.
fn check_coded(store: &Hierarchy, node: &Node, description: &Description, growing: Option<usize>) -> io::Result<()> {
    // What other programs added may be of any size, and need not exist.
    for tile in
        description.own_shape().tiles(&description.chunks).filter(|tile| description.required(tile.start()).is_some())
    {
        let key = node.folder.clone() + &chunk_key(tile.start(), &description.chunks);
        if growing.is_some_and(|axis| tile.range(axis).end == description.shape[axis]) {
            let cell = Region::new(tile.start().to_vec(), description.chunks.clone());
            let bytes = get(&store.store, &key)?;
            whole_segments(description, &cell, bytes.as_deref()).map_err(|error| of_chunk(&key, error))?;
        } else if size_of_file(&store.store, &key)?.is_none() {
            return Err(of_chunk(&key, bad(MISSING)));
        }
    }
    Ok(())
}

/// Refuses a store of ours that lacks a variable or a chunk, or whose last chunks are stale.
pub fn check_store(store: &Hierarchy) -> io::Result<()> {
    check_variables(store)?;
    for node in store.nodes.iter().filter(|node| node.array.is_some()) {
        let Some(description) = store.description(node) else {
            check_copied(store, node)?;
            continue;
        };
        let growing = match &store.manifest {
            Some(manifest) => store
                .axis_names(node, description.shape.len())
                .iter()
                .position(|name| Some(name) == manifest.along.as_ref()),
            None => Some(0),
        };
        check_coded(store, node, &description, growing)?;
    }
    Ok(())
}
