//! A user's backend gets every dense product of a tensor.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use smln_core::{Maps, MatMut, MatRef, Matrix, Method, Options, Real, Svd, Tensor, TensorOps, TensorView, smln};
use smln_faer::Faer;
use smln_stream::{Driver, Dtype, InMemory, Info, Input, Plan, Settings, Sketch};

use crate::support::*;

/// Replaces `mode_product` and `contract` and nothing in place, and counts the multiply-adds of each.
#[derive(Default)]
struct Counting {
    products: AtomicUsize,
    contractions: AtomicUsize,
    /// Of GEMMs that neither of those made.
    other: AtomicUsize,
}

impl Counting {
    /// The counts so far, which then start again.
    fn take(&self) -> [usize; 3] {
        [&self.products, &self.contractions, &self.other].map(|count| count.swap(0, Relaxed))
    }
}

impl<T: Real> TensorOps<T> for Counting
where
    Faer: TensorOps<T>,
{
    fn name(&self) -> &str {
        "counting"
    }

    fn gemm(&self, c: MatMut<'_, T>, accumulate: bool, alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>) {
        self.other.fetch_add(a.rows() * a.cols() * b.cols(), Relaxed);
        Faer.gemm(c, accumulate, alpha, a, b);
    }

    fn add_gram(&self, c: MatMut<'_, T>, a: MatRef<'_, T>) {
        Faer.add_gram(c, a);
    }

    fn qr(&self, a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>) {
        Faer.qr(a)
    }

    fn svd(&self, a: MatRef<'_, T>) -> smln_core::Result<Svd<T>> {
        Faer.svd(a)
    }

    fn mode_product(&self, tensor: &TensorView<'_, T>, matrix: MatRef<'_, T>, axis: usize) -> Tensor<T> {
        self.products.fetch_add(tensor.data().len() * matrix.rows(), Relaxed);
        Faer.mode_product(tensor, matrix, axis)
    }

    fn contract(&self, tensor: &TensorView<'_, T>, x: MatRef<'_, T>, axis: usize) -> Matrix<T> {
        self.contractions.fetch_add(tensor.data().len() * x.cols(), Relaxed);
        Faer.contract(tensor, x, axis)
    }
}

const SHAPE: [usize; 3] = [61, 67, 71];
const ENTRIES: usize = SHAPE[0] * SHAPE[1] * SHAPE[2];

#[test]
fn all_the_flops_of_a_dense_sketch_reach_the_backends_own_products() {
    let tensor = noise(&SHAPE, &mut rng(1));
    let backend = Arc::new(Counting::default());
    for options in
        [Options::new([6]).paper(), Options::new([6]).maps(Maps::Gaussian), Options::new([6]).maps(Maps::KhatriRao)]
    {
        for options in [options.clone(), options.method(Method::Mln)] {
            let mut sketch = Sketch::with_plan(backend.clone(), Plan::new::<f64>(SHAPE, &options, None).unwrap());
            sketch.add(&tensor, 1.0).unwrap();
            let streamed = backend.take();
            smln_core::sketch(&*backend, &tensor, &options).unwrap();
            for [products, contractions, other] in [streamed, backend.take()] {
                approx::assert_relative_eq!(
                    2.0 * (products + contractions) as f64,
                    sketch.plan().flops(),
                    max_relative = 1e-12
                );
                // Ψ = YᵀΩ is all that a plain GEMM is for.
                assert!(contractions > 0 && products > 0 && other < ENTRIES / 10, "{options:?}: {other}");
            }
        }
    }
}

#[test]
fn every_method_recovers_through_the_backends_mode_product() {
    let tensor = noise(&SHAPE, &mut rng(2));
    let backend = Counting::default();
    for options in [Options::new([6]), Options::new([6]).method(Method::Mln), Options::new([6]).paper()] {
        let sketched = smln_core::sketch(&backend, &tensor, &options).unwrap();
        let core = sketched.core().data().len();
        backend.take();
        let found = smln_core::recover(&backend, sketched).unwrap().reconstruct(&Faer);
        assert!(backend.take()[0] >= 6 * core, "{options:?}");
        assert!(distance(&smln(&Faer, &tensor, &options).unwrap().reconstruct(&Faer), &found) < 1e6 * f64::EPSILON);
    }
}

#[test]
fn later_passes_over_bytes_reach_the_backends_own_products() {
    let tensor = Tensor::from_fn(&SHAPE, |i| ((i[0] * i[1] + 7 * i[2]) % 251) as f64);
    let bytes: Vec<u8> = tensor.data().iter().map(|&value| value as u8).collect();
    let backend = Arc::new(Counting::default());
    let settings = Settings::new([6]).passes(3);
    let mut input = Input::dense(InMemory::new(Info::new(SHAPE, Dtype::Uint8), bytes));
    let found = Driver::with_backend(backend.clone()).compress_in::<f64>(&mut input, settings.clone()).unwrap();
    // Two projections and a refinement each meet the whole tensor with a basis of 22 columns.
    let [products, contractions, _] = backend.take();
    assert!(products >= 3 * 22 * ENTRIES && contractions >= 22 * ENTRIES, "{products}, {contractions}");
    assert!(error(&compress(&tensor, settings).tucker().reconstruct(&Faer), &found) < 1e6 * f64::EPSILON);
}
