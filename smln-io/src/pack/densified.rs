//! A sparse array read as a dense one.

use smln_core::internal::Grid;
use smln_stream::internal::{encode_as, invalid};
use smln_stream::{Dtype, Error, Filled, Info, Region, Result, Source, SparseSource};

/// Every entry takes time, zero or not, and this many take minutes.
const MOST_ENTRIES: usize = 1 << 33;

pub struct Densified {
    info: Info,
    /// Positions in C order, and their values.
    entries: Vec<(usize, f64)>,
}

impl Densified {
    /// Reads the whole list, which may take half of the memory.
    pub fn read(source: &mut dyn SparseSource, memory: u64) -> Result<Self> {
        let mut info = source.info().clone();
        let lens = info.shape.lens().to_vec();
        if lens.volume() > MOST_ENTRIES {
            return Err(invalid(format!(
                "a store holds the zeros of a sparse array too, and shape {lens:?} has more than 2^33 entries; `smln compress` \
                 takes it as it is"
            )));
        }
        let needed = 2 * (source.entries() * size_of::<(usize, f64)>()) as u64;
        if needed > memory {
            return Err(Error::Memory { needed, limit: memory });
        }
        let strides = lens.strides();
        let mut entries = Vec::with_capacity(source.entries());
        source.read(&mut |indices, values| {
            let position = |index: &[usize]| index.iter().zip(&strides).map(|(at, stride)| at * stride).sum::<usize>();
            entries.extend(indices.chunks(lens.len()).map(position).zip(values.iter().copied()));
            Ok(())
        })?;
        entries.sort_unstable_by_key(|entry| entry.0);
        // Repeats add up, which only floats are sure to hold.
        info.encoding = Dtype::from(info.encoding.precision()).into();
        info.chunk = None;
        info.random_access = true;
        info.rereadable = true;
        Ok(Self { info, entries })
    }

    pub fn bytes(&self) -> u64 {
        size_of_val(&self.entries[..]) as u64
    }
}

impl Source for Densified {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> Result<Filled> {
        let dtype = self.info.encoding.dtype;
        let (run, starts) = region.runs(self.info.shape.lens());
        let mut stored = Vec::new();
        bytes.fill(0);
        for (bytes, start) in bytes.chunks_mut(run * dtype.size()).zip(starts) {
            let from = |position: usize| self.entries.partition_point(|entry| entry.0 < position);
            for repeats in self.entries[from(start)..from(start + run)].chunk_by(|a, b| a.0 == b.0) {
                stored.clear();
                encode_as(dtype, &[repeats.iter().map(|entry| entry.1).sum::<f64>()], &mut stored);
                bytes[(repeats[0].0 - start) * dtype.size()..][..dtype.size()].copy_from_slice(&stored);
            }
        }
        Ok(Filled::All)
    }
}
