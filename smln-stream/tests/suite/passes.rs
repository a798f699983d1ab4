//! Later passes, and their exact error.

use approx::assert_relative_eq;
use rand::RngExt;
use smln_core::internal::Grid;
use smln_core::{Layout, Tensor, TensorView, st_hosvd};
use smln_faer::Faer;
use smln_stream::{Compressed, Driver, Input, Settings};

use crate::support::*;

#[test]
fn each_pass_comes_nearer_to_st_hosvd() {
    let tensor = with_spectrum(&[61, 67, 3, 71], |index| (1.0 + index as f64).powf(-0.7), &mut rng(1));
    let best = distance(&tensor, &st_hosvd(&Faer, &tensor, [8, 8, 2, 8]).unwrap().reconstruct(&Faer));
    let errors = [1, 2, 3, 5].map(|passes| {
        let result = compress(&tensor, Settings::new([8, 8, 2, 8]).passes(passes));
        assert_eq!(result.report().passes, passes);
        match (passes, result.report().exact_error) {
            (1, None) => {}
            (2.., Some(exact)) => assert_relative_eq!(exact, error(&tensor, &result), max_relative = 1e-9),
            (_, exact) => panic!("an exact error of {exact:?} after {passes} passes"),
        }
        error(&tensor, &result) / best
    });
    assert!(errors[0] > errors[1] && errors[1] > errors[2] && errors[1] < 1.1 && errors[3] < 1.005, "{errors:?}");
}

#[test]
fn errors_below_the_gram_floor_are_exact() {
    for (level, single) in [(1e-11, false), (1e-4, true)] {
        let tensor = with_spectrum(&[53, 59, 61], |index| if index < 4 { 1.0 } else { level }, &mut rng(2));
        let settings = Settings::new([4]).passes(2);
        let (exact, truth) = if single {
            let result = compress::<f32>(&cast(&tensor), settings);
            (result.report().exact_error, error(&cast(&tensor), &result))
        } else {
            let result = compress(&tensor, settings);
            (result.report().exact_error, error(&tensor, &result))
        };
        assert_relative_eq!(exact.unwrap(), truth, max_relative = 1e-3);
        assert!(truth < 10.0 * level);
    }
}

#[test]
fn small_blocks_and_either_layout_give_the_same_result() {
    let tensor = with_spectrum(&[23, 190, 210], |index| 0.7_f64.powi(index as i32), &mut rng(3));
    let reversed = tensor.view().t().to_tensor();
    for passes in [1, 3] {
        let settings = Settings::new([23, 6, 6]).passes(passes);
        let expected = compress(&tensor, settings.clone());
        // Just above what the narrowest blocks need, so that slices are read in pieces.
        let least = (1..).map(|step| step << 18).find(|&memory| {
            let result =
                Driver::new(Faer).compress_in::<f64>(&mut tensor.view().into(), settings.clone().memory(memory));
            result.is_ok_and(|result| result.report().notes.is_empty())
        });
        let fortran = TensorView::new(reversed.data(), tensor.shape(), Layout::Fortran).unwrap();
        for (view, memory) in [(tensor.view(), least.unwrap()), (fortran, u64::MAX)] {
            let found =
                Driver::new(Faer).compress_in::<f64>(&mut view.into(), settings.clone().memory(memory)).unwrap();
            assert!(error(&expected.tucker().reconstruct(&Faer), &found) < 1e-6 * error(&tensor, &expected).max(1e-3));
        }
    }
}

#[test]
fn sparse_data_with_repeats_equals_its_dense_form() {
    let shape = [170, 173, 179];
    let mut rng = rng(4);
    let mut dense = Tensor::zeros(&shape);
    let mut indices = Vec::new();
    let values = vec![1.0; 3000];
    for _ in &values {
        let at =
            (0..3).fold(0, |at, axis| at * shape[axis] + (rng.random::<f64>().powi(6) * shape[axis] as f64) as usize);
        dense.data_mut()[at] += 1.0;
        indices.extend(shape.unravel(at));
    }
    let mut input = Input::entries(&shape, indices, values).unwrap();
    for passes in [1, 2, 3] {
        let settings = Settings::new([5]).passes(passes);
        let mut driver = Driver::new(Faer);
        let sparse = driver.compress_in::<f64>(&mut input, settings.clone()).unwrap();
        let expected = compress(&dense, settings);
        assert!(error(&expected.tucker().reconstruct(&Faer), &sparse) < 1e-9);
        assert_relative_eq!(
            driver.measure(&mut input, &sparse, None).unwrap().error,
            error(&dense, &sparse),
            max_relative = 1e-9
        );
        let reported = |result: &Compressed<f64>| {
            if passes == 1 { result.report().estimated_error.unwrap() } else { result.report().exact_error.unwrap() }
        };
        assert_relative_eq!(reported(&sparse), reported(&expected), max_relative = 1e-9);
    }
}
