//! Algorithms 2 and 3 with each Y learnt from the data, one window at a time.

use std::borrow::Cow;

use super::gather::{Gatherer, TakesWindows};
use super::learn::{Learnt, lift};
use super::range::{WindowRange, reduce};
use super::stack::Stack;
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::basis::mode_basis;
use crate::backend::leading::leading_span;
use crate::backend::ops::TensorOps;
use crate::base::buffer::Buffer;
use crate::base::error::Result;
use crate::base::grid::{Dims, Grid, Region};
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::base::threads::{Parallel, in_pool};
use crate::maps::groups::GroupMap;
use crate::maps::kernels::rows::TEST_COLUMNS;
use crate::scheme::widths::Scheme;
use crate::scheme::windows::WindowLens;
use crate::simd::norm::{Values, check_in_range, is_safe_size};
use crate::simd::samples::Samples;
use crate::sketch::mixtures::Mixtures;
use crate::tucker::form::Tucker;
use crate::tucker::products::multi_product;

/// Y is learnt again once a window loses this many times the norm of the tail that was expected.
const PATIENCE: f64 = 2.0;
/// In ε of a window's norm: a loss that is only rounding.
const ROUNDING: f64 = 100.0;

/// An axis that learns its Y.
#[derive(Clone)]
struct Mode<T> {
    /// Its number in a window.
    place: usize,
    rank: usize,
    width: usize,
    range: WindowRange<T>,
    learnt: Option<Learnt<T>>,
    /// The norm that one slice may lose.
    allowed: f64,
}

impl<T: Real> Mode<T> {
    /// Whether the present Y keeps enough of a window of so many slices, given some columns of its Ω.
    fn serves(&self, ops: &dyn TensorOps<T>, test: Matrix<T>, slices: usize) -> bool {
        let rounding = ROUNDING * T::epsilon_f64() * test.data().norm();
        let allowed = (self.allowed * (slices as f64).sqrt()).max(rounding);
        self.learnt.as_ref().is_some_and(|learnt| learnt.loss(ops, test) <= allowed)
    }

    /// Learns Y from all of Ω, which has so many `slices` in it, and moves the core so far to the new Y.
    fn learn(&mut self, ops: &dyn TensorOps<T>, core: &mut Stack<T>, slices: usize) -> Result<&GroupMap<T>> {
        let omega = self.range.on_trial()?;
        let start = self.range.x.dense(self.range.windows(), omega.view().cols(), self.width);
        let old_lift = || self.learnt.as_ref().map(|old| self.lift(ops, old)).transpose();
        let (new, old_lift) = rayon::join(|| Learnt::from_range(ops, omega.view(), &start), old_lift);
        if let Some(old_lift) = old_lift? {
            core.transform(ops, self.place, new.y.reduce(&old_lift).view());
        }
        let columns = omega.folded(2 * TEST_COLUMNS);
        let tail = new.tail(ops, columns.clone(), self.rank);
        // Noise loses more than its tail under any Y, which is no reason to learn again.
        let allowed = (PATIENCE * tail).max(1.25 * new.loss(ops, columns));
        self.allowed = allowed * omega.unit / (slices as f64).sqrt();
        Ok(&self.learnt.insert(new).y)
    }

    fn lift(&self, ops: &dyn TensorOps<T>, learnt: &Learnt<T>) -> Result<Matrix<T>> {
        Ok(lift(ops, &self.range.accepted()?, &learnt.y))
    }

    /// One line of Algorithm 2: adds the window to Ω, and writes its product with Yᵀ. Says whether Y changed.
    fn step(
        &mut self,
        ops: &dyn TensorOps<T>,
        window: Window<'_, T>,
        core: &mut Stack<T>,
        product: &mut [T],
        scratch: &mut Buffer<T>,
    ) -> Result<bool> {
        let dims = window.shape.around(self.place);
        let y = match &self.learnt {
            Some(learnt) => Cow::Borrowed(&learnt.y),
            None => Cow::Owned(GroupMap::of_neighbours(dims.n, self.width)),
        };
        let test = self.range.try_window(window.values, dims, &y, product, scratch);
        let serves = self.serves(ops, test, window.shape[0]);
        if !serves {
            let y = self.learn(ops, core, core.slices() + window.shape[0])?;
            reduce(window.values, dims, y, product, scratch);
        }
        self.range.accept();
        Ok(!serves)
    }
}

