//! The paper's three algorithms, and ST-HOSVD, for a tensor in memory.

use crate::array::tensor::{Layout, TensorView, finite_size};
use crate::backend::basis::{mode_basis, resize_columns};
use crate::backend::ops::TensorOps;
use crate::base::error::Result;
use crate::base::grid::Dims;
use crate::base::real::Real;
use crate::scheme::options::{Options, per_axis_ranks};
use crate::scheme::widths::{Scheme, Shape};
use crate::simd::norm::{TAME, scale, tame};
use crate::sketch::state::{State, check_size};
use crate::tucker::form::{Tucker, arrange, truncate_to};

/// The output of Algorithm 2: the core sketch B and each mode's Ω. Ψ = YᵀΩ waits until recovery.
///
/// To add further terms, merge or save, use `Sketch` from `smln-stream`.
pub struct Sketched<T>(pub(crate) State<T>);

/// Algorithm 1: the SMLN approximation of a tensor, at the ranks or with the [`Options`] given.
///
/// With [`Method::Mln`](crate::Method::Mln) it is the non-sequential baseline, on the same kernels.
pub fn smln<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<TensorView<'a, T>>,
    options: impl Into<Options>,
) -> Result<Tucker<T>> {
    recover(ops, sketch(ops, tensor, options)?)
}

/// Algorithm 2: for each mode in turn, `Ωₖ = B ×₋ₖ Xₖ` and `B ← B ×ₖ Yₖᵀ`.
pub fn sketch<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<TensorView<'a, T>>,
    options: impl Into<Options>,
) -> Result<Sketched<T>> {
    let tensor = tensor.into();
    let scheme = Scheme::new(&Shape::new(tensor.shape()).with_layout(tensor.layout()), &options.into())?;
    check_size::<T>(finite_size(&tensor)?, 1.0)?;
    let mut state = State::new(scheme);
    state.add_view(ops, &tensor, &vec![0; tensor.shape().len()], 1.0);
    Ok(Sketched(state))
}

/// Algorithm 3: `Â = B ×ₖ ΩₖΨₖ⁺`, with orthonormal factors, cut to the ranks asked for.
pub fn recover<T: Real>(ops: &dyn TensorOps<T>, Sketched(mut state): Sketched<T>) -> Result<Tucker<T>> {
    let (layout, ranks) = (state.scheme().layout, state.scheme().ranks());
    let wide = state.recover_and_free(ops, Some(&ranks))?;
    Ok(arrange(truncate_to(ops, wide, &layout.arrange(&ranks), layout)?.0, layout))
}

/// The sequentially truncated HOSVD, the in-memory yardstick, from axis 0 on.
///
/// It takes each mode's Gram matrix where that is accurate, and QR where it is not.
pub fn st_hosvd<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<TensorView<'a, T>>,
    ranks: impl AsRef<[usize]>,
) -> Result<Tucker<T>> {
    let tensor = tensor.into();
    Shape::new(tensor.shape()).check()?;
    let ranks = per_axis_ranks(ranks.as_ref(), tensor.shape().len())?;
    let usable = TAME.contains(&finite_size(&tensor)?) && tensor.layout() == Layout::C;
    let mut core = (!usable).then(|| tensor.to_tensor());
    let unit = core.as_mut().map_or(1.0, |core| tame(core.data_mut()));
    let mut factors = Vec::new();
    for (axis, &rank) in ranks.iter().enumerate() {
        let view = core.as_ref().map_or_else(|| tensor.clone(), |core| core.view());
        let mut factor = None;
        if rank < view.shape()[axis] {
            let basis = mode_basis(ops, view.data(), Dims::around(view.shape(), axis), rank)?;
            let leading = factor.insert(resize_columns(&basis.vectors, rank));
            core = Some(ops.mode_product(&view, leading.view().t(), axis));
        }
        factors.push(factor);
    }
    let mut core = core.unwrap_or_else(|| tensor.to_tensor());
    scale(core.data_mut(), unit);
    Ok(Tucker { core, factors })
}
