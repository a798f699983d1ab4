//! The sequentially truncated higher-order SVD of a tensor in memory.

use super::form::Tucker;
use crate::array::tensor::TensorView;
use crate::backend::basis::{mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::base::axes::{check_lens, per_axis_ranks};
use crate::base::error::Result;
use crate::base::grid::Grid;
use crate::base::layout::Layout;
use crate::base::real::Real;
use crate::simd::norm::{SAFE_SIZES, Values};

/// The sequentially truncated HOSVD, the in-memory yardstick, from axis 0 on.
///
/// It takes each mode's Gram matrix where that is accurate, and QR where it is not.
pub fn st_hosvd<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<TensorView<'a, T>>,
    ranks: impl AsRef<[usize]>,
) -> Result<Tucker<T>> {
    let tensor = tensor.into();
    check_lens(tensor.shape(), None)?;
    let ranks = per_axis_ranks(ranks.as_ref(), tensor.shape().len())?;
    let usable = SAFE_SIZES.contains(&tensor.finite_size()?) && tensor.layout() == Layout::C;
    let mut core = (!usable).then(|| tensor.to_tensor());
    let unit = core.as_mut().map_or(1.0, |core| core.data_mut().rescale());
    let mut factors = Vec::new();
    for (axis, &rank) in ranks.iter().enumerate() {
        let view = core.as_ref().map_or_else(|| tensor.clone(), |core| core.view());
        let mut factor = None;
        if rank < view.shape()[axis] {
            let basis = mode_basis(ops, view.data(), view.shape().around(axis), rank)?;
            let leading = factor.insert(resize_columns(&basis.vectors, rank));
            core = Some(ops.mode_product(&view, leading.view().t(), axis));
        }
        factors.push(factor);
    }
    let mut core = core.unwrap_or_else(|| tensor.to_tensor());
    core.data_mut().scale(unit);
    Ok(Tucker { core, factors })
}
