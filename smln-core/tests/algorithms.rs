//! The algorithms on the reference backend: Theorem 1, odd tensors, and bad settings.

use approx::assert_relative_eq;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use smln_core::{Error, Layout, Matrix, Options, Reference, Tensor, TensorView, Tucker, error_bound, smln, st_hosvd};

/// A core whose entries fall by `decay` with each index, times random factors.
fn decaying(shape: &[usize], ranks: &[usize], decay: f64, rng: &mut ChaCha8Rng) -> Tensor<f64> {
    let core =
        Tensor::from_fn(ranks, |index| rng.random_range(-1.0..1.0) * decay.powi(index.iter().sum::<usize>() as i32));
    let factors = shape
        .iter()
        .zip(ranks)
        .map(|(&len, &rank)| Some(Matrix::from_fn(len, rank, |_, _| rng.random_range(-1.0..1.0))))
        .collect();
    Tucker::new(&Reference, core, factors).unwrap().reconstruct(&Reference)
}

fn distance(a: &Tensor<f64>, b: &Tensor<f64>) -> f64 {
    assert_eq!(a.shape(), b.shape());
    a.data().iter().zip(b.data()).fold(0.0, |sum, (a, b)| (a - b).hypot(sum))
}

fn error(tensor: &Tensor<f64>, tucker: &Tucker<f64>) -> f64 {
    distance(tensor, &tucker.reconstruct(&Reference))
}

#[test]
fn theorem_1_bounds_the_error() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut tightest = 0.0_f64;
    for case in 0..60 {
        let shape: Vec<usize> = (0..2 + case % 3).map(|_| rng.random_range(11..18)).collect();
        let tensor = decaying(&shape, &shape, rng.random_range(0.3..1.0), &mut rng);
        let ranks: Vec<usize> = shape.iter().map(|_| rng.random_range(2..5)).collect();
        let mut options = Options::new(ranks).paper().oversample([rng.random_range(3..6)]).seed(case as u64);
        if case % 4 == 1 {
            options = options.order([shape.len() - 1, 0]).skip(&[1][..shape.len().min(3) - 2]);
        }
        let error = error(&tensor, &smln(&Reference, &tensor, &options).unwrap());
        let bound = error_bound(&Reference, &tensor, options).unwrap();
        assert!(error <= bound, "case {case}: {error} > {bound}");
        tightest = tightest.max(error / bound);
    }
    assert!(tightest > 0.1, "a bound that is never near the error says nothing: {tightest}");
}

#[test]
fn degenerate_tensors_keep_the_shape_asked_for() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let cases = [
        (Tensor::zeros(&[23, 29, 31]), vec![4], vec![4, 4, 4]),
        (Tensor::from_fn(&[23, 29, 31], |_| 7.5), vec![3, 4, 5], vec![3, 4, 5]),
        (decaying(&[23, 29, 31], &[2, 2, 2], 1.0, &mut rng), vec![6], vec![6, 6, 6]),
        (decaying(&[1, 37, 1, 41], &[1, 3, 1, 3], 1.0, &mut rng), vec![5], vec![1, 5, 1, 5]),
        (decaying(&[59, 2], &[2, 2], 1.0, &mut rng), vec![9], vec![9, 2]),
        (decaying(&[1, 1], &[1, 1], 1.0, &mut rng), vec![2], vec![1, 1]),
        (decaying(&[12, 3, 4, 2, 13, 3, 5], &[2; 7], 1.0, &mut rng), vec![2], vec![2; 7]),
    ];
    for (tensor, ranks, expected) in cases {
        for result in [
            smln(&Reference, &tensor, &ranks),
            smln(&Reference, &tensor, Options::new(&ranks).paper()),
            st_hosvd(&Reference, &tensor, &ranks),
        ] {
            let tucker = result.unwrap();
            assert_eq!(tucker.ranks(), expected);
            assert!(error(&tensor, &tucker) <= 1e-10 * tensor.norm(), "{:?}", tensor.shape());
        }
    }
}

#[test]
fn sizes_whose_squares_leave_the_type_change_nothing() {
    let tensor = decaying(&[23, 29, 31], &[8, 8, 8], 0.4, &mut ChaCha8Rng::seed_from_u64(3));
    let expected = error(&tensor, &smln(&Reference, &tensor, [4]).unwrap());
    for scale in [1e-28, 1e28] {
        let single =
            Tensor::new(tensor.shape(), tensor.data().iter().map(|value| (value * scale) as f32).collect()).unwrap();
        let mut back = smln(&Reference, &single, [4]).unwrap().cast::<f64>().reconstruct(&Reference);
        for value in back.data_mut().iter_mut() {
            *value /= scale;
        }
        assert_relative_eq!(distance(&tensor, &back), expected, max_relative = 1e-2);
    }
}

