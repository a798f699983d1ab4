//! A guaranteed tolerance in one pass.

use rand::RngExt;
use smln_core::internal::Grid;
use smln_core::{Layout, Maps, Options, Tensor, TensorView, st_hosvd};
use smln_faer::Faer;
use smln_stream::internal::code_result;
use smln_stream::{Compressed, Driver, Scalar, Settings};

use crate::support::*;

fn within(tolerance: f64) -> Settings {
    Settings::new(Options::default()).tolerance(tolerance).passes(1)
}

/// Checks that the bound is true in the data's own units, and returns the error.
fn bounded_error<T: Scalar>(tensor: &Tensor<T>, result: &Compressed<T>) -> f64 {
    let error = distance(tensor, &result.reconstruct(&*T::ops(&backend())).unwrap());
    let report = result.report();
    let bound = report.error_bound.unwrap();
    assert!(error <= bound, "{error} is above {bound} for {:?}", tensor.shape());
    assert_eq!(report.tolerance_reached, Some(bound <= report.tolerance.unwrap()));
    error
}

fn check_reached<T: Scalar>(tensor: &Tensor<T>, settings: Settings) -> Compressed<T> {
    let result = compress(tensor, settings.clone());
    bounded_error(tensor, &result);
    assert_eq!(result.report().tolerance_reached, Some(true), "{:?} with {settings:?}", tensor.shape());
    result
}

fn angle(shape: &[usize], i: &[usize]) -> f64 {
    let t = (1 + i[0]) as f64 / shape[0] as f64;
    30.0 * t * (i[1] as f64 / shape[1] as f64 + 0.3) * (i[2] as f64 / shape[2] as f64 + 0.2)
}

/// Waves that get shorter as time goes on, so that every window makes the bases grow.
fn sharpening(shape: &[usize]) -> Tensor<f64> {
    Tensor::from_fn(shape, |i| angle(shape, i).sin())
}

#[test]
fn the_bound_is_true_and_within_the_tolerance_at_random_shapes() {
    let mut rng = rng(1);
    for seed in 0..80 {
        let axes = rng.random_range(2..5);
        let longest = [150, 60, 22][axes - 2];
        let shape: Vec<usize> = (0..axes).map(|_| rng.random_range(1..longest)).collect();
        let rate: f64 = rng.random_range(0.3..1.0);
        let tensor = with_spectrum(&shape, |index| rate.powi(index as i32), &mut rng);
        let mut options = Options::default().seed(seed);
        if seed % 3 == 0 {
            options = options.skip([rng.random_range(0..axes)]);
        }
        let settings = |tolerance: f64| Settings::new(&options).tolerance(tolerance).passes(1);
        check_reached(&tensor, settings(10.0_f64.powf(rng.random_range(-12.0..-0.1))));
        check_reached(&cast::<f32>(&tensor), settings(10.0_f64.powf(rng.random_range(-4.0..-0.1))));
    }
}

#[test]
fn bases_that_keep_growing_give_a_tight_bound_and_a_small_result() {
    // The slices of the second are large enough for windows to be shortened.
    for shape in [[601, 101, 103], [43, 367, 373]] {
        let tensor = sharpening(&shape);
        for tolerance in [0.2, 1e-2, 1e-8] {
            let result = check_reached(&tensor, within(tolerance));
            let tightness = bounded_error(&tensor, &result) / result.report().error_bound.unwrap();
            // At worst the bound is the sum of two norms that add in squares.
            assert!(tightness > 0.7, "{tightness} for {shape:?} at {tolerance}");
            let two_passes = compress(&tensor, Settings::new(Options::default()).tolerance(tolerance));
            assert!((result.tucker().stored_numbers() as f64) < 1.7 * two_passes.tucker().stored_numbers() as f64);
        }
        check_reached(&cast::<f32>(&tensor), within(1e-4));
        let mut fortran = tensor.view().t().into();
        let result = Driver::new(Faer).compress_in::<f64>(&mut fortran, within(1e-2)).unwrap();
        bounded_error(&tensor.view().t().to_tensor(), &result);
    }
}

#[test]
fn it_holds_with_gaps_and_in_the_units_of_normalised_data() {
    let shape = [307, 101, 103];
    let mut tensor = sharpening(&shape);
    let mut rng = rng(2);
    for (at, value) in tensor.data_mut().iter_mut().enumerate() {
        // Scales that differ a millionfold along the slowest axis, and tenfold along the next.
        *value *= (at as f64 / shape.volume() as f64 * 14.0).exp() * (1 + at / 103 % 101 / 10) as f64;
        if at % 103 < 20 || rng.random_bool(0.001) {
            *value = f64::NAN;
        }
    }
    check_reached(&tensor, within(0.05));
    for axis in 0..3 {
        let result = check_reached(&tensor, within(0.05).normalize(axis));
        let mut input = TensorView::new(tensor.data(), &shape, Layout::C).unwrap().into();
        let measured = Driver::new(Faer).measure(&mut input, &result, None).unwrap();
        assert!(measured.normalized_error <= result.report().error_bound);
    }
}

