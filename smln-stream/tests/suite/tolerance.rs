//! A tolerance on data that can be read again is never exceeded.

use rand::RngExt;
use smln_core::{Options, Tensor, st_hosvd};
use smln_faer::Faer;
use smln_stream::{ByPrecision, Driver, Settings};

use crate::support::*;

/// Slow, fast and stepped spectra, a coherent tensor, and noise.
fn family(kind: u64, shape: &[usize], rng: &mut Rng) -> Tensor<f64> {
    let rate = rng.random_range(0.1..0.8_f64);
    let step = rng.random_range(2..14);
    match kind % 5 {
        0 => with_spectrum(shape, |index| (1.0 + index as f64).powf(-1.0 - 2.0 * rate), rng),
        1 => with_spectrum(shape, |index| rate.powi(index as i32), rng),
        2 => with_spectrum(shape, |index| 1e-4_f64.powi((index / step) as i32), rng),
        3 => Tensor::from_fn(shape, |i| {
            if i.iter().all(|&other| other == i[0]) { rate.powi((i[0] / step) as i32) } else { 0.0 }
        }),
        _ => noise(shape, rng),
    }
}

#[test]
fn it_is_never_exceeded() {
    let mut passes = Vec::new();
    for seed in 0..400 {
        let mut rng = rng(seed);
        let axes = [2, 3, 3, 4][seed as usize % 4];
        let shape: Vec<usize> =
            (0..axes).map(|_| rng.random_range([90..150, 30..55, 12..22][axes - 2].clone())).collect();
        let tensor = family(seed, &shape, &mut rng);
        let single = seed % 3 == 0;
        let tolerance = 10.0_f64.powf(if seed % 7 == 0 && !single {
            -12.0
        } else {
            -rng.random_range(0.1..if single { 4.0 } else { 9.0 })
        });
        // Half of the cases start far too narrow, and must widen.
        let settings = Settings::new(Options::default().seed(seed)).tolerance(tolerance).first_core(if seed % 8 < 4 {
            1000
        } else {
            20_000
        });
        let (truth, report) = if single {
            let result = compress::<f32>(&cast(&tensor), settings);
            (error(&cast(&tensor), &result), result.report().clone())
        } else {
            let result = compress(&tensor, settings);
            (error(&tensor, &result), result.report().clone())
        };
        assert!(
            truth <= tolerance && report.tolerance_reached == Some(true),
            "seed {seed}: {truth} against {tolerance}, {:?}",
            report.notes
        );
        assert!(
            (report.exact_error.unwrap() - truth).abs() < 0.02 * tolerance,
            "seed {seed}: {truth} reported as {:?}",
            report.exact_error
        );
        passes.push(report.passes);
    }
    assert!(passes.contains(&2) && passes.iter().any(|&passes| passes > 3), "the cases must cover widening");
}

#[test]
fn a_tensor_too_large_for_an_exact_survey_takes_two_passes_in_either_layout() {
    for seed in 0..8 {
        let shape = [[101, 107, 113], [13, 307, 293]][seed as usize / 4];
        let tensor = family(seed % 4, &shape, &mut rng(seed));
        // Ranks that are known to reach the tolerance.
        let known = st_hosvd(&Faer, &tensor, [12]).unwrap();
        let tolerance = (1.05 * distance(&tensor, &known.reconstruct(&Faer))).max(1e-4);
        let settings = Settings::new(Options::default().seed(seed)).tolerance(tolerance);
        let view = if seed % 2 == 0 { tensor.view() } else { tensor.view().t() };
        let result = Driver::new(Faer).compress_in::<f64>(&mut view.clone().into(), settings).unwrap();
        assert!(error(&view.to_tensor(), &result) <= tolerance, "seed {seed}");
        assert_eq!(result.report().passes, 2, "seed {seed}");
        assert!(result.tucker().stored_numbers() as f64 <= 1.1 * known.stored_numbers() as f64, "seed {seed}");
    }
}

#[test]
fn an_axis_gets_more_vectors_until_its_rank_fits() {
    let tensor = with_spectrum(&[701, 1601], |index| 0.99_f64.powi(index as i32), &mut rng(3));
    let tolerance = distance(&tensor, &st_hosvd(&Faer, &tensor, [330]).unwrap().reconstruct(&Faer));
    let result = compress(&tensor, Settings::new(Options::default()).tolerance(tolerance));
    assert!(error(&tensor, &result) <= tolerance && result.report().passes == 2);
    assert!(result.tucker().ranks().iter().all(|rank| (330..345).contains(rank)), "{:?}", result.tucker().ranks());
    assert!(result.report().recipe.sketch_shape[1] < 600, "only one axis of a matrix may be projected whole");
}

