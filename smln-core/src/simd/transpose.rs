//! Transposes a matrix, converting it on the way.

use super::isa::{Isa, Kernel, LINE, dispatch, prefetch};
use super::sample::Sample;
use crate::base::real::Real;

const AHEAD_BYTES: usize = 384;

struct Transpose<'a, S, T> {
    source: &'a [S],
    stride: usize,
    rows: usize,
    cols: usize,
    target: &'a mut [T],
    target_stride: usize,
}

/// Transposes a matrix by `N × N` squares, or else entry by entry. It is a macro so that every step is surely inlined.
macro_rules! transpose_by_squares {
    ($matrix:ident, $n:literal, $zero:expr, |$row:ident| $load:expr, |$square:ident| $turn:expr, $convert:expr) => {
        if $matrix.rows.min($matrix.cols) < $n {
            return $matrix.by_entries($convert);
        }
        let Transpose { source, stride, rows, cols, target, target_stride } = $matrix;
        assert!((rows - 1) * stride + cols <= source.len() && (cols - 1) * target_stride + rows <= target.len());
        // Squares at the edges move back to overlap their neighbours.
        for j in (0..cols).step_by($n) {
            let j = j.min(cols - $n);
            for i in (0..rows).step_by($n) {
                let i = i.min(rows - $n);
                let mut $square = [[$zero; $n]; $n];
                for (k, row) in $square.iter_mut().enumerate() {
                    let first = source.as_ptr().wrapping_add((i + k) * stride + j);
                    // SAFETY: row i + k, from column j on, lies in the matrix, which the assertion bounds.
                    let $row = unsafe { first.cast::<[_; $n]>().read() };
                    if rows < cols {
                        // The side with long rows has more streams than the hardware follows.
                        prefetch(first.cast::<u8>().wrapping_add(AHEAD_BYTES));
                    }
                    *row = $load;
                }
                for (k, row) in $turn.into_iter().enumerate() {
                    if rows >= cols {
                        prefetch(target.as_ptr().wrapping_add((j + k + 2 * $n) * target_stride + i));
                    }
                    // SAFETY: likewise for row j + k of the target, from column i on.
                    unsafe { target.as_mut_ptr().add((j + k) * target_stride + i).cast::<[_; $n]>().write(row) };
                }
            }
        }
    };
}

impl<S: Copy, T> Transpose<'_, S, T> {
    /// Splits contiguous rows of `N` channels, and returns how many it did.
    #[inline(always)]
    fn split_channels<const N: usize>(&mut self, convert: impl Fn(S) -> T) -> usize {
        let lines = self.source[..self.rows * N].as_chunks::<N>().0.as_chunks::<LINE>().0;
        for (at, line) in lines.iter().enumerate() {
            for channel in 0..N {
                let row = &mut self.target[channel * self.target_stride + at * LINE..][..LINE];
                for (target, pixel) in row.iter_mut().zip(line) {
                    *target = convert(pixel[channel]);
                }
            }
        }
        lines.len() * LINE
    }

    #[inline(always)]
    fn by_entries(mut self, convert: impl Fn(S) -> T + Copy) {
        let done = match (self.cols, self.stride) {
            (1, 1) => self.split_channels::<1>(convert),
            (2, 2) => self.split_channels::<2>(convert),
            (3, 3) => self.split_channels::<3>(convert),
            (4, 4) => self.split_channels::<4>(convert),
            _ => 0,
        };
        for i in done..self.rows {
            for (j, &sample) in self.source[i * self.stride..][..self.cols].iter().enumerate() {
                self.target[j * self.target_stride + i] = convert(sample);
            }
        }
    }
}

impl<S: Sample<T>, T: Real> Kernel for Transpose<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        transpose_by_squares!(self, 8, T::zero(), |row| S::get_eight(isa, row), |square| isa.transpose(square), S::get);
    }
}

/// `target[j · target_stride + i] = source[i · stride + j]` for i below `rows` and j below `cols`.
#[inline(never)]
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

struct Bytes<'a>(Transpose<'a, u8, u8>);

impl Kernel for Bytes<'_> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        let Self(matrix) = self;
        transpose_by_squares!(matrix, 16, 0, |row| row, |square| isa.transpose_bytes(square), |byte| byte);
    }
}

/// [`transpose`] for bytes that stay bytes.
pub fn transpose_bytes(
    source: &[u8],
    stride: usize,
    rows: usize,
    cols: usize,
    target: &mut [u8],
    target_stride: usize,
) {
    dispatch(Bytes(Transpose { source, stride, rows, cols, target, target_stride }));
}
