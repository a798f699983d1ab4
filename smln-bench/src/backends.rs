//! What a backend pays for implementing only the four methods that it must.

use std::sync::Arc;

use smln_core::{Maps, MatMut, MatRef, Matrix, Options, Svd, Tensor, TensorOps, smln};
use smln_stream::Scalar;

use crate::report::{Table, fastest};
use crate::setup::{Result, Setup};

const RUNS: usize = 5;

/// Another backend's GEMM, QR and SVD, with every provided method left as it is.
struct FourMethods<T>(Arc<dyn TensorOps<T>>);

impl<T: Scalar> TensorOps<T> for FourMethods<T> {
    fn name(&self) -> &str {
        "four methods"
    }

    fn gemm(&self, c: MatMut<'_, T>, accumulate: bool, alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>) {
        self.0.gemm(c, accumulate, alpha, a, b);
    }

    fn qr(&self, a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>) {
        self.0.qr(a)
    }

    fn svd(&self, a: MatRef<'_, T>) -> smln_core::Result<Svd<T>> {
        self.0.svd(a)
    }
}

pub fn run<T: Scalar>(setup: &Setup) -> Result<()> {
    let whole = T::ops(&setup.backend);
    let least = FourMethods(whole.clone());
    let (len, rank) = if setup.full { (100, 30) } else { (25, 7) };
    let tensor =
        Tensor::from_fn(&[len; 4], |index| T::from(1 + index.iter().sum::<usize>()).map_or(T::one(), T::recip));
    let mut table = Table::new(setup, &format!("backends-{}", T::PRECISION), "method,seconds,four methods,ratio")?;
    let options = Options::new([rank]);
    let methods = [
        ("default", options.clone()),
        ("adaptive maps", options.clone().maps(Maps::Adaptive)),
        ("Gaussian maps", options.clone().maps(Maps::Gaussian)),
        ("as published", options.paper()),
    ];
    for (name, options) in methods {
        smln(&least, &tensor, options.clone())?;
        let [fast, slow] = [&*whole, &least].map(|ops| fastest(RUNS, || smln(ops, &tensor, options.clone())));
        table.row(format!("{name},{fast:.3},{slow:.3},{:.2}", slow / fast))?;
    }
    Ok(())
}
