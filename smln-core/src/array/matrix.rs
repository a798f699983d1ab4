//! Row-major matrices, and the strided views that backends multiply.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut, Range};

use crate::base::buffer::zeros;
use crate::base::error::{Error, Result};
use crate::base::grid::spans;
use crate::base::real::{Convert, Real};
use crate::simd::transpose::transpose;

fn entries(rows: usize, cols: usize) -> usize {
    rows.checked_mul(cols).unwrap_or_else(|| panic!("a matrix of {rows}×{cols} is more than can be addressed"))
}

/// An owned matrix in row-major order.
#[derive(Debug, Clone, PartialEq)]
pub struct Matrix<T> {
    rows: usize,
    cols: usize,
    data: Vec<T>,
}

impl<T: Real> Matrix<T> {
    /// Takes the entries row by row.
    ///
    /// # Errors
    /// If there are not `rows × cols` of them.
    pub fn new(rows: usize, cols: usize, data: Vec<T>) -> Result<Self> {
        if rows.checked_mul(cols) != Some(data.len()) {
            return Err(Error::Length { shape: vec![rows, cols], found: data.len() });
        }
        Ok(Self { rows, cols, data })
    }

    /// A matrix of zeros.
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, data: zeros(entries(rows, cols)) }
    }

    /// The matrix with `entry(i, j)` in row `i` and column `j`, called row by row.
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> T) -> Self {
        let mut data = Vec::with_capacity(entries(rows, cols));
        for i in 0..rows {
            data.extend((0..cols).map(|j| entry(i, j)));
        }
        Self { rows, cols, data }
    }

    /// Ones on the diagonal and zeros elsewhere.
    pub fn identity(rows: usize, cols: usize) -> Self {
        Self::from_fn(rows, cols, |i, j| if i == j { T::one() } else { T::zero() })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Row `i`.
    pub fn row(&self, i: usize) -> &[T] {
        &self.data[i * self.cols..][..self.cols]
    }

    /// The entries, row by row.
    pub fn data(&self) -> &[T] {
        &self.data
    }

    /// The entries, row by row.
    pub fn data_mut(&mut self) -> &mut [T] {
        &mut self.data
    }

    /// The entries, row by row.
    pub fn into_data(self) -> Vec<T> {
        self.data
    }

    /// A borrowed view.
    pub fn view(&self) -> MatRef<'_, T> {
        MatRef::new(&self.data, self.rows, self.cols, self.cols)
    }

    /// A view to write through.
    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        MatMut::new(&mut self.data, self.rows, self.cols)
    }
}

impl<T> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    fn index(&self, (i, j): (usize, usize)) -> &T {
        &self.data[i * self.cols..][..self.cols][j]
    }
}

impl<T> IndexMut<(usize, usize)> for Matrix<T> {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        &mut self.data[i * self.cols..][..self.cols][j]
    }
}

/// A borrowed matrix whose rows, or if it [is transposed](Self::is_transposed) whose columns, are
/// contiguous and [`stride`](Self::stride) apart. Every entry lies within [`data`](Self::data).
#[derive(Debug, Clone, Copy)]
pub struct MatRef<'a, T> {
    data: &'a [T],
    rows: usize,
    cols: usize,
    stride: usize,
    transposed: bool,
}

impl<'a, T: Real> MatRef<'a, T> {
    /// A row-major view whose rows start `stride` apart.
    ///
    /// # Panics
    /// If the rows overlap or reach past `data`.
    pub fn new(data: &'a [T], rows: usize, cols: usize, stride: usize) -> Self {
        let end = rows.saturating_sub(1).checked_mul(stride).and_then(|last| last.checked_add(cols));
        let fits = rows == 0 || cols == 0 || end.is_some_and(|end| end <= data.len());
        assert!(fits && stride >= cols, "{rows}×{cols} with stride {stride} does not fit {} values", data.len());
        Self { data, rows, cols, stride, transposed: false }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The distance between rows, or between columns if transposed.
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Whether columns are contiguous, not rows.
    pub fn is_transposed(&self) -> bool {
        self.transposed
    }

    /// The storage, from the first entry on.
    pub fn data(&self) -> &'a [T] {
        self.data
    }

    /// The transpose, without a copy.
    pub fn t(self) -> Self {
        Self { rows: self.cols, cols: self.rows, transposed: !self.transposed, ..self }
    }

    fn offset(&self, i: usize, j: usize) -> usize {
        if self.transposed { j * self.stride + i } else { i * self.stride + j }
    }

    /// The entry in row `i` and column `j`.
    ///
    /// # Panics
    /// If it lies outside the matrix.
    pub fn get(&self, i: usize, j: usize) -> T {
        assert!(i < self.rows && j < self.cols);
        self.data[self.offset(i, j)]
    }

    /// A block of the matrix.
    ///
    /// # Panics
    /// If a range runs backwards or past the matrix.
    pub fn part(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        assert!(rows.end <= self.rows && cols.end <= self.cols);
        let start = self.offset(rows.start, cols.start).min(self.data.len());
        Self { data: &self.data[start..], rows: rows.len(), cols: cols.len(), ..self }
    }

