//! Index arithmetic in C order: boxes of a tensor, and ways to walk and copy them.

use std::ops::Range;

use rayon::prelude::*;

use super::threads::spread;

/// The most axes that a tensor may have.
pub const MAX_ORDER: usize = 32;
/// The longest axis, and so the largest rank.
pub const MAX_LENGTH: usize = 1 << 40;

/// The number of entries, saturating.
pub fn volume(shape: &[usize]) -> usize {
    checked_volume(shape).unwrap_or(usize::MAX)
}

/// The number of entries, unless it overflows.
pub fn checked_volume(shape: &[usize]) -> Option<usize> {
    if shape.contains(&0) {
        return Some(0);
    }
    shape.iter().try_fold(1usize, |product, &len| product.checked_mul(len))
}

/// `0..len` in consecutive ranges of at most `step`.
pub fn spans(len: usize, step: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..len).step_by(step).map(move |start| start..len.min(start.saturating_add(step)))
}

/// The distance between neighbours along each axis.
pub fn strides(shape: &[usize]) -> Vec<usize> {
    (1..=shape.len()).map(|axis| volume(&shape[axis..])).collect()
}

/// The index of the entry at position `at`.
pub fn unravel(mut at: usize, shape: &[usize]) -> Vec<usize> {
    let mut index = vec![0; shape.len()];
    for (place, &len) in index.iter_mut().zip(shape).rev() {
        *place = at % len;
        at /= len;
    }
    index
}

/// Steps to the next index; false once it wraps round to zero.
pub fn advance(index: &mut [usize], shape: &[usize]) -> bool {
    for (place, &len) in index.iter_mut().zip(shape).rev() {
        *place += 1;
        if *place < len {
            return true;
        }
        *place = 0;
    }
    false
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
    /// `shape` seen around `axis`.
    pub fn around(shape: &[usize], axis: usize) -> Self {
        Self { left: volume(&shape[..axis]), n: shape[axis], right: volume(&shape[axis + 1..]) }
    }

    /// The number of fibres.
    pub fn fibres(&self) -> usize {
        self.left * self.right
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
        volume(&self.shape)
    }

    /// The box as contiguous runs of a C-order tensor of shape `whole`: the length of each run, and
    /// their positions in order.
    #[doc(hidden)]
    pub fn runs(&self, whole: &[usize]) -> (usize, impl Iterator<Item = usize> + use<>) {
        let outer = (1..whole.len()).rfind(|&axis| self.shape[axis] != whole[axis]).unwrap_or(0);
        let strides = strides(whole);
        let first: usize = self.start.iter().zip(&strides).map(|(index, stride)| index * stride).sum();
        let counts = self.shape[..outer].to_vec();
        let mut index = (self.entries() > 0).then(|| vec![0; outer]);
        let positions = std::iter::from_fn(move || {
            let current = index.as_mut()?;
            let position = first + current.iter().zip(&strides).map(|(index, stride)| index * stride).sum::<usize>();
            if !advance(current, &counts) {
                index = None;
            }
            Some(position)
        });
        (volume(&self.shape[outer..]), positions)
    }
}

/// The largest block within `entries` that is made of whole `grain`s and grows from the last axis on.
pub fn block_shape(shape: &[usize], grain: &[usize], entries: usize) -> Vec<usize> {
    let mut block: Vec<usize> = shape.iter().zip(grain).map(|(&len, &grain)| grain.min(len).max(1)).collect();
    for axis in (0..shape.len()).rev() {
        let copies = (entries / volume(&block)).max(1);
        block[axis] = block[axis].saturating_mul(copies).min(shape[axis].max(1));
        if block[axis] < shape[axis] {
            break;
        }
    }
    block
}

/// The block with its first corner at `start`, cut to the tensor.
pub fn block_at(start: &[usize], block: &[usize], shape: &[usize]) -> Region {
    let lens = (0..shape.len()).map(|axis| block[axis].min(shape[axis] - start[axis])).collect();
    Region::new(start.to_vec(), lens)
}

/// The first corner of the block after `region`, if there is one.
pub fn next_corner(region: &Region, shape: &[usize]) -> Option<Vec<usize>> {
    let mut corner = region.start.clone();
    for axis in (0..shape.len()).rev() {
        corner[axis] += region.shape[axis];
        if corner[axis] < shape[axis] {
            return Some(corner);
        }
        corner[axis] = 0;
    }
    None
}

/// Blocks that tile the tensor, in C order.
pub fn tiles(shape: &[usize], block: &[usize]) -> impl Iterator<Item = Region> + use<> {
    let (shape, block) = (shape.to_vec(), block.to_vec());
    let first = (volume(&shape) > 0).then(|| block_at(&vec![0; shape.len()], &block, &shape));
    std::iter::successors(first, move |last| next_corner(last, &shape).map(|corner| block_at(&corner, &block, &shape)))
}

/// Contiguous blocks of at most `entries` that tile the tensor in order.
pub fn slabs(shape: &[usize], entries: usize) -> impl Iterator<Item = Region> + use<> {
    tiles(shape, &block_shape(shape, &vec![1; shape.len()], entries))
}

/// Copies a box out of a tensor whose entries are `width` values each.
pub fn copy_region<V: Copy + Send + Sync>(
    source: &[V],
    shape: &[usize],
    width: usize,
    region: &Region,
    target: &mut [V],
) {
    const PIECE_BYTES: usize = 1 << 19;
    let ((run, positions), piece) = (region.runs(shape), PIECE_BYTES / size_of::<V>());
    if run * width > piece {
        let runs = target.chunks_mut(run * width).zip(positions);
        let pieces = runs.flat_map(|(run, position)| run.chunks_mut(piece).zip((position * width..).step_by(piece)));
        return spread(pieces, |(piece, start)| piece.copy_from_slice(&source[start..][..piece.len()]));
    }
    for (target, position) in target.chunks_mut((run * width).max(1)).zip(positions) {
        target.copy_from_slice(&source[position * width..][..run * width]);
    }
}

/// Writes the tensor of this shape with its axes in reverse.
pub fn reverse_axes<V: Copy + Send + Sync>(source: &[V], shape: &[usize], target: &mut [V]) {
    const BAND: usize = 16;
    let (Some(&last), true) = (shape.last(), shape.len() > 1 && !source.is_empty()) else {
        return target.copy_from_slice(source);
    };
    let (mut lens, mut steps) = (shape.to_vec(), strides(shape));
    lens.pop();
    steps.pop();
    lens.reverse();
    steps.reverse();
    let slab = source.len() / last;
    // A band of the source's last axis shares cache lines, so it is moved together.
    target.par_chunks_mut(BAND * slab).enumerate().for_each(|(band, target)| {
        let mut index = vec![0; lens.len()];
        let width = target.len() / slab;
        for at in 0..slab {
            let from = band * BAND + index.iter().zip(&steps).map(|(index, step)| index * step).sum::<usize>();
            for (lane, &value) in source[from..from + width].iter().enumerate() {
                target[lane * slab + at] = value;
            }
            advance(&mut index, &lens);
        }
    });
}
