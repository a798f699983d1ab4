//! Seeded tensors, and ways to compare them.

use std::sync::Arc;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use smln_core::internal::{Grid, Region};
use smln_core::{Matrix, Tensor, TensorOps, Tucker};
use smln_faer::Faer;
use smln_stream::{Backend, Compressed, Driver, Scalar, Settings};

pub type Rng = ChaCha8Rng;

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

pub fn noise(shape: &[usize], rng: &mut Rng) -> Tensor<f64> {
    Tensor::from_fn(shape, |_| rng.random_range(-1.0..1.0))
}

pub fn matrix(rows: usize, cols: usize, rng: &mut Rng) -> Matrix<f64> {
    Matrix::from_fn(rows, cols, |_, _| rng.random_range(-1.0..1.0))
}

pub fn backend() -> Arc<dyn Backend> {
    Arc::new(Faer)
}

pub fn of_low_rank(shape: &[usize], rank: usize, rng: &mut Rng) -> Tensor<f64> {
    let core = noise(&vec![rank; shape.len()], rng);
    let factors = shape.iter().map(|&len| Some(matrix(len, rank, rng))).collect();
    Tucker::new(&Faer, core, factors).unwrap().reconstruct(&Faer)
}

/// A core with `size(largest index)` as the scale of each entry, times orthonormal factors.
pub fn with_spectrum(shape: &[usize], size: impl Fn(usize) -> f64, rng: &mut Rng) -> Tensor<f64> {
    let shell = |last: usize| ((last + 1) as f64).powf((shape.len() - 1) as f64 / 2.0);
    let core = Tensor::from_fn(shape, |index| {
        index.iter().max().map_or(0.0, |&last| rng.random_range(-1.0..1.0) * size(last) / shell(last))
    });
    let factors = shape.iter().map(|&len| Some(Faer.qr(matrix(len, len, rng).view()).0)).collect();
    Tucker::from_orthonormal(core, factors).unwrap().reconstruct(&Faer)
}

pub fn cut(tensor: &Tensor<f64>, at: &[usize], shape: &[usize]) -> Tensor<f64> {
    let mut part = Tensor::zeros(shape);
    tensor.shape().copy_region(tensor.data(), &Region::new(at.to_vec(), shape.to_vec()), part.data_mut());
    part
}

pub fn cast<T: Scalar>(tensor: &Tensor<f64>) -> Tensor<T> {
    Tensor::new(tensor.shape(), tensor.data().iter().map(|&value| T::from(value).unwrap()).collect()).unwrap()
}

/// Relative, over the entries at which `exact` is not NaN.
pub fn distance<A: Scalar, B: Scalar>(exact: &Tensor<A>, other: &Tensor<B>) -> f64 {
    assert_eq!(exact.shape(), other.shape());
    let pairs = exact
        .data()
        .iter()
        .zip(other.data())
        .map(|(a, b)| (a.to_f64().unwrap(), b.to_f64().unwrap()))
        .filter(|pair| !pair.0.is_nan());
    let (error, norm) = pairs.fold((0.0, 0.0), |(error, norm), (a, b)| (error + (a - b).powi(2), norm + a * a));
    (error / norm).sqrt()
}

/// The true error of a result's Tucker tensor, expanded in f64.
pub fn error<T: Scalar>(exact: &Tensor<T>, result: &Compressed<T>) -> f64 {
    distance(exact, &result.tucker().cast::<f64>().reconstruct(&Faer))
}

pub fn compress<T: Scalar>(tensor: &Tensor<T>, settings: impl Into<Settings>) -> Compressed<T> {
    Driver::new(Faer).compress_in(&mut tensor.view().into(), settings).unwrap()
}
