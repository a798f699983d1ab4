//! Takes a source's blocks to a tally, reading the next while the last is worked on.

use smln_core::Shape;
use smln_core::internal::{Convert, Grid, Region, Values};
use xxhash_rust::xxh3::Xxh3;

use super::block::{Block, Preparation};
use super::distinct::read_distinct;
use super::extremes::Extremes;
use super::task::{Tally, TaskSums};
use crate::driver::checkpoint::{Checkpoints, Position};
use crate::driver::monitor::Monitor;
use crate::error::{Error, Result, invalid};
use crate::input::dtype::Dtype;
use crate::input::precision::Scalar;
use crate::input::source::{Filled, InMemory, Info, Source, SparseSource};

/// A sparse tensor up to this size is made dense to measure a small error, which its list of
/// entries would lose to cancellation.
const DENSIFIABLE: usize = 1 << 22;

/// Whether a sparse tensor of this shape has its small errors measured exactly.
pub fn is_densifiable(lens: &[usize], memory: u64) -> bool {
    lens.volume() <= DENSIFIABLE.min(memory as usize / 32)
}

/// How one pass reads.
pub struct Pass<'a> {
    /// Counted from 1.
    pub number: usize,
    pub how: Preparation,
    /// The shape of a block, in storage order.
    pub block: Vec<usize>,
    /// Where the source lies in the tensor, in storage order.
    pub at: Vec<usize>,
    /// The length of a growing source, if an earlier pass found it.
    pub known_len: Option<usize>,
    pub memory: u64,
    pub monitor: &'a dyn Monitor,
    pub checkpoints: Option<&'a mut dyn Checkpoints>,
    pub resume: Option<Position>,
}

/// How a pass ended.
#[derive(Default)]
pub struct End {
    /// The slices of the slowest axis that were tallied.
    pub slices: usize,
    /// Why the result lacks some of the input, if it does.
    pub incomplete: Option<String>,
    pub extremes: Option<Extremes>,
}

/// The reading side of a pass.
struct BlockReader<'a> {
    source: &'a mut dyn Source,
    lens: Vec<usize>,
    block: Vec<usize>,
    at: Vec<usize>,
    /// The first corner of the next block.
    corner: Option<Vec<usize>>,
    how: Preparation,
    /// Of the bytes so far, for a stream that is checkpointed.
    digest: Option<Box<Xxh3>>,
    cut: Option<String>,
}

