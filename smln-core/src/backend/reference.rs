//! A slow, obvious backend: the oracle for the others, and the one for unusual scalar types.

use super::ops::{Svd, TensorOps};
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::base::error::{Error, Result};
use crate::base::real::{Convert, Real};
use crate::simd::norm::Values;

/// Triple loops, Householder QR and one-sided Jacobi SVD, for any [`Real`].
#[derive(Debug, Clone, Copy, Default)]
pub struct Reference;

fn dot<T: Real>(a: &[T], b: &[T]) -> T {
    a.iter().zip(b).fold(T::zero(), |sum, (&a, &b)| sum + a * b)
}

fn columns<T: Real>(a: MatRef<'_, T>) -> Vec<Vec<T>> {
    (0..a.cols()).map(|j| (0..a.rows()).map(|i| a.get(i, j)).collect()).collect()
}

/// `column ← (I − 2vvᵀ) column`, on the last `v.len()` entries.
fn reflect<T: Real>(v: &[T], column: &mut [T]) {
    let start = column.len() - v.len();
    let twice = dot(v, &column[start..]) * T::nearest(2.0);
    for (entry, &v) in column[start..].iter_mut().zip(v) {
        *entry = *entry - twice * v;
    }
}

/// The unit vector whose reflection takes `x` to the first axis; zero for a zero `x`.
fn reflector<T: Real>(x: &[T]) -> Vec<T> {
    let mut v = x.to_vec();
    v.rescale();
    v[0] = v[0] + dot(&v, &v).sqrt().copysign(v[0]);
    let length = dot(&v, &v).sqrt();
    v.iter().map(|&entry| if length > T::zero() { entry / length } else { entry }).collect()
}

fn rotate<T: Real>(columns: &mut [Vec<T>], (p, q): (usize, usize), cos: T, sin: T) {
    let (before, after) = columns.split_at_mut(q);
    for (a, b) in before[p].iter_mut().zip(&mut after[0]) {
        (*a, *b) = (cos * *a - sin * *b, sin * *a + cos * *b);
    }
}

/// Rotates each pair of columns of A, and of V with them; false once all were orthogonal.
fn sweep<T: Real>(a: &mut [Vec<T>], v: &mut [Vec<T>], negligible: T) -> bool {
    let tolerance = T::epsilon() * T::nearest((a.len() as f64).sqrt());
    let mut rotated = false;
    for q in 1..a.len() {
        for p in 0..q {
            let pp = dot(&a[p], &a[p]);
            let qq = dot(&a[q], &a[q]);
            let pq = dot(&a[p], &a[q]);
            if pp.min(qq) > negligible && pq.abs() > tolerance * pp.sqrt() * qq.sqrt() {
                let ratio = (qq - pp) / (pq + pq);
                let tan = (ratio.abs() + ratio.hypot(T::one())).recip().copysign(ratio);
                let cos = tan.hypot(T::one()).recip();
                rotate(a, (p, q), cos, cos * tan);
                rotate(v, (p, q), cos, cos * tan);
                rotated = true;
            }
        }
    }
    rotated
}

impl<T: Real> TensorOps<T> for Reference {
    fn name(&self) -> &str {
        "reference"
    }

    fn gemm(&self, mut c: MatMut<'_, T>, accumulate: bool, alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>) {
        assert_eq!((c.rows(), a.cols(), c.cols()), (a.rows(), b.rows(), b.cols()));
        for i in 0..a.rows() {
            for (j, entry) in c.row_mut(i).iter_mut().enumerate() {
                let sum = alpha * (0..a.cols()).fold(T::zero(), |sum, k| sum + a.get(i, k) * b.get(k, j));
                *entry = if accumulate { *entry + sum } else { sum };
            }
        }
    }

    fn qr(&self, a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>) {
        let (m, n) = (a.rows(), a.cols());
        assert!(m >= n, "QR needs at least as many rows as columns");
        let mut r = columns(a);
        let mut reflectors = Vec::new();
        for j in 0..n {
            let v = reflector(&r[j][j..]);
            for column in &mut r[j..] {
                reflect(&v, column);
            }
            reflectors.push(v);
        }
        let mut q = columns(Matrix::identity(m, n).view());
        for v in reflectors.iter().rev() {
            for column in &mut q {
                reflect(v, column);
            }
        }
        (Matrix::from_fn(m, n, |i, j| q[j][i]), Matrix::from_fn(n, n, |i, j| if i <= j { r[j][i] } else { T::zero() }))
    }

    fn svd(&self, a: MatRef<'_, T>) -> Result<Svd<T>> {
        const SWEEPS: usize = 100;
        let n = a.rows();
        assert_eq!(n, a.cols(), "the matrix must be square");
        a.check_finite()?;
        if T::epsilon_f64() > f32::epsilon_f64() {
            // In half precision the squares of small columns underflow, and the sweeps would never end.
            let Svd { u, sigma, v } = self.svd(Matrix::from_fn(n, n, |i, j| a.get(i, j).as_f64()).view())?;
            let [u, v] = [u, v].map(|wide| Matrix::from_fn(n, n, |i, j| T::nearest(wide[(i, j)])));
            return Svd { u, sigma: sigma.into_iter().map(T::nearest).collect(), v }.in_range();
        }
        let mut scaled = a.to_matrix();
        let unit = scaled.data_mut().rescale();
        let negligible = (T::epsilon() * T::nearest(scaled.data().norm() / 16.0)).powi(2);
        let mut av = columns(scaled.view());
        let mut v = columns(Matrix::identity(n, n).view());
        (0..SWEEPS).find(|_| !sweep(&mut av, &mut v, negligible)).ok_or(Error::NoConvergence)?;
        let mut order: Vec<usize> = (0..n).collect();
        let sizes: Vec<f64> = av.iter().map(|column| column.norm()).collect();
        order.sort_by(|&p, &q| sizes[q].total_cmp(&sizes[p]));
        // QR normalises the columns of AV, and completes those that are zero.
        let (u, r) = self.qr(Matrix::from_fn(n, n, |i, j| av[order[j]][i]).view());
        let svd = Svd {
            u: Matrix::from_fn(n, n, |i, j| u[(i, j)] * T::one().copysign(r[(j, j)])),
            sigma: order.iter().map(|&j| T::nearest(sizes[j] * unit)).collect(),
            v: Matrix::from_fn(n, n, |i, j| v[order[j]][i]),
        };
        svd.in_range()
    }
}
