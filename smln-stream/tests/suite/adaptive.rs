//! Maps that are learnt from the data.

use rand::RngExt;
use smln_core::internal::Grid;
use smln_core::{Layout, Maps, Method, Options, Shape, Tensor, TensorView, smln, st_hosvd};
use smln_faer::Faer;
use smln_stream::{Driver, Dtype, Error, InMemory, Info, Input, Placement, Plan, Scalar, Settings, Sketch};

use crate::support::*;

/// What a sketch may lose of data that it has room for, in ε: a few hundred roundings in each of a few axes.
const ROUNDINGS: f64 = 3e3;

fn adaptive(ranks: impl AsRef<[usize]>) -> Options {
    Options::new(ranks).maps(Maps::Adaptive)
}

fn best_error(tensor: &Tensor<f64>, ranks: &[usize]) -> f64 {
    distance(tensor, &st_hosvd(&Faer, tensor, ranks).unwrap().reconstruct(&Faer))
}

/// A bump that crosses the slices, so that no window says much of the next. It has six windows.
fn crossing() -> Tensor<f64> {
    Tensor::from_fn(&[331, 127, 139], |i| {
        let t = i[0] as f64 / 331.0;
        let radius = (i[1] as f64 - 15.0 - 95.0 * t).hypot(i[2] as f64 - 20.0 - 100.0 * t * t);
        (-(radius / 8.0).powi(2)).exp() * (0.7 * radius).cos()
    })
}

fn check_exact<T: Scalar>(tensor: &Tensor<f64>, options: &Options) {
    let tensor = cast::<T>(tensor);
    let allowed = ROUNDINGS * T::epsilon().to_f64().unwrap();
    let shape = tensor.shape();
    let streamed = error(&tensor, &compress(&tensor, options));
    assert!(streamed < allowed, "{streamed} for {shape:?} with {options:?}");
    let transposed = tensor.view().t().to_tensor();
    let in_memory = smln(&*T::ops(&backend()), transposed.view().t(), options).unwrap();
    let in_fortran_layout = distance(&tensor, &in_memory.cast::<f64>().reconstruct(&Faer));
    assert!(in_fortran_layout < allowed, "{in_fortran_layout} for {shape:?} with {options:?}");
}

#[test]
fn data_of_low_rank_comes_back_to_rounding_at_random_shapes() {
    let mut rng = rng(1);
    for seed in 0..60 {
        let axes = rng.random_range(2..6);
        let longest = [700, 130, 40, 19][axes - 2];
        let shape: Vec<usize> = (0..axes).map(|_| rng.random_range(1..longest)).collect();
        let rank = rng.random_range(1..5);
        let mut options = adaptive([rank]).seed(seed).order([rng.random_range(0..axes)]);
        if seed % 3 == 0 {
            options = options.skip([rng.random_range(0..axes)]);
        }
        let tensor = of_low_rank(&shape, rank, &mut rng);
        check_exact::<f64>(&tensor, &options);
        check_exact::<f32>(&tensor, &options);
    }
}

#[test]
fn rows_of_every_length_about_a_line_and_a_run_are_sketched() {
    for len in [15, 16, 17, 63, 64, 65, 255, 256, 257, 531] {
        check_exact::<f64>(&of_low_rank(&[3, 101, len], 9, &mut rng(2)), &adaptive([9]).skip([2]));
    }
}

#[test]
fn single_entries_that_appear_late_are_all_kept() {
    let mut tensor = Tensor::zeros(&[401, 101, 103]);
    let steps = tensor.shape().strides();
    for at in 0..20 {
        tensor.data_mut()[(20 * at + 7) * steps[0] + 5 * at * steps[1] + at] = 0.7_f64.powi(at as i32 % 7);
    }
    for seed in 0..10 {
        check_exact::<f64>(&tensor, &adaptive([20]).seed(seed));
    }
}

