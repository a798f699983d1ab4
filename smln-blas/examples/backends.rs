//! A program of your own, on each backend in turn. Its `Cargo.toml` lists `smln-core`, and
//! `smln-faer` or `smln-blas` for the backend that it wants.

use smln_blas::OpenBlas;
use smln_core::{Reference, Tensor, TensorOps, smln};
use smln_faer::Faer;

fn main() -> smln_core::Result<()> {
    let tensor = Tensor::from_fn(&[60, 50, 40], |i| 1.0 / (1 + i[0] + i[1] + i[2]) as f64);
    let backends: [&dyn TensorOps<f64>; 3] = [&Reference, &Faer, &OpenBlas::new()];
    for backend in backends {
        let tucker = smln(backend, &tensor, [8])?;
        let approximation = tucker.reconstruct(backend);
        let squares: f64 = tensor.data().iter().zip(approximation.data()).map(|(a, b)| (a - b).powi(2)).sum();
        println!("{:9} ranks {:?}, error {:.3e}", backend.name(), tucker.ranks(), squares.sqrt() / tensor.norm());
    }
    Ok(())
}
