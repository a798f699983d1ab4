//! One suite for every backend and precision. Its oracles are the definitions, summed in f64.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use smln_core::{
    Error, Layout, Maps, Matrix, Method, Options, Real, Reference, Tensor, TensorOps, TensorView, Tucker, smln,
    st_hosvd,
};

fn wide<T: Real>(value: T) -> f64 {
    value.to_f64().unwrap()
}

fn random<T: Real>(shape: &[usize], seed: u64) -> Tensor<T> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    Tensor::from_fn(shape, |_| T::from(rng.random_range(-1.0..1.0)).unwrap())
}

fn matrix<T: Real>(rows: usize, cols: usize, seed: u64) -> Matrix<T> {
    Matrix::new(rows, cols, random(&[rows, cols], seed).into_data()).unwrap()
}

fn low_rank<T: Real>(shape: &[usize], ranks: &[usize], seed: u64) -> Tensor<T> {
    let factors =
        shape.iter().zip(ranks).zip(seed..).map(|((&len, &rank), seed)| Some(matrix(len, rank, seed))).collect();
    let exact = Tucker::<f64>::new(&Reference, random(ranks, seed + 99), factors).unwrap().reconstruct(&Reference);
    Tensor::new(shape, exact.data().iter().map(|&value| T::from(value).unwrap()).collect()).unwrap()
}

/// The normwise difference is within `roundings` times ε.
#[track_caller]
fn assert_close<T: Real>(found: &[T], expected: impl IntoIterator<Item = f64>, roundings: f64) {
    let expected: Vec<f64> = expected.into_iter().collect();
    assert_eq!(found.len(), expected.len());
    let difference = found.iter().zip(&expected).fold(0.0, |sum: f64, (&a, b)| sum.hypot(wide(a) - b));
    let norm = expected.iter().fold(0.0, |sum: f64, &b| sum.hypot(b));
    approx::assert_abs_diff_eq!(difference, 0.0, epsilon = roundings * wide(T::epsilon()) * norm);
}

fn product<T: Real>(
    rows: usize,
    inner: usize,
    cols: usize,
    a: impl Fn(usize, usize) -> T,
    b: impl Fn(usize, usize) -> T,
) -> Vec<f64> {
    (0..rows * cols).map(|at| (0..inner).map(|k| wide(a(at / cols, k)) * wide(b(k, at % cols))).sum()).collect()
}

#[track_caller]
fn assert_orthonormal<T: Real>(q: &Matrix<T>) {
    let gram = product(q.cols(), q.rows(), q.cols(), |i, k| q[(k, i)], |k, j| q[(k, j)]);
    assert_close(Matrix::<T>::identity(q.cols(), q.cols()).data(), gram, 20.0 + q.rows() as f64);
}

fn gemm_takes_strides_and_transposes<T: Real>(ops: &dyn TensorOps<T>) {
    for (m, k, n) in [(1, 1, 1), (7, 1, 5), (1, 13, 3), (37, 53, 41), (5, 300, 1)] {
        let big = matrix::<T>(310, 310, 1);
        let other = matrix::<T>(310, 310, 2);
        for (a, b) in [big.view(), big.view().t()].into_iter().flat_map(|a| [(a, other.view()), (a, other.view().t())])
        {
            let (a, b) = (a.part(2..2 + m, 3..3 + k), b.part(1..1 + k, 5..5 + n));
            let mut c = Matrix::from_fn(m + 1, n + 2, |_, _| T::nan());
            ops.gemm(c.view_mut().part(1..m + 1, 1..n + 1), false, T::one() + T::one(), a, b);
            ops.gemm(c.view_mut().part(1..m + 1, 1..n + 1), true, -T::one(), a, b);
            let expected = product(m, k, n, |i, k| a.get(i, k), |k, j| b.get(k, j));
            assert_close(c.view().part(1..m + 1, 1..n + 1).to_matrix().data(), expected, 10.0 * k as f64);
            assert_eq!(c.data().iter().filter(|value| value.is_nan()).count(), (m + 1) * (n + 2) - m * n);
        }
    }
}

fn gram_fills_the_lower_triangle<T: Real>(ops: &dyn TensorOps<T>) {
    let stored = matrix::<T>(23, 41, 3);
    for a in [stored.view(), stored.view().t()] {
        let n = a.rows();
        let mut gram = Matrix::zeros(a.rows(), a.rows());
        ops.add_gram(gram.view_mut(), a);
        let mirrored = Matrix::from_fn(n, n, |i, j| gram[(i.max(j), i.min(j))]);
        assert_close(mirrored.data(), product(n, a.cols(), n, |i, k| a.get(i, k), |k, j| a.get(j, k)), 41.0);
    }
}

