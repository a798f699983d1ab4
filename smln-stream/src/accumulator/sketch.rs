//! The accumulator.

use std::any::Any;
use std::sync::Arc;

use smln_core::internal::{AdaptiveSketch, Convert, SketchState};
use smln_core::{Matrix, Options, Real, Shape, Tensor, TensorOps};

use crate::error::{Error, Result, needs_fixed_maps};
use crate::input::precision::{ByPrecision, Scalar};
use crate::input::source::Labels;
use crate::plan::fit::Plan;
use crate::plan::footprint::Workload;
use crate::result::mask::Mask;
use crate::result::normalize::Normalization;

/// Recovery makes numbers a few times as large as the sketch's norm. A type of small range has no room to spare.
const ROOM_FOR_RECOVERY: f64 = 64.0;

/// The most that the norm of a sketch's numbers may be.
pub(super) fn largest_norm<T: Real>() -> f64 {
    let most = T::max_value().as_f64();
    if most > 1e38 { most / ROOM_FOR_RECOVERY } else { most }
}

pub(crate) type Addition<'a, T> = &'a dyn Fn(&mut SketchState<T>, &dyn TensorOps<T>);

/// A linear sketch of a tensor that arrives as a weighted sum of pieces, in any order.
///
/// An update that fails leaves the sketch exactly as it was. With [adaptive maps](smln_core::Maps::Adaptive) it is
/// more accurate, but can only be [appended](Self::append) to and recovered.
///
/// ```
/// use smln_core::{Shape, Tensor};
/// use smln_faer::Faer;
/// use smln_stream::Sketch;
///
/// let mut sketch = Sketch::new(Faer, Shape::new([0, 40, 50]).growing(0), [4])?;
/// for t in 0..100 {
///     let frame = Tensor::from_fn(&[40, 50], |i| (0.1 * (t + i[0] + 2 * i[1]) as f64).sin());
///     sketch.append(&frame, 1.0)?;
/// }
/// let result = sketch.recover()?;
/// assert_eq!(result.tucker().shape(), [100, 40, 50]);
/// assert!(result.report().estimated_error.is_some_and(|error| error < 1e-12));
/// # Ok::<(), smln_stream::Error>(())
/// ```
pub struct Sketch<T> {
    pub(crate) ops: Arc<dyn TensorOps<T>>,
    pub(crate) state: SketchState<T>,
    /// With adaptive maps, all but the error sketch.
    pub(crate) adaptive: Option<Box<AdaptiveSketch<T>>>,
    pub(crate) labels: Labels,
    pub(crate) mask: Option<Mask>,
    pub(crate) normalization: Option<Normalization>,
    /// As it was made: the growing axis's length is the state's.
    pub(crate) plan: Plan,
    longest_stream: usize,
    /// At least the norm of the state's numbers, if that is known.
    pub(crate) norm_bound: Option<f64>,
}

/// A sketch whose precision was chosen at run time.
pub type AnySketch = ByPrecision<Sketch<f32>, Sketch<f64>>;

impl<T: Real> Clone for Sketch<T> {
    fn clone(&self) -> Self {
        Self {
            ops: self.ops.clone(),
            state: self.state.clone(),
            adaptive: self.adaptive.clone(),
            labels: self.labels.clone(),
            mask: self.mask.clone(),
            normalization: self.normalization.clone(),
            plan: self.plan.clone(),
            ..*self
        }
    }
}

impl<T: Real> std::fmt::Debug for Sketch<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Sketch")
            .field("shape", &self.shape())
            .field("ranks", &self.ranks())
            .finish_non_exhaustive()
    }
}

impl<T: Real> Sketch<T> {
    /// The sketch of a tensor of zeros, within the default memory limit of [`Plan::new`].
    ///
    /// # Errors
    /// As for [`Plan::new`].
    pub fn new(
        backend: impl TensorOps<T> + 'static,
        shape: impl Into<Shape>,
        options: impl Into<Options>,
    ) -> Result<Self> {
        Ok(Self::with_plan(Arc::new(backend), Plan::new::<T>(shape, options, None)?))
    }

    /// The sketch of a tensor of zeros, as planned.
    #[inline(never)]
    pub fn with_plan(ops: Arc<dyn TensorOps<T>>, plan: Plan) -> Self {
        let mut state = SketchState::new(plan.scheme.clone());
        state.limit_scratch(plan.block_entries, plan.pending_entries);
        let longest_stream = plan.longest_stream();
        Self {
            ops,
            state,
            adaptive: plan.scheme.is_adaptive().then(|| Box::new(AdaptiveSketch::new(&plan.scheme))),
            labels: Labels::default(),
            mask: None,
            normalization: None,
            plan,
            longest_stream,
            norm_bound: Some(0.0),
        }
    }

    /// The shape of the tensor so far.
    pub fn shape(&self) -> Shape {
        self.state.scheme().shape()
    }

    /// The ranks that recovery gives, at the lengths so far.
    pub fn ranks(&self) -> Vec<usize> {
        self.state.scheme().ranks()
    }

    /// The plan, at the lengths so far.
    pub fn plan(&self) -> Plan {
        let mut plan = self.plan.clone();
        plan.scheme = self.state.scheme().clone();
        plan
    }

    /// The names and units that results will carry.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// A copy of the core sketch B: the tensor so far, times Yᵀ along each sketched axis.
    pub fn core(&self) -> Tensor<T> {
        self.with_adaptive(AdaptiveSketch::core).unwrap_or_else(|| self.state.core())
    }

