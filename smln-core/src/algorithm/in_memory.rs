//! The ways in for a tensor in memory. The published method goes to the algorithms as `paper` writes
//! them, and every other to the code that streams use, which never forms an X.

use super::paper::{Approximant, ModeSketch, mln_sketch, sequential_multilinear_nystrom, smln_recovery, smln_sketch};
use super::random::RandomMatrices;
use crate::array::matrix::Matrix;
use crate::array::strided::StridedView;
use crate::array::tensor::{Tensor, TensorView};
use crate::backend::ops::TensorOps;
use crate::backend::reference::Reference;
use crate::base::error::Result;
use crate::base::grid::{Grid, Region};
use crate::base::layout::Layout;
use crate::base::real::Real;
use crate::maps::axis::y_matrix;
use crate::scheme::options::{Maps, Method, Options};
use crate::scheme::shape::Shape;
use crate::scheme::widths::Scheme;
use crate::simd::norm::check_in_range;
use crate::simd::samples::Samples;
use crate::sketch::state::SketchState;
use crate::tucker::form::Tucker;
use crate::windows::adaptive::sketch::AdaptiveSketch;

/// The entries of a tensor with gaps that are gathered at a time.
const GATHERED_ENTRIES: usize = 1 << 20;

/// The output of Algorithm 2: the core sketch B, and a matrix Ω for each sketched axis.
///
/// To add further terms, merge or save, use `Sketch` from `smln-stream`.
///
/// ```
/// use smln_core::{Reference, Tensor, TensorOps, sketch};
///
/// let tensor = Tensor::from_fn(&[30, 4], |i| (i[0] * i[1]) as f64);
/// let sketched = sketch(&Reference, &tensor, [2])?;
/// let y = sketched.y(0).unwrap();
/// assert_eq!(sketched.core(), Reference.mode_product(&tensor.view(), y.view().t(), 0));
/// assert!(sketched.omega(0).is_some() && sketched.omega(1).is_none()); // axis 1 is too short to sketch
/// # Ok::<(), smln_core::Error>(())
/// ```
pub struct Sketched<T>(Numbers<T>);

enum Numbers<T> {
    Streamed(Box<SketchState<T>>),
    Adaptive {
        scheme: Scheme,
        sketch: Box<AdaptiveSketch<T>>,
    },
    /// In storage order.
    AsWritten {
        scheme: Scheme,
        b: Tensor<T>,
        modes: Vec<ModeSketch<T>>,
    },
}

impl<T: Real> Sketched<T> {
    /// Algorithm 2 as it is written, with dense X and Y whatever the maps: the oracle for tests of the
    /// pipeline. It can be recovered only if the widths are the paper's.
    #[doc(hidden)]
    pub fn as_written(ops: &dyn TensorOps<T>, tensor: &TensorView<'_, T>, scheme: Scheme) -> Self {
        assert_eq!(tensor.layout(), scheme.layout);
        let a = tensor.stored();
        let random = RandomMatrices(&scheme);
        let (b, modes) = match scheme.method {
            Method::Smln => smln_sketch(ops, &a, &random),
            Method::Mln => mln_sketch(ops, &a, &random),
        };
        Self(Numbers::AsWritten { scheme, b, modes })
    }

    fn new(ops: &dyn TensorOps<T>, tensor: &StridedView<'_, T>, scheme: Scheme) -> Result<Self> {
        if is_published(&scheme) {
            return Ok(tensor.without_gaps(|whole| Self::as_written(ops, whole, scheme)));
        }
        let stored = tensor.arranged(scheme.layout);
        if scheme.is_adaptive() {
            let mut sketch = Box::new(AdaptiveSketch::new(&scheme));
            let slice = scheme.slice_shape().volume();
            for_each_slab(&stored, slice.max(GATHERED_ENTRIES), &mut |_, values| sketch.add_slices(ops, values))?;
            sketch.flush(ops)?;
            return Ok(Self(Numbers::Adaptive { scheme, sketch }));
        }
        let mut state = SketchState::new(scheme);
        for_each_slab(&stored, GATHERED_ENTRIES, &mut |region, values| {
            state.add_block(ops, region, Samples::Native(values), 1.0);
            Ok(())
        })?;
        state.flush(ops);
        Ok(Self(Numbers::Streamed(Box::new(state))))
    }

    /// A copy of B: the tensor times Yᵀ along each sketched axis.
    pub fn core(&self) -> Tensor<T> {
        match &self.0 {
            Numbers::Streamed(state) => state.core(),
            Numbers::Adaptive { sketch, .. } => sketch.core(),
            Numbers::AsWritten { scheme, b, .. } if scheme.layout == Layout::C => b.clone(),
            Numbers::AsWritten { b, .. } => b.view().t().to_tensor(),
        }
    }

    /// A copy of an axis's Ω, with a row for each of its indices; `None` unless that axis is sketched.
    /// With adaptive maps the slowest axis has none.
    pub fn omega(&self, axis: usize) -> Option<Matrix<T>> {
        match &self.0 {
            Numbers::Streamed(state) => state.omega(axis),
            Numbers::Adaptive { sketch, .. } => sketch.omega(axis),
            Numbers::AsWritten { scheme, modes, .. } => {
                modes.iter().find(|mode| scheme.place(mode.k) == axis).map(|mode| mode.omega.clone())
            }
        }
    }

