//! The paper's Theorem 1.

use super::in_memory::sketch;
use crate::array::matrix::Matrix;
use crate::array::tensor::TensorView;
use crate::backend::basis::thin_svd;
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::error::{Error, Result};
use crate::base::real::{Convert, Real};
use crate::scheme::options::{Method, Options};
use crate::simd::norm::Values;

/// Theorem 1's bound on `‖A − Â‖`, where Â is [`smln`](crate::smln) with these options and
/// [`Options::paper`]:
///
/// `Σₖ ‖Qₖ⊥ᵀ Bₖ₋₁‖ · ‖I − Qₖ(YₖᵀQₖ)⁺Yₖᵀ‖₂ · Πᵢ₍ᵢ<ₖ₎ ‖(YᵢᵀQᵢ)⁺‖₂`, with Qₖ an orthonormal basis of Ωₖ.
///
/// It reads the tensor twice. The theorem assumes that each Ψ has full column rank, and covers no
/// truncation after recovery, so an axis that is too short to sketch must keep its full rank.
pub fn error_bound<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<TensorView<'a, T>>,
    options: impl Into<Options>,
) -> Result<f64> {
    let tensor = tensor.into();
    let state = sketch(ops, &tensor, options.into().paper().method(Method::Smln))?.0;
    if let Some(axis) = state.scheme.modes.iter().position(|mode| mode.widths.is_none() && mode.rank < mode.len) {
        return Err(Error::Invalid(format!(
            "Theorem 1 needs r + ℓ below the length of axis {axis}, or that axis skipped"
        )));
    }
    let (mut reduced, mut growth, mut bound) = (tensor.to_tensor(), 1.0, 0.0);
    for (step, &axis) in state.main.steps.iter().zip(&state.scheme.order) {
        let len = state.scheme.modes[axis].len;
        let mut omega = state.range(axis).rows(0..len);
        omega.data_mut().rescale();
        let (q, y) = (ops.qr(omega.view()).0, step.y.with_rows(0..len, |y| y.to_matrix()));
        let inside = ops.mode_product(&reduced.view(), q.view().t(), axis);
        let mut outside = ops.mode_product(&inside.view(), q.view(), axis);
        outside.data_mut().add_scaled(reduced.data(), -T::one());
        // With YᵀQ = UΣVᵀ the projector is QVΣ⁻¹UᵀYᵀ, and its complement has the same norm as it.
        let svd = thin_svd(ops, multiply(ops, y.view().t(), q.view()).view())?;
        let scaled = Matrix::from_fn(svd.u.rows(), svd.u.cols(), |i, j| svd.u[(i, j)] / svd.sigma[j]);
        let projector = thin_svd(ops, multiply(ops, y.view(), scaled.view()).view())?.sigma[0].as_f64();
        bound += outside.norm() * projector * growth;
        growth /= svd.sigma.last().map_or(1.0, |&smallest| smallest.as_f64());
        reduced = ops.mode_product(&reduced.view(), y.view().t(), axis);
    }
    Ok(bound)
}
