//! The 15 terms of the paper's first experiment.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use smln_core::internal::{Convert, TermCore};
use smln_core::{Matrix, Tensor, TensorOps};
use smln_stream::Scalar;

/// The weights 0.01ᵏ are below rounding from here on, so the rest of the superdiagonal is left out.
const WEIGHTS: usize = 12;

/// A superdiagonal core times Haar-distributed orthogonal factors, which is a term in CP form.
pub struct CpTerm<T> {
    pub weights: Vec<T>,
    pub factors: Vec<Matrix<T>>,
}

impl<T: Scalar> CpTerm<T> {
    pub fn all(ops: &dyn TensorOps<T>, n: usize) -> Vec<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let mut normal =
            || (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt() * (std::f64::consts::TAU * rng.random::<f64>()).cos();
        let mut haar = || {
            let (q, r) = ops.qr(Matrix::from_fn(n, WEIGHTS, |_, _| T::nearest(normal())).view());
            Matrix::from_fn(n, WEIGHTS, |i, j| q[(i, j)] * r[(j, j)].signum())
        };
        let weights: Vec<T> = (1..=WEIGHTS).map(|k| T::nearest(0.01_f64.powi(k as i32))).collect();
        (0..15).map(|_| Self { weights: weights.clone(), factors: (0..4).map(|_| haar()).collect() }).collect()
    }

    pub fn add_to(&self, ops: &dyn TensorOps<T>, tensor: &mut Tensor<T>) {
        TermCore::Cp(&self.weights).add_expanded(
            ops,
            tensor.data_mut(),
            T::one(),
            &self.factors.iter().map(Matrix::view).collect::<Vec<_>>(),
        );
    }

    pub fn write_to(&self, ops: &dyn TensorOps<T>, tensor: &mut Tensor<T>) {
        tensor.data_mut().fill(T::zero());
        self.add_to(ops, tensor);
    }
}
