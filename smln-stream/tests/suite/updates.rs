//! Linearity: however a tensor arrives, its sketch is the same.

use std::sync::Arc;

use rand::RngExt;
use rand::seq::SliceRandom;
use smln_core::internal::{Grid, Part, Region, Samples};
use smln_core::{Layout, Maps, Matrix, Method, Options, Shape, Tensor, TensorOps, TensorView, Tucker};
use smln_faer::Faer;
use smln_stream::internal::parts;
use smln_stream::{Error, Plan, Scalar, Sketch};

use crate::support::*;

/// Every number of a sketch, in C order whatever its layout.
fn numbers<T: Scalar>(sketch: &Sketch<T>) -> Tensor<T> {
    let state = parts::of(sketch).0;
    let of_part = |part: Part| {
        let values: Vec<T> = state.chunks(part).flat_map(|range| state.read(part, range).into_owned()).collect();
        let layout = if matches!(part, Part::Omega(_)) { Layout::C } else { state.scheme().layout };
        TensorView::new(&values, &part.shape(state.scheme()), layout).unwrap().to_tensor().into_data()
    };
    let all: Vec<T> = Part::all(state.scheme()).into_iter().flat_map(of_part).collect();
    Tensor::new(&[all.len()], all).unwrap()
}

/// The sketch is a sum of some hundred terms in each of its entries.
#[track_caller]
fn assert_same(expected: &Sketch<f64>, found: &Sketch<f64>) {
    let distance = distance(&numbers(expected), &numbers(found));
    assert!(distance < 1e3 * f64::EPSILON, "{distance}: {:?}", found.plan());
}

/// A random shape with random options, and a sketch of zeros in either layout.
fn random_case(seed: u64) -> (Vec<usize>, Sketch<f64>, Rng) {
    let mut rng = rng(seed);
    let axes = rng.random_range(2..5);
    let lens = [[1, 3, 17, 67, 131], [1, 2, 5, 29, 71], [1, 3, 11, 17, 19]][axes - 2];
    let shape: Vec<usize> = (0..axes).map(|axis| lens[rng.random_range(if axis == 1 { 2 } else { 0 }..5)]).collect();
    let mut order: Vec<usize> = (0..axes).collect();
    order.shuffle(&mut rng);
    let ranks: Vec<usize> = shape.iter().map(|len| rng.random_range(1..=len.div_ceil(2))).collect();
    let options =
        Options::new(ranks).oversample([rng.random_range(0..5)]).order(&order[..rng.random_range(0..=axes)]).seed(seed);
    let options = options
        .skip(&order[axes - usize::from(seed.is_multiple_of(7))..])
        .maps([Maps::Sparse, Maps::Sparse, Maps::Gaussian, Maps::KhatriRao][seed as usize % 4]);
    let options = options.method(if seed.is_multiple_of(5) { Method::Mln } else { Method::Smln });
    let layout = if seed.is_multiple_of(3) { Layout::Fortran } else { Layout::C };
    (shape.clone(), Sketch::new(Faer, Shape::new(shape).with_layout(layout), options).unwrap(), rng)
}

fn with_term(empty: &Sketch<f64>, term: &Tensor<f64>, weight: f64) -> Sketch<f64> {
    let mut sketch = empty.clone();
    sketch.add(term, weight).unwrap();
    sketch
}

#[test]
fn any_split_order_and_weighting_equals_the_batch() {
    for seed in 0..200 {
        let (shape, empty, mut rng) = random_case(seed);
        let tensor = noise(&shape, &mut rng);
        let block: Vec<usize> = shape.iter().map(|&len| rng.random_range(len.div_ceil(5)..=len)).collect();
        let mut regions: Vec<_> = shape.tiles(&block).collect();
        regions.shuffle(&mut rng);
        let mut shards = [empty.clone(), empty.clone()];
        for region in regions {
            let part = cut(&tensor, region.start(), region.shape());
            let weight = rng.random_range(-2.0..2.0);
            shards[0].add_block(&part, region.start(), weight).unwrap();
            shards[1].add_block(part.view().t().to_tensor().view().t(), region.start(), 1.0 - weight).unwrap();
        }
        let [mut sum, other] = shards;
        sum.merge(&other).unwrap();
        sum.scale(-0.5).unwrap();
        assert_same(&with_term(&empty, &tensor, -0.5), &sum);
    }
}