impl BlockReader<'_> {
    fn position(&self) -> Position {
        let digest = self.digest.as_ref().map(|digest| digest.digest());
        Position { corner: self.corner.clone(), block: self.block.clone(), digest }
    }

    fn block_at(&self, corner: &[usize]) -> Region {
        self.lens.block_at(corner, &self.source.block_from(corner[0], &self.block))
    }

    /// Reads the next block's bytes, of slices before `end`, and returns where they lie in the source.
    fn read_raw<T: Scalar>(&mut self, block: &mut Block<T>, end: usize) -> Result<Option<Region>> {
        let Some(corner) = self.corner.take() else { return Ok(None) };
        let mut shape = self.block_at(&corner).shape().to_vec();
        shape[0] = shape[0].min(end - corner[0]);
        let size = self.source.info().encoding.dtype.size();
        let slice_bytes = self.source.info().slice_bytes();
        let bytes = block.raw(shape.volume() * size);
        let filled = self.source.read(&Region::new(corner.clone(), shape.clone()), bytes)?;
        if let Filled::SoFar(got) | Filled::Ended(got) = filled {
            let is_partial = got == 0 || !got.is_multiple_of(slice_bytes);
            if got > bytes.len() || (is_partial && matches!(filled, Filled::SoFar(_))) {
                return Err(invalid(format!("the source answered {filled:?} for a box of {} bytes", bytes.len())));
            }
            if self.lens[0] != Shape::MAX_LENGTH {
                return Err(invalid(format!(
                    "the input ended in slice {} of {}",
                    corner[0] + got / slice_bytes,
                    self.lens[0]
                )));
            }
            // Pieces of a large slice that are already in the sketch cannot be taken back.
            let earlier =
                corner.iter().zip(self.lens.strides()).skip(1).map(|(index, step)| index * step * size).sum::<usize>();
            let whole = corner[0] + got / slice_bytes;
            let over = earlier + got % slice_bytes;
            let fate =
                if earlier > 0 { "and the start of that one, with zeros for its rest, are kept" } else { "are kept" };
            self.cut = (over > 0).then(|| {
                format!("the stream ended mid-slice, {over} bytes into a slice of {slice_bytes}; the {whole} whole slices before it {fate}")
            });
            shape[0] = got / slice_bytes;
        }
        let region = Region::new(corner, shape);
        if let Some(digest) = &mut self.digest {
            digest.update(&bytes[..region.entries() * size]);
        }
        self.corner = self.lens.next_corner(&region).filter(|_| !matches!(filled, Filled::Ended(_)));
        Ok((region.entries() > 0).then_some(region))
    }

    fn load<T: Scalar>(&mut self, block: &mut Block<T>) -> Result<bool> {
        let Some(region) = self.read_raw(block, usize::MAX)? else { return Ok(false) };
        block.starts_slice = region.start()[1..].iter().all(|&index| index == 0);
        let start = region.start().iter().zip(&self.at).map(|(start, at)| start + at).collect();
        block.prepare(Region::new(start, region.shape().to_vec()), &self.source.info().encoding, &mut self.how)?;
        Ok(true)
    }

    /// Goes to a checkpoint's position. A stream is read up to it, and must be what it was.
    fn seek<T: Scalar>(&mut self, position: Position, block: &mut Block<T>) -> Result<()> {
        let within = |corner: &Vec<usize>| {
            corner.len() == self.lens.len() && corner.iter().zip(&self.lens).all(|(at, len)| at < len)
        };
        if position.block.len() != self.lens.len() || position.block.contains(&0) || !position.corner.iter().all(within)
        {
            return Err(invalid("the checkpoint's position does not fit the input"));
        }
        self.block = position.block;
        if self.digest.is_none() {
            self.corner = position.corner;
            return Ok(());
        }
        let end = position
            .corner
            .as_ref()
            .map_or(usize::MAX, |corner| corner[0] + usize::from(corner[1..].iter().any(|&at| at > 0)));
        while self.corner.is_some() && (position.corner.is_none() || self.corner < position.corner) {
            self.read_raw(block, end)?;
        }
        if self.corner != position.corner || self.position().digest != position.digest {
            return Err(invalid(
                "the input changed: the stream does not start as it did when the checkpoint was saved",
            ));
        }
        Ok(())
    }
}

