//! A chunk of the `smln` codec: coded arrays, each of which covers a box of it.
//!
//! So appending adds a segment and leaves the earlier bytes alone. Where segments overlap, the later one counts. What
//! none covers has the array's fill value.

use std::io;

use smln_codec::internal::{Frame, corner_frame, split_corner};
use smln_core::internal::{Grid, zeros};
use smln_stream::{Dtype, Region};

use crate::boxes::{copy_overlap, overlap, subtract};
use crate::error::{bad, bad_code};

pub struct Segment<'a> {
    pub frame: Frame<'a>,
    /// The bytes of that frame.
    pub bytes: &'a [u8],
    /// Where it lies in the array.
    pub region: Region,
}

/// Where a segment lies if it does not say: after the one before, along the first axis.
fn usual_corner(cell: &Region, before: Option<&Region>) -> Vec<usize> {
    let mut corner = cell.start().to_vec();
    corner[0] = before.map_or(corner[0], |before| before.range(0).end);
    corner
}

/// The segments of the chunk that lies at `cell`.
pub fn segments<'a>(mut rest: &'a [u8], cell: &Region, dtype: Dtype) -> io::Result<Vec<Segment<'a>>> {
    let mut segments = Vec::<Segment<'a>>::new();
    let axes = cell.shape().len();
    while !rest.is_empty() || segments.is_empty() {
        let (corner, bytes) = split_corner(rest, axes).map_err(bad_code)?;
        let start = match corner {
            Some(corner) => corner.iter().zip(cell.start()).map(|(at, first)| at.saturating_add(*first)).collect(),
            None => usual_corner(cell, segments.last().map(|last| &last.region)),
        };
        let (frame, after) = Frame::split(bytes).map_err(bad_code)?;
        let fits = |axis: usize| (1..=cell.range(axis).end.saturating_sub(start[axis])).contains(&frame.shape()[axis]);
        if frame.dtype() != dtype || frame.shape().len() != axes || !(0..axes).all(fits) {
            let shape = frame.shape();
            let found = frame.dtype();
            return Err(bad(format!("it holds {shape:?} of {found}, which does not fit the array")));
        }
        let region = Region::new(start, frame.shape().to_vec());
        segments.push(Segment { frame, bytes: &bytes[..bytes.len() - after.len()], region });
        rest = after;
    }
    Ok(segments)
}

/// The bytes of the chunk at `cell` that has these frames at these places.
pub fn join_segments<'a>(cell: &Region, frames: impl IntoIterator<Item = (&'a Region, &'a [u8])>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut before = None;
    for (region, frame) in frames {
        if region.start() != usual_corner(cell, before) {
            let corner: Vec<usize> = region.start().iter().zip(cell.start()).map(|(at, first)| at - first).collect();
            bytes.extend(corner_frame(&corner));
        }
        bytes.extend(frame);
        before = Some(region);
    }
    bytes
}

/// The parts of a box that no segment covers.
pub fn uncovered(region: &Region, segments: &[Segment<'_>]) -> Vec<Region> {
    let without = |parts: Vec<Region>, segment: &Segment<'_>| {
        parts.iter().flat_map(|part| subtract(part, &segment.region)).collect()
    };
    segments.iter().fold(vec![region.clone()], without)
}

impl Segment<'_> {
    pub fn placed(&self) -> (&Region, &[u8]) {
        (&self.region, self.bytes)
    }

    pub fn decode(&self) -> io::Result<Vec<u8>> {
        let mut values = zeros(self.region.shape().volume() * self.frame.dtype().size());
        self.frame.decode_into(&mut values).map_err(bad_code).map(|()| values)
    }

    /// Writes what it has of a block into that block's bytes.
    pub fn decode_into(&self, block: &Region, bytes: &mut [u8]) -> io::Result<()> {
        let Some(part) = overlap(&self.region, block) else { return Ok(()) };
        let size = self.frame.dtype().size();
        if part == self.region && part.shape()[1..] == block.shape()[1..] {
            let first = (part.start()[0] - block.start()[0]) * part.shape()[1..].volume();
            return self.frame.decode_into(&mut bytes[first * size..][..part.entries() * size]).map_err(bad_code);
        }
        copy_overlap(size, &part, &self.region, &self.decode()?, block, bytes);
        Ok(())
    }
}