#[test]
fn blocks_that_wait_between_modes_equal_the_batch() {
    for seed in 0..200 {
        let (shape, empty, mut rng) = random_case(seed);
        let tensor = noise(&shape, &mut rng);
        let layout = empty.shape().layout();
        let mut staged = empty.clone();
        let stored = if layout == Layout::C { tensor.clone() } else { tensor.view().t().to_tensor() };
        let block: Vec<usize> = stored
            .shape()
            .iter()
            .map(|&len| [1, len.div_ceil(3), len][rng.random_range(usize::from(len > 30)..3)])
            .collect();
        let state = parts::state_mut(&mut staged);
        state.limit_scratch(rng.random_range(50..5000), rng.random_range(0..5000));
        for region in stored.shape().tiles(&block) {
            state.add_block(&Faer, &region, Samples::Native(cut(&stored, region.start(), region.shape()).data()), 1.0);
        }
        state.flush(&Faer);
        assert_same(&with_term(&empty, &tensor, 1.0), &staged);
    }
}

/// The sketch of a multiple of a tensor, in blocks as it is stored, on so many threads.
fn in_blocks<T: Scalar>(empty: &Sketch<T>, values: Samples<'_, T>, block_entries: usize, threads: usize) -> Sketch<T>
where
    Faer: TensorOps<T>,
{
    let mut sketch = empty.clone();
    let shape = empty.shape();
    let state = parts::state_mut(&mut sketch);
    let lens = shape.layout().arrange(shape.lens());
    state.limit_scratch(block_entries, usize::MAX);
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
        state.add_block(&Faer, &Region::new(vec![0; lens.len()], lens), values, -0.3);
        state.flush(&Faer);
    });
    sketch
}

/// Bytes, half of which are the largest, and the same as floats.
fn bytes_and_floats(count: usize, rng: &mut Rng) -> (Vec<u8>, Vec<f64>) {
    (0..count).map(|_| rng.random_range(0..512).min(255) as u8).map(|byte| (byte, f64::from(byte))).unzip()
}

#[test]
fn bytes_equal_their_floats() {
    for seed in 0..200 {
        let (shape, empty, mut rng) = random_case(seed);
        let (bytes, floats) = bytes_and_floats(shape.iter().product(), &mut rng);
        let found = in_blocks(&empty, Samples::bytes(&bytes), rng.random_range(50..50_000), 1);
        assert_same(&in_blocks(&empty, Samples::Native(&floats), usize::MAX, 1), &found);
    }
}

#[test]
fn axes_longer_than_a_tile_equal_the_sum_of_their_entries_on_any_threads() {
    let cases: [&[usize]; 6] =
        [&[8209, 67], &[71, 8219], &[37, 2741, 3], &[97, 53, 101], &[5, 131, 17, 47], &[9001, 2, 13]];
    for (seed, shape) in cases.into_iter().enumerate() {
        let (bytes, floats) = bytes_and_floats(shape.iter().product(), &mut rng(seed as u64));
        let indices: Vec<usize> = (0..bytes.len()).flat_map(|at| shape.unravel(at)).collect();
        for first in 0..shape.len() {
            let options = Options::new([5]).order([first]).range_factor(if first == 1 { 200 } else { 8 });
            let empty = Sketch::<f64>::new(Faer, shape, &options).unwrap();
            let mut expected = empty.clone();
            expected.add_entries(&indices, &floats, -0.3).unwrap();
            for threads in [1, 3] {
                assert_same(&expected, &in_blocks(&empty, Samples::bytes(&bytes), usize::MAX, threads));
                assert_same(&expected, &in_blocks(&empty, Samples::Native(&floats), 200_000, threads));
            }
            let single =
                in_blocks(&Sketch::<f32>::new(Faer, shape, options).unwrap(), Samples::bytes(&bytes), usize::MAX, 2);
            assert!(distance(&numbers(&expected), &numbers(&single)) < 1e2 * f64::from(f32::EPSILON));
        }
    }
}

