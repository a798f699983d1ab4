//! The shape of the chunks, how to read them, and how many to work on at once, within the memory.

use smln_codec::internal::{MAX_ENTRIES, encoding_bytes};
use smln_core::Layout;
use smln_core::internal::{Grid, MAX_LENGTH};
use smln_stream::internal::invalid;
use smln_stream::{Dtype, Error, Info, Result};

/// The slices in a window. Longer ones compress a little better, and make a slice dearer to get back.
const WINDOW: usize = 128;
/// The entries in a chunk, by default: windows of tiny slices are longer, and large slices are cut.
const LEAST_CHUNK_ENTRIES: usize = 1 << 18;
const MOST_CHUNK_ENTRIES: usize = 1 << 25;
/// A data set is read by maps and by series, so its chunks are smaller: about this many entries, in at least this many
/// slices. A variable that starts with fewer has larger maps, and a window of at least the last.
const READABLE_ENTRIES: usize = 1 << 20;
const READABLE_WINDOW: usize = 32;
const SHORT_WINDOW: usize = 8;
/// Long rows code smaller and faster. So the axis before the last is cut this many times shorter, and any others more so.
const ROW_WEIGHT: usize = 5;
const LEVEL_WEIGHT: usize = 8;
/// Less memory does not make a chunk smaller than this.
const SMALLEST_CHUNK: usize = 1 << 12;
/// By default, chunks that wait for their last slices take no more bytes than this.
const MOST_WAITING: u64 = 1 << 30;
/// The entries that are read at a time from a file, and from a stream, where an interruption may lose them.
const FILE_BLOCK_ENTRIES: usize = 1 << 20;
const STREAM_BLOCK_ENTRIES: usize = 1 << 12;
/// The program itself, and a reader's buffers.
pub const FIXED_BYTES: u64 = 20 << 20;

/// The slices of so many entries in a window of a long array.
fn long_window(slice: usize) -> usize {
    WINDOW.max(LEAST_CHUNK_ENTRIES / slice)
}

/// The same in a window that is filled by appends.
pub fn usual_window(slice: usize) -> usize {
    long_window(slice).min(MOST_CHUNK_ENTRIES / slice).max(1)
}

pub struct PackPlan {
    /// The shape of a chunk.
    pub chunks: Vec<usize>,
    /// What is read at a time, in the source's layout. Without it, each chunk is read by itself.
    pub block: Option<Vec<usize>>,
    /// The chunks that are worked on at once.
    pub workers: usize,
}

/// Lengths are in the source's layout.
pub struct Planner<'a> {
    info: &'a Info,
    lens: Vec<usize>,
    layout: Layout,
    block: Option<Vec<usize>>,
    /// What the work on a chunk takes. At first that is coding it.
    pub bytes_per_entry: u64,
    limit: u64,
    /// Whether more slices may follow along the first axis.
    pub may_grow: bool,
    /// Whether it is a variable of a data set, in C order.
    pub is_variable: bool,
}

impl<'a> Planner<'a> {
    /// For a source whose values are packed as `dtype`.
    pub fn new(info: &'a Info, dtype: Dtype, limit: u64) -> Self {
        let mut lens = info.stored_lens();
        if info.shape.growing_axis().is_some() {
            lens[0] = MAX_LENGTH;
        }
        let affordable = (limit / 256) as usize;
        let entries = if info.rereadable {
            FILE_BLOCK_ENTRIES
        } else {
            lens[1..].volume().clamp(STREAM_BLOCK_ENTRIES, FILE_BLOCK_ENTRIES)
        };
        let grain = info.chunk.clone().unwrap_or_else(|| vec![1; lens.len()]);
        let block =
            (!info.random_access || info.chunk.is_some()).then(|| lens.block_shape(&grain, entries.min(affordable)));
        Self {
            info,
            lens,
            layout: info.shape.layout(),
            block,
            bytes_per_entry: encoding_bytes(dtype, 1),
            limit,
            may_grow: true,
            is_variable: false,
        }
    }

    /// The first axis on which blocks end within chunks, and the bytes of the chunks that then wait for more.
    fn waiting(&self, chunk: &[usize]) -> Option<(usize, u64)> {
        let block = self.block.as_ref()?;
        let axis = (0..chunk.len()).find(|&axis| block[axis] < self.lens[axis] && chunk[axis] > 1)?;
        let thickness = chunk[axis].saturating_add(block[axis]).min(self.lens[axis]);
        let factors =
            [block[..axis].volume(), thickness, self.lens[axis + 1..].volume(), self.info.encoding.dtype.size()];
        Some((axis, factors.volume() as u64))
    }

    fn reading_bytes(&self, chunk: &[usize]) -> u64 {
        // The block, the chunks that it completes, and what a reader decodes on the way.
        let block = self.block.as_ref().map_or(0, |block| block.volume());
        let per_entry = 4 * self.info.encoding.dtype.size() + self.info.decoding_bytes;
        let waiting = self.waiting(chunk).map_or(0, |(_, bytes)| bytes);
        FIXED_BYTES.saturating_add(block.saturating_mul(per_entry) as u64).saturating_add(waiting)
    }

    fn entries(&self, chunk: &[usize]) -> usize {
        self.lens.block_at(&vec![0; chunk.len()], chunk).entries()
    }

