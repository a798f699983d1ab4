//! The numbers of a sketch: the core B, each mode's Ω, and the error sketch W.

use std::borrow::Cow;
use std::ops::Range;

use super::pipeline::{Pipeline, Step};
use super::range::RangeSketch;
use super::sums::Sums;
use crate::array::matrix::Matrix;
use crate::array::tensor::{Tensor, TensorView};
use crate::backend::ops::TensorOps;
use crate::base::error::{Error, Result};
use crate::base::grid::{Grid, Region, spans};
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::maps::axis::{AxisMap, y_matrix};
use crate::maps::fibre::FibreMap;
use crate::scheme::options::Method;
use crate::scheme::order::error_sketch_order;
use crate::scheme::widths::Scheme;
use crate::simd::norm::Values;
use crate::simd::samples::Samples;

/// Room that a term leaves for the sums that it goes into. A type of small range leaves half of its exponents.
const HEADROOM: f64 = (1 << 16) as f64;
/// About the entries that are copied at a time when a part is read.
const READ_ENTRIES: usize = 1 << 18;

/// One of a sketch's arrays.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// B, in the scheme's layout.
    Core,
    /// W, in the scheme's layout.
    ErrorSketch,
    /// The n×w matrix Ω of an axis, by rows.
    Omega(usize),
}

/// A linear sketch. Its callers check their input: these methods trust it.
///
/// With adaptive maps it is the error sketch alone, which is all of theirs that is linear.
pub struct SketchState<T> {
    pub(super) scheme: Scheme,
    pub(super) main: Pipeline<T>,
    pub(super) error_sketch: Pipeline<T>,
    pub(super) block_entries: usize,
    /// The place whose Ω alone takes sparse entries, if nothing else will be read.
    pub(super) only_omega: Option<usize>,
}

impl<T: Real> Clone for SketchState<T> {
    #[inline(never)]
    fn clone(&self) -> Self {
        Self { scheme: self.scheme.clone(), main: self.main.clone(), error_sketch: self.error_sketch.clone(), ..*self }
    }
}

/// A step's axis, by place, and its length.
fn step_axis(scheme: &Scheme, axis: usize) -> (usize, usize) {
    let len = if scheme.growing == Some(axis) { usize::MAX } else { scheme.modes[axis].len };
    (scheme.place(axis), len)
}

/// An empty error sketch.
pub(super) fn blank_error_sketch<T: Real>(scheme: &Scheme) -> Pipeline<T> {
    let step = |axis: usize| {
        let (place, len) = step_axis(scheme, axis);
        let theta = AxisMap::signs(scheme.seed, axis, scheme.modes[axis].error_width?);
        // Beside adaptive maps it has no reading of a block to share, and so takes their kernel.
        let is_by_rows = scheme.is_adaptive() && axis != scheme.window_axis();
        Some(Step::new(place, len, if is_by_rows { theta.with_groups(len) } else { theta }, None))
    };
    let steps = error_sketch_order(scheme).into_iter().filter_map(step).collect();
    Pipeline::new(steps, scheme.layout.arrange(scheme.shape().lens()), true)
}

impl<T: Real> SketchState<T> {
    /// The sketch of a tensor of zeros.
    #[inline(never)]
    pub fn new(scheme: Scheme) -> Self {
        if scheme.is_adaptive() {
            let main = Pipeline::new(Vec::new(), vec![0], true);
            return Self::with_main(scheme, main);
        }
        let step = |&axis: &usize| {
            let widths = scheme.modes[axis].widths?;
            let (place, len) = step_axis(&scheme, axis);
            let y = AxisMap::y(&scheme, axis, widths);
            let range = RangeSketch::new(FibreMap::new(&scheme, axis, widths), scheme.modes[axis].len);
            Some(Step::new(place, len, y, Some(range)))
        };
        let steps = scheme.order.iter().filter_map(step).collect();
        let main = Pipeline::new(steps, scheme.layout.arrange(scheme.shape().lens()), scheme.method == Method::Smln);
        Self::with_main(scheme, main)
    }

    fn with_main(scheme: Scheme, main: Pipeline<T>) -> Self {
        let error_sketch = blank_error_sketch(&scheme);
        Self { main, error_sketch, block_entries: scheme.preferred_block(), only_omega: None, scheme }
    }

    /// Lets sparse entries skip all but one place's Ω. The other arrays then mean nothing.
    pub fn sum_only_omega(&mut self, place: usize) {
        self.only_omega = Some(place);
    }

    /// Checks that terms of this size, so weighted, can be summed in `T`.
    pub fn check_size(size: f64, weight: f64) -> Result<()> {
        if !weight.is_finite() {
            return Err(Error::Invalid(format!("the weight is {weight}; it must be finite")));
        }
        let largest = (size * weight.abs()).max(weight.abs());
        let most = T::max_value().as_f64();
        if largest <= most / HEADROOM.min(most.sqrt()) { Ok(()) } else { Err(Error::Overflow { size: largest }) }
    }

