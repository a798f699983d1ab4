//! The [faer](https://docs.rs/faer) backend of smln, which needs nothing installed.
//!
//! ```
//! use smln_core::{Tensor, smln};
//! use smln_faer::Faer;
//!
//! let tensor = Tensor::from_fn(&[60, 50, 40], |i| 1.0 / (1 + i[0] + i[1] + i[2]) as f32);
//! let tucker = smln(&Faer, &tensor, [6, 6, 5])?;
//! assert_eq!(tucker.ranks(), [6, 6, 5]);
//! # Ok::<(), smln_core::Error>(())
//! ```

mod qr;
mod svd;
mod views;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Par};
use smln_core::{MatMut, MatRef, Matrix, Result, Svd, TensorOps};

use crate::views::{borrow, borrow_mut, row_major};

/// [`TensorOps`] in f32 and f64, through faer.
#[derive(Debug, Clone, Copy, Default)]
pub struct Faer;

// Not generic, so that faer is compiled here once and not again in every crate that uses it.
macro_rules! implement {
    ($real:ty) => {
        impl TensorOps<$real> for Faer {
            smln_core::gemm_products!($real);

            fn name(&self) -> &str {
                "faer"
            }

            fn gemm(
                &self,
                c: MatMut<'_, $real>,
                accumulate: bool,
                alpha: $real,
                a: MatRef<'_, $real>,
                b: MatRef<'_, $real>,
            ) {
                let accumulate = if accumulate { Accum::Add } else { Accum::Replace };
                matmul(borrow_mut(c), accumulate, borrow(a), borrow(b), alpha, Par::Seq);
            }

            fn add_gram(&self, c: MatMut<'_, $real>, a: MatRef<'_, $real>) {
                let a = borrow(a);
                let lower = BlockStructure::TriangularLower;
                let full = BlockStructure::Rectangular;
                triangular::matmul(borrow_mut(c), lower, Accum::Add, a, full, a.transpose(), full, 1.0, Par::Seq);
            }

            fn qr(&self, a: MatRef<'_, $real>) -> (Matrix<$real>, Matrix<$real>) {
                let factors = qr::Householder::new(borrow(a));
                (factors.q(), row_major(factors.r()))
            }

            fn qr_triangle(&self, a: MatRef<'_, $real>) -> Matrix<$real> {
                row_major(qr::Householder::new(borrow(a)).r())
            }

            fn svd(&self, a: MatRef<'_, $real>) -> Result<Svd<$real>> {
                svd::checked_svd(a)
            }
        }
    };
}

implement!(f32);
implement!(f64);
