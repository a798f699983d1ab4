//! The sequentially truncated higher-order SVD of a tensor in memory.

use super::form::Tucker;
use crate::array::strided::StridedView;
use crate::array::tensor::{Reduced, TensorView};
use crate::backend::basis::{mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::base::axes::{check_lens, per_axis_ranks};
use crate::base::error::Result;
use crate::base::grid::Grid;
use crate::base::layout::Layout;
use crate::base::real::Real;
use crate::simd::norm::{Values, check_in_range, is_safe_size};

/// The sequentially truncated HOSVD, the in-memory yardstick, from axis 0 on.
///
/// It takes each mode's Gram matrix where that is accurate, and QR where it is not.
///
/// # Errors
/// If the ranks do not fit the tensor's shape, a value is not finite, or the backend's SVD fails.
pub fn st_hosvd<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<StridedView<'a, T>>,
    ranks: impl AsRef<[usize]>,
) -> Result<Tucker<T>> {
    let tensor = tensor.into();
    check_lens(tensor.shape(), None)?;
    let ranks = per_axis_ranks(ranks.as_ref(), tensor.shape().len())?;
    tensor.without_gaps(|whole| truncate_in_turn(ops, whole, &ranks))
}

fn truncate_in_turn<T: Real>(ops: &dyn TensorOps<T>, tensor: &TensorView<'_, T>, ranks: &[usize]) -> Result<Tucker<T>> {
    let mut core = Reduced::from(tensor);
    let mut unit = 1.0;
    if !is_safe_size::<T>(tensor.finite_size()?) || tensor.layout() != Layout::C {
        let mut copy = tensor.to_tensor();
        unit = copy.data_mut().rescale();
        core = copy.into();
    }
    let mut factors = vec![None; ranks.len()];
    for (axis, &rank) in ranks.iter().enumerate().filter(|&(axis, &rank)| rank < tensor.shape()[axis]) {
        let view = core.view();
        let basis = mode_basis(ops, view.data(), view.shape().around(axis), rank)?;
        let factor = factors[axis].insert(resize_columns(&basis.vectors, rank));
        core = ops.mode_product(&view, factor.view().t(), axis).into();
    }
    let mut core = core.into_tensor();
    core.data_mut().scale(unit);
    check_in_range(core.data())?;
    Ok(Tucker { core, factors })
}
