//! The shape that an array is coded in. Its last axis is long if any is, since the coder works on rows.

use std::borrow::Cow;
use std::cmp::Reverse;

use smln_core::MatMut;
use smln_core::internal::{Grid, MAX_ORDER, Parallel, Region, zeros};

use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Result, require};
use crate::base::work::{LANES, vectorised};

/// The entries that one task transposes.
const TILE: usize = 1 << 14;

#[derive(Debug, Clone, PartialEq)]
pub struct Arrangement {
    /// The array is seen as a matrix with this many columns, and transposed.
    planes: usize,
    pub shape: Vec<usize>,
}

/// From rows of three values to three planes.
#[inline(always)]
fn split_three<V: Copy>(rows: &[V], planes: &mut MatMut<'_, V>) {
    const PIXELS: usize = 256;
    let mut split = [[rows[0]; PIXELS]; 3];
    for (at, pixels) in rows.as_chunks::<3>().0.chunks(PIXELS).enumerate() {
        // One loop for all three becomes shuffles, where one for each would become gathers.
        let [first, second, third] = &mut split;
        for (((first, second), third), pixel) in first.iter_mut().zip(second).zip(third).zip(pixels) {
            [*first, *second, *third] = *pixel;
        }
        for (plane, split) in split.iter().enumerate() {
            planes.row_mut(plane)[at * PIXELS..][..pixels.len()].copy_from_slice(&split[..pixels.len()]);
        }
    }
}

fn to_planes<V: Copy + Send + Sync>(source: &[V], count: usize, target: &mut [V]) {
    let band = (TILE / count).max(LANES);
    let tiles = MatMut::new(target, count, source.len() / count).into_tiles(count, band);
    source.chunks(band * count).zip(tiles).for_each_parallel(|(rows, mut planes)| match count {
        3 => vectorised!(split_three(rows, &mut planes)),
        _ => {
            for plane in 0..count {
                for (value, row) in planes.row_mut(plane).iter_mut().zip(rows.chunks_exact(count)) {
                    *value = row[plane];
                }
            }
        }
    });
}

fn from_planes<V: Copy + Send + Sync>(source: &[V], count: usize, target: &mut [V]) {
    let band = (TILE / count).max(LANES);
    target.chunks_mut(band * count).enumerate().for_each_parallel(|(at, rows)| {
        let plane = |plane: usize| &source[plane * (source.len() / count) + at * band..];
        match count {
            3 => vectorised!({
                let pixels = plane(0).iter().zip(plane(1)).zip(plane(2));
                for (row, ((&a, &b), &c)) in rows.as_chunks_mut().0.iter_mut().zip(pixels) {
                    *row = [a, b, c];
                }
            }),
            _ => {
                for at in 0..count {
                    for (row, &value) in rows.chunks_exact_mut(count).zip(plane(at)) {
                        row[at] = value;
                    }
                }
            }
        }
    });
}

/// Calls a function above on values of `$size` bytes.
macro_rules! by_size {
    ($function:ident, $size:expr, $source:expr, $count:expr, $target:expr) => {
        match $size {
            1 => $function($source, $count, $target),
            2 => $function($source.as_chunks::<2>().0, $count, $target.as_chunks_mut().0),
            4 => $function($source.as_chunks::<4>().0, $count, $target.as_chunks_mut().0),
            _ => $function($source.as_chunks::<8>().0, $count, $target.as_chunks_mut().0),
        }
    };
}

impl Arrangement {
    /// Joins neighbouring tiny axes, and moves the short ones at the end, such as colour, to the front.
    pub fn of(array: &[usize]) -> Self {
        let mut shape = vec![1];
        for &len in array {
            match shape.last_mut() {
                Some(last) if *last == 1 || len == 1 || *last * len <= LANES => *last *= len,
                _ => shape.push(len),
            }
        }
        let short = shape.iter().rev().position(|&len| len >= LANES).unwrap_or(0);
        shape.rotate_right(short);
        Self { planes: shape[..short].volume(), shape }
    }

    /// For an array that has been arranged.
    pub fn unchanged(shape: &[usize]) -> Self {
        Self { planes: 1, shape: shape.to_vec() }
    }

    /// A box of at most so many `entries` from the middle of the arranged values.
    pub fn middle(&self, arranged: &[u8], size: usize, entries: usize) -> (Self, Vec<u8>) {
        let mut shape = self.shape.clone();
        while shape.volume() > entries {
            let longest = shape.iter_mut().min_by_key(|len| Reverse(**len)).expect("an array has an axis");
            *longest = *longest * 3 / 4;
        }
        let start: Vec<usize> = self.shape.iter().zip(&shape).map(|(whole, len)| (whole - len) / 2).collect();
        let in_bytes = |lens: &[usize], last: usize| [lens, &[last]].concat();
        let mut bytes = vec![0; shape.volume() * size];
        let region = Region::new(in_bytes(&start, 0), in_bytes(&shape, size));
        in_bytes(&self.shape, size).copy_region(arranged, &region, &mut bytes);
        (Self { planes: 1, shape }, bytes)
    }

    /// The array's values, of `size` bytes each, in this arrangement.
    pub fn arrange<'a>(&self, bytes: &'a [u8], size: usize) -> Cow<'a, [u8]> {
        if self.planes == 1 {
            return Cow::Borrowed(bytes);
        }
        let mut arranged = zeros(bytes.len());
        by_size!(to_planes, size, bytes, self.planes, arranged.as_mut_slice());
        Cow::Owned(arranged)
    }

    /// Fills the array's `bytes` with the arranged values that `make` writes.
    pub fn restore(&self, bytes: &mut [u8], size: usize, make: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<()> {
        if self.planes == 1 {
            return make(bytes);
        }
        let mut arranged = zeros(bytes.len());
        make(&mut arranged)?;
        by_size!(from_planes, size, arranged.as_slice(), self.planes, bytes);
        Ok(())
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_count(self.planes);
        out.put_count(self.shape.len());
        for &len in &self.shape {
            out.put_count(len);
        }
    }

    pub fn read(reader: &mut Reader<'_>, entries: usize) -> Result<Self> {
        let planes = reader.count(1..=entries)?;
        let shape = (0..reader.count(1..=MAX_ORDER)?).map(|_| reader.count(1..=entries)).collect::<Result<Vec<_>>>()?;
        require(shape.volume() == entries && entries.is_multiple_of(planes), "their two shapes disagree")?;
        Ok(Self { planes, shape })
    }
}
