//! The OpenBLAS and LAPACK backend of smln. On Debian it needs the packages `libopenblas-dev`,
//! `liblapacke-dev` and `pkg-config`.
//!
//! ```
//! use smln_blas::OpenBlas;
//! use smln_core::{Tensor, smln};
//!
//! let tensor = Tensor::from_fn(&[60, 50, 40], |i| 1.0 / (1 + i[0] + i[1] + i[2]) as f64);
//! let tucker = smln(&OpenBlas::new(), &tensor, [6, 6, 5])?;
//! assert_eq!(tucker.ranks(), [6, 6, 5]);
//! # Ok::<(), smln_core::Error>(())
//! ```

use blas_src as _;

mod gate;

use std::ffi::{CStr, c_char, c_int};

use gate::Routines;
use smln_core::{MatMut, MatRef, Matrix, Real, Result, Svd, TensorOps};

unsafe extern "C" {
    safe fn openblas_set_num_threads(threads: c_int);
    safe fn openblas_get_corename() -> *const c_char;
}

/// [`TensorOps`] in f32 and f64: GEMM and SYRK from OpenBLAS, `geqrf` and `gesdd` from LAPACK.
/// Mode products and contractions are GEMMs on the tensor as it lies.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct OpenBlas;

impl OpenBlas {
    /// Sets OpenBLAS to one thread for the whole process. smln threads its calls with rayon, and
    /// threaded calls from several workers would queue on one lock.
    pub fn new() -> Self {
        openblas_set_num_threads(1);
        Self
    }

    /// Ends the threads that OpenBLAS starts when it is loaded. smln gives them no work, and each spins for a
    /// tenth of a second before it sleeps.
    ///
    /// # Safety
    /// No other thread may be in a call to OpenBLAS.
    #[doc(hidden)]
    pub unsafe fn end_idle_threads(&self) {
        // SAFETY: the name is terminated. OpenBLAS itself calls this function, which takes nothing, before a fork.
        // Only its builds with threads have it.
        #[cfg(unix)]
        unsafe {
            let symbol = libc::dlsym(libc::RTLD_DEFAULT, c"blas_thread_shutdown_".as_ptr());
            std::mem::transmute::<*mut libc::c_void, Option<extern "C" fn() -> c_int>>(symbol).map(|end| end());
        }
    }

    /// The processor whose kernels OpenBLAS chose. Old versions fall back to slow ones on new
    /// processors, so a benchmark should record it.
    pub fn core_name(&self) -> String {
        // SAFETY: OpenBLAS returns a static, terminated string.
        unsafe { CStr::from_ptr(openblas_get_corename()) }.to_string_lossy().into_owned()
    }
}

impl Default for OpenBlas {
    fn default() -> Self {
        Self::new()
    }
}

fn upper_triangle<T: Real>(factored: &Matrix<T>) -> Matrix<T> {
    Matrix::from_fn(factored.rows(), factored.rows(), |i, j| if i <= j { factored[(j, i)] } else { T::zero() })
}

fn qr<T: Routines>(a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>) {
    let (mut factored, tau) = gate::geqrf(a);
    let r = upper_triangle(&factored);
    gate::orgqr(&mut factored, &tau);
    (factored.view().t().to_matrix(), r)
}

macro_rules! implement {
    ($real:ty) => {
        impl TensorOps<$real> for OpenBlas {
            smln_core::gemm_products!($real);

            fn name(&self) -> &str {
                "openblas"
            }

            fn gemm(
                &self,
                c: MatMut<'_, $real>,
                accumulate: bool,
                alpha: $real,
                a: MatRef<'_, $real>,
                b: MatRef<'_, $real>,
            ) {
                gate::gemm(c, accumulate, alpha, a, b, gate::LARGEST);
            }

            fn add_gram(&self, c: MatMut<'_, $real>, a: MatRef<'_, $real>) {
                gate::syrk(c, a);
            }

            fn qr(&self, a: MatRef<'_, $real>) -> (Matrix<$real>, Matrix<$real>) {
                qr(a)
            }

            fn qr_triangle(&self, a: MatRef<'_, $real>) -> Matrix<$real> {
                upper_triangle(&gate::geqrf(a).0)
            }

            fn svd(&self, a: MatRef<'_, $real>) -> Result<Svd<$real>> {
                gate::gesdd(a)
            }
        }
    };
}

implement!(f32);
implement!(f64);
