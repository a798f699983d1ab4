//! Reads a source once, in the order that suits it, and hands out its values chunk by chunk.
//!
//! Everything here is in the source's layout, so its slices are those of the slowest axis.

use std::collections::{BTreeMap, VecDeque};

use smln_core::internal::{Grid, MAX_LENGTH, zeros};
use smln_stream::internal::invalid;
use smln_stream::{Error, Filled, Monitor, Region, Result, Source};

use crate::boxes::{Cells, copy_overlap, overlap};

/// The part of a source that lies in one chunk.
pub struct Piece {
    /// In the store.
    pub region: Region,
    pub bytes: Vec<u8>,
    missing: usize,
}

/// Why reading stopped early.
pub enum Stop {
    Interrupted,
    /// A stream ended this many bytes into a slice.
    MidSlice(usize),
    Failed(Error),
}

pub struct Pieces<'a> {
    source: &'a mut dyn Source,
    monitor: &'a dyn Monitor,
    /// Where the source lies in the store.
    whole: Region,
    chunks: Vec<usize>,
    block: Option<Vec<usize>>,
    /// The first corner of the next block, in the source.
    corner: Option<Vec<usize>>,
    buffer: Vec<u8>,
    /// By their first corners.
    open: BTreeMap<Vec<usize>, Piece>,
    ready: VecDeque<Piece>,
    /// The end of the furthest piece that became ready.
    released: usize,
    pub stop: Option<Stop>,
}

impl<'a> Pieces<'a> {
    /// For a source that starts at `origin` in a store with these chunks.
    pub fn new(
        source: &'a mut dyn Source,
        monitor: &'a dyn Monitor,
        origin: Vec<usize>,
        chunks: Vec<usize>,
        block: Option<Vec<usize>>,
    ) -> Self {
        let mut lens = source.info().stored_lens();
        if source.info().shape.growing_axis().is_some() {
            lens[0] = MAX_LENGTH;
        }
        let corner = Some(vec![0; lens.len()]);
        let (buffer, open, ready) = Default::default();
        let whole = Region::new(origin, lens);
        Self { source, monitor, whole, chunks, block, corner, buffer, open, ready, released: 0, stop: None }
    }

    fn size(&self) -> usize {
        self.source.info().encoding.dtype.size()
    }

    fn in_store(&self, region: &Region) -> Region {
        let start = region.start().iter().zip(self.whole.start()).map(|(at, origin)| at + origin);
        Region::new(start.collect(), region.shape().to_vec())
    }

    /// Reads the piece that has this corner.
    fn read_piece(&mut self, corner: &[usize]) -> Result<()> {
        let to_edge = |axis: usize| self.chunks[axis] - (corner[axis] + self.whole.start()[axis]) % self.chunks[axis];
        let region = self.whole.shape().block_at(corner, &(0..corner.len()).map(to_edge).collect::<Vec<_>>());
        let mut bytes = zeros(region.entries() * self.size());
        if self.source.read(&region, &mut bytes)? != Filled::All {
            return Err(invalid("the input ended early"));
        }
        self.corner = self.whole.shape().next_corner(&region);
        self.ready.push_back(Piece { region: self.in_store(&region), bytes, missing: 0 });
        Ok(())
    }

    /// Reads the block that has this corner, and shares it among the pieces.
    fn read_block(&mut self, corner: &[usize], block: &[usize]) -> Result<()> {
        let lens = self.whole.shape().to_vec();
        let mut region = lens.block_at(corner, &self.source.block_from(corner[0], block));
        let size = self.size();
        let slice = self.source.info().slice_bytes();
        self.buffer.resize(region.entries() * size, 0);
        let filled = self.source.read(&region, &mut self.buffer)?;
        if let Filled::SoFar(got) | Filled::Ended(got) = filled {
            if lens[0] != MAX_LENGTH || got > self.buffer.len() {
                return Err(invalid(format!("the input ended in slice {} of {}", corner[0] + got / slice, lens[0])));
            }
            region = Region::new(corner.to_vec(), [&[got / slice], &region.shape()[1..]].concat());
        }
        self.share(&self.in_store(&region));
        if let Filled::Ended(got) = filled {
            let earlier: usize = corner.iter().zip(lens.strides()).skip(1).map(|(at, stride)| at * stride * size).sum();
            let over = earlier + got % slice;
            let is_interrupted = self.is_endless() && self.monitor.is_interrupted();
            self.end(
                region.range(0).end,
                is_interrupted.then_some(Stop::Interrupted).or((over > 0).then_some(Stop::MidSlice(over))),
            );
            return Ok(());
        }
        self.corner = lens.next_corner(&region);
        // A stream may yet end within this slice, and the other pieces would then be shorter.
        let is_mid_slice = self.corner.as_ref().is_some_and(|corner| corner[1..].iter().any(|&at| at > 0));
        if self.source.info().rereadable || !is_mid_slice || self.chunks[0] == 1 {
            for (_, piece) in self.open.extract_if(.., |_, piece| piece.missing == 0) {
                self.released = self.released.max(piece.region.range(0).end);
                self.ready.push_back(piece);
            }
        }
        Ok(())
    }

    fn share(&mut self, block: &Region) {
        let size = self.size();
        for region in Cells::of(block, &self.chunks).iter().filter_map(|cell| overlap(&cell, &self.whole)) {
            let Some(part) = overlap(&region, block) else { continue };
            let piece = self.open.entry(region.start().to_vec()).or_insert_with(|| Piece {
                bytes: vec![0; region.entries() * size],
                missing: region.entries(),
                region,
            });
            copy_overlap(size, &part, block, &self.buffer, &piece.region, &mut piece.bytes);
            piece.missing -= part.entries();
        }
    }

    /// Stops after this many whole slices of the source, and cuts the open pieces to them.
    fn end(&mut self, slices: usize, stop: Option<Stop>) {
        let end = self.whole.start()[0] + slices;
        let size = self.size();
        let open = std::mem::take(&mut self.open).into_values();
        for mut piece in open.filter(|piece| piece.region.start()[0] < end && self.released <= end) {
            let mut shape = piece.region.shape().to_vec();
            shape[0] = shape[0].min(end - piece.region.start()[0]);
            piece.bytes.truncate(shape.volume() * size);
            self.ready.push_back(Piece { region: Region::new(piece.region.start().to_vec(), shape), ..piece });
        }
        self.corner = None;
        self.stop = stop;
    }

    /// Such a stream ends by itself when it is interrupted.
    fn is_endless(&self) -> bool {
        self.whole.shape()[0] == MAX_LENGTH && !self.source.info().rereadable
    }
}

impl Iterator for Pieces<'_> {
    type Item = Piece;

    fn next(&mut self) -> Option<Piece> {
        while self.ready.is_empty() {
            let corner = self.corner.clone()?;
            let outcome = match self.block.clone() {
                _ if self.source.info().rereadable && self.monitor.is_interrupted() => Err(Error::Interrupted),
                Some(block) => self.read_block(&corner, &block),
                None => self.read_piece(&corner),
            };
            if let Err(error) = outcome {
                // A program that feeds the source gets the same signal, and its failure is then not the cause.
                let is_interrupted = matches!(error, Error::Interrupted) || self.monitor.is_interrupted();
                self.end(corner[0], Some(if is_interrupted { Stop::Interrupted } else { Stop::Failed(error) }));
            }
        }
        self.ready.pop_front()
    }
}
