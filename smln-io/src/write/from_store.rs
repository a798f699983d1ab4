//! The values of a chunked store, for writing out. Only the chunks that hold some of them are read.

use std::sync::{Mutex, PoisonError};

use smln_core::internal::{Grid, Region, zeros};
use smln_stream::{Dtype, Error, Info, Labels, Source};

use super::part::{BoxReadable, Boxes, picked_shape};
use super::selection::Pick;
use crate::error::Result;

/// Small chunks are read together, up to this many entries, so that threads can share them.
const BLOCK_ENTRIES: usize = 1 << 23;
/// A window is put together in memory if it takes no more bytes than this.
const LARGEST_WINDOW: u64 = 1 << 30;

pub struct StoreValues<'a> {
    source: Mutex<&'a mut dyn Source>,
    info: Info,
    chunks: Vec<usize>,
    /// The most entries in a block.
    affordable: usize,
}

/// Cuts a box of what is picked wherever an axis passes into another stretch of its length in `lens`. The parts come
/// in C order, and one at a time, since a store may claim any number.
fn parts(picks: &[Pick], whole: &Region, lens: &[usize]) -> Boxes<'static> {
    let picks = picks.to_vec();
    let whole = whole.clone();
    let lens = lens.to_vec();
    let mut corner = (whole.entries() > 0).then(|| whole.start().to_vec());
    Box::new(std::iter::from_fn(move || {
        let start = corner.take()?;
        let len =
            |axis: usize| picks[axis].staying_within(start[axis], lens[axis]).min(whole.range(axis).end - start[axis]);
        let part = Region::new(start.clone(), (0..picks.len()).map(len).collect());
        if let Some(axis) = (0..picks.len()).rfind(|&axis| part.range(axis).end < whole.range(axis).end) {
            corner = Some([&start[..axis], &[part.range(axis).end], &whole.start()[axis + 1..]].concat());
        }
        Some(part)
    }))
}

/// All that is picked, in such parts.
fn all_parts(picks: &[Pick], lens: &[usize]) -> Boxes<'static> {
    parts(picks, &Region::new(vec![0; picks.len()], picked_shape(picks)), lens)
}

impl<'a> StoreValues<'a> {
    pub fn new(source: &'a mut dyn Source, memory: u64) -> Result<Self> {
        let info = source.info().clone();
        let lens = info.shape.lens();
        let size = info.encoding.dtype.size();
        let chunks = lens.block_at(&vec![0; lens.len()], info.chunk.as_deref().unwrap_or(lens)).shape().to_vec();
        // One block is written while the next is made.
        let decoding = chunks.volume().saturating_mul(info.decoding_bytes + 2 * size) as u64;
        let needed = decoding.saturating_add(2 * (chunks.volume() * size) as u64);
        if needed > memory {
            return Err(Error::Memory { needed, limit: memory }.into());
        }
        let at_once = (memory / needed).min(rayon::current_num_threads() as u64);
        let affordable = if at_once < rayon::current_num_threads() as u64 {
            chunks.volume() * at_once as usize
        } else {
            ((memory - at_once * decoding) / 2).min(LARGEST_WINDOW) as usize / size
        };
        Ok(Self { source: Mutex::new(source), info, affordable: affordable.max(chunks.volume()), chunks })
    }

    /// Blocks of whole chunks, cut to what is picked.
    fn blocks(&self, picks: &[Pick], entries: usize) -> Boxes<'static> {
        let block = self.info.shape.lens().block_shape(&self.chunks, entries);
        all_parts(picks, &block)
    }

    /// The entries that are picked of a window, at most.
    fn window_entries(&self, picks: &[Pick]) -> usize {
        picked_shape(picks)[1..].volume().saturating_mul(self.chunks[0].min(picks[0].len))
    }
}

impl BoxReadable for StoreValues<'_> {
    fn dtype(&self) -> Dtype {
        self.info.encoding.dtype
    }

    fn labels(&self) -> &Labels {
        &self.info.labels
    }

    /// If a window does not fit, its chunks are decoded again for each part of it.
    fn in_order(&self, picks: &[Pick], slice_entries: usize) -> Boxes<'_> {
        let shape = picked_shape(picks);
        let window = self.window_entries(picks);
        if window == 0 || window > self.affordable {
            return Box::new(shape.slabs(self.affordable.max(slice_entries)));
        }
        let thickness = self.chunks[0] * (BLOCK_ENTRIES.min(self.affordable) / window).max(1);
        // A picture's rows must not be split.
        let thickness = if slice_entries > shape[1..].volume() { usize::MAX } else { thickness };
        let mut lens = vec![usize::MAX; shape.len()];
        lens[0] = thickness;
        all_parts(picks, &lens)
    }

    fn out_of_order(&self, picks: &[Pick]) -> Option<Boxes<'_>> {
        (self.window_entries(picks) > self.affordable).then(|| self.blocks(picks, self.affordable))
    }

    fn write_at(&self, picks: &[Pick], region: &Region, bytes: &mut [u8]) -> Result<()> {
        let mut source = self.source.lock().unwrap_or_else(PoisonError::into_inner);
        let bounds = |part: &Region| {
            let (start, shape) = picks.iter().enumerate().map(|(axis, pick)| pick.bounds(part.range(axis))).unzip();
            Region::new(start, shape)
        };
        if picks.iter().all(Pick::is_consecutive) {
            return Ok(source.read(&bounds(region), bytes).map(drop)?);
        }
        let size = self.dtype().size();
        let last = picks.len() - 1;
        for part in parts(picks, region, &self.chunks) {
            let held = bounds(&part);
            let mut values = zeros(held.entries() * size);
            source.read(&held, &mut values)?;
            let from_strides = held.shape().strides();
            let to_strides = region.shape().strides();
            let from = |axis: usize, at: usize| {
                (picks[axis].index(part.start()[axis] + at) - held.start()[axis]) * from_strides[axis]
            };
            let to = |axis: usize, at: usize| (part.start()[axis] + at - region.start()[axis]) * to_strides[axis];
            let mut row = vec![0; last];
            loop {
                let first = |place: &dyn Fn(usize, usize) -> usize| {
                    row.iter().enumerate().map(|(axis, &at)| place(axis, at)).sum::<usize>()
                };
                let source_row = first(&from);
                let target_row = first(&to);
                for at in 0..part.shape()[last] {
                    let value = &values[(source_row + from(last, at)) * size..][..size];
                    bytes[(target_row + to(last, at)) * size..][..size].copy_from_slice(value);
                }
                if !part.shape()[..last].advance(&mut row) {
                    break;
                }
            }
        }
        Ok(())
    }
}
