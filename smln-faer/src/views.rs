//! Between smln's matrices and faer's.

use faer::Mat;
use smln_core::{MatMut, MatRef, Matrix, Real};

pub fn borrow<T: Real>(a: MatRef<'_, T>) -> faer::MatRef<'_, T> {
    if a.is_transposed() {
        faer::MatRef::from_column_major_slice_with_stride(a.data(), a.rows(), a.cols(), a.stride())
    } else {
        faer::MatRef::from_row_major_slice_with_stride(a.data(), a.rows(), a.cols(), a.stride())
    }
}

pub fn borrow_mut<T>(mut c: MatMut<'_, T>) -> faer::MatMut<'_, T> {
    // SAFETY: the view has sole access to `rows` rows of `cols` entries, `stride` apart, for its lifetime.
    unsafe { faer::MatMut::from_raw_parts_mut(c.as_mut_ptr(), c.rows(), c.cols(), c.stride() as isize, 1) }
}

pub fn row_major<T: Real>(a: &Mat<T>) -> Matrix<T> {
    Matrix::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)])
}