#[test]
fn slices_along_any_axis_equal_their_dense_form() {
    for seed in 0..60 {
        let (shape, empty, mut rng) = random_case(seed);
        let tensor = noise(&shape, &mut rng);
        let axis = seed as usize % shape.len();
        let mut sketch = empty.clone();
        for index in (0..shape[axis]).rev() {
            let mut at = vec![0; shape.len()];
            let mut lens = shape.clone();
            at[axis] = index;
            lens[axis] = 1;
            let slice = cut(&tensor, &at, &lens);
            lens.remove(axis);
            sketch.add_slice(TensorView::new(slice.data(), &lens, Layout::C).unwrap(), axis, index, 3.0).unwrap();
        }
        assert_same(&with_term(&empty, &tensor, 3.0), &sketch);
    }
}

#[test]
fn sparse_entries_equal_their_dense_form() {
    for seed in 0..60 {
        let (shape, mut sketch, mut rng) = random_case(seed);
        let mut dense = Tensor::zeros(&shape);
        let mut indices = Vec::new();
        let mut values = Vec::new();
        for _ in 0..40 {
            let at = rng.random_range(0..dense.data().len());
            let value = rng.random_range(-1.0..1.0);
            dense.data_mut()[at] += value;
            indices.extend(shape.unravel(at));
            values.push(value);
        }
        let expected = with_term(&sketch, &dense, -2.0);
        sketch.add_entries(&indices, &values, -2.0).unwrap();
        assert_same(&expected, &sketch);
    }
}

#[test]
fn factored_terms_equal_their_dense_form() {
    for seed in 0..60 {
        let (shape, empty, mut rng) = random_case(seed);
        let factors: Vec<Matrix<f64>> = shape.iter().map(|&len| matrix(len, 3, &mut rng)).collect();
        let mut some: Vec<_> = factors.iter().cloned().map(Some).collect();
        let weights = [0.5, -2.0, 1.5];
        let diagonal = Tensor::from_fn(&vec![3; shape.len()], |index| {
            if index.iter().all(|&i| i == index[0]) { weights[index[0]] } else { 0.0 }
        });
        let mut cp = empty.clone();
        let mut tucker = empty.clone();
        cp.add_cp(&weights, &factors, 0.7).unwrap();
        assert_same(
            &with_term(&empty, &Tucker::new(&Faer, diagonal, some.clone()).unwrap().reconstruct(&Faer), 0.7),
            &cp,
        );
        some[0] = None;
        let core = noise(&[&shape[..1], &vec![3; shape.len() - 1]].concat(), &mut rng);
        tucker.add_tucker(&core, &some, 0.7).unwrap();
        assert_same(&with_term(&empty, &Tucker::new(&Faer, core, some).unwrap().reconstruct(&Faer), 0.7), &tucker);
    }
}

#[test]
fn a_growing_axis_is_right_at_every_length() {
    let tensor = with_spectrum(&[40, 23, 29], |index| f64::from(index < 4), &mut rng(1));
    for (maps, skip) in [(Maps::Sparse, &[][..]), (Maps::Gaussian, &[]), (Maps::Sparse, &[0])] {
        let mut sketch =
            Sketch::new(Faer, Shape::new([0, 23, 29]).growing(0), Options::new([6, 4, 4]).maps(maps).skip(skip))
                .unwrap();
        assert!(matches!(sketch.recover(), Err(Error::Core(smln_core::Error::Empty { axis: 0 }))));
        for len in 1..=40 {
            let frame = cut(&tensor, &[len - 1, 0, 0], &[1, 23, 29]);
            sketch.append(TensorView::new(frame.data(), &[23, 29], Layout::C).unwrap(), 1.0).unwrap();
            let result = sketch.recover().unwrap();
            assert_eq!(result.tucker().ranks(), [if skip.is_empty() { len.min(6) } else { len }, 4, 4]);
            assert!(error(&cut(&tensor, &[0, 0, 0], &[len, 23, 29]), &result) < 1e-11, "{maps} at length {len}");
        }
    }
}

#[test]
fn growing_shards_and_layouts_merge_to_the_fixed_shape() {
    let tensor = noise(&[17, 90, 19], &mut rng(2));
    let options = Options::new([3]).order([0, 2, 1]).range_factor(1);
    let growing = |layout| Sketch::new(Faer, Shape::new([17, 0, 19]).growing(1).with_layout(layout), &options).unwrap();
    let (mut early, mut late) = (growing(Layout::C), growing(Layout::Fortran));
    early.add_block(&cut(&tensor, &[0, 0, 0], &[17, 33, 19]), &[0, 0, 0], 1.0).unwrap();
    late.add_block(&cut(&tensor, &[0, 33, 0], &[17, 57, 19]), &[0, 33, 0], 1.0).unwrap();
    early.merge(&late).unwrap();
    assert_same(&with_term(&Sketch::new(Faer, tensor.shape(), &options).unwrap(), &tensor, 1.0), &early);
}

