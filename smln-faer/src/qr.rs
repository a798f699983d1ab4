//! Recursive Householder QR (Elmroth and Gustavson), in which nearly all work is GEMM.
//!
//! faer's own QR takes a column as dependent once what is new in it falls below 16mε of its length.
//! For 2,400 rows in f32 that is half a percent, which would drop real components of the data.

use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::traits::RealField;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use smln_core::{Matrix, Real};

/// The multiply-adds and the longer side from which a product is shared.
const SHARED_WORK: usize = 1 << 24;
const SHARED_SIDE: usize = 144;

/// `A = (I − V T Vᵀ) [R; 0]`, with V unit lower trapezoidal and T upper triangular.
pub struct Householder<T> {
    v: Mat<T>,
    t: Mat<T>,
    r: Mat<T>,
}

/// A large product is halved, so that a thread of rayon's pool that has nothing to do can help.
fn multiply<T: Real + RealField>(c: MatMut<'_, T>, accum: Accum, a: MatRef<'_, T>, b: MatRef<'_, T>, alpha: T) {
    let (rows, cols) = c.shape();
    if rows * cols * a.ncols() < SHARED_WORK || rows.max(cols) < SHARED_SIDE {
        matmul(c, accum, a, b, alpha, Par::Seq);
    } else if rows >= cols {
        let (c0, c1) = c.split_at_row_mut(rows / 2);
        let (a0, a1) = a.split_at_row(rows / 2);
        rayon::join(|| multiply(c0, accum, a0, b, alpha), || multiply(c1, accum, a1, b, alpha));
    } else {
        let (c0, c1) = c.split_at_col_mut(cols / 2);
        let (b0, b1) = b.split_at_col(cols / 2);
        rayon::join(|| multiply(c0, accum, a, b0, alpha), || multiply(c1, accum, a, b1, alpha));
    }
}

fn product<T: Real + RealField>(a: MatRef<'_, T>, b: MatRef<'_, T>) -> Mat<T> {
    let mut c = Mat::zeros(a.nrows(), b.ncols());
    multiply(c.as_mut(), Accum::Replace, a, b, T::one());
    c
}

/// Turns one column into its reflector, and returns τ and the diagonal entry of R.
fn reflect<T: Real + RealField>(a: MatMut<'_, T>) -> (T, T) {
    let mut column = a.col_mut(0);
    let head = column[0];
    let length = column.norm_l2();
    // Below this the reciprocal could overflow, and the column is nothing to any caller.
    if length < T::min_positive_value() / T::epsilon() {
        column.fill(T::zero());
        column[0] = T::one();
        return (T::zero(), head);
    }
    let diagonal = -length.copysign(head);
    let scale = (head - diagonal).recip();
    faer::zip!(column.rb_mut()).for_each(|faer::unzip!(entry)| *entry *= scale);
    column[0] = T::one();
    ((diagonal - head) / diagonal, diagonal)
}

/// Overwrites `a` with V.
fn factor<T: Real + RealField>(a: MatMut<'_, T>, mut t: MatMut<'_, T>, mut r: MatMut<'_, T>) {
    if a.ncols() == 1 {
        (t[(0, 0)], r[(0, 0)]) = reflect(a);
        return;
    }
    let half = a.ncols() / 2;
    let (mut first, mut second) = a.split_at_col_mut(half);
    let (mut t11, t12, _, mut t22) = t.split_at_mut(half, half);
    let (r11, mut r12, _, r22) = r.split_at_mut(half, half);
    factor(first.rb_mut(), t11.rb_mut(), r11);
    let weights = product(t11.rb().transpose(), product(first.rb().transpose(), second.rb()).as_ref());
    multiply(second.rb_mut(), Accum::Add, first.rb(), weights.as_ref(), -T::one());
    let (mut top, mut below) = second.split_at_row_mut(half);
    r12.copy_from(top.rb());
    top.fill(T::zero());
    factor(below.rb_mut(), t22.rb_mut(), r22);
    let overlap = product(first.rb().get(half.., ..).transpose(), below.rb());
    multiply(t12, Accum::Replace, product(t11.rb(), overlap.as_ref()).as_ref(), t22.rb(), -T::one());
}

impl<T: Real + RealField> Householder<T> {
    pub fn new(a: MatRef<'_, T>) -> Self {
        let (m, n) = a.shape();
        assert!(m >= n, "QR needs at least as many rows as columns");
        let mut factors = Self { v: Mat::zeros(m, n), t: Mat::zeros(n, n), r: Mat::zeros(n, n) };
        // In bands, so that a row-major source is turned within the cache.
        for first in (0..m).step_by(32) {
            let rows = first..m.min(first + 32);
            factors.v.get_mut(rows.clone(), ..).copy_from(a.get(rows, ..));
        }
        if n > 0 {
            factor(factors.v.as_mut(), factors.t.as_mut(), factors.r.as_mut());
        }
        factors
    }

    pub fn r(&self) -> &Mat<T> {
        &self.r
    }

    /// The first n columns of Q.
    pub fn q(&self) -> Matrix<T> {
        let (m, n) = self.v.shape();
        let mut q = Matrix::identity(m, n);
        let weights = product(self.t.as_ref(), self.v.get(..n, ..).transpose());
        multiply(
            MatMut::from_row_major_slice_mut(q.data_mut(), m, n),
            Accum::Add,
            self.v.as_ref(),
            weights.as_ref(),
            -T::one(),
        );
        q
    }
}