/// Random, zero, rank one, and with columns that differ by little more than rounding.
fn hard_matrices<T: Real>(rows: usize, cols: usize) -> [Matrix<T>; 4] {
    let a = matrix::<T>(rows, cols, 4);
    let close = T::epsilon() * T::from(3000).unwrap();
    let rank_one = Matrix::from_fn(rows, cols, |i, j| a[(i, 0)] * a[(0, j)]);
    [Matrix::zeros(rows, cols), rank_one, Matrix::from_fn(rows, cols, |i, j| T::one() + close * a[(i, j)]), a]
}

fn qr_is_orthonormal_and_loses_nothing<T: Real>(ops: &dyn TensorOps<T>) {
    for (m, n) in [(1, 1), (7, 7), (53, 11), (2003, 19)] {
        for a in hard_matrices::<T>(m, n) {
            let (q, r) = ops.qr(a.view());
            assert_orthonormal(&q);
            assert_close(a.data(), product(m, n, n, |i, k| q[(i, k)], |k, j| r[(k, j)]), 20.0 + m as f64 / 4.0);
            assert!((0..n).all(|i| (0..i).all(|j| r[(i, j)] == T::zero())));
            assert_eq!(ops.qr_triangle(a.view()), r);
        }
    }
}

fn svd_is_ordered_and_loses_nothing<T: Real>(ops: &dyn TensorOps<T>) {
    for n in [1, 2, 13, 67, 149] {
        for a in hard_matrices::<T>(n, n) {
            let svd = ops.svd(a.view()).unwrap();
            assert_orthonormal(&svd.u);
            assert_orthonormal(&svd.v);
            assert!(svd.sigma.is_sorted_by(|a, b| a >= b) && svd.sigma[n - 1] >= T::zero());
            assert_close(
                a.data(),
                product(n, n, n, |i, k| svd.u[(i, k)] * svd.sigma[k], |k, j| svd.v[(j, k)]),
                20.0 + 2.0 * n as f64,
            );
        }
    }
}

fn mode_products_and_contractions_follow_their_definitions<T: Real>(ops: &dyn TensorOps<T>) {
    for shape in [&[3, 5, 7, 11][..], &[29, 1, 31], &[2, 67, 3], &[5, 2311]] {
        let tensor = random::<T>(shape, 5);
        let reversed = tensor.view().t().to_tensor();
        for axis in 0..shape.len() {
            let (n, right) = (shape[axis], shape[axis + 1..].iter().product::<usize>());
            let unfolded = |i: usize, fibre: usize| tensor.data()[(fibre / right * n + i) * right + fibre % right];
            let fibres = tensor.data().len() / n;
            let m = matrix::<T>(13, n, 6);
            let flat = product(13, n, fibres, |i, k| m[(i, k)], unfolded);
            let expected =
                (0..flat.len()).map(|at| flat[at / right % 13 * fibres + at / right / 13 * right + at % right]);
            for view in [tensor.view(), TensorView::new(reversed.data(), shape, Layout::Fortran).unwrap()] {
                assert_close(ops.mode_product(&view, m.view(), axis).data(), expected.clone(), 4.0 * n as f64);
            }
            let x = matrix::<T>(fibres, 3, 7);
            let expected = product(n, fibres, 3, unfolded, |k, j| x[(k, j)]);
            assert_close(ops.contract(&tensor.view(), x.view(), axis).data(), expected, 4.0 * fibres as f64);
        }
    }
}

/// The last shape takes several slabs in the provided forms.
fn in_place_forms_equal_the_plain_ones<T: Real>(ops: &dyn TensorOps<T>) {
    let wide_all = |tensor: &Tensor<T>| tensor.data().iter().map(|&value| wide(value)).collect::<Vec<_>>();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    for shape in [&[3, 5, 7, 11][..], &[29, 1, 31], &[2, 5, 220_009]] {
        let tensor = random::<T>(shape, 11);
        for (axis, rows) in [(0, 2), (1, 1), (1, 7)] {
            let m = matrix::<T>(rows, shape[axis], 12);
            let roundings = 8.0 * shape[axis] as f64;
            let expected = ops.mode_product(&tensor.view(), m.view(), axis);
            let mut changed = tensor.clone();
            pool.install(|| ops.mode_product_in_place(&mut changed, m.view(), axis));
            assert_eq!(changed.shape(), expected.shape());
            assert_close(changed.data(), wide_all(&expected), roundings);
            // The same memory is also the tensor with its axes in reverse, in Fortran's layout.
            let mut target = vec![T::nan(); expected.data().len()];
            let two = T::one() + T::one();
            let other = shape.len() - 1 - axis;
            pool.install(|| ops.mode_product_into(&mut target, false, two, &tensor.view(), m.view(), axis));
            pool.install(|| ops.mode_product_into(&mut target, true, -T::one(), &tensor.view().t(), m.view(), other));
            assert_close(&target, wide_all(&expected), roundings);
        }
    }
    let stored = matrix::<T>(13, 13, 13);
    let x = matrix::<T>(11, 3, 14);
    for fibres in [stored.view(), stored.view().t()].map(|whole| whole.part(1..8, 2..13)) {
        let mut sum = Matrix::from_fn(7, 3, |_, _| T::one());
        ops.contract_into(sum.view_mut(), -T::one(), fibres, x.view());
        let expected = product(7, 11, 3, |i, k| fibres.get(i, k), |k, j| x[(k, j)]);
        assert_close(sum.data(), expected.iter().map(|term| 1.0 - term), 44.0);
    }
}