/// Whole slices, as the steps so far have reduced them.
struct Window<'a, T> {
    values: Samples<'a, T>,
    shape: &'a [usize],
}

/// The sketch of the windows so far.
#[derive(Clone)]
struct Windows<T> {
    slice_shape: Vec<usize>,
    /// In the order in which they are processed.
    modes: Vec<Mode<T>>,
    core: Stack<T>,
    /// What the stack is cut back to, unless it is kept whole.
    stack_width: Option<usize>,
    lens: WindowLens,
    next_len: usize,
    /// The windows in a row that have changed a map.
    changes: usize,
    buffers: Buffers<T>,
}

/// The products of two steps in a row, and scratch space. They hold nothing from one window to the next.
struct Buffers<T>([Buffer<T>; 3]);

impl<T> Default for Buffers<T> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<T> Clone for Buffers<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<T: Real> TakesWindows<T> for Windows<T> {
    fn window_len(&self) -> usize {
        self.next_len
    }

    fn add_window(&mut self, ops: &dyn TensorOps<T>, window: Samples<'_, T>) -> Result<()> {
        let slices = window.len() / self.slice_shape.volume();
        let mut shape = [&[slices], &self.slice_shape[..]].concat();
        let [reduced, product, scratch] = &mut self.buffers.0;
        let mut has_changed = false;
        for (step, mode) in self.modes.iter_mut().enumerate() {
            let values = if step == 0 { window } else { Samples::Native(&reduced[..shape.volume()]) };
            let target = product.scratch(shape.around(mode.place).fibres() * mode.width);
            has_changed |= mode.step(ops, Window { values, shape: &shape }, &mut self.core, target, scratch)?;
            shape[mode.place] = mode.width;
            std::mem::swap(reduced, product);
        }
        let values = if self.modes.is_empty() { window } else { Samples::Native(&reduced[..shape.volume()]) };
        values.convert_parallel(self.core.push(slices));
        if self.modes.len() % 2 == 1 {
            // Each buffer keeps its steps, and so its size.
            std::mem::swap(reduced, product);
        }
        if self.stack_width.is_some_and(|width| self.core.rows() >= 2 * width) {
            self.cut_stack(ops)?;
        }
        self.choose_next_len(has_changed);
        Ok(())
    }
}

impl<T: Real> Windows<T> {
    fn new(scheme: &Scheme) -> Self {
        let axes = scheme.slice_axes();
        let mut reduced = scheme.slice_shape();
        let mut modes = Vec::new();
        for (axis, widths) in scheme.learning_axes() {
            let at = axes.iter().position(|&other| other == axis).expect("it is an axis of a slice");
            let dims = reduced.around(at);
            let range = WindowRange::new(scheme.seed, axis, widths, dims.n, dims.right);
            let rank = scheme.modes[axis].rank;
            modes.push(Mode { place: 1 + at, rank, width: widths.y, range, learnt: None, allowed: 0.0 });
            reduced[at] = widths.y;
        }
        let lens = scheme.window_lens();
        Self {
            slice_shape: scheme.slice_shape(),
            modes,
            core: Stack::new(&reduced, scheme.stack_rows()),
            stack_width: scheme.modes[scheme.window_axis()].widths.map(|widths| widths.y),
            lens,
            next_len: lens.usual,
            changes: 0,
            buffers: Buffers::default(),
        }
    }

