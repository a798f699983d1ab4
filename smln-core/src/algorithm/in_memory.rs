//! The paper's three algorithms, for a tensor in memory.

use crate::array::tensor::TensorView;
use crate::backend::ops::TensorOps;
use crate::base::error::Result;
use crate::base::real::Real;
use crate::scheme::options::Options;
use crate::scheme::shape::Shape;
use crate::scheme::widths::Scheme;
use crate::sketch::state::SketchState;
use crate::tucker::form::Tucker;

/// The output of Algorithm 2: the core sketch B and each mode's Ω. Ψ = YᵀΩ waits until recovery.
///
/// To add further terms, merge or save, use `Sketch` from `smln-stream`.
pub struct Sketched<T>(pub(crate) SketchState<T>);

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
    SketchState::<T>::check_size(tensor.finite_size()?, 1.0)?;
    let mut state = SketchState::new(scheme);
    state.add_view(ops, &tensor, &vec![0; tensor.shape().len()], 1.0);
    Ok(Sketched(state))
}

/// Algorithm 3: `Â = B ×ₖ ΩₖΨₖ⁺`, with orthonormal factors, cut to the ranks asked for.
pub fn recover<T: Real>(ops: &dyn TensorOps<T>, Sketched(mut state): Sketched<T>) -> Result<Tucker<T>> {
    let (layout, ranks) = (state.scheme().layout, state.scheme().ranks());
    let wide = state.recover_and_free(ops, Some(&ranks))?;
    Ok(wide.truncate_to(ops, &layout.arrange(&ranks), layout)?.0.arranged(layout))
}
