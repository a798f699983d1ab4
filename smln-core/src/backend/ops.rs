//! What a backend provides.

use super::gemm_products::{GemmProducts, shrinks};
use super::slabs::{product_by_slabs, shrink_by_slabs};
use super::unfolding::Unfolding;
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::array::tensor::{Tensor, TensorView};
use crate::base::error::Result;
use crate::base::grid::Grid;
use crate::base::real::Real;
use crate::simd::norm::check_in_range;

/// `A = U diag(σ) Vᵀ`, with σ descending.
#[derive(Debug, Clone)]
pub struct Svd<T> {
    /// The left singular vectors, as columns.
    pub u: Matrix<T>,
    /// The singular values.
    pub sigma: Vec<T>,
    /// The right singular vectors, as columns.
    pub v: Matrix<T>,
}

impl<T: Real> Svd<T> {
    /// Itself, unless a singular value is past the type's range.
    #[doc(hidden)]
    pub fn in_range(self) -> Result<Self> {
        check_in_range(&self.sigma).map(|()| self)
    }
}

/// The dense linear algebra under every algorithm here.
///
/// A backend needs [`name`](Self::name), [`gemm`](Self::gemm), [`qr`](Self::qr) and [`svd`](Self::svd).
/// The rest is provided, and may be replaced. Every dense product of a tensor, under any method,
/// reaches [`mode_product`](Self::mode_product) or [`contract`](Self::contract), unless the backend
/// also replaces their in-place forms. If it keeps the provided two, [`gemm_products!`](crate::gemm_products)
/// gives it in-place forms that make no copies. Sparse maps are no dense products: the library's own
/// kernels apply them.
///
/// Methods are called from several threads of rayon's pool at once. They should use no other threads,
/// which would only queue. Shapes that do not fit are a programmer's mistake, and panic.
///
/// ```
/// use std::sync::atomic::{AtomicUsize, Ordering};
///
/// use smln_core::{MatMut, MatRef, Matrix, Reference, Result, Svd, Tensor, TensorOps, TensorView, smln};
///
/// /// A backend with a mode product of its own, which here only counts.
/// #[derive(Default)]
/// struct Mine(AtomicUsize);
///
/// impl TensorOps<f64> for Mine {
///     fn name(&self) -> &str {
///         "mine"
///     }
///     fn gemm(&self, c: MatMut<'_, f64>, accumulate: bool, alpha: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
///         Reference.gemm(c, accumulate, alpha, a, b);
///     }
///     fn qr(&self, a: MatRef<'_, f64>) -> (Matrix<f64>, Matrix<f64>) {
///         Reference.qr(a)
///     }
///     fn svd(&self, a: MatRef<'_, f64>) -> Result<Svd<f64>> {
///         Reference.svd(a)
///     }
///     fn mode_product(&self, tensor: &TensorView<'_, f64>, matrix: MatRef<'_, f64>, axis: usize) -> Tensor<f64> {
///         self.0.fetch_add(1, Ordering::Relaxed);
///         Reference.mode_product(tensor, matrix, axis)
///     }
/// }
///
/// let mine = Mine::default();
/// smln(&mine, &Tensor::from_fn(&[20, 30, 40], |i| (i[0] + i[1] * i[2]) as f64), [3])?;
/// assert!(mine.0.into_inner() >= 3);
/// # Ok::<(), smln_core::Error>(())
/// ```
pub trait TensorOps<T: Real>: Send + Sync {
    /// A short name for reports.
    fn name(&self) -> &str;

