//! Every call into BLAS and LAPACK. Their wrappers check no lengths and take 32-bit sizes, and a bad
//! argument only prints, so sizes are checked here and products that would overflow are split.
//!
//! Row-major LAPACKE calls allocate and transpose, so the column-major `_work` forms are used: the
//! row-major transpose of a matrix is that matrix in column-major order.

use cblas_sys::{CBLAS_LAYOUT as Layout, CBLAS_TRANSPOSE as Transpose, CBLAS_UPLO as Triangle};
use lapacke::Layout::ColumnMajor;
use smln_core::{Error, MatMut, MatRef, Matrix, Real, Result, Svd};

/// The largest size or stride that BLAS takes.
pub const LARGEST: usize = i32::MAX as usize;

// These take pointers: a slice of C would overlap the views that own what lies between its rows.
type Gemm<T> =
    unsafe extern "C" fn(Layout, Transpose, Transpose, i32, i32, i32, T, *const T, i32, *const T, i32, T, *mut T, i32);
type Syrk<T> = unsafe extern "C" fn(Layout, Triangle, Transpose, i32, i32, T, *const T, i32, T, *mut T, i32);
type Geqrf<T> = unsafe fn(lapacke::Layout, i32, i32, &mut [T], i32, &mut [T], &mut [T], i32) -> i32;
type Orgqr<T> = unsafe fn(lapacke::Layout, i32, i32, i32, &mut [T], i32, &[T], &mut [T], i32) -> i32;
type Gesdd<T> = unsafe fn(
    lapacke::Layout,
    u8,
    i32,
    i32,
    &mut [T],
    i32,
    &mut [T],
    &mut [T],
    i32,
    &mut [T],
    i32,
    &mut [T],
    i32,
    &mut [i32],
) -> i32;

/// The routines of one precision.
pub trait Routines: Real {
    const GEMM: Gemm<Self>;
    const SYRK: Syrk<Self>;
    const GEQRF: Geqrf<Self>;
    const ORGQR: Orgqr<Self>;
    const GESDD: Gesdd<Self>;
}

impl Routines for f32 {
    const GEMM: Gemm<Self> = cblas_sys::cblas_sgemm;
    const SYRK: Syrk<Self> = cblas_sys::cblas_ssyrk;
    const GEQRF: Geqrf<Self> = lapacke::sgeqrf_work;
    const ORGQR: Orgqr<Self> = lapacke::sorgqr_work;
    const GESDD: Gesdd<Self> = lapacke::sgesdd_work;
}

impl Routines for f64 {
    const GEMM: Gemm<Self> = cblas_sys::cblas_dgemm;
    const SYRK: Syrk<Self> = cblas_sys::cblas_dsyrk;
    const GEQRF: Geqrf<Self> = lapacke::dgeqrf_work;
    const ORGQR: Orgqr<Self> = lapacke::dorgqr_work;
    const GESDD: Gesdd<Self> = lapacke::dgesdd_work;
}

fn int(size: usize) -> i32 {
    i32::try_from(size).expect("LAPACK takes at most 2³¹ − 1 rows or columns")
}

/// How BLAS reads a view, and its leading dimension.
fn operand<T: Real>(a: MatRef<'_, T>) -> (Transpose, usize) {
    let (lines, len, transpose) = if a.is_transposed() {
        (a.cols(), a.rows(), Transpose::CblasTrans)
    } else {
        (a.rows(), a.cols(), Transpose::CblasNoTrans)
    };
    (transpose, leading_dimension(lines, len, a.stride()))
}

/// A single stored row has no use for its stride, and BLAS takes none below 1.
fn leading_dimension(lines: usize, len: usize, stride: usize) -> usize {
    let needed = if lines > 1 { stride } else { len };
    needed.max(1)
}

/// GEMM, halved until every size and stride is at most `largest`.
pub fn gemm<T: Routines>(
    mut c: MatMut<'_, T>,
    accumulate: bool,
    alpha: T,
    a: MatRef<'_, T>,
    b: MatRef<'_, T>,
    largest: usize,
) {
    let (m, k, n) = (a.rows(), a.cols(), b.cols());
    assert_eq!((c.rows(), b.rows(), c.cols()), (m, k, n));
    let (read_a, lda) = operand(a);
    let (read_b, ldb) = operand(b);
    let ldc = leading_dimension(m, n, c.stride());
    if [m, k, n, lda, ldb, ldc].iter().all(|&size| size <= largest) {
        let beta = if accumulate { T::one() } else { T::zero() };
        // SAFETY: each view's entries lie within its storage, the shapes agree, and the sizes fit.
        return unsafe {
            T::GEMM(
                Layout::CblasRowMajor,
                read_a,
                read_b,
                int(m),
                int(n),
                int(k),
                alpha,
                a.data().as_ptr(),
                int(lda),
                b.data().as_ptr(),
                int(ldb),
                beta,
                c.as_mut_ptr(),
                int(ldc),
            );
        };
    }
    let wide_a = lda > largest;
    let wide_b = ldb > largest;
    if m > 1 && (m > largest || ldc > largest || (wide_a && !a.is_transposed())) {
        for rows in [0..m / 2, m / 2..m] {
            gemm(c.part(rows.clone(), 0..n), accumulate, alpha, a.part(rows, 0..k), b, largest);
        }
    } else if n > largest || (n > 1 && wide_b && b.is_transposed()) {
        for cols in [0..n / 2, n / 2..n] {
            gemm(c.part(0..m, cols.clone()), accumulate, alpha, a, b.part(0..k, cols), largest);
        }
    } else {
        gemm(c.part(0..m, 0..n), accumulate, alpha, a.part(0..m, 0..k / 2), b.part(0..k / 2, 0..n), largest);
        gemm(c, true, alpha, a.part(0..m, k / 2..k), b.part(k / 2..k, 0..n), largest);
    }
}