    /// A copy of an axis's Ω, with a row for each of its indices; `None` unless that axis is sketched.
    /// With adaptive maps the growing axis has none.
    pub fn omega(&self, axis: usize) -> Option<Matrix<T>> {
        self.with_adaptive(|adaptive| adaptive.omega(axis)).unwrap_or_else(|| self.state.omega(axis))
    }

    /// An axis's map Y as a dense matrix, with a row for each of its indices; `None` unless that
    /// axis is sketched. The paper's Ψ is YᵀΩ.
    pub fn y(&self, axis: usize) -> Option<Matrix<T>> {
        self.with_adaptive(|adaptive| adaptive.y(&*self.ops, axis)).unwrap_or_else(|| self.state.y(axis))
    }

    /// Reads the adaptive sketch, if there is one, with the slices that wait for their window taken in.
    fn with_adaptive<R>(&self, read: impl FnOnce(&AdaptiveSketch<T>) -> R) -> Option<R> {
        let adaptive = self.adaptive.as_deref()?;
        // What makes the last window fail is reported by recovery.
        Some(read(adaptive.flushed_copy(&*self.ops).as_ref().unwrap_or(adaptive)))
    }

    /// Multiplies the tensor by a number. Doing so before each update forgets the past exponentially.
    ///
    /// # Errors
    /// If the number is not finite, the product would overflow, or the maps are adaptive.
    pub fn scale(&mut self, factor: f64) -> Result<()> {
        self.check_fixed_maps("scaling a sketch")?;
        SketchState::<T>::check_size(if factor.abs() > 1.0 { self.state.size() } else { 0.0 }, factor)?;
        self.state.scale(factor);
        self.norm_bound = self.norm_bound.map(|bound| bound * factor.abs());
        if let Some(normalization) = &mut self.normalization {
            normalization.scale_means(factor);
        }
        Ok(())
    }

    /// Exchanges an empty sketch's contents for those of a saved one with the same maps.
    pub(crate) fn take_over(&mut self, saved: &mut Self) {
        std::mem::swap(&mut self.state, &mut saved.state);
        self.mask = saved.mask.take();
        self.norm_bound = None;
        self.state.limit_scratch(self.plan.block_entries, self.plan.pending_entries);
    }

    pub(crate) fn norm_bound(&self) -> f64 {
        self.norm_bound.unwrap_or_else(|| self.state.norm())
    }

    /// Grows the sketch to `end` and adds numbers whose norm is at most `added`, unless the sum overflows.
    /// Only near the end of the type's range is a copy kept to go back to.
    #[inline(never)]
    pub(crate) fn add_within_range(&mut self, end: usize, added: f64, add: Addition<'_, T>) -> Result<()> {
        let limit = largest_norm::<T>();
        let mut bound = self.norm_bound() + added;
        let before = if bound <= limit { None } else { Some(self.state.clone()) };
        self.grow(end)?;
        add(&mut self.state, &*self.ops);
        if let Some(before) = before {
            bound = self.state.norm();
            if bound.is_nan() || bound > limit {
                self.state = before;
                return Err(smln_core::Error::Overflow { size: bound.min(T::max_value().as_f64()) }.into());
            }
        }
        self.norm_bound = Some(bound);
        Ok(())
    }

    /// Lengthens the growing axis, if the memory limit allows it.
    pub(crate) fn grow(&mut self, len: usize) -> Result<()> {
        if self.state.scheme().growing.is_some() && len > self.longest_stream {
            return Err(Error::Memory { needed: self.plan.peak_at(len), limit: self.plan.limit });
        }
        self.state.grow(len);
        Ok(())
    }
}

impl<T: Scalar> Sketch<T> {
    /// The sketch for code that is not generic.
    pub(crate) fn by_precision(&self) -> ByPrecision<&Sketch<f32>, &Sketch<f64>> {
        let sketch: &dyn Any = self;
        let single = sketch.downcast_ref().map(ByPrecision::F32);
        single.or(sketch.downcast_ref().map(ByPrecision::F64)).expect("a scalar is f32 or f64")
    }
}

/// A sketch taken apart for saving, or put together from a file.
pub mod parts {
    use smln_core::internal::Scheme;

    use super::*;

    /// An empty sketch to load a saved one into, if it fits in `memory` bytes.
    pub fn blank<T: Real>(ops: Arc<dyn TensorOps<T>>, scheme: Scheme, memory: u64) -> Result<Sketch<T>> {
        scheme.check()?;
        if scheme.is_adaptive() {
            return Err(needs_fixed_maps("a sketch's file"));
        }
        let workload = Workload { keeps_sketch: false, reading: 1, ..Workload::updates(size_of::<T>()) };
        Ok(Sketch::with_plan(ops, Plan::fit_blocks(scheme, workload, memory)?))
    }

    /// The numbers, the mask and the normalisation.
    pub fn of<T>(sketch: &Sketch<T>) -> (&SketchState<T>, Option<&Mask>, Option<&Normalization>) {
        (&sketch.state, sketch.mask.as_ref(), sketch.normalization.as_ref())
    }

    /// The numbers, to add to.
    pub fn state_mut<T>(sketch: &mut Sketch<T>) -> &mut SketchState<T> {
        sketch.norm_bound = None;
        &mut sketch.state
    }

    /// Sets all that is not linear.
    pub fn describe<T>(
        sketch: &mut Sketch<T>,
        labels: Labels,
        mask: Option<Mask>,
        normalization: Option<Normalization>,
    ) {
        sketch.labels = labels;
        sketch.mask = mask;
        sketch.normalization = normalization;
    }
}
