//! faer's SVD, checked.
//!
//! On a few strongly graded matrices it does not converge, and on others its divide and conquer
//! returns vectors that are far from orthogonal. Those go to its QR iteration, and then to Jacobi's method.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::svd::{ComputeSvdVectors, SvdParams, svd, svd_scratch};
use faer::traits::RealField;
use faer::{Auto, Mat, Par};
use smln_core::internal::{Convert, Values};
use smln_core::{MatRef, Matrix, Real, Reference, Result, Svd, TensorOps};

use crate::views::{borrow, row_major};

/// A sound decomposition is within this many ε of exact, for each row and a few more.
const ROUNDINGS: f64 = 4.0;

fn unchecked_svd<T: Real + RealField>(a: &Matrix<T>, params: SvdParams) -> Option<Svd<T>> {
    let n = a.rows();
    let thin = ComputeSvdVectors::Thin;
    let mut u = Mat::zeros(n, n);
    let mut v = Mat::zeros(n, n);
    let mut sigma = faer::diag::Diag::zeros(n);
    let mut scratch = MemBuffer::new(svd_scratch::<T>(n, n, thin, thin, Par::Seq, params.into()));
    let stack = MemStack::new(&mut scratch);
    svd(borrow(a.view()), sigma.as_mut(), Some(u.as_mut()), Some(v.as_mut()), Par::Seq, stack, params.into()).ok()?;
    Some(Svd { u: row_major(&u), sigma: sigma.column_vector().iter().copied().collect(), v: row_major(&v) })
}

fn times<T: Real>(a: MatRef<'_, T>, x: &[T]) -> Vec<T> {
    (0..a.rows()).map(|i| x.iter().enumerate().fold(T::zero(), |sum, (j, &x)| sum + a.get(i, j) * x)).collect()
}

/// Tries `UᵀU = I`, `VᵀV = I` and `AV = UΣ` on a vector with no pattern and no small entry.
fn is_sound<T: Real>(a: &Matrix<T>, Svd { u, sigma, v }: &Svd<T>) -> bool {
    let entry = |i: usize| ((i * i) as f64).sin();
    let x: Vec<T> = (1..=a.rows()).map(|i| T::nearest(entry(i) + entry(i).signum())).collect();
    let allowed = ROUNDINGS * (a.rows() + 8) as f64 * T::epsilon_f64() * x.norm();
    let near = |a: &[T], b: &[T], size: f64| {
        a.iter().zip(b).map(|(&a, &b)| a - b).collect::<Vec<_>>().norm() <= allowed * size
    };
    let ux = times(u.view(), &x);
    let vx = times(v.view(), &x);
    let scaled: Vec<T> = x.iter().zip(sigma).map(|(&x, &sigma)| x * sigma).collect();
    near(&times(u.view().t(), &ux), &x, 1.0)
        && near(&times(v.view().t(), &vx), &x, 1.0)
        && near(&times(a.view(), &vx), &times(u.view(), &scaled), sigma.norm())
}

pub fn checked_svd<T: Real + RealField>(a: MatRef<'_, T>) -> Result<Svd<T>> {
    assert_eq!(a.rows(), a.cols(), "the matrix must be square");
    a.check_finite()?;
    let mut rescaled = a.to_matrix();
    let unit = rescaled.data_mut().rescale();
    let usual = <SvdParams as Auto<T>>::auto();
    let attempts = [usual, SvdParams { recursion_threshold: usize::MAX, ..usual }];
    let sound =
        attempts.into_iter().filter_map(|params| unchecked_svd(&rescaled, params)).find(|svd| is_sound(&rescaled, svd));
    let mut svd = sound.map_or_else(|| Reference.svd(rescaled.view()), Ok)?;
    svd.sigma.scale(unit);
    svd.in_range()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn graded(n: usize, rate: f32) -> Matrix<f32> {
        Matrix::from_fn(n, n, |i, j| (((i * n + j) as f64).powi(2).sin() as f32) * rate.powi(j as i32))
    }

    #[test]
    fn vectors_of_graded_matrices_are_orthonormal() {
        // faer 0.24 does not converge on the first three, and loses orthogonality on most of the rest.
        for step in (259..262).chain(420..434) {
            let n = 130 + step % 60;
            let Svd { u, v, .. } = checked_svd(graded(n, 0.05 + 0.001 * step as f32).view()).unwrap();
            for q in [u, v] {
                let mut gap = Matrix::identity(n, n);
                crate::Faer.gemm(gap.view_mut(), true, -1.0, q.view().t(), q.view());
                assert!(gap.data().norm() < 50.0 * n as f64 * f32::epsilon_f64(), "step {step}");
            }
        }
    }

    #[test]
    fn a_small_fault_in_any_part_is_seen() {
        let a = graded(29, 0.7);
        let svd = checked_svd(a.view()).unwrap();
        let [mut u, mut sigma, mut v] = [svd.clone(), svd.clone(), svd.clone()];
        u.u[(3, 28)] = svd.u[(3, 28)] + 1e-2;
        sigma.sigma[1] = svd.sigma[1] * 1.01;
        v.v[(5, 27)] = f32::NAN;
        assert!(is_sound(&a, &svd) && !is_sound(&a, &u) && !is_sound(&a, &sigma) && !is_sound(&a, &v));
    }
}
