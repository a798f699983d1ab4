//! The streaming pipeline against the paper's algorithms as they are written.

use rand::RngExt;
use rand::seq::SliceRandom;
use smln_core::internal::{Grid, Scheme};
use smln_core::{Layout, Maps, Matrix, Method, Options, Shape, Sketched, Tensor, TensorOps, TensorView};
use smln_core::{recover, sketch, smln};
use smln_faer::Faer;
use smln_stream::Sketch;

use crate::support::*;

const MAPS: [Maps; 3] = [Maps::Sparse, Maps::Gaussian, Maps::KhatriRao];

/// A tensor in one layout, with options that cover every kind of map, method and width.
struct Case {
    tensor: Tensor<f64>,
    reversed: Tensor<f64>,
    layout: Layout,
    options: Options,
}

impl Case {
    fn all(paper: bool) -> impl Iterator<Item = Self> {
        let shapes: [&[usize]; 4] = [&[67, 41], &[29, 37, 31], &[13, 3, 17, 19], &[131, 2, 11]];
        (0..48).map(move |seed: usize| {
            let mut rng = rng(seed as u64);
            let shape = shapes[seed / 12];
            let tensor = noise(shape, &mut rng);
            let mut order: Vec<usize> = (0..shape.len()).collect();
            order.shuffle(&mut rng);
            let ranks: Vec<usize> = shape.iter().map(|len| rng.random_range(1..=len.div_ceil(5))).collect();
            let skipped = &order[..usize::from(shape.len() > 2 && rng.random_bool(0.3))];
            let options = Options::new(ranks).oversample([3]).order(&order).skip(skipped).seed(seed as u64);
            let options = options.maps(MAPS[seed % 3]).method([Method::Smln, Method::Mln][seed / 3 % 2]);
            Self {
                reversed: tensor.view().t().to_tensor(),
                tensor,
                layout: [Layout::C, Layout::Fortran][seed / 6 % 2],
                options: if paper { options.paper() } else { options },
            }
        })
    }

    fn view(&self) -> TensorView<'_, f64> {
        if self.layout == Layout::C { self.tensor.view() } else { self.reversed.view().t() }
    }

    fn shape(&self) -> Shape {
        Shape::new(self.tensor.shape()).with_layout(self.layout)
    }

    fn as_written(&self) -> Sketched<f64> {
        Sketched::as_written(&Faer, &self.view(), Scheme::new(&self.shape(), &self.options).unwrap())
    }

    /// The tensor in blocks that cut every axis, in a random order.
    fn streamed(&self) -> Sketch<f64> {
        let mut sketch = Sketch::new(Faer, self.shape(), &self.options).unwrap();
        let block: Vec<usize> = self.tensor.shape().iter().map(|len| len * 2 / 5 + 1).collect();
        let mut regions: Vec<_> = self.tensor.shape().tiles(&block).collect();
        regions.shuffle(&mut rng(0));
        for region in regions {
            sketch.add_block(&cut(&self.tensor, region.start(), region.shape()), region.start(), 1.0).unwrap();
        }
        sketch
    }
}

fn as_tensor(matrix: Matrix<f64>) -> Tensor<f64> {
    Tensor::new(&[matrix.rows(), matrix.cols()], matrix.into_data()).unwrap()
}

/// Each entry is a sum of some hundred terms.
#[track_caller]
fn assert_same(expected: &Tensor<f64>, found: &Tensor<f64>, case: &Case) {
    let distance = distance(expected, found);
    assert!(distance < 1e3 * f64::EPSILON, "{distance}: {:?}, {:?}", case.shape(), case.options);
}

#[test]
fn a_stream_gives_the_sketch_of_algorithm_2() {
    let mut identities = 0;
    for case in Case::all(false).chain(Case::all(true)) {
        let expected = case.as_written();
        let streamed = case.streamed();
        let in_memory = sketch(&Faer, case.view(), &case.options).unwrap();
        assert_same(&expected.core(), &streamed.core(), &case);
        assert_same(&expected.core(), &in_memory.core(), &case);
        assert!(!streamed.plan().order().is_empty());
        for &axis in streamed.plan().order() {
            let omega = as_tensor(expected.omega(axis).unwrap());
            assert_same(&omega, &as_tensor(streamed.omega(axis).unwrap()), &case);
            assert_same(&omega, &as_tensor(in_memory.omega(axis).unwrap()), &case);
        }
        let modes = Scheme::new(&case.shape(), &case.options).unwrap().modes;
        identities += modes.iter().filter(|mode| mode.widths.is_some_and(|widths| widths.x_is_identity)).count();
    }
    assert!(identities > 0, "the cases must cover an X that is the identity");
}

#[test]
fn b_is_the_tensor_times_each_y() {
    for case in Case::all(false).chain(Case::all(true)) {
        let streamed = case.streamed();
        let in_memory = sketch(&Faer, case.view(), &case.options).unwrap();
        let mut product = case.tensor.clone();
        for axis in 0..=product.shape().len() {
            let sketched = streamed.plan().order().contains(&axis);
            let matrices = [streamed.y(axis), streamed.omega(axis), in_memory.y(axis), in_memory.omega(axis)];
            assert_eq!(matrices.each_ref().map(Option::is_some), [sketched; 4]);
            assert_eq!(matrices[0], matrices[2]);
            if let Some(y) = &matrices[0] {
                product = Faer.mode_product(&product.view(), y.view().t(), axis);
            }
        }
        assert_same(&product, &streamed.core(), &case);
    }
}

/// Rounding is magnified by the condition of each Ψ, which for noise is below a thousand.
#[test]
fn a_stream_gives_the_result_of_algorithms_1_and_3() {
    for case in Case::all(true) {
        let streamed = case.streamed().recover().unwrap().into_tucker();
        for expected in [recover(&Faer, case.as_written()), smln(&Faer, case.view(), &case.options)] {
            let expected = expected.unwrap();
            let distance = distance(&expected.reconstruct(&Faer), &streamed.reconstruct(&Faer));
            assert_eq!(expected.ranks(), streamed.ranks());
            assert!(distance < 1e6 * f64::EPSILON, "{distance}: {:?}, {:?}", case.shape(), case.options);
        }
    }
}
