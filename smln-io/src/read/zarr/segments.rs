//! A chunk of the `smln` codec: coded arrays that follow each other along its first axis.
//!
//! So appending adds a segment and leaves the earlier bytes alone. A segment may be smaller than the chunk along
//! any axis. What none covers has the array's fill value.

use std::io;

use smln_codec::internal::Frame;
use smln_core::internal::{Grid, zeros};
use smln_stream::{Dtype, Region};

use crate::error::bad;
use crate::read::common::boxes::{copy_overlap, overlap};

pub struct Segment<'a> {
    frame: Frame<'a>,
    /// Where it lies in the array.
    pub region: Region,
    /// The bytes of the chunk up to its end.
    pub end: usize,
}

/// The segments of the chunk that lies at `cell`, until they have `slices` or the bytes end.
pub fn segments<'a>(bytes: &'a [u8], cell: &Region, dtype: Dtype, slices: usize) -> io::Result<Vec<Segment<'a>>> {
    let (mut segments, mut rest, mut start) = (Vec::new(), bytes, cell.start().to_vec());
    while start[0] < cell.start()[0] + slices && (!rest.is_empty() || segments.is_empty()) {
        let (frame, after) = Frame::split(rest).map_err(bad)?;
        let fits = |axis: usize| (1..=cell.range(axis).end - start[axis]).contains(&frame.shape()[axis]);
        if frame.dtype() != dtype || frame.shape().len() != start.len() || !(0..start.len()).all(fits) {
            return Err(bad(format!(
                "it holds {:?} of {}, which does not fit the array",
                frame.shape(),
                frame.dtype()
            )));
        }
        let region = Region::new(start.clone(), frame.shape().to_vec());
        start[0] = region.range(0).end;
        rest = after;
        segments.push(Segment { frame, region, end: bytes.len() - rest.len() });
    }
    Ok(segments)
}

impl Segment<'_> {
    pub fn decode(&self) -> io::Result<Vec<u8>> {
        let mut values = zeros(self.region.shape().volume() * self.frame.dtype().size());
        self.frame.decode_into(&mut values).map_err(bad).map(|()| values)
    }

    /// Writes what it has of a block into that block's bytes.
    pub fn decode_into(&self, block: &Region, bytes: &mut [u8]) -> io::Result<()> {
        let Some(part) = overlap(&self.region, block) else { return Ok(()) };
        let size = self.frame.dtype().size();
        if part == self.region && part.shape()[1..] == block.shape()[1..] {
            let first = (part.start()[0] - block.start()[0]) * part.shape()[1..].volume();
            return self.frame.decode_into(&mut bytes[first * size..][..part.entries() * size]).map_err(bad);
        }
        copy_overlap(size, &part, (&self.region, &self.decode()?), (block, bytes));
        Ok(())
    }
}
