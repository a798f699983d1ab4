//! Arithmetic on Tucker tensors, against the same on dense ones.

use rand::RngExt;
use smln_core::{Error, Matrix, Rounded, Rounding, Tensor, TensorOps, Tucker, add, multiply, st_hosvd};
use smln_faer::Faer;

use crate::support::{Rng, distance, matrix, rng};

/// A tensor whose singular values fall by about `decay` each. An axis no longer than its rank is whole.
fn term(shape: &[usize], ranks: &[usize], decay: f64, rng: &mut Rng) -> Tucker<f64> {
    let core = Tensor::from_fn(ranks, |i| rng.random_range(-1.0..1.0) * decay.powi(i.iter().sum::<usize>() as i32));
    let factors = shape.iter().zip(ranks).map(|(&len, &rank)| Some(matrix(len, rank, rng))).collect();
    Tucker::new(&Faer, core, factors).unwrap()
}

fn random_shape(rng: &mut Rng) -> Vec<usize> {
    let (axes, longest) = [(2, 150), (3, 45), (3, 45), (4, 17), (6, 7)][rng.random_range(0..5)];
    (0..axes).map(|_| if rng.random_bool(0.1) { 1 } else { rng.random_range(2..longest) }).collect()
}

fn random_term(shape: &[usize], rng: &mut Rng) -> Tucker<f64> {
    let most = [2, 4, 9][rng.random_range(0..3)];
    let ranks: Vec<usize> = shape.iter().map(|_| rng.random_range(1..=most)).collect();
    term(shape, &ranks, rng.random_range(0.2..1.0), rng)
}

fn combined(first: &Tensor<f64>, second: &Tensor<f64>, combine: impl Fn(f64, f64) -> f64) -> Tensor<f64> {
    let values = first.data().iter().zip(second.data()).map(|(&first, &second)| combine(first, second));
    Tensor::new(first.shape(), values.collect()).unwrap()
}

fn dense_sum(terms: &[(f64, &Tucker<f64>)]) -> Tensor<f64> {
    let mut sum = Tensor::zeros(&terms[0].1.shape());
    for (weight, term) in terms {
        sum = combined(&sum, &term.reconstruct(&Faer), |sum, value| sum + weight * value);
    }
    sum
}

fn error(exact: &Tensor<f64>, tucker: &Tucker<f64>) -> f64 {
    distance(exact, &tucker.reconstruct(&Faer))
}

#[test]
fn exact_operations_are_those_of_dense_tensors() {
    let rng = &mut rng(1);
    for _ in 0..60 {
        let shape = random_shape(rng);
        let (a, b) = (random_term(&shape, rng), random_term(&shape, rng));
        let (x, y) = (a.reconstruct(&Faer), b.reconstruct(&Faer));
        let sum = a.plus(&Faer, &b).unwrap();
        assert!(error(&combined(&x, &y, |x, y| x + y), &sum) < 1e-13, "{shape:?}");
        let difference = a.clone().scaled(-2.5).unwrap().minus(&Faer, &b).unwrap();
        assert!(error(&combined(&x, &y, |x, y| -2.5 * x - y), &difference) < 1e-13, "{shape:?}");
        let inner: f64 = combined(&x, &y, |x, y| x * y).data().iter().sum();
        assert!((a.inner(&Faer, &b).unwrap() - inner).abs() < 1e-13 * a.norm() * b.norm(), "{shape:?}");

        let axis = rng.random_range(0..shape.len());
        let matrix = matrix(rng.random_range(1..20), shape[axis], rng);
        let product = a.mode_product(&Faer, matrix.view(), axis).unwrap();
        let expected = Faer.mode_product(&x.view(), matrix.view(), axis);
        assert!(error(&expected, &product) < 1e-12, "{shape:?}");
        // The norm is right only if the factors are orthonormal.
        assert!((product.norm() / expected.norm() - 1.0).abs() < 1e-12, "{shape:?}");

        let tolerance = 10_f64.powf(rng.random_range(-12.0..-0.5));
        assert!(error(&sum.reconstruct(&Faer), &sum.truncate_within(&Faer, tolerance).unwrap()) <= tolerance);
    }
}