#[test]
fn a_failed_update_changes_nothing() {
    let mut rng = rng(3);
    let mut sketch = Sketch::new(Faer, Shape::new([0, 23, 29]).growing(0), [3]).unwrap();
    sketch.add(&noise(&[20, 23, 29], &mut rng), 1.0).unwrap();
    let before = numbers(&sketch);
    let mut poisoned = noise(&[30, 23, 29], &mut rng);
    let good = noise(&[1, 23, 29], &mut rng);
    *poisoned.data_mut().last_mut().unwrap() = f64::NAN;
    let factors = [matrix(20, 2, &mut rng), matrix(23, 2, &mut rng), matrix(28, 2, &mut rng)];
    let failures = [
        (sketch.add_block(&poisoned, &[5, 0, 0], 1.0), "[34, 22, 28]"),
        (sketch.add(&noise(&[30, 23, 28], &mut rng), 1.0), "shape"),
        (sketch.add_block(&good, &[50, 1, 0], 1.0), "axis 1"),
        (sketch.add_block(&good, &[1 << 39, 0, 0], 1.0), "memory"),
        (sketch.add_block(&good, &[50, 0, 0], f64::INFINITY), "weight"),
        (sketch.add_block(&good, &[50, 0, 0], 1e306), "overflow"),
        (sketch.add_slice(&noise(&[23, 29], &mut rng), 3, 0, 1.0), "axis 3"),
        (sketch.append(&noise(&[29, 23], &mut rng), 1.0), "[23, 29]"),
        (sketch.add_entries(&[40, 0, 0, 41, 23, 0], &[1.0, 1.0], 1.0), "index 23"),
        (sketch.add_entries(&[40, 0, 0, 41, 2, 0], &[1.0, f64::INFINITY], 1.0), "[41, 2, 0]"),
        (sketch.add_cp(&[1.0, 1.0], &factors, 1.0), "shape"),
        (sketch.scale(f64::NAN), "weight"),
        (sketch.recover_at([4]).map(drop), "rank 4"),
    ];
    for (outcome, named) in failures {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(named), "{message:?} does not name {named:?}");
    }
    assert_eq!((sketch.shape().lens(), numbers(&sketch)), (&[20, 23, 29][..], before));
}

#[test]
fn a_mismatch_in_a_merge_is_named() {
    let shape = [40, 41, 43];
    let options = Options::new([3]);
    let others = [
        ("seed", shape, options.clone().seed(1)),
        ("shape", [40, 41, 44], options.clone()),
        ("maps", shape, options.clone().maps(Maps::Gaussian)),
        ("method", shape, options.clone().method(Method::Mln)),
        ("ranks", shape, options.clone().ranks([4])),
        ("core widths", shape, options.clone().oversample([3])),
        ("range widths", shape, options.clone().range_factor(2)),
        ("order", shape, options.clone().order([0])),
    ];
    let mut ours = Sketch::<f64>::new(Faer, shape, options).unwrap();
    for (named, shape, options) in others {
        assert!(
            matches!(ours.merge(&Sketch::new(Faer, shape, options).unwrap()), Err(Error::Mismatch { what, .. }) if what.contains(named))
        );
    }
}

#[test]
fn repeated_small_updates_do_not_drift_in_single_precision() {
    fn sketch<T: Scalar>(ops: Arc<dyn TensorOps<T>>) -> Tensor<T> {
        let mut sketch = Sketch::with_plan(ops, Plan::new::<T>([12, 13], [1], None).unwrap());
        for step in 0..200_000 {
            sketch.add_entries(&[step % 2, 11], &[T::from(0.1).unwrap()], 1.0).unwrap();
        }
        numbers(&sketch)
    }
    // Plain sums in f32 are off by 2e-4 here; folding every 1,024 additions bounds it by 256 ε.
    assert!(distance(&sketch::<f64>(Arc::new(Faer)), &sketch::<f32>(Arc::new(Faer))) < 256.0 * f64::from(f32::EPSILON));
}