/// `C += AAᵀ` on and below the diagonal.
pub fn syrk<T: Routines>(mut c: MatMut<'_, T>, a: MatRef<'_, T>) {
    let n = a.rows();
    let k = a.cols();
    let (read, lda) = operand(a);
    let ldc = c.stride().max(1);
    assert_eq!((c.rows(), c.cols()), (n, n));
    if [n, k, lda, ldc].iter().any(|&size| size > LARGEST) {
        return gemm(c, true, T::one(), a, a.t(), LARGEST);
    }
    // SAFETY: as for GEMM.
    unsafe {
        T::SYRK(
            Layout::CblasRowMajor,
            Triangle::CblasLower,
            read,
            int(n),
            int(k),
            T::one(),
            a.data().as_ptr(),
            int(lda),
            T::one(),
            c.as_mut_ptr(),
            int(ldc),
        )
    };
}

/// Asks a routine how much work space it wants, then runs it with that. Returns its status.
fn with_work_space<T: Real>(mut routine: impl FnMut(&mut [T], i32) -> i32) -> i32 {
    let mut wanted = [T::zero()];
    routine(&mut wanted, -1);
    // In f32 the size may have been rounded down.
    let len = (wanted[0].to_f64().unwrap_or(0.0) * 1.001) as usize + 1;
    let status = routine(&mut vec![T::zero(); len], int(len));
    assert!(status >= 0, "LAPACK refused argument {}", -status);
    status
}

/// The reflectors and R of an m×n matrix, in column-major order, and τ.
pub fn geqrf<T: Routines>(a: MatRef<'_, T>) -> (Matrix<T>, Vec<T>) {
    let (m, n) = (int(a.rows()), int(a.cols()));
    assert!(m >= n, "QR needs at least as many rows as columns");
    let mut factored = a.t().to_matrix();
    let mut tau = vec![T::zero(); a.cols()];
    // SAFETY: `factored` holds n columns of m entries, and τ has n.
    with_work_space(|work, len| unsafe {
        T::GEQRF(ColumnMajor, m, n, factored.data_mut(), m.max(1), &mut tau, work, len)
    });
    (factored, tau)
}

/// Turns the output of [`geqrf`] into Q, in column-major order.
pub fn orgqr<T: Routines>(factored: &mut Matrix<T>, tau: &[T]) {
    let (m, n) = (int(factored.cols()), int(tau.len()));
    assert_eq!(factored.rows(), tau.len());
    // SAFETY: `factored` holds n columns of m entries, and τ has n.
    with_work_space(|work, len| unsafe {
        T::ORGQR(ColumnMajor, m, n, n, factored.data_mut(), m.max(1), tau, work, len)
    });
}

/// The SVD of a square matrix.
pub fn gesdd<T: Routines>(a: MatRef<'_, T>) -> Result<Svd<T>> {
    let size = a.rows();
    assert_eq!(size, a.cols(), "the matrix must be square");
    // Given NaN or an infinity, `gesdd` refuses an argument or never returns.
    a.check_finite()?;
    let n = int(size);
    let ld = int(size).max(1);
    let mut input = a.t().to_matrix();
    let (mut u, mut v) = (Matrix::zeros(size, size), Matrix::zeros(size, size));
    let mut sigma = vec![T::zero(); size];
    let mut integers = vec![0; 8 * size];
    // SAFETY: the three matrices are n×n, σ has n entries, and the integer work space 8n.
    let status = with_work_space(|work, len| unsafe {
        T::GESDD(
            ColumnMajor,
            b'S',
            n,
            n,
            input.data_mut(),
            ld,
            &mut sigma,
            u.data_mut(),
            ld,
            v.data_mut(),
            ld,
            work,
            len,
            &mut integers,
        )
    });
    // Vᵀ in column-major order is V in row-major order.
    if status == 0 { Svd { u: u.view().t().to_matrix(), sigma, v }.in_range() } else { Err(Error::NoConvergence) }
}

#[cfg(test)]
mod tests {
    use smln_core::{Reference, TensorOps};

    use super::*;

    #[test]
    fn products_past_the_size_limit_are_split() {
        let entry = |i: usize, j: usize| ((3 * i + 5 * j) % 7) as f64 - 3.0;
        let a = Matrix::from_fn(7, 11, entry);
        let at = Matrix::from_fn(11, 7, entry);
        let b = Matrix::from_fn(11, 13, entry);
        let bt = Matrix::from_fn(13, 11, entry);
        for (a, b) in [a.view(), at.view().t()].into_iter().flat_map(|a| [(a, b.view()), (a, bt.view().t())]) {
            let mut split = Matrix::from_fn(7, 13, entry);
            let mut expected = Matrix::zeros(7, 13);
            gemm(split.view_mut(), false, 2.0, a, b, 4);
            Reference.gemm(expected.view_mut(), false, 2.0, a, b);
            assert_eq!(split, expected);
        }
    }
}