impl Pass<'_> {
    /// Saves a checkpoint if one is due or the work is `ending`.
    fn checkpoint<T: Scalar>(&mut self, tally: &mut Tally<T>, position: &Position, ending: bool) -> Result<()> {
        let Some(checkpoints) = &mut self.checkpoints else { return Ok(()) };
        let TaskSums::Sketch(sketch) = &mut tally.sums else { return Ok(()) };
        if ending || checkpoints.is_due() {
            sketch.state.flush(&*sketch.ops);
            sketch.normalization.clone_from(&self.how.normalization);
            checkpoints.save(sketch.by_precision(), position)?;
            sketch.normalization = None;
        }
        Ok(())
    }

    /// Tallies a dense source.
    pub fn over_blocks<T: Scalar>(&mut self, source: &mut dyn Source, tally: &mut Tally<T>) -> Result<End> {
        let mut lens = source.info().stored_lens();
        let endless = !source.info().rereadable;
        if source.info().shape.growing_axis().is_some() {
            lens[0] = self.known_len.unwrap_or(Shape::MAX_LENGTH);
        }
        let grows = lens[0] == Shape::MAX_LENGTH;
        let steps = lens.strides();
        let total = (!grows).then(|| lens.volume() as u64);
        self.how.fill = tally.fills();
        let digest = (endless && self.checkpoints.is_some()).then(|| Box::new(Xxh3::new()));
        let corner = Some(vec![0; lens.len()]);
        let block = self.block.clone();
        let at = self.at.clone();
        let mut reader = BlockReader { source, lens, block, at, corner, how: self.how.clone(), digest, cut: None };
        let mut current = Block::default();
        let mut next = Block::default();
        let mut end = End::default();
        if let Some(position) = self.resume.take() {
            reader.seek(position, &mut current)?;
        }
        let mut loaded = reader.load(&mut current)?;
        while loaded {
            let position = reader.position();
            for (ours, theirs) in self.how.normalization.iter_mut().zip(&reader.how.normalization) {
                ours.catch_up(theirs);
            }
            let slices = current.region.range(0).end - self.at[0];
            let starts_slice = current.starts_slice;
            let (added, more) = if reader.source.is_in_memory() {
                (tally.add_block(&current, &self.how), reader.load(&mut current))
            } else {
                let outcomes = rayon::join(|| tally.add_block(&current, &self.how), || reader.load(&mut next));
                std::mem::swap(&mut current, &mut next);
                outcomes
            };
            match added {
                Err(error @ Error::Memory { .. }) if grows && endless && starts_slice && end.slices > 0 => {
                    end.incomplete = Some(format!("stopped after {} slices: {error}", end.slices));
                    return Ok(End { extremes: reader.how.extremes, ..end });
                }
                other => other?,
            }
            end.slices = slices;
            let done =
                position.corner.as_ref().map(|corner| (corner[0] * steps[0]) as u64 + progress_within(corner, &reader));
            self.monitor.progress(self.number, done.or(total).unwrap_or((end.slices * steps[0]) as u64), total);
            // An endless stream ends by itself when it is interrupted.
            let interrupted = self.monitor.is_interrupted() && !(grows && endless);
            if position.corner.is_some() {
                self.checkpoint(tally, &position, interrupted || more.is_err())?;
            }
            if interrupted {
                return Err(Error::Interrupted);
            }
            loaded = more?;
        }
        let stopped = (grows && endless && self.monitor.is_interrupted()).then(|| {
            let cut = reader.cut.take().map_or(String::new(), |cut| format!("; {cut}"));
            format!("interrupted after {} slices{cut}", end.slices)
        });
        Ok(End { incomplete: stopped.or(reader.cut), extremes: reader.how.extremes, ..end })
    }

    /// Tallies a sparse source.
    pub fn over_entries<T: Scalar>(
        &mut self,
        source: &mut dyn SparseSource,
        tally: &mut Tally<T>,
        exact: bool,
    ) -> Result<End> {
        // Sorting the list once saves sorting it in every pass.
        if !tally.is_linear() && (source.entries() * size_of::<(usize, f64)>()) as u64 <= self.memory / 4 {
            source.sum_repeats();
        }
        let lens = source.info().shape.lens().to_vec();
        let total = source.entries();
        if exact && is_densifiable(&lens, self.memory) {
            let mut dense = vec![0.0; lens.volume()];
            let steps = lens.strides();
            source.read(&mut |indices, values| {
                let positions = indices
                    .chunks(lens.len())
                    .map(|index| index.iter().zip(&steps).map(|(i, step)| i * step).sum::<usize>());
                for (at, value) in positions.zip(values) {
                    dense[at] += value;
                }
                Ok(())
            })?;
            let mut source = InMemory::new(Info::new(&lens, Dtype::Float64), bytemuck::cast_slice::<f64, u8>(&dense));
            return self.over_blocks(&mut source, tally);
        }
        let skipped = self
            .resume
            .take()
            .map_or(0, |position| position.corner.and_then(|corner| corner.first().copied()).unwrap_or(total));
        let is_linear = tally.is_linear();
        let memory = self.memory;
        let mut done = 0;
        let mut visit = |indices: &[usize], values: &[f64]| {
            done += values.len();
            if done <= skipped {
                return Ok(());
            }
            if let Some(extremes) = &mut self.how.extremes {
                extremes.largest = extremes.largest.max(values.max_abs());
            }
            let moved: Vec<usize> = indices.iter().zip(self.at.iter().cycle()).map(|(index, at)| index + at).collect();
            tally.add_entries(
                &moved,
                &values.iter().map(|&value| T::nearest(value)).collect::<Vec<T>>(),
                self.how.weight,
            )?;
            self.monitor.progress(self.number, done as u64, Some(total as u64));
            let interrupted = self.monitor.is_interrupted();
            self.checkpoint(
                tally,
                &Position { corner: Some(vec![done]), block: Vec::new(), digest: None },
                interrupted,
            )?;
            if interrupted { Err(Error::Interrupted) } else { Ok(()) }
        };
        if is_linear { source.read(&mut visit) } else { read_distinct(source, memory / 4, &mut visit) }?;
        if let TaskSums::Measure(tucker, sums) = &mut tally.sums {
            sums.add_unlisted(tucker);
        }
        Ok(End { slices: lens[0], incomplete: None, extremes: self.how.extremes.take() })
    }
}

/// The entries before `corner` among the blocks that share its slices.
fn progress_within(corner: &[usize], reader: &BlockReader<'_>) -> u64 {
    let block = reader.block_at(corner);
    let steps = reader.lens.strides();
    (1..corner.len()).map(|place| (block.shape()[..place].volume() * corner[place] * steps[place]) as u64).sum()
}
