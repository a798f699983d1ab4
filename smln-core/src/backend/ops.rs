//! What a backend provides.

use super::dense;
use super::dense::Unfolding;
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::array::tensor::{Tensor, TensorView};
use crate::base::error::Result;
use crate::base::grid::Grid;
use crate::base::layout::Layout;
use crate::base::real::Real;
use crate::simd::samples::Samples;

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

/// The dense linear algebra under every algorithm here.
///
/// The required methods use no threads but rayon's: callers spread work over its pool, and a second
/// set of threads would only queue. Shapes that do not fit are a programmer's mistake,
/// and panic.
pub trait TensorOps<T: Real>: Send + Sync {
    /// A short name for reports.
    fn name(&self) -> &str;

    /// `C ← αAB`, or `C ← C + αAB` if `accumulate`.
    fn gemm(&self, c: MatMut<'_, T>, accumulate: bool, alpha: T, a: MatRef<'_, T>, b: MatRef<'_, T>);

    /// `C ← C + AAᵀ` on and below the diagonal. What is above it is left unspecified.
    fn add_gram(&self, c: MatMut<'_, T>, a: MatRef<'_, T>) {
        self.gemm(c, true, T::one(), a, a.t());
    }

    /// `A = QR` for an m×n matrix with m ≥ n: Q is m×n with orthonormal columns, whatever A's rank.
    fn qr(&self, a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>);

    /// The R of [`qr`](Self::qr) alone.
    fn qr_triangle(&self, a: MatRef<'_, T>) -> Matrix<T> {
        self.qr(a).1
    }

    /// The singular value decomposition of a square matrix.
    fn svd(&self, a: MatRef<'_, T>) -> Result<Svd<T>>;

    /// `A ×ₖ M`, for M of shape (m, nₖ): GEMMs on the tensor as it lies, over rayon's pool.
    fn mode_product(&self, tensor: &TensorView<'_, T>, matrix: MatRef<'_, T>, axis: usize) -> Tensor<T> {
        let (shape, layout) = (tensor.layout().arrange(tensor.shape()), tensor.layout());
        let place = layout.place(axis, shape.len());
        let mut product_shape = shape.clone();
        product_shape[place] = matrix.rows();
        let mut product = Tensor::zeros(&product_shape);
        let source = Unfolding::new(Samples::Native(tensor.data()), shape.around(place));
        dense::product(self, source, matrix, T::one(), product.data_mut(), false);
        if layout == Layout::C { product } else { product.view().t().to_tensor() }
    }

    /// `A ×₋ₖ X = A₍ₖ₎X`, the contraction over all axes but one. X has a row for each fibre along
    /// `axis`, in the order in which the tensor's layout holds them.
    fn contract(&self, tensor: &TensorView<'_, T>, x: MatRef<'_, T>, axis: usize) -> Matrix<T> {
        let shape = tensor.layout().arrange(tensor.shape());
        let dims = shape.around(tensor.layout().place(axis, shape.len()));
        assert_eq!(x.rows(), dims.fibres(), "X needs a row for each fibre");
        let source = Unfolding::new(Samples::Native(tensor.data()), dims);
        source.sum_over_chunks(x.cols(), |sum, chunk, fibres, _| {
            self.gemm(sum.view_mut(), true, T::one(), chunk, x.part(fibres, 0..x.cols()));
        })
    }
}
