//! Transposes a matrix, converting it on the way.

use std::ops::Range;

use super::isa::{Isa, Kernel, LINE, dispatch, prefetch};
use super::sample::Sample;
use crate::base::real::Real;

/// [`transpose`] from one type to the same, or [`transpose_bytes`].
pub type Transposer<V> = fn(&[V], usize, usize, usize, &mut [V], usize);

struct Transpose<'a, S, T> {
    source: &'a [S],
    stride: usize,
    rows: usize,
    cols: usize,
    target: &'a mut [T],
    target_stride: usize,
}

/// How an `N × N` square of `S` becomes its transpose in `T`.
trait TransposeSquare<S, T, const N: usize> {
    /// Whether a whole one would overflow AVX2's registers.
    const IN_HALVES: bool;

    fn convert(sample: S) -> T;

    fn transpose<I: Isa>(isa: I, rows: &[[S; N]; N]) -> [[T; N]; N];
}

struct OfFloats;

impl<S: Sample<T>, T: Real> TransposeSquare<S, T, 8> for OfFloats {
    const IN_HALVES: bool = size_of::<T>() > 4;

    #[inline(always)]
    fn convert(sample: S) -> T {
        sample.get()
    }

    #[inline(always)]
    fn transpose<I: Isa>(isa: I, rows: &[[S; 8]; 8]) -> [[T; 8]; 8] {
        let mut square = [[T::zero(); 8]; 8];
        for k in 0..8 {
            square[k] = S::get_eight(isa, rows[k]);
        }
        isa.transpose(square)
    }
}

struct OfBytes;

impl TransposeSquare<u8, u8, 16> for OfBytes {
    const IN_HALVES: bool = false;

    #[inline(always)]
    fn convert(byte: u8) -> u8 {
        byte
    }

    #[inline(always)]
    fn transpose<I: Isa>(isa: I, rows: &[[u8; 16]; 16]) -> [[u8; 16]; 16] {
        isa.transpose_bytes(*rows)
    }
}

impl<S: Copy, T: Copy> Transpose<'_, S, T> {
    /// Splits contiguous rows of `N` channels, and returns how many it did.
    #[inline(always)]
    fn split_channels<const N: usize>(&mut self, convert: impl Fn(S) -> T) -> usize {
        let lines = self.source[..self.rows * N].as_chunks::<N>().0.as_chunks::<LINE>().0;
        for (at, line) in lines.iter().enumerate() {
            // The compiler would otherwise take several lines at once, with gathers.
            let line = std::hint::black_box(line);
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

    /// Writes some `columns` of the square at row i and column j. The compiler drops the work on the others.
    ///
    /// # Safety
    /// The square lies in the matrix, and both slices hold the matrix.
    #[inline(always)]
    unsafe fn write_columns<Q: TransposeSquare<S, T, N>, const N: usize>(
        &mut self,
        isa: impl Isa,
        (i, j): (usize, usize),
        columns: Range<usize>,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            let from = self.source.as_ptr().add(i * self.stride + j);
            let to = self.target.as_mut_ptr().add(j * self.target_stride + i);
            let mut square = [[*from; N]; N];
            for (k, row) in square.iter_mut().enumerate() {
                *row = from.add(k * self.stride).cast::<[S; N]>().read();
            }
            let transposed = Q::transpose(isa, &square);
            for k in columns {
                to.add(k * self.target_stride).cast::<[T; N]>().write(transposed[k]);
            }
        }
    }

    #[inline(always)]
    fn by_squares<Q: TransposeSquare<S, T, N>, const N: usize>(mut self, isa: impl Isa) {
        let Self { stride, rows, cols, target_stride, .. } = self;
        if rows.min(cols) < N {
            return self.by_entries(Q::convert);
        }
        assert!((rows - 1) * stride + cols <= self.source.len());
        assert!((cols - 1) * target_stride + rows <= self.target.len());
        // The long side is the inner loop, so that it has few enough streams for the hardware to follow.
        let is_wide = rows < cols;
        let short = rows.min(cols);
        let long = rows.max(cols);
        for outer in (0..short).step_by(N) {
            for inner in (0..long).step_by(N) {
                // Squares at the edges move back to overlap their neighbours.
                let outer = outer.min(short - N);
                let inner = inner.min(long - N);
                let (i, j) = if is_wide { (outer, inner) } else { (inner, outer) };
                if !is_wide {
                    let ahead = self.target.as_ptr().wrapping_add((j + 2 * N) * target_stride + i);
                    for k in 0..N {
                        prefetch(ahead.wrapping_add(k * target_stride));
                    }
                }
                // SAFETY: the square has just been placed, and the slices were checked above.
                unsafe {
                    if Q::IN_HALVES {
                        self.write_columns::<Q, N>(isa, (i, j), 0..N / 2);
                        self.write_columns::<Q, N>(isa, (i, j), N / 2..N);
                    } else {
                        self.write_columns::<Q, N>(isa, (i, j), 0..N);
                    }
                }
            }
        }
    }
}

impl<S: Sample<T>, T: Real> Kernel for Transpose<'_, S, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) {
        self.by_squares::<OfFloats, 8>(isa);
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
        self.0.by_squares::<OfBytes, 16>(isa);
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

#[cfg(test)]
mod tests {
    use super::*;

    fn check<V: From<u8> + Copy + PartialEq>(transposer: Transposer<V>) {
        let lens = [1, 3, 8, 13, 16, 37];
        for (rows, cols, gap) in lens.iter().flat_map(|&rows| lens.map(|cols| (rows, cols, rows % 3))) {
            let stride = cols + gap;
            let target_stride = rows + 2;
            let source: Vec<V> = (0..(rows - 1) * stride + cols).map(|at| V::from((at % 251) as u8)).collect();
            let mut target = vec![V::from(255); cols * target_stride];
            transposer(&source, stride, rows, cols, &mut target, target_stride);
            for (at, &value) in target.iter().enumerate() {
                let (j, i) = (at / target_stride, at % target_stride);
                let expected = if i < rows { source[i * stride + j] } else { V::from(255) };
                assert!(value == expected, "entry ({i}, {j}) of {rows} × {cols}");
            }
        }
    }

    #[test]
    fn tall_and_wide_matrices_are_transposed_and_gaps_are_left_alone() {
        check::<f32>(transpose);
        check::<f64>(transpose);
        check(transpose_bytes);
    }
}