    /// Bounds the entries of a block, and those that wait between two modes.
    pub fn limit_scratch(&mut self, block_entries: usize, pending_entries: usize) {
        self.block_entries = block_entries;
        self.main.pending_entries = pending_entries;
        self.error_sketch.pending_entries = pending_entries;
    }

    /// Frees the scratch space of a flushed sketch.
    pub fn release_scratch(&mut self) {
        self.main.release_pending();
        self.error_sketch.release_pending();
    }

    /// The widths and the lengths so far.
    pub fn scheme(&self) -> &Scheme {
        &self.scheme
    }

    /// A copy of B, by axis.
    pub fn core(&self) -> Tensor<T> {
        let total = &self.main.total;
        let values = total.sums.read(0..total.sums.len());
        let stored = TensorView::fitting(&values, &total.shape);
        if self.scheme.layout == Layout::C { stored.to_tensor() } else { stored.t().to_tensor() }
    }

    /// A copy of an axis's Ω, if it has one.
    pub fn omega(&self, axis: usize) -> Option<Matrix<T>> {
        let mode = self.scheme.modes.get(axis)?;
        mode.widths.map(|_| self.range(axis).rows(0..mode.len))
    }

    /// An axis's Y, if it has one.
    pub fn y(&self, axis: usize) -> Option<Matrix<T>> {
        y_matrix(&self.scheme, axis)
    }

    /// Lengthens the growing axis to at least `len`.
    pub fn grow(&mut self, len: usize) {
        if let Some(axis) = self.scheme.growing.filter(|&axis| self.scheme.modes[axis].len < len) {
            self.scheme.modes[axis].len = len;
            let place = self.scheme.place(axis);
            if !self.scheme.is_adaptive() {
                self.main.grow(place, len);
            }
            self.error_sketch.grow(place, len);
        }
    }

    /// Adds a block in storage order. The sketch is up to date after the next [`flush`](Self::flush).
    #[inline(never)]
    pub fn add_block(&mut self, ops: &dyn TensorOps<T>, region: &Region, values: Samples<'_, T>, weight: f64) {
        let mut done = 0;
        for slab in region.shape().slabs(self.block_entries) {
            let start = slab.start().iter().zip(region.start()).map(|(inner, outer)| inner + outer).collect();
            let part = values.part(done..done + slab.entries());
            done += slab.entries();
            let region = Region::new(start, slab.shape().to_vec());
            if self.scheme.is_adaptive() {
                self.error_sketch.add(ops, &region, part, T::nearest(weight), None);
            } else {
                self.main.add(ops, &region, part, T::nearest(weight), Some(&mut self.error_sketch));
            }
        }
    }

    /// Adds a block to the error sketch alone.
    pub fn add_to_error_sketch(&mut self, ops: &dyn TensorOps<T>, region: &Region, values: &[T], weight: f64) {
        self.error_sketch.add(ops, region, Samples::Native(values), T::nearest(weight), None);
    }

    /// Adds a block of either layout at an offset by axis, and flushes.
    pub fn add_view(&mut self, ops: &dyn TensorOps<T>, block: &TensorView<'_, T>, at: &[usize], weight: f64) {
        let layout = self.scheme.layout;
        let region = Region::new(layout.arrange(at), layout.arrange(block.shape()));
        if block.layout() == layout || block.shape().iter().filter(|&&len| len > 1).count() <= 1 {
            self.add_block(ops, &region, Samples::Native(block.data()), weight);
        } else {
            // The block lies the other way round, so each slab is cut out and transposed.
            let other = block.layout().arrange(block.shape());
            let mut cut = Vec::new();
            let mut transposed = Vec::new();
            let reversed = |list: &[usize]| list.iter().rev().copied().collect::<Vec<_>>();
            for slab in region.shape().slabs(self.block_entries) {
                let source = Region::new(reversed(slab.start()), reversed(slab.shape()));
                cut.resize(slab.entries(), T::zero());
                transposed.resize(slab.entries(), T::zero());
                other.copy_region(block.data(), &source, &mut cut);
                source.shape().reverse_axes(&cut, &mut transposed);
                let start = slab.start().iter().zip(region.start()).map(|(inner, outer)| inner + outer).collect();
                self.add_block(ops, &Region::new(start, slab.shape().to_vec()), Samples::Native(&transposed), weight);
            }
        }
        self.flush(ops);
    }

    /// Finishes the blocks that wait between modes.
    #[inline(never)]
    pub fn flush(&mut self, ops: &dyn TensorOps<T>) {
        self.main.flush(ops);
        self.error_sketch.flush(ops);
    }