    /// Learning costs more than several windows do, so windows lengthen while it goes on.
    fn choose_next_len(&mut self, has_changed: bool) {
        self.changes = if has_changed { self.changes + 1 } else { 0 };
        let WindowLens { usual, longest } = self.lens;
        self.next_len = match self.changes {
            0 => (self.next_len - usual.min(self.next_len)).max(usual),
            1 | 2 => self.next_len,
            _ => longest,
        };
    }

    /// Cuts the stack back to its width.
    fn cut_stack(&mut self, ops: &dyn TensorOps<T>) -> Result<()> {
        let Some(width) = self.stack_width.filter(|&width| width < self.core.rows()) else { return Ok(()) };
        check_in_range(self.core.values())?;
        let unit = self.core.values_mut().rescale();
        let basis = leading_span(ops, self.core.values(), self.core.shape().around(0), width)?;
        self.core.cut(ops, basis);
        self.core.values_mut().scale(unit);
        Ok(())
    }

    /// Algorithm 3, with the window's axis first.
    fn recover(mut self, ops: &dyn TensorOps<T>) -> Result<Tucker<T>> {
        self.modes.iter_mut().for_each(|mode| mode.range.close());
        self.cut_stack(ops)?;
        let of_mode = |mode: Mode<T>| {
            let learnt = mode.learnt.as_ref().expect("the first window has been taken");
            Ok((mode.place, ops.qr(mode.lift(ops, learnt)?.view())))
        };
        let lifts = self.modes.map_parallel(of_mode).into_iter().collect::<Result<Vec<_>>>()?;

        let mut factors = vec![None; self.core.shape().len()];
        let mut triangles = vec![None; factors.len()];
        factors[0] = self.core.factor(ops);
        for (place, (q, r)) in lifts {
            factors[place] = Some(q);
            triangles[place] = Some(r);
        }
        let triangles: Vec<_> = triangles.iter().map(|triangle| triangle.as_ref().map(Matrix::view)).collect();
        let core = multi_product(ops, Cow::Owned(self.core.into_core()), &triangles);
        check_in_range(core.data())?;
        Ok(Tucker { core, factors })
    }
}

/// Moves the first axis of a Tucker tensor to another place.
fn move_first_axis<T: Real>(tucker: Tucker<T>, place: usize) -> Tucker<T> {
    if place == 0 {
        return tucker;
    }
    let Tucker { core, mut factors } = tucker;
    let mut shape = core.shape().to_vec();
    shape[..=place].rotate_left(1);
    factors[..=place].rotate_left(1);
    let Dims { left, n, right } = shape.around(place);
    let mut moved = Tensor::zeros(&shape);
    for (at, run) in moved.data_mut().chunks_mut(right).enumerate() {
        run.copy_from_slice(&core.data()[(at % n * left + at / n) * right..][..right]);
    }
    Tucker { core: moved, factors }
}

/// A sketch with adaptive maps. It takes slices in order, and its callers check them.
#[derive(Clone)]
pub struct AdaptiveSketch<T> {
    gatherer: Gatherer<T>,
    windows: Windows<T>,
    /// In the order that a window has them.
    axes: Vec<usize>,
    layout: Layout,
}

impl<T: Real> AdaptiveSketch<T> {
    /// An empty sketch.
    #[inline(never)]
    pub fn new(scheme: &Scheme) -> Self {
        Self {
            gatherer: Gatherer::new(&scheme.slice_shape(), scheme.window_lens().longest),
            windows: Windows::new(scheme),
            axes: [vec![scheme.window_axis()], scheme.slice_axes()].concat(),
            layout: scheme.layout,
        }
    }

    /// The whole slices so far.
    pub fn slices(&self) -> usize {
        self.gatherer.slices()
    }

    /// Adds the next block of a tiling in storage order. The window's axis must be the slowest.
    #[inline(never)]
    pub fn add_block(&mut self, ops: &dyn TensorOps<T>, region: &Region, values: Samples<'_, T>) -> Result<()> {
        self.gatherer.add(ops, region, values, &mut self.windows)
    }