#[test]
fn data_of_any_size_is_learnt_from() {
    let tensor = of_low_rank(&[211, 71, 73], 3, &mut rng(3));
    for size in [1e-25, 1e25] {
        let scaled = Tensor::new(tensor.shape(), tensor.data().iter().map(|value| value * size).collect()).unwrap();
        check_exact::<f32>(&scaled, &adaptive([3]));
    }
    assert_eq!(compress(&Tensor::<f32>::zeros(&[211, 71, 73]), adaptive([3])).tucker().norm(), 0.0);
}

#[test]
fn one_pass_is_near_st_hosvd_and_its_estimate_near_the_truth() {
    let decaying = with_spectrum(&[149, 127, 139], |index| 1.0 / (1 + index) as f64, &mut rng(4));
    for (tensor, ranks) in [(decaying, [20, 20, 20]), (crossing(), [40, 30, 30])] {
        let best = best_error(&tensor, &ranks);
        let result = compress(&tensor, adaptive(ranks));
        let one_pass = error(&tensor, &result);
        assert!(one_pass < 1.15 * best, "{one_pass} against {best}");
        assert!(one_pass < error(&tensor, &compress(&tensor, ranks)));
        assert!((0.8..1.25).contains(&(result.report().estimated_error.unwrap() / one_pass)));
        let two_passes = compress(&tensor, Settings::new(adaptive(ranks)).passes(2));
        assert!((two_passes.report().exact_error.unwrap() / error(&tensor, &two_passes) - 1.0).abs() < 1e-6);
        assert!(error(&tensor, &two_passes) < 1.05 * best);
    }
}

#[test]
fn every_route_gives_one_result() {
    let tensor = crossing();
    let options = adaptive([11, 13, 17]);
    let expected = smln(&Faer, &tensor, &options).unwrap().reconstruct(&Faer);
    let check = |found: &Tensor<f64>| assert!(distance(&expected, found) < 1e-9);
    let read = |info: Info, settings: Settings| {
        let mut input = Input::Dense(Box::new(InMemory::new(info, bytemuck::cast_slice::<f64, u8>(tensor.data()))));
        let result = Driver::new(Faer).compress_in::<f64>(&mut input, settings).unwrap();
        assert_eq!(result.report().recipe.maps, Maps::Adaptive);
        result.reconstruct(&Faer).unwrap()
    };
    let info = Info::new(tensor.shape(), Dtype::Float64);
    let roomy = compress(&tensor, &options).report().plan.as_ref().unwrap().peak_bytes();
    check(&read(info.clone(), Settings::new(&options).memory(roomy - (10 << 20))));
    let mut chunked = info.clone();
    chunked.chunk = Some(vec![150, 31, 64]);
    check(&read(chunked, (&options).into()));
    for threads in [1, 3] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        check(&pool.install(|| read(info.clone(), (&options).into())));
    }

    let mut sketch = Sketch::new(Faer, Shape::new([0, 127, 139]).growing(0), &options).unwrap();
    for (at, slice) in tensor.data().chunks(127 * 139).enumerate() {
        sketch.append(TensorView::new(slice, &[127, 139], Layout::C).unwrap(), 1.0).unwrap();
        if at == 100 {
            assert_eq!(sketch.recover().unwrap().tucker().shape(), [101, 127, 139]);
        }
    }
    check(&sketch.recover().unwrap().reconstruct(&Faer).unwrap());
}

#[test]
fn bytes_give_the_result_of_their_values() {
    let mut rng = rng(5);
    for shape in [vec![37, 53, 67], vec![41, 43, 3], vec![1009, 47]] {
        let bytes: Vec<u8> = (0..shape.volume()).map(|_| rng.random()).collect();
        let mut input = Input::Dense(Box::new(InMemory::new(Info::new(&shape, Dtype::Uint8), &bytes[..])));
        let of_bytes = Driver::new(Faer).compress_in::<f64>(&mut input, adaptive([5])).unwrap();
        let values = Tensor::new(&shape, bytes.iter().map(|&byte| f64::from(byte)).collect()).unwrap();
        assert!(error(&compress(&values, adaptive([5])).reconstruct(&Faer).unwrap(), &of_bytes) < 1e-9);
    }
}

