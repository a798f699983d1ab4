//! Normalisation and missing values.

use approx::assert_relative_eq;
use rand::RngExt;
use smln_core::{Options, Tensor};
use smln_faer::Faer;
use smln_stream::{Driver, Error, Missing, Settings};

use crate::support::*;

fn smooth(i: &[usize]) -> f64 {
    280.0 + 10.0 * (0.05 * i[1] as f64).cos() + (0.2 * i[0] as f64 + 0.07 * i[2] as f64).sin()
}

/// With a round island, and one entry in a hundred missing at random.
fn ocean() -> Tensor<f64> {
    let mut rng = rng(1);
    let missing = |i: &[usize]| i[1].abs_diff(40).pow(2) + i[2].abs_diff(30).pow(2) < 500;
    Tensor::from_fn(&[70, 83, 89], |i| if missing(i) || rng.random_bool(0.01) { f64::NAN } else { smooth(i) })
}

#[test]
fn missing_values_come_back_and_errors_are_over_the_rest() {
    let tensor = ocean();
    let holes: Vec<bool> = tensor.data().iter().map(|value| value.is_nan()).collect();
    let mean_filled = Tensor::new(
        tensor.shape(),
        tensor.data().iter().map(|&value| if value.is_nan() { 280.0 } else { value }).collect(),
    );
    let plain_fill = distance(&tensor, &compress(&mean_filled.unwrap(), [6]).tucker().reconstruct(&Faer));
    let tolerance = Settings::new(Options::default()).tolerance(2e-4);
    for (settings, is_exact, most) in
        [(Settings::new([6]), false, 1.0), (Settings::new([6]).passes(2), true, 1.0), (tolerance, true, 2e-4)]
    {
        let result = compress(&tensor, settings);
        let back = result.reconstruct(&Faer).unwrap();
        assert!(back.data().iter().map(|value| value.is_nan()).eq(holes.iter().copied()));
        assert_eq!(result.missing_entries(), holes.iter().filter(|&&hole| hole).count() as u64);
        let truth = distance(&tensor, &back);
        let report = result.report();
        assert!(truth <= f64::min(most, 0.3 * plain_fill), "{truth} against {plain_fill}");
        if is_exact {
            assert_relative_eq!(report.exact_error.unwrap(), truth, max_relative = 1e-9);
        } else {
            assert!((0.8..1.25).contains(&(report.estimated_error.unwrap() / truth)));
        }
    }
}

#[test]
fn missing_values_can_be_refused() {
    let tensor = Tensor::from_fn(&[5, 7, 11], |i| if i[0] >= 2 && i[2] == 3 && i[1] > 0 { f64::NAN } else { 1.0 });
    let outcome = Driver::new(Faer).compress(&mut tensor.view().into(), Settings::new([2]).missing(Missing::Error));
    assert!(matches!(outcome, Err(Error::Missing { index }) if index == [2, 1, 3]));
}

#[test]
fn normalising_gives_small_variables_their_share_and_is_undone() {
    let fields = with_spectrum(&[41, 4, 43], |index| 0.5_f64.powi(index as i32), &mut rng(2));
    let scales = [1e5, 1e-6, 0.0, 1.0];
    let means = [1e7, 2e-6, 3.5, -4.0];
    let tensor =
        Tensor::from_fn(fields.shape(), |i| means[i[1]] + scales[i[1]] * fields.data()[(i[0] * 4 + i[1]) * 43 + i[2]]);
    let result = compress(&tensor, Settings::new(Options::default()).tolerance(1e-3).normalize(1));
    let back = result.reconstruct(&Faer).unwrap();
    assert_relative_eq!(result.report().original_error.unwrap(), distance(&tensor, &back), max_relative = 1e-6);
    for (variable, mean) in means.into_iter().enumerate() {
        let [exact, found] = [&tensor, &back].map(|whole| {
            let mut slice = cut(whole, &[0, variable, 0], &[41, 1, 43]);
            for value in slice.data_mut().iter_mut() {
                *value -= if variable == 2 { 0.0 } else { mean };
            }
            slice
        });
        // One of three varying slices may take all of the budget.
        assert!(distance(&exact, &found) <= if variable == 2 { f64::EPSILON } else { 3.0_f64.sqrt() * 1e-3 });
    }
}
