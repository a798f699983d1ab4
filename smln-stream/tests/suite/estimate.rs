//! The bias and spread of the estimated error.

use smln_core::{Options, Shape, Tensor};
use smln_faer::Faer;
use smln_stream::{Settings, Sketch};

use crate::support::*;

const SEEDS: u64 = 60;

/// Estimate over truth, for each seed.
fn ratios(tensor: &Tensor<f64>, rank: usize) -> Vec<f64> {
    let ratio = |seed| {
        let result = compress(tensor, Options::new([rank]).seed(seed));
        result.report().estimated_error.unwrap() / error(tensor, &result)
    };
    (0..SEEDS).map(ratio).collect()
}

#[test]
fn the_square_is_unbiased_and_the_spread_small() {
    let shape = [131, 97, 83];
    let superdiagonal =
        Tensor::from_fn(&shape, |i| if i[0] == i[1] && i[1] == i[2] { 0.85_f64.powi(i[0] as i32) } else { 0.0 });
    let slow = with_spectrum(&shape, |index| 1.0 / (1 + index) as f64, &mut rng(1));
    let fast = with_spectrum(&shape, |index| 0.4_f64.powi(index as i32), &mut rng(2));
    for tensor in [slow, fast, superdiagonal] {
        let ratios = ratios(&tensor, 6);
        // A residual of rank one has the largest variance, 2/64 from each of three modes. Four
        // standard errors of the mean fail once in 15,000 runs.
        let mean = ratios.iter().map(|ratio| ratio * ratio).sum::<f64>() / SEEDS as f64;
        approx::assert_abs_diff_eq!(mean, 1.0, epsilon = 4.0 * (6.0 / 64.0 / SEEDS as f64).sqrt());
        assert!(ratios.iter().all(|ratio| (0.8..1.25).contains(ratio)), "{ratios:?}");
    }
}

#[test]
fn it_holds_through_weights_merges_and_growth() {
    let mut rng = rng(3);
    let tensor = with_spectrum(&[150, 70, 80], |index| 1.0 / (1 + index) as f64, &mut rng);
    let retracted = noise(&[150, 70, 80], &mut rng);
    let [mut early, mut late] = [(); 2].map(|()| Sketch::new(Faer, Shape::new([0, 70, 80]).growing(0), [8]).unwrap());
    early.add(&retracted, 5.0).unwrap();
    early.add_block(&cut(&tensor, &[0, 0, 0], &[60, 70, 80]), &[0, 0, 0], 2.0).unwrap();
    early.scale(0.5).unwrap();
    late.add_block(&cut(&tensor, &[60, 0, 0], &[90, 70, 80]), &[60, 0, 0], 1.0).unwrap();
    late.add(&retracted, -2.5).unwrap();
    early.merge(&late).unwrap();
    let result = early.recover().unwrap();
    assert!((0.8..1.25).contains(&(result.report().estimated_error.unwrap() / error(&tensor, &result))));
}

#[test]
fn it_is_called_rough_where_the_error_sketch_is_narrow() {
    for (shape, is_rough) in [(&[23; 4][..], false), (&[70, 70, 70, 2, 2], false), (&[14; 5], true), (&[4; 10], true)] {
        let tensor = of_low_rank(shape, 2, &mut rng(5));
        let one_pass = compress(&tensor, [1]);
        assert_eq!(one_pass.report().estimate_is_rough, is_rough, "{shape:?}");
        assert_eq!(one_pass.report().notes.iter().any(|note| note.contains("too narrow")), is_rough, "{shape:?}");
        assert!(!compress(&tensor, Settings::new([1]).passes(2)).report().estimate_is_rough);
    }
}

#[test]
fn noise_is_called_not_of_low_rank() {
    let result = compress(&noise(&[70, 71, 73], &mut rng(4)), [5]);
    assert!(result.report().notes.iter().any(|note| note.contains("not of low rank")));
}
