//! Algorithms 2 and 3 with each Y learnt from the data, one window at a time.

use std::borrow::Cow;

use super::mode::{LearningMode, Outcome, Window};
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::basis::mode_basis;
use crate::backend::ops::TensorOps;
use crate::base::buffer::Buffer;
use crate::base::error::Result;
use crate::base::grid::{Dims, Grid, Region};
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::base::threads::{Parallel, in_pool};
use crate::scheme::widths::Scheme;
use crate::scheme::windows::WindowLens;
use crate::simd::norm::{Norm, Values, check_in_range, is_safe_size};
use crate::simd::samples::Samples;
use crate::sketch::mixtures::Mixtures;
use crate::sketch::recover::columns_for;
use crate::tucker::form::Tucker;
use crate::tucker::products::{multi_product, views_of};
use crate::windows::gather::{Gatherer, TakesWindows};
use crate::windows::range::WindowRange;
use crate::windows::stack::Stack;

/// The sketch of the windows so far.
#[derive(Clone)]
struct SketchedWindows<T> {
    slice_shape: Vec<usize>,
    /// In the order in which they are processed.
    modes: Vec<LearningMode<T>>,
    core: Stack<T>,
    /// What the stack is cut back to, unless it is kept whole.
    stack_width: Option<usize>,
    lens: WindowLens,
    next_len: usize,
    /// The length of the windows' axis, or the most that it can grow to.
    most_slices: usize,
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

/// Where a step writes its product. The last one's goes straight to the stack.
struct StepOutput<'a, T> {
    core: &'a mut Stack<T>,
    product: &'a mut Buffer<T>,
    shape: &'a [usize],
    is_last: bool,
}

impl<T: Real> StepOutput<'_, T> {
    fn values(&mut self) -> &mut [T] {
        if self.is_last { self.core.next_slices(self.shape[0]) } else { self.product.scratch(self.shape.volume()) }
    }
}

impl<T: Real> TakesWindows<T> for SketchedWindows<T> {
    fn window_len(&self) -> usize {
        // A last window that is known to be short need not wait for more slices, and so is not copied.
        self.next_len.min(self.most_slices - self.core.slices()).max(1)
    }

    fn add_window(&mut self, ops: &dyn TensorOps<T>, window: Samples<'_, T>) -> Result<()> {
        let slices = window.len() / self.slice_shape.volume();
        let mut shape = [&[slices], &self.slice_shape[..]].concat();
        let [reduced, product, scratch] = &mut self.buffers.0;
        let steps = self.modes.len();
        let mut has_changed = false;
        let tails = self.modes.iter().map(LearningMode::tail).fold(0.0, f64::hypot);
        for (step, mode) in self.modes.iter_mut().enumerate() {
            let values = if step == 0 { window } else { Samples::Native(&reduced[..shape.volume()]) };
            let window = Window { values, dims: shape.around(mode.place), slices };
            shape[mode.place] = mode.width;
            let mut target = StepOutput { core: &mut self.core, product, shape: &shape, is_last: step + 1 == steps };
            let other_tails = tails.minus_orthogonal(mode.tail());
            let trial = mode.try_window(window, other_tails, target.values(), scratch);
            if !mode.serves(ops, &trial) {
                has_changed = true;
                if let Outcome::Learnt(change) = mode.learn(ops, &trial, target.core.slices() + slices)? {
                    if let Some(change) = change {
                        target.core.transform(ops, mode.place, change.view());
                    }
                    mode.reduce(window, target.values(), scratch);
                }
            }
            mode.range.accept();
            std::mem::swap(reduced, product);
        }
        if steps % 2 == 1 {
            // Each buffer keeps its steps, and so its size.
            std::mem::swap(reduced, product);
        }
        if steps == 0 {
            window.convert_parallel(self.core.next_slices(slices));
        }
        self.core.push(slices);
        if let Some(width) = self.stack_width.filter(|width| self.core.rows() >= 2 * width) {
            self.core.cut_to(ops, width)?;
        }
        self.choose_next_len(has_changed);
        Ok(())
    }
}

impl<T: Real> SketchedWindows<T> {
    fn new(scheme: &Scheme) -> Self {
        let axes = scheme.slice_axes();
        let mut reduced = scheme.slice_shape();
        let mut modes = Vec::new();
        for (axis, widths) in scheme.learning_axes() {
            let at = axes.iter().position(|&other| other == axis).expect("it is an axis of a slice");
            let dims = reduced.around(at);
            let range = WindowRange::new(scheme.seed, axis, widths, dims.n, dims.right);
            modes.push(LearningMode::new(1 + at, scheme.modes[axis].rank, widths.y, range));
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
            most_slices: scheme.longest(scheme.window_axis()),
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
            1..=3 => self.next_len,
            _ => longest,
        };
    }

    /// Algorithm 3, with the window's axis first. Each axis is cut to about its rank in `aims`.
    fn recover(self, ops: &dyn TensorOps<T>, aims: &[usize]) -> Result<Tucker<T>> {
        let Self { mut modes, mut core, stack_width, .. } = self;
        for mode in &mut modes {
            mode.range.close();
        }
        let of_mode = |mode: LearningMode<T>| {
            let place = mode.place;
            Ok((place, mode.recover(ops, columns_for(aims[place]))?))
        };
        let cut = || stack_width.map_or(Ok(()), |width| core.cut_to(ops, width.min(columns_for(aims[0]))));
        // The widest takes longest, so it starts first.
        let (recovered, cut) = rayon::join(|| modes.into_iter().rev().map_parallel(of_mode), cut);
        cut?;

        let mut factors = vec![None; core.shape().len()];
        let mut to_core = vec![None; factors.len()];
        factors[0] = core.factor(ops);
        for (place, mode) in recovered.into_iter().collect::<Result<Vec<_>>>()? {
            factors[place] = Some(mode.factor);
            to_core[place] = Some(mode.to_core);
        }
        let to_core = views_of(&to_core);
        let core = multi_product(ops, Cow::Owned(core.into_core()), &to_core);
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
    windows: SketchedWindows<T>,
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
            windows: SketchedWindows::new(scheme),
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

    /// Algorithm 3, in storage order. The result is wide enough to be truncated to `ranks`, which are by axis, or
    /// else as wide as the sketch. There must be a slice at least.
    #[inline(never)]
    pub fn recover(mut self, ops: &dyn TensorOps<T>, ranks: Option<&[usize]>) -> Result<Tucker<T>> {
        self.flush(ops)?;
        let place = self.window_place();
        let aims: Vec<usize> = self.axes.iter().map(|&axis| ranks.map_or(usize::MAX, |ranks| ranks[axis])).collect();
        Ok(move_first_axis(self.windows.recover(ops, &aims)?, place))
    }

    fn mode_of(&self, axis: usize) -> Option<&LearningMode<T>> {
        let place = self.axes.iter().position(|&other| other == axis)?;
        self.windows.modes.iter().find(|mode| mode.place == place)
    }

    /// The Y that an axis has learnt last, if it has one. That of the window's axis is dense.
    pub fn y(&self, ops: &dyn TensorOps<T>, axis: usize) -> Option<Matrix<T>> {
        if axis == self.axes[0] {
            return self.windows.core.factor(ops);
        }
        Some(self.mode_of(axis)?.y()?.to_matrix())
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
