//! Ways to give a tensor that does not lie in one piece: strided views and closures.

use ndarray::{Array3, ArrayView3, Axis, s};
use smln_core::{Error, Maps, Options, Shape, Tensor, Tucker, error_bound, smln, st_hosvd};
use smln_faer::Faer;
use smln_stream::{Driver, Input, Region, Settings, Sketch};

use crate::support::{compress, distance, rng, with_spectrum};

fn array(shape: [usize; 3]) -> Array3<f64> {
    let tensor = with_spectrum(&shape, |index| 0.6_f64.powi(index as i32), &mut rng(1));
    Array3::from_shape_vec(shape, tensor.into_data()).unwrap()
}

fn views(array: &Array3<f64>) -> [ArrayView3<'_, f64>; 6] {
    [
        array.view(),
        array.t(),
        array.view().permuted_axes([1, 2, 0]),
        array.slice(s![1..;2, 3..25, ..]),
        array.slice(s![..;-1, .., ..;-3]),
        array.slice(s![2.., ..;2, 1..]).reversed_axes(),
    ]
}

fn assert_same(ours: &Tucker<f64>, theirs: &Tucker<f64>) {
    assert!(distance(&theirs.reconstruct(&Faer), &ours.reconstruct(&Faer)) < 1e-9);
}

#[test]
fn any_view_gives_the_result_of_its_copy() {
    let array = array([47, 53, 59]);
    for view in views(&array) {
        let copy = Tensor::from(view.to_owned());
        let base = Options::new([4]);
        assert_same(&smln(&Faer, view, &base).unwrap(), &smln(&Faer, &copy, &base).unwrap());
        assert_same(&st_hosvd(&Faer, view, [4]).unwrap(), &st_hosvd(&Faer, &copy, [4]).unwrap());
        let least = distance(&copy, &st_hosvd(&Faer, &copy, [4]).unwrap().reconstruct(&Faer));
        let adaptive = smln(&Faer, view, base.clone().maps(Maps::Adaptive)).unwrap();
        assert!(distance(&copy, &adaptive.reconstruct(&Faer)) < 1.2 * least);
        let published = smln(&Faer, view, base.clone().paper()).unwrap().reconstruct(&Faer);
        assert!(distance(&copy, &published) * copy.norm() <= error_bound(&Faer, view, &base).unwrap());

        let twice = Settings::new([4]).passes(2);
        let driven = Driver::new(Faer).compress_in::<f64>(&mut Input::view(view), twice.clone()).unwrap();
        assert_same(driven.tucker(), compress(&copy, twice).tucker());
    }
}

#[test]
fn a_view_of_several_slabs_is_gathered_whole() {
    let array = Array3::from_shape_fn([131, 127, 2 * 139], |(i, j, k)| ((i + 2 * j + 3 * k) as f64 / 9.0).sin());
    let view = array.slice(s![.., .., ..;2]);
    let copy = Tensor::from(view.to_owned());
    for maps in [Maps::Sparse, Maps::Adaptive] {
        let tucker = smln(&Faer, view, Options::new([2]).maps(maps)).unwrap();
        assert!(distance(&copy, &tucker.reconstruct(&Faer)) < 1e-12);
    }
}

#[test]
fn sketches_take_views_and_name_a_bad_entry() {
    let mut array = array([23, 29, 31]);
    for view in views(&array) {
        let mut shape = view.shape().to_vec();
        let mut whole = Sketch::new(Faer, &shape[..], [3]).unwrap();
        whole.add(view, 2.0).unwrap();
        let mut expected = Sketch::new(Faer, &shape[..], [3]).unwrap();
        expected.add(&Tensor::from(view.to_owned()), 2.0).unwrap();
        assert!(distance(&expected.core(), &whole.core()) < 1e-13);

        shape[0] = 0;
        let mut appended =
            Sketch::new(Faer, Shape::new(&shape).growing(0), Options::new([3]).maps(Maps::Adaptive)).unwrap();
        let mut of_copies = appended.clone();
        for slice in view.axis_iter(Axis(0)) {
            appended.append(slice, 1.0).unwrap();
            of_copies.append(&Tensor::from(slice.to_owned()), 1.0).unwrap();
        }
        assert_eq!(appended.core(), of_copies.core());
    }
    array[(4, 5, 6)] = f64::INFINITY;
    let outcome = smln(&Faer, array.slice(s![..;2, 1.., ..;3]).permuted_axes([2, 0, 1]), [3]);
    assert!(matches!(outcome, Err(Error::NotFinite { index, .. }) if index == [2, 2, 4]));
}

#[test]
fn a_closure_fills_blocks_of_any_shape() {
    let tensor = Tensor::from(array([67, 71, 73]));
    let fill = |block: &Region, values: &mut [f64]| {
        let within = |i: &[usize]| tensor[[0, 1, 2].map(|axis| block.start()[axis] + i[axis])];
        values.copy_from_slice(Tensor::from_fn(block.shape(), within).data());
    };
    for settings in [Settings::new([5]), Settings::new(Options::default()).tolerance(1e-3)] {
        let result = Driver::new(Faer).compress_in::<f64>(&mut Input::from_fn(tensor.shape(), fill), settings.clone());
        assert_same(result.unwrap().tucker(), compress(&tensor, settings).tucker());
    }
}

#[test]
#[should_panic(expected = "is not within the shape")]
fn an_index_past_one_axis_panics() {
    let _ = Tensor::<f64>::zeros(&[3, 4])[[0, 4]];
}
