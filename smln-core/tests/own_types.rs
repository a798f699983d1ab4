//! What a user can bring: a backend that is written from the trait's docs alone, and another float type.

use half::{bf16, f16};
use smln_core::{
    Error, Maps, MatMut, MatRef, Matrix, Method, Options, Real, Reference, Result, Svd, Tensor, TensorOps,
};
use smln_core::{Rounding, Tucker, add, multiply, smln, st_hosvd};

/// The four required methods and nothing of the library's own, by other algorithms than `Reference`'s.
/// It works in f64, as a backend for a short type would.
struct Givens;

type Rows = Vec<Vec<f64>>;

fn rows_of<T: Real>(a: MatRef<'_, T>) -> Rows {
    (0..a.rows()).map(|i| (0..a.cols()).map(|j| a.get(i, j).to_f64().unwrap()).collect()).collect()
}

fn identity(n: usize) -> Rows {
    (0..n).map(|i| (0..n).map(|j| f64::from(i == j)).collect()).collect()
}

fn matrix<T: Real>(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Matrix<T> {
    Matrix::from_fn(rows, cols, |i, j| T::from(entry(i, j)).unwrap())
}

fn rotate_rows(a: &mut Rows, p: usize, q: usize, angle: f64) {
    let (sin, cos) = angle.sin_cos();
    let [first, second] = a.get_disjoint_mut([p, q]).unwrap();
    for (x, y) in first.iter_mut().zip(second) {
        (*x, *y) = (cos * *x + sin * *y, cos * *y - sin * *x);
    }
}

fn rotate_columns(a: &mut Rows, p: usize, q: usize, angle: f64) {
    let (sin, cos) = angle.sin_cos();
    for row in a.iter_mut() {
        (row[p], row[q]) = (cos * row[p] + sin * row[q], cos * row[q] - sin * row[p]);
    }
}

impl<T: Real> TensorOps<T> for Givens {
    fn name(&self) -> &str {
        "givens"
    }

    fn gemm(&self, mut c: MatMut<'_, T>, accumulate: bool, alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>) {
        let columns = rows_of(b.t());
        for (i, row) in rows_of(a).iter().enumerate() {
            for (entry, column) in c.row_mut(i).iter_mut().zip(&columns) {
                let sum = alpha.to_f64().unwrap() * row.iter().zip(column).map(|(a, b)| a * b).sum::<f64>();
                *entry = T::from(if accumulate { entry.to_f64().unwrap() + sum } else { sum }).unwrap();
            }
        }
    }

    fn qr(&self, a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>) {
        let (m, n) = (a.rows(), a.cols());
        let mut r = rows_of(a);
        let mut rotations = Vec::new();
        for j in 0..n {
            for i in j + 1..m {
                let angle = r[i][j].atan2(r[j][j]);
                rotate_rows(&mut r, j, i, angle);
                rotations.push((j, i, angle));
            }
        }
        let mut q = identity(n);
        q.resize(m, vec![0.0; n]);
        for (j, i, angle) in rotations.into_iter().rev() {
            rotate_rows(&mut q, j, i, -angle);
        }
        (matrix(m, n, |i, j| q[i][j]), matrix(n, n, |i, j| if i <= j { r[i][j] } else { 0.0 }))
    }

    /// Two-sided Jacobi: two rotations make each 2×2 block diagonal.
    fn svd(&self, a: MatRef<'_, T>) -> Result<Svd<T>> {
        let n = a.rows();
        let mut d = rows_of(a);
        let mut u = identity(n);
        let mut v = identity(n);
        let negligible = f64::EPSILON * d.iter().flatten().fold(0.0, |norm: f64, entry| norm.hypot(*entry));
        let pairs: Vec<_> = (0..n).flat_map(|q| (0..q).map(move |p| (p, q))).collect();
        for _ in 0..100 {
            let is_coupled = |d: &Rows, (p, q): (usize, usize)| d[p][q].hypot(d[q][p]) > negligible;
            if !pairs.iter().any(|&pair| is_coupled(&d, pair)) {
                let mut order: Vec<usize> = (0..n).collect();
                order.sort_by(|&p, &q| d[q][q].abs().total_cmp(&d[p][p].abs()));
                return Ok(Svd {
                    u: matrix(n, n, |i, j| u[i][order[j]] * d[order[j]][order[j]].signum()),
                    sigma: order.iter().map(|&j| T::from(d[j][j].abs()).unwrap()).collect(),
                    v: matrix(n, n, |i, j| v[i][order[j]]),
                });
            }
            for &(p, q) in &pairs {
                if is_coupled(&d, (p, q)) {
                    let angle = |y: f64, x: f64| if y == 0.0 { 0.0 } else { (y / x).atan() };
                    let sum = angle(d[q][p] + d[p][q], d[p][p] - d[q][q]);
                    let difference = angle(d[q][p] - d[p][q], d[p][p] + d[q][q]);
                    let left = (sum + difference) / 2.0;
                    let right = (sum - difference) / 2.0;
                    rotate_rows(&mut d, p, q, left);
                    rotate_columns(&mut u, p, q, left);
                    rotate_columns(&mut d, p, q, right);
                    rotate_columns(&mut v, p, q, right);
                }
            }
        }
        Err(Error::NoConvergence)
    }
}

const SHAPE: [usize; 3] = [23, 29, 31];

/// Of multilinear rank (2, 2, 2).
fn wave<T: Real>(size: f64) -> Tensor<T> {
    Tensor::from_fn(&SHAPE, |i| T::from(size * ((i[0] + 2 * i[1] + 3 * i[2]) as f64 / 5.0).sin()).unwrap())
}

fn error<T: Real>(tensor: &Tensor<T>, tucker: &Tucker<T>) -> f64 {
    let found = tucker.cast::<f64>().reconstruct(&Reference);
    let pairs = tensor.data().iter().zip(found.data());
    pairs.fold(0.0, |sum: f64, (a, b)| sum.hypot(a.to_f64().unwrap() - b)) / tensor.norm()
}

fn methods() -> [Options; 6] {
    let base = Options::new([2]);
    let [gaussian, khatri_rao, adaptive] =
        [Maps::Gaussian, Maps::KhatriRao, Maps::Adaptive].map(|maps| base.clone().maps(maps));
    [base.clone(), gaussian, khatri_rao, base.clone().method(Method::Mln), base.paper().oversample([8]), adaptive]
}

/// Each of three modes adds a few roundings, which an oblique projection magnifies a few times.
fn exact_ranks_come_back<T: Real>(ops: &dyn TensorOps<T>, size: f64) {
    let tensor = wave::<T>(size);
    let results = methods().map(|options| smln(ops, &tensor, options));
    for (method, result) in results.into_iter().chain([st_hosvd(ops, &tensor, [2])]).enumerate() {
        let tucker = result.unwrap();
        let roundings = error(&tensor, &tucker) / T::epsilon().to_f64().unwrap();
        assert_eq!(tucker.ranks(), [2; 3]);
        assert!(roundings < 30.0, "{}, method {method}, size {size}: {roundings} roundings", ops.name());
    }
}

#[test]
fn a_backend_from_the_docs_alone_serves_every_method() {
    exact_ranks_come_back::<f64>(&Givens, 1.0);
    let tensor = Tensor::from_fn(&SHAPE, |i| 1.0 / (1 + i[0] + i[1] + i[2]) as f64);
    for options in methods() {
        let expected = smln(&Reference, &tensor, &options).unwrap().reconstruct(&Reference);
        assert!(error(&expected, &smln(&Givens, &tensor, &options).unwrap()) < 1e6 * f64::EPSILON, "{options:?}");
    }
}

#[test]
fn half_precision_works_across_its_range() {
    for size in [1e-2, 1.0, 100.0] {
        exact_ranks_come_back::<f16>(&Givens, size);
        exact_ranks_come_back::<f16>(&Reference, size);
    }
    exact_ranks_come_back::<bf16>(&Givens, 1e20);
    for options in methods() {
        assert_eq!(smln(&Reference, &Tensor::<f16>::zeros(&SHAPE), options).unwrap().norm(), 0.0);
    }
}

/// The square of a wave is a constant and a wave, so it has rank 3.
fn sums_and_products_are_rounded<T: Real>(ops: &dyn TensorOps<T>, size: f64) {
    let tucker = st_hosvd(ops, &wave::<T>(size), [2]).unwrap();
    let square = Tensor::new(&SHAPE, wave::<T>(size).data().iter().map(|&value| value * value).collect()).unwrap();
    let epsilon = T::epsilon().to_f64().unwrap();
    for rounding in [Rounding::to_ranks([3]), Rounding::within(100.0 * epsilon)] {
        let sum = add(ops, &[(3.0, &tucker), (-1.0, &tucker)], &rounding).unwrap().tucker;
        assert!(error(&wave::<T>(2.0 * size), &sum) < 30.0 * epsilon, "{size} {rounding:?}");
        let product = multiply(ops, &tucker, &tucker, &rounding).unwrap().tucker;
        assert_eq!(product.ranks(), [3; 3]);
        assert!(error(&square, &product) < 30.0 * epsilon, "{size} {rounding:?}");
    }
    assert!(error(&wave::<T>(2.0 * size), &tucker.plus(ops, &tucker).unwrap()) < 30.0 * epsilon);
}

#[test]
fn arithmetic_works_on_any_backend_and_type() {
    sums_and_products_are_rounded::<f64>(&Givens, 1e-100);
    sums_and_products_are_rounded::<f32>(&Reference, 1e15);
    sums_and_products_are_rounded::<f16>(&Givens, 0.1);
    sums_and_products_are_rounded::<f16>(&Givens, 10.0);
}

#[test]
fn half_precision_names_an_overflow() {
    // The first is refused outright. The second is admitted, but its norm is past the type's range.
    let too_heavy = Tensor::from_fn(&[47, 53, 59], |_| f16::from_f32(250.0));
    let sketched =
        [&wave::<f16>(1000.0), &too_heavy].map(|tensor| methods().map(|options| smln(&Givens, tensor, options)));
    for result in sketched.into_iter().flatten().chain([st_hosvd(&Givens, &too_heavy, [2])]) {
        assert!(matches!(result, Err(Error::Overflow { .. })), "{result:?}");
    }
}