    /// An axis's map Y as a dense matrix, with a row for each of its indices; `None` unless that
    /// axis is sketched. The paper's Ψ is YᵀΩ.
    pub fn y(&self, axis: usize) -> Option<Matrix<T>> {
        match &self.0 {
            Numbers::Streamed(state) => state.y(axis),
            Numbers::Adaptive { sketch, .. } => sketch.y(&Reference, axis),
            Numbers::AsWritten { scheme, .. } => y_matrix(scheme, axis),
        }
    }
}

/// Lends a tensor in storage order: whole if it has no gaps, and otherwise in copies of at most so many entries.
fn for_each_slab<T: Real>(
    stored: &StridedView<'_, T>,
    entries: usize,
    visit: &mut dyn FnMut(&Region, &[T]) -> Result<()>,
) -> Result<()> {
    let shape = stored.shape();
    if let Some(whole) = stored.contiguous() {
        return visit(&Region::new(vec![0; shape.len()], shape.to_vec()), whole.data());
    }
    let mut values = Vec::new();
    for slab in shape.slabs(entries) {
        values.resize(slab.entries(), T::zero());
        stored.gather(&slab, &mut values);
        visit(&slab, &values)?;
    }
    Ok(())
}

fn is_published(scheme: &Scheme) -> bool {
    scheme.paper && scheme.maps == Maps::Gaussian
}

/// Resolves the options for a tensor, and checks its values.
pub(super) fn scheme_for<T: Real>(tensor: &StridedView<'_, T>, options: &Options) -> Result<Scheme> {
    let scheme = Scheme::new(&Shape::new(tensor.shape()).with_layout(tensor.layout()), options)?;
    SketchState::<T>::check_size(tensor.finite_size(&vec![0; tensor.shape().len()])?, 1.0)?;
    Ok(scheme)
}

fn orthonormalize<T: Real>(ops: &dyn TensorOps<T>, Approximant { c, f }: Approximant<T>) -> Result<Tucker<T>> {
    f.iter().flatten().map(Matrix::data).chain([c.data()]).try_for_each(check_in_range)?;
    Tucker::new(ops, c, f)
}

/// Cuts a result in storage order to the ranks asked for, and gives it the tensor's order of axes.
fn finish<T: Real>(ops: &dyn TensorOps<T>, wide: Tucker<T>, scheme: &Scheme) -> Result<Tucker<T>> {
    let (tucker, _) = wide.truncate_to(ops, &scheme.layout.arrange(&scheme.ranks()), scheme.layout)?;
    Ok(tucker.arranged(scheme.layout))
}

/// Algorithm 1: the SMLN approximation of a tensor, at the ranks or with the [`Options`] given.
///
/// With [`Method::Mln`] it is the non-sequential baseline.
///
/// # Errors
/// If the tensor has fewer than two axes or is empty, the options do not fit its shape, or a value is not finite or too
/// large to be summed in `T`. Also if the backend's SVD fails.
pub fn smln<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<StridedView<'a, T>>,
    options: impl Into<Options>,
) -> Result<Tucker<T>> {
    let tensor = tensor.into();
    let scheme = scheme_for(&tensor, &options.into())?;
    if is_published(&scheme) && scheme.method == Method::Smln {
        let random = RandomMatrices(&scheme);
        let approximant = tensor.without_gaps(|whole| sequential_multilinear_nystrom(ops, &whole.stored(), &random))?;
        return finish(ops, orthonormalize(ops, approximant)?, &scheme);
    }
    recover(ops, Sketched::new(ops, &tensor, scheme)?)
}

/// Algorithm 2: for each mode in turn, `Ωₖ = B ×₋ₖ Xₖ` and `B ← B ×ₖ Yₖᵀ`.
///
/// # Errors
/// If the tensor has fewer than two axes or is empty, the options do not fit its shape, or a value is not finite or too
/// large to be summed in `T`.
pub fn sketch<'a, T: Real>(
    ops: &dyn TensorOps<T>,
    tensor: impl Into<StridedView<'a, T>>,
    options: impl Into<Options>,
) -> Result<Sketched<T>> {
    let tensor = tensor.into();
    let scheme = scheme_for(&tensor, &options.into())?;
    Sketched::new(ops, &tensor, scheme)
}

/// Algorithm 3: `Â = B ×ₖ ΩₖΨₖ⁺`, with orthonormal factors, cut to the ranks asked for.
///
/// # Errors
/// If the sketch has overflowed, or the backend's SVD fails.
pub fn recover<T: Real>(ops: &dyn TensorOps<T>, sketched: Sketched<T>) -> Result<Tucker<T>> {
    match sketched.0 {
        Numbers::AsWritten { scheme, b, modes } => {
            finish(ops, orthonormalize(ops, smln_recovery(ops, b, modes)?)?, &scheme)
        }
        Numbers::Adaptive { scheme, sketch } => finish(ops, sketch.recover(ops, Some(&scheme.ranks()))?, &scheme),
        Numbers::Streamed(mut state) => {
            let ranks = state.scheme().ranks();
            let wide = state.recover_and_free(ops, Some(&ranks))?;
            finish(ops, wide, state.scheme())
        }
    }
}