    /// An error with the index of the first entry that is not finite, if there is one.
    #[doc(hidden)]
    pub fn check_finite(self) -> Result<()> {
        let stored = if self.transposed { self.t() } else { self };
        if stored.cols == 0 {
            return Ok(());
        }
        let row = |i: usize| &stored.data[i * stored.stride..][..stored.cols];
        let in_row = |i: usize| Some((i, row(i).iter().position(|value| !value.is_finite())?));
        let Some((i, j)) = (0..stored.rows).find_map(in_row) else { return Ok(()) };
        let index = if self.transposed { vec![j, i] } else { vec![i, j] };
        Err(Error::NotFinite { index, value: stored.get(i, j).as_f64() })
    }

    /// A row-major copy.
    pub fn to_matrix(self) -> Matrix<T> {
        let mut copy = Matrix::zeros(self.rows, self.cols);
        if self.transposed {
            transpose(self.data, self.stride, self.cols, self.rows, &mut copy.data, self.cols);
        } else if self.cols > 0 {
            for (i, row) in copy.data.chunks_mut(self.cols).enumerate() {
                row.copy_from_slice(&self.data[i * self.stride..][..self.cols]);
            }
        }
        copy
    }
}

/// A borrowed row-major matrix to write to. Rows are [`stride`](Self::stride) apart, and what lies
/// between them may belong to another view.
#[derive(Debug)]
pub struct MatMut<'a, T> {
    first: *mut T,
    rows: usize,
    cols: usize,
    stride: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: a view has sole access to its entries, as `&mut [T]` has.
unsafe impl<T: Send> Send for MatMut<'_, T> {}

impl<'a, T> MatMut<'a, T> {
    /// A view of contiguous rows.
    ///
    /// # Panics
    /// If `data` does not have `rows × cols` entries.
    pub fn new(data: &'a mut [T], rows: usize, cols: usize) -> Self {
        assert_eq!(Some(data.len()), rows.checked_mul(cols));
        Self { first: data.as_mut_ptr(), rows, cols, stride: cols, borrow: PhantomData }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The distance between rows.
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// The first entry.
    pub fn as_mut_ptr(&mut self) -> *mut T {
        self.first
    }

    /// Row `i`.
    ///
    /// # Panics
    /// If there is no such row.
    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [T] {
        assert!(i < self.rows);
        // SAFETY: the row is within the view, which is borrowed for as long as the slice lives.
        unsafe { std::slice::from_raw_parts_mut(self.first.add(i * self.stride), self.cols) }
    }

    /// All the entries of a view with no gaps between its rows.
    #[doc(hidden)]
    pub fn contiguous(&mut self) -> &mut [T] {
        assert_eq!(self.cols, self.stride);
        // SAFETY: with no gaps, these are exactly the view's own entries.
        unsafe { std::slice::from_raw_parts_mut(self.first, self.rows * self.cols) }
    }

    /// A block of the matrix.
    ///
    /// # Panics
    /// If a range runs backwards or past the matrix.
    pub fn part(&mut self, rows: Range<usize>, cols: Range<usize>) -> MatMut<'_, T> {
        // SAFETY: the block is the only one, and borrows `self` for as long as it lives.
        unsafe { self.alias(rows, cols) }
    }

    /// # Safety
    /// The caller must keep the blocks that it makes disjoint, and within its borrow of `self`.
    unsafe fn alias<'b>(&self, rows: Range<usize>, cols: Range<usize>) -> MatMut<'b, T> {
        let fits = |range: &Range<usize>, len: usize| range.start <= range.end && range.end <= len;
        assert!(fits(&rows, self.rows) && fits(&cols, self.cols), "{rows:?}×{cols:?} is no block of the matrix");
        // A block with no rows may start past the allocation, so it stays at the matrix's own start.
        let offset = if rows.is_empty() { 0 } else { rows.start * self.stride + cols.start };
        let first = self.first.wrapping_add(offset);
        MatMut { first, rows: rows.len(), cols: cols.len(), stride: self.stride, borrow: PhantomData }
    }

    /// Disjoint blocks of at most `rows × cols`, in row-major order.
    #[doc(hidden)]
    pub fn into_tiles(self, rows: usize, cols: usize) -> Vec<Self> {
        let whole = &self;
        // SAFETY: spans do not overlap, and the tiles take over the borrow of `self`.
        let tile = move |rows, cols| unsafe { whole.alias(rows, cols) };
        spans(self.rows, rows)
            .flat_map(|rows| spans(whole.cols, cols).map(move |cols| tile(rows.clone(), cols)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "is no block")]
    fn a_range_that_runs_backwards_is_refused() {
        Matrix::<f64>::zeros(2, 2).view_mut().part(0..1, Range { start: usize::MAX / 8, end: 0 });
    }

    #[test]
    #[should_panic(expected = "more than can be addressed")]
    fn a_size_that_would_wrap_is_refused() {
        Matrix::<f64>::zeros(usize::MAX / 2 + 1, 2);
    }
}
