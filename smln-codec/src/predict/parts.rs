//! Cuts a tensor along one axis into parts that threads code apart.

use std::ops::Range;

use smln_core::internal::Grid;

use crate::base::bytes::{Fields, Reader};
use crate::base::error::Result;
use crate::base::work::even_share;

pub const MAX_PARTS: usize = 64;
/// A part's first slice is predicted badly, so it has at least this many.
const LEAST_SLICES: usize = 32;
/// Long rows are faster. So they are cut only if that gives more parts, and to no less than this.
const LEAST_ROW: usize = 256;

#[derive(Debug, Clone, Copy)]
pub struct Cut {
    axis: usize,
    count: usize,
}

/// A tensor of its own, whose entries lie in equal pieces of the whole.
#[derive(Debug, Clone)]
pub struct Part {
    pub shape: Vec<usize>,
    start: usize,
    piece: usize,
    stride: usize,
}

impl Cut {
    /// Into `wanted` parts, which is a power of two, or as many as fit.
    pub fn of(shape: &[usize], wanted: usize) -> Self {
        let last = shape.len() - 1;
        let least = |axis: usize| if axis == last { LEAST_ROW } else { LEAST_SLICES };
        let most = |axis: usize| (1 << (shape[axis] / least(axis)).max(1).ilog2()).min(wanted);
        let axis = (0..=last).max_by_key(|&axis| (most(axis), axis != last, shape[axis])).unwrap_or(0);
        Self { axis, count: most(axis) }
    }

    pub fn parts(self, shape: &[usize]) -> Vec<Part> {
        let dims = shape.around(self.axis);
        let part = |at: usize| {
            let slices = even_share(at, self.count, dims.n);
            let mut shape = shape.to_vec();
            shape[self.axis] = slices.len();
            let piece = slices.len() * dims.right;
            Part { shape, start: slices.start * dims.right, piece, stride: dims.n * dims.right }
        };
        (0..self.count).map(part).collect()
    }

    pub fn write(self, out: &mut Vec<u8>) {
        out.put_count(self.axis);
        out.put_count(self.count);
    }

    pub fn read(reader: &mut Reader<'_>, shape: &[usize]) -> Result<Self> {
        let axis = reader.count(0..=shape.len() - 1)?;
        let most = (shape[axis] / LEAST_SLICES).clamp(1, MAX_PARTS);
        Ok(Self { axis, count: reader.count(1..=most)? })
    }
}

impl Part {
    pub fn row_len(&self) -> usize {
        self.shape[self.shape.len() - 1]
    }

    pub fn entries(&self) -> usize {
        self.shape.volume()
    }

    /// Where in the whole tensor its entry at some position lies.
    pub fn in_whole(&self, position: usize) -> usize {
        self.start + position / self.piece * self.stride + position % self.piece
    }

    /// The piece that holds some entries of a row, and where in it they lie.
    pub fn in_piece(&self, position: usize, len: usize) -> (usize, Range<usize>) {
        let first = position % self.piece;
        (position / self.piece, first..first + len)
    }
}

/// The pieces of each part in the bytes of a whole tensor, whose values have `size` bytes.
pub fn pieces<'a>(parts: &[Part], bytes: &'a mut [u8], size: usize) -> Vec<Vec<&'a mut [u8]>> {
    let mut pieces: Vec<Vec<_>> = parts.iter().map(|_| Vec::new()).collect();
    for mut slab in bytes.chunks_mut(parts[0].stride * size) {
        for (pieces, part) in pieces.iter_mut().zip(parts) {
            pieces.push(slab.split_off_mut(..part.piece * size).expect("the parts fill a slab"));
        }
    }
    pieces
}
