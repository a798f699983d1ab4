//! Index arithmetic in C order: boxes of a tensor, and ways to walk and copy them.

use std::ops::Range;

use super::threads::{Parallel, copy};

/// The most axes that a tensor may have.
pub const MAX_ORDER: usize = 32;
/// The longest axis, and so the largest rank.
pub const MAX_LENGTH: usize = 1 << 40;

/// `0..len` in consecutive ranges of at most `step`.
pub fn spans(len: usize, step: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..len).step_by(step).map(move |start| start..len.min(start.saturating_add(step)))
}

/// A tensor seen as (left, n, right) around one axis. Its fibres are the (left, right) pairs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dims {
    /// The entries of the axes before.
    pub left: usize,
    /// The axis's length.
    pub n: usize,
    /// The entries of the axes after.
    pub right: usize,
}

impl Dims {
    /// The number of fibres, saturating.
    pub fn fibres(&self) -> usize {
        self.left.saturating_mul(self.right)
    }

    /// The three lengths.
    pub fn lens(&self) -> [usize; 3] {
        [self.left, self.n, self.right]
    }
}

/// A box of a tensor, with its axes from the slowest in memory to the fastest.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Region {
    start: Vec<usize>,
    shape: Vec<usize>,
}

impl Region {
    /// The box of this shape whose first corner is `start`.
    ///
    /// # Panics
    /// If the two differ in length.
    pub fn new(start: Vec<usize>, shape: Vec<usize>) -> Self {
        assert_eq!(start.len(), shape.len());
        Self { start, shape }
    }

    /// The first corner.
    pub fn start(&self) -> &[usize] {
        &self.start
    }

    /// The length along each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The indices along one axis.
    pub fn range(&self, axis: usize) -> Range<usize> {
        self.start[axis]..self.start[axis] + self.shape[axis]
    }

    /// The number of entries.
    pub fn entries(&self) -> usize {
        self.shape.volume()
    }

    /// The box as contiguous runs of a C-order tensor of shape `whole`: the length of each run, and
    /// their positions in order.
    #[doc(hidden)]
    pub fn runs(&self, whole: &[usize]) -> (usize, impl Iterator<Item = usize> + use<>) {
        let outer = (1..whole.len()).rfind(|&axis| self.shape[axis] != whole[axis]).unwrap_or(0);
        let strides = whole.strides();
        let first: usize = self.start.iter().zip(&strides).map(|(index, stride)| index * stride).sum();
        let counts = self.shape[..outer].to_vec();
        let mut index = (self.entries() > 0).then(|| vec![0; outer]);
        let positions = std::iter::from_fn(move || {
            let current = index.as_mut()?;
            let position = first + current.iter().zip(&strides).map(|(index, stride)| index * stride).sum::<usize>();
            if !counts.advance(current) {
                index = None;
            }
            Some(position)
        });
        (self.shape[outer..].volume(), positions)
    }
}

/// Index arithmetic on the lengths of a tensor in C order.
pub trait Grid {
    /// The number of entries, saturating.
    fn volume(&self) -> usize;

    /// The number of entries, unless it overflows.
    fn checked_volume(&self) -> Option<usize>;

    /// The distance between neighbours along each axis.
    fn strides(&self) -> Vec<usize>;

    /// The tensor as (left, n, right) around `axis`.
    fn around(&self, axis: usize) -> Dims;

    /// The index of the entry at position `at`.
    fn unravel(&self, at: usize) -> Vec<usize>;

    /// Steps to the next index; false once it wraps round to zero.
    fn advance(&self, index: &mut [usize]) -> bool;

    /// The largest block within `entries` that is made of whole `grain`s and grows from the last axis on.
    fn block_shape(&self, grain: &[usize], entries: usize) -> Vec<usize>;

    /// Blocks of about `entries` that hold the first few axes whole, or none, and lie in runs of at least
    /// `shortest`. The last block along an axis is about as large as the others.
    fn crossing_blocks(&self, entries: usize, shortest: usize) -> Vec<Vec<usize>>;

    /// The block with its first corner at `start`, cut to the tensor.
    fn block_at(&self, start: &[usize], block: &[usize]) -> Region;

    /// The first corner of the block after `region`, if there is one.
    fn next_corner(&self, region: &Region) -> Option<Vec<usize>>;

    /// Blocks that tile the tensor, in C order.
    fn tiles(&self, block: &[usize]) -> impl Iterator<Item = Region> + use<Self>;

    /// Contiguous blocks of at most `entries` that tile the tensor in order.
    fn slabs(&self, entries: usize) -> impl Iterator<Item = Region> + use<Self>;

    /// Copies a box out of a tensor of this shape.
    fn copy_region<V: Copy + Send + Sync>(&self, source: &[V], region: &Region, target: &mut [V]);

    /// Writes the tensor of this shape with its axes in reverse.
    fn reverse_axes<V: Copy + Send + Sync>(&self, source: &[V], target: &mut [V]);
}