/// Checks a way to round the tensor `exact`, at a rank and at a tolerance.
fn check_rounding(exact: &Tensor<f64>, rank: usize, tolerance: f64, round: &dyn Fn(&Rounding) -> Rounded<f64>) {
    let case = format!("{:?} at rank {rank} or {tolerance:e}", exact.shape());
    let at_rank = round(&Rounding::to_ranks([rank]));
    let found = error(exact, &at_rank.tucker);
    let best = error(exact, &st_hosvd(&Faer, exact, [rank]).unwrap());
    assert!(at_rank.tucker.ranks().iter().all(|&kept| kept <= rank), "{case}");
    assert!(found <= 1.2 * best + 1e-13, "{case}: {found} against {best}");
    let slack = if at_rank.is_exact { 0.01 } else { 0.2 };
    assert!((at_rank.error - found).abs() <= slack * found + 1e-13, "{case}: {} for {found}", at_rank.error);

    let within = round(&Rounding::within(tolerance));
    let found = error(exact, &within.tucker);
    assert!(within.is_exact && within.error <= tolerance && found <= tolerance, "{case}: {found}");
    assert!((within.error - found).abs() <= 0.03 * tolerance + 1e-14, "{case}: {} for {found}", within.error);
    let whole = Tucker::new(&Faer, exact.clone(), vec![None; exact.shape().len()]).unwrap();
    let fewest = whole.truncate_within(&Faer, tolerance).unwrap().stored_numbers();
    assert!(within.tucker.stored_numbers() as f64 <= 1.3 * fewest as f64, "{case}: {:?}", within.tucker.ranks());
}

#[test]
fn rounded_sums_and_products_of_random_shapes_meet_their_goals() {
    let rng = &mut rng(2);
    for _ in 0..40 {
        let shape = random_shape(rng);
        let terms: Vec<_> = (0..rng.random_range(2..14)).map(|_| random_term(&shape, rng)).collect();
        let fall: f64 = rng.random_range(0.05..1.0);
        let weighted: Vec<_> = (0..).map(|at| (-fall).powi(at)).zip(&terms).collect();
        let rank = rng.random_range(1..12);
        let tolerance = 10_f64.powf(rng.random_range(-12.0..-0.5));
        check_rounding(&dense_sum(&weighted), rank, tolerance, &|to| add(&Faer, &weighted, to).unwrap());
        let product = combined(&terms[0].reconstruct(&Faer), &terms[1].reconstruct(&Faer), |x, y| x * y);
        check_rounding(&product, rank, tolerance, &|to| multiply(&Faer, &terms[0], &terms[1], to).unwrap());
    }
}

#[test]
fn a_floor_of_many_faint_terms_does_not_spoil_the_bases() {
    let rng = &mut rng(3);
    for (shape, rank) in [(&[83, 89, 97][..], 12), (&[23; 4], 5), (&[13; 5], 2)] {
        let terms: Vec<_> = (0..60).map(|_| term(shape, &vec![rank; shape.len()], 1.0, rng)).collect();
        let weighted: Vec<_> =
            terms.iter().enumerate().map(|(at, term)| (if at == 0 { 1.0 } else { 0.02 }, term)).collect();
        check_rounding(&dense_sum(&weighted), rank, 0.2, &|to| add(&Faer, &weighted, to).unwrap());
    }
}