/// Oblique projections magnify rounding by their norms, some tens in each mode.
fn exact_ranks_come_back_to_rounding<T: Real>(ops: &dyn TensorOps<T>) {
    for (shape, ranks) in [(&[41, 37][..], &[5, 5][..]), (&[29, 31, 37], &[3, 5, 4]), (&[13, 17, 3, 19], &[2, 3, 3, 4])]
    {
        let tensor = low_rank::<T>(shape, ranks, 8);
        let wide_options =
            [Maps::Sparse, Maps::Adaptive, Maps::Gaussian, Maps::KhatriRao].map(|maps| Options::new(ranks).maps(maps));
        let results = wide_options
            .into_iter()
            .chain([Options::new(ranks).method(Method::Mln)])
            .map(|options| (smln(ops, &tensor, options), 500.0));
        let published = smln(ops, &tensor, Options::new(ranks).paper().oversample([4]));
        for (result, roundings) in results.chain([(published, 5000.0), (st_hosvd(ops, &tensor, ranks), 100.0)]) {
            let tucker = result.unwrap();
            assert_eq!(tucker.ranks(), ranks);
            tucker.factors().iter().flatten().for_each(assert_orthonormal);
            assert_close(tucker.reconstruct(ops).data(), tensor.data().iter().map(|&value| wide(value)), roundings);
        }
    }
}

fn one_seed_gives_one_result_on_any_backend_and_threads<T: Real>(ops: &dyn TensorOps<T>) {
    let signal = low_rank::<T>(&[47, 53, 43], &[4, 5, 3], 9);
    let noise = random::<T>(&[47, 53, 43], 10);
    let mut tensor = signal.clone();
    for (value, &noise) in tensor.data_mut().iter_mut().zip(noise.data()) {
        *value = *value + noise / T::from(10).unwrap();
    }
    let run = |ops: &dyn TensorOps<T>, threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| smln(ops, &tensor, Options::new([4, 5, 3]).seed(seed)).unwrap().reconstruct(ops))
    };
    let expected = run(&Reference, 1, 3);
    for threads in [1, 2, 5] {
        assert_close(run(ops, threads, 3).data(), expected.data().iter().map(|&value| wide(value)), 2000.0);
    }
    assert!(run(ops, 1, 4).data().iter().zip(expected.data()).any(|(&a, &b)| wide(a - b).abs() > 1e-2));
}

fn values_out_of_range_are_errors<T: Real>(ops: &dyn TensorOps<T>) {
    for (side, bad) in [(3, T::nan()), (40, T::infinity())] {
        let mut a = matrix::<T>(side, side, 1);
        a[(2, 1)] = bad;
        assert!(matches!(ops.svd(a.view().t()), Err(Error::NotFinite { index, .. }) if index == [1, 2]));
    }
    let huge = Matrix::from_fn(9, 9, |_, _| T::max_value() / (T::one() + T::one()));
    assert!(matches!(ops.svd(huge.view()), Err(Error::Overflow { .. })));
    let factors = vec![Some(Matrix::from_fn(5, 1, |_, _| T::max_value().sqrt())); 3];
    assert!(matches!(Tucker::new(ops, random(&[1, 1, 1], 1), factors), Err(Error::Overflow { .. })));
}

macro_rules! suite {
    ($($backend:ident = $ops:expr),+) => {$(
        mod $backend {
            suite!(@tests $ops, gemm_takes_strides_and_transposes, gram_fills_the_lower_triangle,
                qr_is_orthonormal_and_loses_nothing, svd_is_ordered_and_loses_nothing,
                mode_products_and_contractions_follow_their_definitions, in_place_forms_equal_the_plain_ones,
                exact_ranks_come_back_to_rounding, values_out_of_range_are_errors,
                one_seed_gives_one_result_on_any_backend_and_threads);
        }
    )+};
    (@tests $ops:expr, $($test:ident),+) => {$(
        #[test]
        fn $test() {
            super::$test::<f32>(&$ops);
            super::$test::<f64>(&$ops);
        }
    )+};
}

suite!(reference = smln_core::Reference, faer = smln_faer::Faer, openblas = smln_blas::OpenBlas::new());