impl Grid for [usize] {
    fn volume(&self) -> usize {
        self.checked_volume().unwrap_or(usize::MAX)
    }

    fn checked_volume(&self) -> Option<usize> {
        if self.contains(&0) {
            return Some(0);
        }
        self.iter().try_fold(1usize, |product, &len| product.checked_mul(len))
    }

    fn strides(&self) -> Vec<usize> {
        (1..=self.len()).map(|axis| self[axis..].volume()).collect()
    }

    fn around(&self, axis: usize) -> Dims {
        Dims { left: self[..axis].volume(), n: self[axis], right: self[axis + 1..].volume() }
    }

    fn unravel(&self, mut at: usize) -> Vec<usize> {
        let mut index = vec![0; self.len()];
        for (place, &len) in index.iter_mut().zip(self).rev() {
            *place = at % len;
            at /= len;
        }
        index
    }

    fn advance(&self, index: &mut [usize]) -> bool {
        for (place, &len) in index.iter_mut().zip(self).rev() {
            *place += 1;
            if *place < len {
                return true;
            }
            *place = 0;
        }
        false
    }

    fn block_shape(&self, grain: &[usize], entries: usize) -> Vec<usize> {
        let mut block: Vec<usize> = self.iter().zip(grain).map(|(&len, &grain)| grain.min(len).max(1)).collect();
        for axis in (0..self.len()).rev() {
            let copies = (entries / block.volume()).max(1);
            block[axis] = block[axis].saturating_mul(copies).min(self[axis].max(1));
            if block[axis] < self[axis] {
                break;
            }
        }
        block
    }

    fn crossing_blocks(&self, entries: usize, shortest: usize) -> Vec<Vec<usize>> {
        let holding = |whole: usize| {
            let (held, rest) = self.split_at(whole);
            let block = rest.block_shape(&vec![1; rest.len()], entries / held.volume());
            let even = rest.iter().zip(block).map(|(&len, most)| len.div_ceil(len.div_ceil(most)));
            held.iter().copied().chain(even).collect::<Vec<_>>()
        };
        let run =
            |block: &[usize]| block[(0..self.len()).rfind(|&axis| block[axis] < self[axis]).unwrap_or(0)..].volume();
        (0..self.len()).map(holding).filter(|block| block.volume() <= entries && run(block) >= shortest).collect()
    }

    fn block_at(&self, start: &[usize], block: &[usize]) -> Region {
        let lens = (0..self.len()).map(|axis| block[axis].min(self[axis] - start[axis])).collect();
        Region::new(start.to_vec(), lens)
    }

    fn next_corner(&self, region: &Region) -> Option<Vec<usize>> {
        let mut corner = region.start.clone();
        for axis in (0..self.len()).rev() {
            corner[axis] += region.shape[axis];
            if corner[axis] < self[axis] {
                return Some(corner);
            }
            corner[axis] = 0;
        }
        None
    }

    fn tiles(&self, block: &[usize]) -> impl Iterator<Item = Region> + use<> {
        let lens = self.to_vec();
        let block = block.to_vec();
        let first = (lens.volume() > 0).then(|| lens.block_at(&vec![0; lens.len()], &block));
        std::iter::successors(first, move |last| lens.next_corner(last).map(|corner| lens.block_at(&corner, &block)))
    }

    fn slabs(&self, entries: usize) -> impl Iterator<Item = Region> + use<> {
        self.tiles(&self.block_shape(&vec![1; self.len()], entries))
    }

    #[inline(never)]
    fn copy_region<V: Copy + Send + Sync>(&self, source: &[V], region: &Region, target: &mut [V]) {
        let (run, positions) = region.runs(self);
        for (target, position) in target.chunks_mut(run.max(1)).zip(positions) {
            copy(&source[position..][..run], target);
        }
    }

    #[inline(never)]
    fn reverse_axes<V: Copy + Send + Sync>(&self, source: &[V], target: &mut [V]) {
        const BAND: usize = 16;
        let Some(&last) = self.last().filter(|_| self.len() > 1 && !source.is_empty()) else {
            return target.copy_from_slice(source);
        };
        let mut lens = self.to_vec();
        let mut steps = self.strides();
        lens.pop();
        steps.pop();
        lens.reverse();
        steps.reverse();
        let slab = source.len() / last;
        // A band of the source's last axis shares cache lines, so it is moved together.
        target.chunks_mut(BAND * slab).enumerate().for_each_parallel(|(band, target)| {
            let mut index = vec![0; lens.len()];
            let width = target.len() / slab;
            for at in 0..slab {
                let from = band * BAND + index.iter().zip(&steps).map(|(index, step)| index * step).sum::<usize>();
                for (lane, &value) in source[from..from + width].iter().enumerate() {
                    target[lane * slab + at] = value;
                }
                lens.advance(&mut index);
            }
        });
    }
}
