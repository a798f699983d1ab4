//! The paper's Theorem 1.

use super::in_memory::scheme_for;
use super::random::RandomMatrices;
use crate::array::matrix::Matrix;
use crate::array::strided::StridedView;
use crate::array::tensor::{Reduced, TensorView};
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
/// The theorem assumes that each Ψ has full column rank, and covers no
/// truncation after recovery, so an axis that is too short to sketch must keep its full rank.
///
/// # Errors
/// If such an axis has a lower rank, or as for [`smln`](crate::smln).
pub fn error_bound<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<StridedView<'a, T>>,
    options: impl Into<Options>,
) -> Result<f64> {
    let tensor = tensor.into();
    let scheme = scheme_for(&tensor, &options.into().paper().method(Method::Smln))?;
    if let Some(axis) = scheme.modes.iter().position(|mode| mode.widths.is_none() && mode.rank < mode.len) {
        return Err(Error::Invalid(format!(
            "Theorem 1 needs r + ℓ below the length of axis {axis}, or that axis skipped"
        )));
    }
    tensor.without_gaps(|whole| bound_of(ops, whole, &RandomMatrices(&scheme)))
}

fn bound_of<T: Real>(ops: &dyn TensorOps<T>, tensor: &TensorView<'_, T>, random: &RandomMatrices<'_>) -> Result<f64> {
    let mut b = Reduced::from(&tensor.stored());
    let mut growth = 1.0;
    let mut bound = 0.0;
    for k in random.order() {
        let y = random.y(k);
        let mut omega = ops.contract(&b.view(), random.x(k).view(), k);
        omega.data_mut().rescale();
        let (q, _) = ops.qr(omega.view());
        let inside = ops.mode_product(&b.view(), q.view().t(), k);
        let mut outside = ops.mode_product(&inside.view(), q.view(), k);
        outside.data_mut().add_scaled(b.view().data(), -T::one());
        // With YᵀQ = UΣVᵀ the projector is QVΣ⁻¹UᵀYᵀ, and its complement has the same norm as it.
        let svd = thin_svd(ops, multiply(ops, y.view().t(), q.view()).view())?;
        let scaled = Matrix::from_fn(svd.u.rows(), svd.u.cols(), |i, j| svd.u[(i, j)] / svd.sigma[j]);
        let projector = thin_svd(ops, multiply(ops, y.view(), scaled.view()).view())?.sigma[0].as_f64();
        bound += outside.norm() * projector * growth;
        growth /= svd.sigma.last().map_or(1.0, |&smallest| smallest.as_f64());
        b = ops.mode_product(&b.view(), y.view().t(), k).into();
    }
    Ok(bound)
}