    /// `C ← αAB`, or `C ← C + αAB` if `accumulate`. Otherwise C may hold anything, NaN included.
    fn gemm(&self, c: MatMut<'_, T>, accumulate: bool, alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>);

    /// `C ← C + AAᵀ` on and below the diagonal. What is above it is left unspecified.
    fn add_gram(&self, c: MatMut<'_, T>, a: MatRef<'_, T>) {
        self.gemm(c, true, T::one(), a, a.t());
    }

    /// `A = QR` for an m×n matrix with m ≥ n: Q is m×n with orthonormal columns, whatever A's rank,
    /// and R is n×n with zeros below its diagonal.
    fn qr(&self, a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>);

    /// The R of [`qr`](Self::qr) alone.
    fn qr_triangle(&self, a: MatRef<'_, T>) -> Matrix<T> {
        self.qr(a).1
    }

    /// The singular value decomposition of a square matrix. U and V are orthogonal, whatever its rank.
    ///
    /// # Errors
    /// If an entry is not finite, a singular value is past the range of `T`, or the iteration does not converge.
    fn svd(&self, a: MatRef<'_, T>) -> Result<Svd<T>>;

    /// `A ×ₖ M`, for M of shape (m, nₖ). The provided one is GEMMs on the tensor as it lies, over
    /// rayon's pool.
    fn mode_product(&self, tensor: &TensorView<'_, T>, matrix: MatRef<'_, T>, axis: usize) -> Tensor<T> {
        GemmProducts(&|c, add, alpha, a, b| self.gemm(c, add, alpha, a, b)).mode_product(tensor, matrix, axis)
    }

    /// `target ← α · A ×ₖ M`, or added to `target` if `accumulate`. The target lies in the tensor's layout.
    ///
    /// The provided one calls [`mode_product`](Self::mode_product) on a slab of fibres at a time.
    fn mode_product_into(
        &self,
        target: &mut [T],
        accumulate: bool,
        alpha: T,
        tensor: &TensorView<'_, T>,
        matrix: MatRef<'_, T>,
        axis: usize,
    ) {
        let product = |slab: &TensorView<'_, T>| self.mode_product(slab, matrix, 1);
        product_by_slabs(&product, target, accumulate, alpha, Unfolding::of(tensor, axis), matrix.rows());
    }

    /// [`mode_product_into`](Self::mode_product_into) for bytes, which are converted a part at a time.
    #[doc(hidden)]
    fn byte_product_into(
        &self,
        target: &mut [T],
        accumulate: bool,
        alpha: T,
        bytes: Unfolding<'_, T>,
        matrix: MatRef<'_, T>,
    ) {
        let product = |slab: &TensorView<'_, T>| self.mode_product(slab, matrix, 1);
        product_by_slabs(&product, target, accumulate, alpha, bytes, matrix.rows());
    }

    /// `A ← A ×ₖ M`, with no second tensor in memory if M has no more rows than columns.
    ///
    /// The provided one calls [`mode_product`](Self::mode_product) on a slab of fibres at a time.
    fn mode_product_in_place(&self, tensor: &mut Tensor<T>, matrix: MatRef<'_, T>, axis: usize) {
        if shrinks(tensor, matrix, axis) {
            shrink_by_slabs(&|slab| self.mode_product(slab, matrix, 1), tensor, axis, matrix.rows());
        } else {
            *tensor = self.mode_product(&tensor.view(), matrix, axis);
        }
    }

    /// `A ×₋ₖ X = A₍ₖ₎X`, the contraction over all axes but one. X has a row for each fibre along
    /// `axis`, in the order in which the tensor's layout holds them.
    fn contract(&self, tensor: &TensorView<'_, T>, x: MatRef<'_, T>, axis: usize) -> Matrix<T> {
        GemmProducts(&|c, add, alpha, a, b| self.gemm(c, add, alpha, a, b)).contract(tensor, x, axis)
    }

    /// `target ← target + α · fibres · X`: the part of a contraction that some fibres make, given as
    /// columns with their rows of X. A stream is contracted this way, since its X is too large to hold.
    ///
    /// The provided one calls [`contract`](Self::contract) on the fibres as a tensor of two axes.
    fn contract_into(&self, mut target: MatMut<'_, T>, alpha: T, fibres: MatRef<'_, T>, x: MatRef<'_, T>) {
        let part = with_contiguous(fibres, &|tensor| self.contract(tensor, x, 0));
        for i in 0..part.rows() {
            for (sum, &term) in target.row_mut(i).iter_mut().zip(part.row(i)) {
                *sum = *sum + alpha * term;
            }
        }
    }
}

/// Lends a matrix as a tensor, which takes a copy if it has gaps.
fn with_contiguous<T: Real>(matrix: MatRef<'_, T>, work: &dyn Fn(&TensorView<'_, T>) -> Matrix<T>) -> Matrix<T> {
    if matrix.is_transposed() {
        return with_contiguous(matrix.t(), &|tensor| work(&tensor.t()));
    }
    let shape = [matrix.rows(), matrix.cols()];
    if matrix.stride() == matrix.cols() {
        return work(&TensorView::fitting(&matrix.data()[..shape.volume()], &shape));
    }
    work(&TensorView::fitting(matrix.to_matrix().data(), &shape))
}

/// Inside an `impl TensorOps<T>`, writes the in-place products as calls of its `gemm` on the tensor as
/// it lies. They make no copies, and do not call `mode_product` or `contract`, so this suits a backend
/// that has not replaced those two.
///
/// ```
/// # use smln_core::{MatMut, MatRef, Matrix, Reference, Result, Svd, TensorOps};
/// # struct Mine;
/// impl TensorOps<f64> for Mine {
///     smln_core::gemm_products!(f64);
///     // name, gemm, qr and svd
/// #   fn name(&self) -> &str { "mine" }
/// #   fn gemm(&self, c: MatMut<'_, f64>, add: bool, alpha: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
/// #       Reference.gemm(c, add, alpha, a, b);
/// #   }
/// #   fn qr(&self, a: MatRef<'_, f64>) -> (Matrix<f64>, Matrix<f64>) { Reference.qr(a) }
/// #   fn svd(&self, a: MatRef<'_, f64>) -> Result<Svd<f64>> { Reference.svd(a) }
/// }
/// ```
#[macro_export]
macro_rules! gemm_products {
    ($real:ty) => {
        fn mode_product_into(
            &self,
            target: &mut [$real],
            accumulate: bool,
            alpha: $real,
            tensor: &$crate::TensorView<'_, $real>,
            matrix: $crate::MatRef<'_, $real>,
            axis: usize,
        ) {
            let source = $crate::__macro::Unfolding::of(tensor, axis);
            $crate::gemm_products!(@of self, $real).mode_product_into(target, accumulate, alpha, source, matrix);
        }

        fn byte_product_into(
            &self,
            target: &mut [$real],
            accumulate: bool,
            alpha: $real,
            bytes: $crate::__macro::Unfolding<'_, $real>,
            matrix: $crate::MatRef<'_, $real>,
        ) {
            $crate::gemm_products!(@of self, $real).mode_product_into(target, accumulate, alpha, bytes, matrix);
        }

        fn mode_product_in_place(
            &self,
            tensor: &mut $crate::Tensor<$real>,
            matrix: $crate::MatRef<'_, $real>,
            axis: usize,
        ) {
            $crate::gemm_products!(@of self, $real).mode_product_in_place(tensor, matrix, axis);
        }

        fn contract_into(
            &self,
            target: $crate::MatMut<'_, $real>,
            alpha: $real,
            fibres: $crate::MatRef<'_, $real>,
            x: $crate::MatRef<'_, $real>,
        ) {
            $crate::TensorOps::<$real>::gemm(self, target, true, alpha, fibres, x);
        }
    };
    (@of $ops:expr, $real:ty) => {
        $crate::__macro::GemmProducts::<$real>(&|c, add, alpha, a, b| {
            $crate::TensorOps::<$real>::gemm($ops, c, add, alpha, a, b)
        })
    };
}