    fn sums_mut(&mut self) -> impl Iterator<Item = &mut Sums<T>> {
        let ranges = self.main.steps.iter_mut().filter_map(|step| Some(&mut step.range.as_mut()?.sums));
        ranges.chain([&mut self.main.total.sums, &mut self.error_sketch.total.sums])
    }

    /// Multiplies the tensor by a number.
    pub fn scale(&mut self, factor: f64) {
        for sums in self.sums_mut() {
            sums.scale(factor);
        }
    }

    /// The largest magnitude in the sketch, or infinity if it has overflowed.
    pub fn size(&self) -> f64 {
        let of_part = |part| self.chunks(part).map(move |range| self.read(part, range).max_abs());
        Part::all(&self.scheme).into_iter().flat_map(of_part).fold(0.0, f64::max)
    }

    /// The norm of all its numbers, which is not finite if it has overflowed.
    pub fn norm(&self) -> f64 {
        let of_part = |part| self.chunks(part).map(move |range| self.read(part, range).norm());
        Part::all(&self.scheme).into_iter().flat_map(of_part).fold(0.0, f64::hypot)
    }

    pub(super) fn range(&self, axis: usize) -> &RangeSketch<T> {
        self.main.step(self.scheme.place(axis)).and_then(|step| step.range.as_ref()).expect("the axis is sketched")
    }

    /// Ranges of entries that cover a part, each small and of whole rows.
    pub fn chunks(&self, part: Part) -> impl Iterator<Item = Range<usize>> + use<T> {
        let shape = part.shape(&self.scheme);
        let row = if let Part::Omega(_) = part { 16 * shape[1] } else { 1 };
        spans(shape.volume(), READ_ENTRIES.next_multiple_of(row))
    }

    /// One of [`chunks`](Self::chunks).
    #[inline(never)]
    pub fn read(&self, part: Part, entries: Range<usize>) -> Cow<'_, [T]> {
        match part {
            Part::Core => self.main.total.sums.read(entries),
            Part::ErrorSketch => self.error_sketch.total.sums.read(entries),
            Part::Omega(axis) => {
                let range = self.range(axis);
                let width = self.range(axis).x.width();
                Cow::Owned(range.rows(entries.start / width..entries.end / width).into_data())
            }
        }
    }

    /// Adds to one of [`chunks`](Self::chunks), which starts at entry `first`.
    #[inline(never)]
    pub fn add_to_part(&mut self, part: Part, first: usize, values: &[T]) {
        let total = match part {
            Part::Core => &mut self.main.total,
            Part::ErrorSketch => &mut self.error_sketch.total,
            Part::Omega(axis) => {
                let place = self.scheme.place(axis);
                let ranges =
                    self.main.steps.iter_mut().filter(|step| step.place == place).flat_map(|step| &mut step.range);
                for range in ranges {
                    range.add_rows(first / range.x.width(), values, T::one());
                }
                return;
            }
        };
        total.sums.add_to(first..first + values.len()).add_scaled(values, T::one());
    }

    /// Adds a sketch whose scheme differs at most in its layout and the growing axis's length.
    #[inline(never)]
    pub fn merge(&mut self, other: &Self) {
        if let Some(axis) = other.scheme.growing {
            self.grow(other.scheme.modes[axis].len);
        }
        for part in Part::all(&other.scheme) {
            if self.scheme.layout == other.scheme.layout || matches!(part, Part::Omega(_)) {
                for range in other.chunks(part) {
                    self.add_to_part(part, range.start, &other.read(part, range.clone()));
                }
            } else {
                let shape = other.scheme.layout.arrange(&part.shape(&other.scheme));
                let mut transposed = vec![T::zero(); shape.volume()];
                shape.reverse_axes(&other.read(part, 0..transposed.len()), &mut transposed);
                self.add_to_part(part, 0, &transposed);
            }
        }
    }
}

impl Part {
    /// Every array of a sketch.
    pub fn all(scheme: &Scheme) -> Vec<Self> {
        if scheme.is_adaptive() {
            return vec![Self::ErrorSketch];
        }
        let ranges = (0..scheme.modes.len()).filter(|&axis| scheme.modes[axis].widths.is_some()).map(Self::Omega);
        [Self::Core, Self::ErrorSketch].into_iter().chain(ranges).collect()
    }

    /// Its shape, by axis.
    pub fn shape(self, scheme: &Scheme) -> Vec<usize> {
        match self {
            Self::Core => scheme.core_shape(),
            Self::ErrorSketch => scheme.error_sketch_shape(),
            Self::Omega(axis) => vec![scheme.modes[axis].len, scheme.modes[axis].widths.map_or(0, |widths| widths.x)],
        }
    }
}