#[test]
fn a_tolerance_holds_where_terms_cancel() {
    let rng = &mut rng(4);
    let shape = [61, 67, 71];
    let large = term(&shape, &[9; 3], 1.0, rng);
    let small = term(&shape, &[14; 3], 0.3, rng);
    let faint = 1e-9 * large.norm() / small.norm();
    let rounded = add(&Faer, &[(1.0, &large), (faint, &small), (-1.0, &large)], &Rounding::within(1e-3)).unwrap();
    assert!(rounded.error <= 1e-3 && error(&dense_sum(&[(faint, &small)]), &rounded.tucker) <= 1e-3);

    let too_fine = add(&Faer, &[(1.0, &large), (faint, &small), (-1.0, &large)], &Rounding::within(1e-9)).unwrap();
    let found = error(&dense_sum(&[(faint, &small)]), &too_fine.tucker);
    assert!(1e-9 < found && found <= too_fine.error && too_fine.error < 1e-4, "{found} {}", too_fine.error);

    for rounding in [Rounding::within(1e-6), Rounding::to_ranks([5])] {
        let nothing = add(&Faer, &[(0.1, &large), (0.2, &large), (-0.3, &large)], &rounding).unwrap().tucker;
        assert_eq!((nothing.norm(), nothing.shape()), (0.0, shape.to_vec()));
    }
}

#[test]
fn tensors_that_could_never_be_formed_are_rounded() {
    let rng = &mut rng(5);
    let shape = [20_011, 10_007, 30_011];
    let (a, b) = (term(&shape, &[3, 4, 5], 0.1, rng), term(&shape, &[5, 3, 4], 0.1, rng));
    let exact = multiply(&Faer, &a, &b, &Rounding::to_ranks([20])).unwrap().tucker;
    let indices = vec![vec![0, 5, 9_999], vec![1, 10_006], vec![7, 30_010]];
    let at = |tucker: &Tucker<f64>| tucker.reconstruct_at(&Faer, &indices).unwrap();
    assert!(distance(&combined(&at(&a), &at(&b), |x, y| x * y), &at(&exact)) < 1e-11);
    let rounded = multiply(&Faer, &a, &b, &Rounding::within(1e-3)).unwrap();
    let found = rounded.tucker.minus(&Faer, &exact).unwrap().norm() / exact.norm();
    assert!(found <= 1e-3 && (rounded.error / found - 1.0).abs() < 1e-6, "{found} {}", rounded.error);
}

#[test]
fn what_makes_no_sense_is_refused() {
    let rng = &mut rng(6);
    let a = term(&[11, 13, 17], &[3; 3], 1.0, rng);
    let other = term(&[11, 13], &[3; 2], 1.0, rng);
    let to_rank = Rounding::to_ranks([2]);
    let of_shapes = [
        a.plus(&Faer, &other).err(),
        a.inner(&Faer, &other).err(),
        a.mode_product(&Faer, Matrix::zeros(5, 11).view(), 1).err(),
        add(&Faer, &[(1.0, &a), (1.0, &other)], &to_rank).err(),
        multiply(&Faer, &a, &other, &to_rank).err(),
    ];
    assert!(of_shapes.iter().all(|error| matches!(error, Some(Error::Shape { .. }))), "{of_shapes:?}");
    assert!(matches!(a.mode_product(&Faer, Matrix::zeros(5, 11).view(), 3), Err(Error::NoSuchAxis { .. })));
    assert!(matches!(add::<f64>(&Faer, &[], &to_rank), Err(Error::Invalid(_))));
    assert!(matches!(add(&Faer, &[(f64::NAN, &a)], &to_rank), Err(Error::Invalid(_))));
    assert!(matches!(add(&Faer, &[(1.0, &a)], &Rounding::within(1.0)), Err(Error::Invalid(_))));
    assert!(matches!(add(&Faer, &[(1.0, &a)], &Rounding::to_ranks([0])), Err(Error::ZeroRank { .. })));
    assert!(matches!(add(&Faer, &[(1.0, &a)], &to_rank.clone().memory(100)), Err(Error::RanksTooLarge { .. })));
    let huge = a.clone().scaled(1e30).unwrap().cast::<f32>();
    assert!(matches!(multiply(&Faer, &huge, &huge, &to_rank), Err(Error::Overflow { .. })));
    assert!(matches!(huge.scaled(1e10), Err(Error::Overflow { .. })));
}