#[test]
fn data_of_any_size_is_bounded() {
    let tensor = sharpening(&[211, 71, 73]);
    let scaled =
        |size: f64| Tensor::new(tensor.shape(), tensor.data().iter().map(|value| value * size).collect()).unwrap();
    for size in [1e-25, 1e25] {
        check_reached(&cast::<f32>(&scaled(size)), within(0.01));
    }
    for size in [1e-250, 1e250] {
        let result = compress(&scaled(size), within(0.01));
        let mut back = result.reconstruct(&Faer).unwrap();
        for value in back.data_mut().iter_mut() {
            *value /= size;
        }
        let bound = result.report().error_bound.unwrap();
        assert!(distance(&tensor, &back) <= bound && bound <= 0.01);
    }
    assert_eq!(compress(&scaled(0.0), within(0.01)).report().error_bound, Some(0.0));
}

#[test]
fn limits_give_a_good_result_with_its_true_bound() {
    let tensor = sharpening(&[601, 101, 103]);
    let result = compress(&tensor, Settings::new([4, 3, 5]).tolerance(1e-9).passes(1));
    assert_eq!((result.tucker().ranks(), result.report().tolerance_reached), (&[4, 3, 5][..], Some(false)));
    let best = distance(&tensor, &st_hosvd(&Faer, &tensor, [4, 3, 5]).unwrap().reconstruct(&Faer));
    assert!(bounded_error(&tensor, &result) < 1.1 * best);

    let rough = noise(&[211, 173, 179], &mut rng(3));
    let limit = compress(&rough, [1]).report().plan.as_ref().unwrap().peak_bytes() + (20 << 20);
    let result = compress(&rough, within(0.1).memory(limit));
    assert!(bounded_error(&rough, &result) < 1.0 && result.report().plan.as_ref().unwrap().peak_bytes() <= limit);
    assert!(result.report().notes.iter().any(|note| note.contains("raise the memory limit")));
}

#[test]
fn noise_beyond_the_largest_rank_does_not_crowd_out_a_late_pattern() {
    let shape = [401, 101, 103];
    let mut tensor = noise(&shape, &mut rng(4));
    let early = of_low_rank(&shape, 2, &mut rng(5));
    let late = of_low_rank(&shape, 2, &mut rng(6));
    for (at, value) in tensor.data_mut().iter_mut().enumerate() {
        let signal = if at < shape.volume() / 4 * 3 { early.data()[at] } else { late.data()[at] };
        *value = signal + 0.01 * *value;
    }
    let best = distance(&tensor, &st_hosvd(&Faer, &tensor, [4]).unwrap().reconstruct(&Faer));
    check_reached(&tensor, Settings::new([4]).tolerance(1.3 * best).passes(1));
}

#[test]
fn coding_keeps_the_bound_true() {
    let tensor = sharpening(&[211, 71, 73]);
    let mut result = check_reached(&tensor, within(0.008));
    smln_stream::internal::restore_tolerance(&mut result, 0.01);
    let coded = code_result(&backend(), &result, None, None).unwrap();
    bounded_error(&tensor, &coded.result);
    assert!(coded.bytes.is_some() && coded.result.report().error_bound > result.report().error_bound);
}

#[test]
fn an_option_that_shapes_the_sketch_leaves_an_estimate() {
    let tensor = sharpening(&[61, 71, 73]);
    for maps in [Maps::Sparse, Maps::Adaptive] {
        let result = compress(&tensor, Settings::new(Options::default().maps(maps)).tolerance(0.01).passes(1));
        assert_eq!((result.report().error_bound, result.report().recipe.maps), (None, maps));
        assert!(error(&tensor, &result) <= 0.01);
    }
}

#[test]
fn an_axis_of_few_vectors_is_cut_before_the_tolerance_is_spent() {
    let shape = [401, 71, 73];
    for (tolerance, share) in [(0.2, 0.5_f64), (0.05, 0.6)] {
        // The second colour doubles the core, and holds only this share of what may be lost.
        let tensor = Tensor::from_fn(&[shape[0], shape[1], shape[2], 2], |i| {
            let angle = angle(&shape, i);
            if i[3] == 0 { angle.sin() } else { share.sqrt() * tolerance * angle.cos() }
        });
        assert_eq!(check_reached(&tensor, within(tolerance)).tucker().ranks()[3], 1);
    }
}

#[test]
fn a_wide_matrix_is_cut_along_its_slices_alone() {
    for shape in [vec![151, 16_383], vec![151, 16_384], vec![67, 3, 16_411], vec![67, 16_411, 2]] {
        let waves = sharpening(&[shape[0], shape[1..].volume(), 1]);
        let tensor = Tensor::new(&shape, waves.into_data()).unwrap();
        let two_passes = compress(&tensor, Settings::new(Options::default()).tolerance(0.05));
        let one_pass = check_reached(&tensor, within(0.05));
        assert!((one_pass.tucker().stored_numbers() as f64) < 1.35 * two_passes.tucker().stored_numbers() as f64);
        let limited = compress(&tensor, Settings::new([2]).tolerance(0.05).passes(1));
        assert!(limited.tucker().ranks().iter().all(|&rank| rank <= 2));
        bounded_error(&tensor, &limited);
    }
}