#[test]
fn no_rank_is_above_the_product_of_the_other_axes() {
    let tensor = noise(&[500_000, 2], &mut rng(4));
    let result = compress(&tensor, Settings::new(Options::default()).tolerance(0.1).memory(200 << 20));
    assert!(error(&tensor, &result) <= 0.1 && result.report().passes == 2);
    assert_eq!(result.tucker().ranks(), [2, 2]);
}

#[test]
fn single_precision_is_raised_when_it_cannot_reach() {
    let tensor = cast::<f32>(&with_spectrum(&[31, 37, 41], |index| 0.3_f64.powi(index as i32), &mut rng(1)));
    let result = Driver::new(Faer)
        .compress(&mut tensor.view().into(), Settings::new(Options::default()).tolerance(1e-9))
        .unwrap();
    let ByPrecision::F64(result) = result else { panic!("f32 cannot reach 1e-9") };
    assert!(distance(&tensor, &result.tucker().reconstruct(&Faer)) <= 1e-9);
}

#[test]
fn out_of_reach_gives_the_best_result_and_advice() {
    let tensor = with_spectrum(&[61, 67, 71], |index| 1.0 / (1 + index) as f64, &mut rng(2));
    for passes in [1, 9] {
        let result = compress(&tensor, Settings::new([5, 6, 7]).tolerance(1e-3).passes(passes));
        assert_eq!((result.report().tolerance_reached, result.tucker().ranks()), (Some(false), &[5, 6, 7][..]));
        assert!(result.report().notes.iter().any(|note| note.contains("raise the maximum rank")));
    }
    let below_rounding = Settings::new(Options::default()).tolerance(1e-17);
    let low_rank = with_spectrum(&[61, 67, 71], |index| if index < 4 { 1.0 } else { 0.0 }, &mut rng(2));
    let result = compress(&low_rank, below_rounding.clone());
    assert!(result.report().tolerance_reached == Some(false) && error(&low_rank, &result) < 1e-13);
    // Where no axis can be cut, the data itself is the result, and that meets any tolerance.
    let result = compress(&tensor, below_rounding);
    assert_eq!((result.report().tolerance_reached, result.tucker().core()), (Some(true), &tensor));
}

#[test]
fn one_pass_with_fixed_maps_keeps_a_margin_and_says_that_it_estimates() {
    let mut verdicts = Vec::new();
    for seed in 0..40 {
        let tensor = family(seed % 4, &[83, 89, 79], &mut rng(seed));
        let options = Options::new([30]).seed(seed).maps(smln_core::Maps::Sparse);
        let result = compress(&tensor, Settings::new(options).tolerance(0.3).passes(1));
        assert!(
            result.report().exact_error.is_none() && result.report().notes.iter().any(|note| note.contains("estimate"))
        );
        let reached = result.report().tolerance_reached.unwrap();
        if reached {
            assert!(error(&tensor, &result) <= 0.3, "seed {seed}");
        } else {
            // The estimate was above 0.75 of the tolerance, and it is at most 1.25 times the error.
            assert!(error(&tensor, &result) > 0.3 * 0.75 / 1.25, "seed {seed}");
        }
        // Only the coherent tensors can need every rank.
        assert!(seed % 4 == 3 || (reached && result.tucker().ranks().iter().all(|&rank| rank < 30)), "seed {seed}");
        verdicts.push(reached);
    }
    assert!(verdicts.contains(&false), "the cases must cover a tolerance that is out of reach");
}

#[test]
fn short_last_axes_change_neither_passes_nor_size() {
    let shapes: [&[usize]; 5] =
        [&[53, 89, 97, 3], &[101, 107, 113, 1], &[47, 53, 59, 2, 5], &[13, 17, 19, 3], &[1009, 19, 7]];
    for (seed, shape) in (0..).zip(shapes) {
        let tensor = with_spectrum(shape, |index| 0.8_f64.powi(index as i32), &mut rng(seed));
        let reversed = tensor.view().t().to_tensor();
        let [last, first] = [&tensor, &reversed].map(|tensor| {
            let result = compress(tensor, Settings::new(Options::default().seed(seed)).tolerance(0.05));
            assert!(error(tensor, &result) <= 0.05 && result.report().passes == 2, "{shape:?}");
            result.tucker().stored_numbers() as f64
        });
        assert!(last <= 1.2 * first, "{shape:?}: {last} numbers against {first}");
    }
}