#[test]
fn any_axis_of_a_sketch_can_grow_in_either_layout() {
    let tensor = of_low_rank(&[29, 31, 37], 3, &mut rng(6));
    for axis in 0..3 {
        for layout in [Layout::C, Layout::Fortran] {
            let mut lens = tensor.shape().to_vec();
            lens[axis] = 0;
            let mut sketch =
                Sketch::new(Faer, Shape::new(&lens).growing(axis).with_layout(layout), adaptive([3])).unwrap();
            lens[axis] = 1;
            for index in 0..tensor.shape()[axis] {
                let at: Vec<usize> = (0..3).map(|other| if other == axis { index } else { 0 }).collect();
                let halves = cut(&tensor, &at, &lens).data().iter().map(|value| value / 2.0).collect();
                let shape: Vec<usize> = lens.iter().copied().filter(|&len| len > 1).collect();
                sketch.append(&Tensor::new(&shape, halves).unwrap(), 2.0).unwrap();
            }
            let result = sketch.recover().unwrap();
            assert!(error(&tensor, &result) < 1e-12 && result.report().estimated_error.unwrap() < 1e-12);
            let mut expected = tensor.clone();
            for (other, y) in (0..3).filter_map(|other| Some((other, sketch.y(other)?))) {
                expected = smln_core::TensorOps::mode_product(&Faer, &expected.view(), y.view().t(), other);
            }
            assert!(distance(&expected, &sketch.core()) < 1e-12);
        }
    }
}

#[test]
fn what_needs_fixed_maps_is_refused_and_changes_nothing() {
    let tensor = of_low_rank(&[1, 31, 37], 2, &mut rng(7));
    let slice = TensorView::new(tensor.data(), &[31, 37], Layout::C).unwrap();
    let mut sketch = Sketch::new(Faer, Shape::new([0, 31, 37]).growing(0), adaptive([2])).unwrap();
    sketch.append(&slice, 1.0).unwrap();
    let copy = sketch.clone();
    let refusals = [
        sketch.add(&tensor, -1.0).err(),
        sketch.add_slice(&slice, 0, 5, 1.0).err(),
        sketch.add_entries(&[0, 1, 2], &[1.0], 1.0).err(),
        sketch.scale(0.5).err(),
        sketch.merge(&copy).err(),
        Driver::new(Faer).sketch(&mut tensor.view().into(), adaptive([2]), Placement::default()).err(),
        Plan::new::<f64>([9, 31], adaptive([2]).paper(), None).err(),
        Plan::new::<f64>([9, 31], adaptive([2]).method(Method::Mln), None).err(),
    ];
    for refusal in refusals {
        assert!(refusal.unwrap().to_string().contains("needs maps that are fixed beforehand"));
    }
    assert!(sketch.append(&Tensor::from_fn(&[31, 37], |_| f64::NAN), 1.0).is_err());
    assert!(error(&tensor, &sketch.recover().unwrap()) < 1e-12);
}

#[test]
fn slices_that_do_not_fit_get_the_default_maps_and_a_note() {
    let tensor = of_low_rank(&[3, 2003, 2011], 2, &mut rng(8));
    let refusal = Driver::new(Faer).compress_in::<f64>(&mut tensor.view().into(), Settings::new([2]).memory(1));
    let Err(Error::Memory { needed, .. }) = refusal else { panic!("a byte is no room for a sketch") };
    let limit = needed + (tensor.data().len() / 3 * size_of::<f64>()) as u64;
    for settings in [Settings::new(adaptive([2])), Settings::new(adaptive([2])).tolerance(0.1).passes(1)] {
        let result = compress(&tensor, settings.memory(limit));
        assert_eq!(result.report().recipe.maps, Maps::Sparse);
        assert!(result.report().notes.iter().any(|note| note.contains("the default maps were used")));
        assert!(error(&tensor, &result) < 0.1);
    }
}
