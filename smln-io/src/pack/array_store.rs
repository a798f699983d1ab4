//! The store of one array: whether an input can go on from it, and changes to its description.

use std::path::Path;

use smln_stream::Labels;
use smln_stream::internal::invalid;

use super::chunks::ChunkWriter;
use crate::error::Result;
use crate::files::atomic::commit_file;
use crate::files::claim::Claim;
use crate::files::destination::Destination;
use crate::packed::description::{Description, UNFINISHED};
use crate::read::common::json::{parse, to_text};
use crate::read::sets::labels::appended;
use crate::read::zarr::root::describe;

/// The coordinates lie in the store's attributes, which every reader parses.
const MOST_COORDINATE_BYTES: usize = 4 << 20;

/// Whether a name that both have stands for different axes.
fn has_moved_axis(ours: &[String], theirs: &[String]) -> bool {
    ours.iter().zip(theirs).any(|(our, their)| our != their && ours.contains(their))
}

/// Why an input cannot go on from a store, if it cannot.
pub fn misfit(store: &Description, new: &Description, chunks: &[Option<usize>]) -> Option<String> {
    let typed = |of: &Description| {
        of.labels
            .dtype
            .filter(|&stored| stored != of.dtype)
            .map_or(of.dtype.to_string(), |stored| format!("{} (from {stored})", of.dtype))
    };
    if store.shape[1..] != new.shape[1..] {
        Some(format!("its slices have shape {:?}, and those of the input {:?}", &store.shape[1..], &new.shape[1..]))
    } else if has_moved_axis(&store.labels.axis_names, &new.labels.axis_names) {
        Some(format!("its axes are {:?}, and those of the input {:?}", store.labels.axis_names, new.labels.axis_names))
    } else if store.dtype != new.dtype {
        Some(format!("its type is {}, and that of the input {}", typed(store), typed(new)))
    } else if let Some(fill) = new.fill_values.iter().find(|fill| !store.fill_values.contains(fill)) {
        Some(format!("the input has the fill value {fill}, and the store does not"))
    } else if let Some((ours, theirs)) =
        store.labels.units.as_ref().zip(new.labels.units.as_ref()).filter(|(a, b)| a != b)
    {
        Some(format!("its units are {ours:?}, and those of the input {theirs:?}"))
    } else {
        store.misfit_of_chunks(chunks)
    }
}

/// Declares that the store in a folder is as described. Attributes that a user added stay.
pub fn commit(folder: &Path, store: &Description) -> Result<()> {
    let path = folder.join("zarr.json");
    let mut metadata = store.metadata();
    let earlier = std::fs::read(&path).ok().and_then(|bytes| parse(&bytes).ok());
    for (name, value) in earlier.iter().filter_map(|earlier| earlier["attributes"].as_object()).flatten() {
        metadata["attributes"].as_object_mut().map(|attributes| attributes.entry(name).or_insert(value.clone()));
    }
    commit_file(&path, to_text(&metadata).as_bytes())
}

/// The coordinates that a store has once an input is added to what it has so far, or else a note on why it has none.
pub fn set_coordinates(store: &mut Description, input: &Labels, is_new: bool) -> Option<String> {
    let members = match (store.coordinates(), &input.members) {
        (_, Some(own)) if is_new => Ok(own.clone()),
        (Some(earlier), Some(own)) => appended(&earlier, own).map_err(|error| error.to_string()),
        (Some(_), None) => Err("it has none".into()),
        (None, Some(_)) => Err("the store has none".into()),
        (None, None) => return None,
    };
    let reason = match members {
        Ok(members) if members.iter().map(|member| member.1.len()).sum::<usize>() <= MOST_COORDINATE_BYTES => {
            store.set_coordinates(&members);
            return None;
        }
        Ok(_) => "they are too large for a single array's attributes; pack it as a data set".into(),
        Err(reason) => reason,
    };
    Some(format!("the coordinates of these slices are not kept: {reason}"))
}

/// Commits a changed description, and removes the chunks past its end.
fn amend(claim: &Claim, store: &Description) -> Result<()> {
    let mut destination = Destination::inspect(claim, true)?;
    destination.start(true)?;
    let work = || {
        commit(&destination.folder, store)?;
        // What stays lies past the store's end, where nobody reads.
        let _ = ChunkWriter::new(&destination.folder, store, store.target()).trim(&store.shape);
        destination.finish().map(drop)
    };
    work().inspect_err(|_| destination.discard())
}

/// Marks the store as being written or as whole.
pub fn mark(claim: &Claim, is_whole: bool) -> Result<()> {
    let mut store = describe(&claim.path)?;
    store.incomplete = (!is_whole).then(|| UNFINISHED.into());
    amend(claim, &store)
}

/// Keeps only the first slices, and marks the store as being written.
pub fn cut_back(claim: &Claim, slices: usize) -> Result<()> {
    let mut store = describe(&claim.path)?;
    if slices > store.shape[0] {
        return Err(
            invalid(format!("the store has {} slices, so it cannot be cut back to {slices}", store.shape[0])).into()
        );
    }
    store.cut_to(slices);
    store.incomplete = Some(UNFINISHED.into());
    amend(claim, &store)
}