    /// Adds the next slices, each in storage order.
    #[inline(never)]
    pub fn add_slices(&mut self, ops: &dyn TensorOps<T>, values: &[T]) -> Result<()> {
        let mut outcome = Ok(());
        // Entering the pool once saves a caller outside it from sleeping at every step.
        in_pool(&mut || outcome = self.gatherer.add_slices(ops, Samples::Native(values), &mut self.windows));
        outcome
    }

    /// Takes the last window, however short it is.
    pub fn flush(&mut self, ops: &dyn TensorOps<T>) -> Result<()> {
        let mut outcome = Ok(());
        in_pool(&mut || outcome = self.gatherer.finish(ops, &mut self.windows));
        self.windows.buffers = Buffers::default();
        outcome
    }

    /// A copy to recover from while this one goes on.
    pub fn flushed_copy(&self, ops: &dyn TensorOps<T>) -> Result<Self> {
        let mut windows = self.windows.clone();
        if self.gatherer.held().len() > 0 {
            windows.add_window(ops, self.gatherer.held())?;
        }
        Ok(Self { gatherer: self.gatherer.emptied(), windows, axes: self.axes.clone(), layout: self.layout })
    }

    /// Algorithm 3, in storage order and as wide as the sketch. There must be a slice at least.
    #[inline(never)]
    pub fn recover(mut self, ops: &dyn TensorOps<T>) -> Result<Tucker<T>> {
        self.flush(ops)?;
        let place = self.window_place();
        Ok(move_first_axis(self.windows.recover(ops)?, place))
    }

    fn mode_of(&self, axis: usize) -> Option<&Mode<T>> {
        let place = self.axes.iter().position(|&other| other == axis)?;
        self.windows.modes.iter().find(|mode| mode.place == place)
    }

    /// The Y that an axis has learnt last, if it has one. That of the window's axis is dense.
    pub fn y(&self, ops: &dyn TensorOps<T>, axis: usize) -> Option<Matrix<T>> {
        if axis == self.axes[0] {
            return self.windows.core.factor(ops);
        }
        Some(self.mode_of(axis)?.learnt.as_ref()?.y.to_matrix())
    }

    /// A copy of an axis's Ω, if it has one.
    pub fn omega(&self, axis: usize) -> Option<Matrix<T>> {
        Some(self.mode_of(axis)?.range.to_matrix())
    }

    /// A copy of B, by axis.
    pub fn core(&self) -> Tensor<T> {
        let core = self.windows.core.clone().into_core();
        let factors = vec![None; self.axes.len()];
        move_first_axis(Tucker { core, factors }, self.window_place()).arranged(self.layout).core
    }

    /// Where the window's axis lies in storage order.
    fn window_place(&self) -> usize {
        self.layout.place(self.axes[0], self.axes.len())
    }

    /// What a later pass takes its bases from, for each place of a flushed sketch. The window's axis must be the slowest.
    pub fn mixtures(&self, ops: &dyn TensorOps<T>) -> Result<Vec<Option<Mixtures<T>>>> {
        let core = &self.windows.core;
        let mut mixtures: Vec<_> = core.shape().iter().map(|_| None).collect();
        for mode in &self.windows.modes {
            mixtures[mode.place] = Some(Mixtures::unchecked(mode.range.to_matrix(), mode.width)?);
        }
        if let Some(width) = self.windows.stack_width.filter(|&width| width < core.slices()) {
            // The stack's singular vectors, each times its singular value, stand for the fibres.
            check_in_range(core.values())?;
            let mut values = Cow::Borrowed(core.values());
            if !is_safe_size::<T>(values.max_abs()) {
                values.to_mut().rescale();
            }
            let basis = mode_basis(ops, &values, core.shape().around(0), width)?;
            let scaled = Matrix::from_fn(core.rows(), basis.sigma.len(), |i, j| {
                basis.vectors[(i, j)] * T::nearest(basis.sigma[j])
            });
            mixtures[0] = Some(Mixtures::unchecked(core.factor_times(ops, scaled.view()), width)?);
        }
        Ok(mixtures)
    }
}
