//! The selected part of an array, made and written a block at a time.

use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use smln_core::internal::{Buffer, Grid, Region};
use smln_stream::internal::encode_as;
use smln_stream::{Dtype, Encoding, Labels, Monitor};

use super::selection::Pick;
use crate::error::{At, Result};

/// Boxes of a part, counted in what is picked.
pub type Boxes<'a> = Box<dyn Iterator<Item = Region> + 'a>;

/// An array whose values can be had a box at a time.
pub trait BoxReadable: Sync {
    fn dtype(&self) -> Dtype;

    fn labels(&self) -> &Labels;

    /// Boxes that follow each other in C order. They are whole slices if `slice_entries` fit one.
    fn in_order(&self, picks: &[Pick], slice_entries: usize) -> Boxes<'_>;

    /// Boxes that cut across the slices, if that is much less work than going in order.
    fn out_of_order(&self, picks: &[Pick]) -> Option<Boxes<'_>>;

    /// Writes the values of a box. The bytes start on a cache line.
    fn write_at(&self, picks: &[Pick], region: &Region, bytes: &mut [u8]) -> Result<()>;
}

pub struct Part<'a> {
    pub values: &'a dyn BoxReadable,
    pub picks: Vec<Pick>,
    pub monitor: &'a dyn Monitor,
}

pub fn picked_shape(picks: &[Pick]) -> Vec<usize> {
    picks.iter().map(|pick| pick.len).collect()
}

impl Part<'_> {
    /// With the axes that a single index drops, or without.
    pub fn shape(&self, all_axes: bool) -> Vec<usize> {
        self.picks.iter().filter(|pick| pick.kept || all_axes).map(|pick| pick.len).collect()
    }

    /// Visits boxes that cover the part, with their values. The next is made while one is visited.
    fn for_each_box(&self, mut boxes: Boxes<'_>, visit: &mut dyn FnMut(&Region, &[u8]) -> Result<()>) -> Result<()> {
        let array = self.values;
        let picks = &self.picks;
        let size = self.values.dtype().size();
        let total = self.shape(true).volume() as u64;
        let make = |region: &Region, buffer: &mut Buffer<u8>| {
            array.write_at(picks, region, buffer.scratch(region.entries() * size))
        };
        let mut values = Buffer::default();
        let mut next_values = Buffer::default();
        let mut next = boxes.next();
        let mut made = next.as_ref().map_or(Ok(()), |region| make(region, &mut next_values));
        let mut done = 0;
        while let Some(region) = std::mem::replace(&mut next, boxes.next()) {
            std::mem::replace(&mut made, Ok(()))?;
            std::mem::swap(&mut values, &mut next_values);
            rayon::in_place_scope(|scope| {
                if let Some(next) = &next {
                    scope.spawn(|_| made = make(next, &mut next_values));
                }
                visit(&region, &values[..region.entries() * size])
            })?;
            done += region.entries() as u64;
            self.monitor.progress(1, done, Some(total));
            if self.monitor.is_interrupted() {
                return Err(smln_stream::Error::Interrupted.into());
            }
        }
        Ok(())
    }

    /// Visits the values of each slice of so many entries, in order.
    pub fn for_each_slice(&self, entries: usize, visit: &mut dyn FnMut(&[f32]) -> Result<()>) -> Result<()> {
        let encoding = Encoding::from(self.values.dtype());
        let mut slice = vec![0.0; entries];
        self.for_each_box(self.values.in_order(&self.picks, entries), &mut |_, bytes| {
            for bytes in bytes.chunks(entries * encoding.dtype.size()) {
                encoding.decode(bytes, &mut slice);
                visit(&slice)?;
            }
            Ok(())
        })
    }

    pub fn write_in_order(&self, path: &Path, dtype: Dtype, target: &mut dyn Write) -> Result<()> {
        let mut converted = Vec::new();
        self.for_each_box(self.values.in_order(&self.picks, 0), &mut |_, bytes| {
            self.write_as(dtype, bytes, &mut converted, target).at(path)
        })
    }

    /// Writes each run of these boxes at its own place after the target's position.
    pub fn write_by_runs(
        &self,
        path: &Path,
        dtype: Dtype,
        boxes: Boxes<'_>,
        target: &mut (impl Write + Seek),
    ) -> Result<()> {
        let shape = self.shape(true);
        let start = target.stream_position().at(path)?;
        let mut converted = Vec::new();
        self.for_each_box(boxes, &mut |region, bytes| {
            let (run, positions) = region.runs(&shape);
            for (bytes, position) in bytes.chunks(run * self.values.dtype().size()).zip(positions) {
                target.seek(SeekFrom::Start(start + (position * dtype.size()) as u64)).at(path)?;
                self.write_as(dtype, bytes, &mut converted, target).at(path)?;
            }
            Ok(())
        })
    }

    fn write_as(&self, dtype: Dtype, bytes: &[u8], converted: &mut Vec<u8>, target: &mut dyn Write) -> io::Result<()> {
        const STRETCH: usize = 1 << 20;
        let own = self.values.dtype();
        if dtype == own {
            return target.write_all(bytes);
        }
        for bytes in bytes.chunks(STRETCH * own.size()) {
            converted.clear();
            match own {
                Dtype::Float32 => encode_as(dtype, bytemuck::cast_slice::<u8, f32>(bytes), converted),
                Dtype::Float64 => encode_as(dtype, bytemuck::cast_slice::<u8, f64>(bytes), converted),
                _ => {
                    let mut values = vec![0.0_f64; bytes.len() / own.size()];
                    Encoding::from(own).decode(bytes, &mut values);
                    encode_as(dtype, &values, converted);
                }
            }
            target.write_all(converted)?;
        }
        Ok(())
    }
}