#[test]
fn the_layout_changes_nothing() {
    let tensor = decaying(&[23, 29, 31], &[20, 20, 20], 0.8, &mut ChaCha8Rng::seed_from_u64(4));
    let reversed = tensor.view().t().to_tensor();
    let fortran =
        smln(&Reference, TensorView::new(reversed.data(), tensor.shape(), Layout::Fortran).unwrap(), [9]).unwrap();
    let c = smln(&Reference, &tensor, [9]).unwrap();
    assert!(error(&c.reconstruct(&Reference), &fortran) < 1e-11 * tensor.norm());
}

#[test]
fn parts_truncations_and_norms_agree_with_the_whole() {
    let tensor = decaying(&[11, 3, 13, 7], &[5, 3, 5, 5], 0.5, &mut ChaCha8Rng::seed_from_u64(5));
    let tucker = smln(&Reference, &tensor, Options::new([5]).skip([1])).unwrap();
    assert_eq!(tucker.factors().iter().map(Option::is_some).collect::<Vec<_>>(), [true, false, true, true]);
    assert_relative_eq!(tucker.norm(), tensor.norm(), max_relative = 1e-12);
    let lists = [vec![10, 0, 0], vec![2, 1], vec![6], vec![1, 3, 5]];
    let part = Tensor::from_fn(&[3, 2, 1, 3], |i| {
        tensor.data()[((lists[0][i[0]] * 3 + lists[1][i[1]]) * 13 + 6) * 7 + lists[3][i[3]]]
    });
    assert!(distance(&tucker.reconstruct_at(&Reference, &lists).unwrap(), &part) < 1e-12 * tensor.norm());
    let outside = tucker.reconstruct_at(&Reference, &[vec![0], vec![3], vec![0], vec![0]]);
    assert_eq!(outside, Err(Error::OutOfRange { axis: 1, index: 3, len: 3 }));
    // Cutting one axis is optimal, so its error is the singular values that are dropped.
    let dropped =
        tucker.singular_values(&Reference).unwrap()[2][2..].iter().fold(0.0, |sum: f64, sigma| sum.hypot(*sigma));
    assert_relative_eq!(
        error(&tensor, &tucker.truncate(&Reference, [5, 3, 2, 5]).unwrap()),
        dropped,
        max_relative = 1e-9
    );
}

#[test]
fn bad_input_is_named() {
    let mut tensor = Tensor::<f64>::zeros(&[3, 5, 7]);
    let fault = |tensor: &Tensor<f64>, options: Options| smln(&Reference, tensor, options).unwrap_err();
    assert_eq!(fault(&tensor, Options::new([2, 0, 2])), Error::ZeroRank { axis: 1 });
    assert_eq!(fault(&tensor, Options::new([2, 2])), Error::ListLength { what: "rank", axes: 3, found: 2 });
    assert!(matches!(fault(&tensor, Options::new([2]).skip([3])), Error::NoSuchAxis { axis: 3, .. }));
    assert!(fault(&tensor, Options::new([2]).order([1, 1])).to_string().contains("twice"));
    assert_eq!(fault(&Tensor::zeros(&[3, 0]), Options::new([2])), Error::Empty { axis: 1 });
    assert_eq!(fault(&Tensor::zeros(&[3]), Options::new([2])), Error::AxisCount { found: 1 });
    tensor.data_mut()[2 * 35 + 7 + 4] = f64::INFINITY;
    assert_eq!(fault(&tensor, Options::new([2])), Error::NotFinite { index: vec![2, 1, 4], value: f64::INFINITY });
}

#[cfg(feature = "ndarray")]
#[test]
fn ndarray_converts_both_ways_in_both_layouts() {
    let array = ndarray::Array3::from_shape_fn((3, 5, 7), |(i, j, k)| (100 * i + 10 * j + k) as f64);
    for view in [array.view(), array.t()] {
        let borrowed = TensorView::try_from(view).unwrap();
        assert_eq!(borrowed.to_tensor(), Tensor::from(view.to_owned()));
        assert_eq!(ndarray::ArrayD::from(borrowed.to_tensor()), view.into_dyn());
        assert_eq!(ndarray::ArrayViewD::from(borrowed), view.into_dyn());
    }
    assert!(TensorView::try_from(array.slice(ndarray::s![.., ..;2, ..])).is_err());
}