    fn coding_bytes(&self, chunk: &[usize]) -> u64 {
        (self.entries(chunk) as u64).saturating_mul(self.bytes_per_entry)
    }

    fn needed(&self, chunk: &[usize]) -> u64 {
        self.reading_bytes(chunk).saturating_add(self.coding_bytes(chunk))
    }

    /// A window of whole slices. That of a short array has room for appends.
    fn window(&self) -> Vec<usize> {
        let mut chunk = self.layout.arrange(&self.lens);
        let len = chunk[0];
        let slice = chunk[1..].volume();
        let usual = long_window(slice);
        chunk[0] = match len {
            MAX_LENGTH => usual,
            _ if len < usual && !self.may_grow => len,
            _ if len < usual => usual_window(slice).max(len),
            _ => len.div_ceil(len.div_ceil(usual + usual / 2)),
        };
        let mut chunk = self.layout.arrange(&chunk);
        if chunk[0] == MAX_LENGTH {
            chunk[0] = long_window(chunk[1..].volume());
        }
        chunk
    }

    /// Cuts a window down to a chunk from which both a map and one point's series are quick to get.
    fn readable(&self, mut chunk: Vec<usize>) -> Vec<usize> {
        let len = self.lens[0];
        let usual = READABLE_WINDOW.max(READABLE_ENTRIES / chunk[1..].volume());
        chunk[0] = chunk[0].min(match len {
            _ if len >= usual => len.div_ceil(len.div_ceil(usual + usual / 4)),
            _ if chunk[1..].volume() <= READABLE_ENTRIES / READABLE_WINDOW => usual,
            _ => len.max(SHORT_WINDOW).next_power_of_two(),
        });
        let axes = chunk.len();
        while self.entries(&chunk) > READABLE_ENTRIES + READABLE_ENTRIES / 4 {
            let length = |&axis: &usize| match axes - axis {
                1 => chunk[axis],
                2 => chunk[axis].saturating_mul(ROW_WEIGHT),
                _ => chunk[axis].saturating_mul(LEVEL_WEIGHT),
            };
            let Some(axis) = (1..axes).rev().filter(|&axis| chunk[axis] > 1).max_by_key(length) else { break };
            chunk[axis] = self.shorter(axis, chunk[axis]);
        }
        chunk
    }

    /// The next shorter length that cuts an axis evenly.
    fn shorter(&self, axis: usize, len: usize) -> usize {
        let whole = self.lens[axis];
        let len = len.min(self.lens[axis]);
        let shorter = (len - len.div_ceil(8)).max(1);
        whole.div_ceil(whole.div_ceil(shorter))
    }

    /// Chooses the lengths of a chunk that are not `given`.
    pub fn plan(&self, given: &[Option<usize>]) -> Result<PackPlan> {
        let axes = self.lens.len();
        if given.len() > axes || given.contains(&Some(0)) {
            let given: Vec<_> = given.iter().flatten().collect();
            return Err(invalid(format!(
                "the chunks are {given:?}; give a length of at least 1 for at most {axes} axes"
            )));
        }
        let is_readable = self.is_variable && given.iter().all(Option::is_none);
        let given = |axis: usize| given.get(axis).copied().flatten();
        let mut chunk = if is_readable { self.readable(self.window()) } else { self.layout.arrange(&self.window()) };
        for (axis, len) in chunk.iter_mut().enumerate() {
            *len = given(axis).unwrap_or(*len);
        }
        let is_free =
            self.layout.arrange(&(0..axes).map(|axis| usize::from(given(axis).is_none())).collect::<Vec<_>>());
        let mut chunk = self.layout.arrange(&chunk);
        loop {
            let can_shrink = |axis: usize| is_free[axis] == 1 && chunk[axis] > 1;
            let waits_too_much = |&(axis, bytes): &(usize, u64)| {
                let room = self.limit.saturating_sub(FIXED_BYTES) / 2;
                can_shrink(axis) && (bytes > room || (bytes > MOST_WAITING && chunk[axis] > WINDOW / 4))
            };
            let is_too_large = self.entries(&chunk) > MOST_CHUNK_ENTRIES
                || (self.needed(&chunk) > self.limit && self.entries(&chunk) > SMALLEST_CHUNK);
            // A slice is cut only once the window is shorter than twice its sides.
            let length = |&axis: &usize| chunk[axis].min(self.lens[axis]) * if axis == 0 { 1 } else { 2 };
            let longest = (0..axes).rev().filter(|&axis| is_too_large && can_shrink(axis)).max_by_key(length);
            let Some(axis) = self.waiting(&chunk).filter(waits_too_much).map(|(axis, _)| axis).or(longest) else {
                break;
            };
            chunk[axis] = self.shorter(axis, chunk[axis]);
        }

        let chunks = self.layout.arrange(&chunk);
        if chunk.volume() > MAX_ENTRIES {
            return Err(invalid(format!("chunks of {chunks:?} have more than 2^31 entries; choose smaller ones")));
        }
        if self.needed(&chunk) > self.limit {
            return Err(Error::Memory { needed: self.needed(&chunk), limit: self.limit });
        }
        let affordable = (self.limit - self.reading_bytes(&chunk)) / self.coding_bytes(&chunk).max(1);
        Ok(PackPlan {
            chunks,
            block: self.block.clone(),
            workers: rayon::current_num_threads().min(affordable as usize),
        })
    }
}
