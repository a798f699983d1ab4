//! Transposes a matrix, converting it on the way.

use super::isa::{Isa, Kernel, dispatch};
use super::{LINE, Sample};
use crate::real::Real;

struct Transpose<'a, S, T> {
    source: &'a [S],
    stride: usize,
    rows: usize,
    cols: usize,
    target: &'a mut [T],
    target_stride: usize,
}

impl<S: Sample<T>, T: Real> Transpose<'_, S, T> {
    /// Squares at the edges move back to overlap their neighbours, so both sides must reach 8.
    #[inline(always)]
    fn by_squares<I: Isa>(self, isa: I) {
        let Self { source, stride, rows, cols, target, target_stride } = self;
        assert!((rows - 1) * stride + cols <= source.len() && (cols - 1) * target_stride + rows <= target.len());
        // The inner loop runs along the longer side, whose eight rows are streams that prefetch well.
        let (outer, inner) = (rows.min(cols), rows.max(cols));
        for across in (0..outer).step_by(8) {
            let across = across.min(outer - 8);
            for along in (0..inner).step_by(8) {
                let along = along.min(inner - 8);
                let (i, j) = if rows < cols { (across, along) } else { (along, across) };
                let mut square = [[T::zero(); 8]; 8];
                for (k, row) in square.iter_mut().enumerate() {
                    // SAFETY: row i + k, columns j to j + 7, lie in the matrix, which the assertion bounds.
                    *row =
                        S::get_eight(isa, unsafe { source.as_ptr().add((i + k) * stride + j).cast::<[S; 8]>().read() });
                }
                for (k, row) in isa.transpose(square).into_iter().enumerate() {
                    // SAFETY: likewise for row j + k, columns i to i + 7, of the target.
                    unsafe { target.as_mut_ptr().add((j + k) * target_stride + i).cast::<[T; 8]>().write(row) };
                }
            }
        }
    }

    /// Splits contiguous rows of `N` channels, and returns how many it did.
    #[inline(always)]
    fn split_channels<const N: usize>(&mut self) -> usize {
        let lines = self.source[..self.rows * N].as_chunks::<N>().0.as_chunks::<LINE>().0;
        for (at, line) in lines.iter().enumerate() {
            for (channel, row) in self.target.chunks_mut(self.target_stride).take(N).enumerate() {
                for (target, pixel) in row[at * LINE..][..LINE].iter_mut().zip(line) {
                    *target = pixel[channel].get();
                }
            }
        }
        lines.len() * LINE
    }
}

impl<S: Sample<T>, T: Real> Kernel for Transpose<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(mut self, isa: I) {
        let done = match (self.cols, self.stride) {
            (8.., _) if self.rows >= 8 => return self.by_squares(isa),
            (1, 1) => self.split_channels::<1>(),
            (2, 2) => self.split_channels::<2>(),
            (3, 3) => self.split_channels::<3>(),
            (4, 4) => self.split_channels::<4>(),
            _ => 0,
        };
        for i in done..self.rows {
            for (j, sample) in self.source[i * self.stride..][..self.cols].iter().enumerate() {
                self.target[j * self.target_stride + i] = sample.get();
            }
        }
    }
}

/// `target[j · target_stride + i] = source[i · stride + j]` for i below `rows` and j below `cols`.
pub fn transpose<S: Sample<T>, T: Real>(
    source: &[S],
    stride: usize,
    rows: usize,
    cols: usize,
    target: &mut [T],
    target_stride: usize,
) {
    if rows > 0 && cols > 0 {
        dispatch(Transpose { source, stride, rows, cols, target, target_stride });
    }
}

/// [`transpose`], inside another kernel.
#[inline(always)]
pub(super) fn transpose_with<I: Isa, S: Sample<T>, T: Real>(
    isa: I,
    (source, stride): (&[S], usize),
    (rows, cols): (usize, usize),
    (target, target_stride): (&mut [T], usize),
) {
    Transpose { source, stride, rows, cols, target, target_stride }.run(isa);
}
