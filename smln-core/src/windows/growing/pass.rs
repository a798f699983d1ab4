//! The pass itself: project each window, grow where that loses too much, and cut the first axis from time to time.

use super::basis::{Allowance, Fibres, GrowingBasis};
use super::bound::Collected;
use super::finish::Bounded;
use super::ledger::{Ledger, SliceNorms};
use super::limits::{Extent, GrowingScheme};
use super::shorten::Shortening;
use crate::backend::ops::TensorOps;
use crate::base::buffer::Buffer;
use crate::base::error::{Error, Result};
use crate::base::grid::{Dims, Grid, Region};
use crate::base::real::Real;
use crate::simd::norm::{Norm, Values};
use crate::simd::samples::Samples;
use crate::tucker::form::Tucker;
use crate::windows::gather::{Gatherer, TakesWindows};
use crate::windows::stack::Stack;

/// The shares of the squared tolerance that the windows may lose to their bases, and the cuts of the first axis remove.
/// The rest is for the truncation at the end, which alone sees all the data.
const PROJECTING: f64 = 0.25;
const CUTTING: f64 = 0.17;
/// The part of the latter that a window may lose along its own slices.
const SHORTENING: f64 = 0.11;
/// The share of what may be lost, in squares, that a basis grows to.
const GROWTH_AIM: f64 = 0.7;
/// The first axis is not cut while it is shorter than this.
const LEAST_CUT_ROWS: usize = 16;

/// An axis of the slices, with its basis.
struct GrowingMode<T> {
    axis: usize,
    basis: GrowingBasis<T>,
}

struct ProjectedWindows<T> {
    scheme: GrowingScheme,
    modes: Vec<GrowingMode<T>>,
    core: Stack<T>,
    shortening: Shortening<T>,
    ledger: Ledger,
    /// A window as it has been shortened.
    shortened: Buffer<T>,
    /// The latest product, and the one before it.
    reduced: Buffer<T>,
    spare: Buffer<T>,
    is_short_of_memory: bool,
    most_numbers: f64,
}

impl<T: Real> TakesWindows<T> for ProjectedWindows<T> {
    fn window_len(&self) -> usize {
        self.scheme.window
    }

    fn add_window(&mut self, ops: &dyn TensorOps<T>, window: Samples<'_, T>) -> Result<()> {
        let slices = window.len() / self.scheme.slice_shape.volume();
        let norm = window.norm();
        if norm > T::max_value().to_f64().unwrap_or(f64::MAX) {
            return Err(Error::Overflow { size: norm });
        }
        self.ledger.open_window(slices, norm);
        // Pages that are never written cost nothing, and a buffer that had to grow would be copied.
        for buffer in [&mut self.shortened, &mut self.reduced, &mut self.spare] {
            buffer.scratch(window.len());
        }
        let dims = Dims { left: 1, n: slices, right: window.len() / slices };
        let mut shortened = std::mem::take(&mut self.shortened);
        let window = self.shorten(ops, Fibres { values: window, dims, norm }, &mut shortened)?;
        self.reduce(ops, window, slices)?;
        self.shortened = shortened;
        self.most_numbers = self.most_numbers.max(self.scheme.numbers(&self.extent(0)));
        if self.is_time_to_cut() {
            self.cut(ops)?;
        }
        Ok(())
    }
}

impl<T: Real> ProjectedWindows<T> {
    /// The sizes now, with so many `more` slices.
    fn extent(&self, more: usize) -> Extent {
        let mut widths = [&[self.core.kept()], &self.scheme.slice_shape[..]].concat();
        for mode in &self.modes {
            widths[mode.axis] = mode.basis.width();
        }
        Extent { slices: self.ledger.slices + more, widths }
    }

    /// A window along its slices, as it is or else shortened into `product`.
    fn shorten<'a>(
        &mut self,
        ops: &dyn TensorOps<T>,
        window: Fibres<'a, T>,
        product: &'a mut Buffer<T>,
    ) -> Result<Fibres<'a, T>> {
        if !self.scheme.cuts_first_axis() {
            return Ok(window);
        }
        let tolerance = self.scheme.tolerance;
        let own = self.ledger.share_of_values(SHORTENING.sqrt() * tolerance) * window.norm;
        let most = own.min(self.ledger.spare(CUTTING.sqrt() * tolerance, |account| account.cut));
        let Some((len, projected)) = self.shortening.shorten(ops, window, most, product)? else { return Ok(window) };
        self.ledger.add_cut(projected.lost);
        let dims = Dims { n: len, ..window.dims };
        Ok(Fibres { values: Samples::Native(&product[..len * dims.right]), dims, norm: projected.norm })
    }

    /// Projects what stands for so many `slices`, within the memory, and stacks it.
    fn reduce(&mut self, ops: &dyn TensorOps<T>, window: Fibres<'_, T>, slices: usize) -> Result<()> {
        let before = self.extent(slices);
        let mut lost = self.project(ops, window)?;
        let wanted = self.scheme.with_first_rank(&self.extent(slices));
        if wanted.widths[1..] != before.widths[1..] && !self.scheme.fits(&wanted) {
            self.hold_back(&before, &wanted);
            lost = self.project(ops, window)?;
        }
        self.ledger.close_window(slices, self.modes.iter().map(|mode| mode.basis.width()).collect(), lost);

        self.core.widen(&self.extent(0).widths[1..]);
        let target = self.core.next_slices(window.dims.n);
        let reduced =
            if self.modes.is_empty() { window.values } else { Samples::Native(&self.reduced[..target.len()]) };
        reduced.convert_parallel(target);
        self.core.push(window.dims.n);
        Ok(())
    }

    /// Projects a window on each basis in turn, and returns the norm that each has lost.
    fn project(&mut self, ops: &dyn TensorOps<T>, window: Fibres<'_, T>) -> Result<Vec<f64>> {
        let mut norm = window.norm;
        let level = PROJECTING.sqrt() * self.scheme.tolerance;
        let mut spare = self.ledger.spare(level, |account| account.projected);
        let usual = self.ledger.share_of_values(level) * norm;
        let mut shape = [&[window.dims.n], &self.scheme.slice_shape[..]].concat();
        let mut lost = Vec::new();
        let steps = self.modes.len();
        for (step, mode) in self.modes.iter_mut().enumerate() {
            let values = if step == 0 { window.values } else { Samples::Native(&self.reduced[..shape.volume()]) };
            let fibres = Fibres { values, dims: shape.around(mode.axis), norm };
            let most = spare / ((steps - step) as f64).sqrt();
            let allowance = Allowance { most, aim: GROWTH_AIM.sqrt() * most, usual: usual.min(most) };
            let projected = mode.basis.fit(ops, fibres, allowance, &mut self.spare)?;
            std::mem::swap(&mut self.reduced, &mut self.spare);
            shape[mode.axis] = mode.basis.width();
            norm = projected.norm;
            spare = spare.minus_orthogonal(projected.lost);
            lost.push(projected.lost);
        }
        Ok(lost)
    }

    /// Takes the bases back to what they were `before`, and limits them to what the memory holds.
    fn hold_back(&mut self, before: &Extent, wanted: &Extent) {
        let widths = self.scheme.widths_that_fit(&before.widths, wanted);
        for mode in &mut self.modes {
            mode.basis.keep(before.widths[mode.axis]);
            mode.basis.limit = mode.basis.limit.min(widths[mode.axis]);
        }
        self.is_short_of_memory = true;
    }

    fn is_time_to_cut(&self) -> bool {
        // A longer stack takes no more memory than a cut that keeps all of it would.
        let mut uncut = self.extent(self.scheme.window);
        uncut.widths[0] = self.core.rows();
        let is_long = self.core.rows() >= LEAST_CUT_ROWS.max(2 * self.core.kept());
        self.scheme.cuts_first_axis() && (is_long || !self.scheme.fits(&uncut))
    }

    /// Cuts the first axis back as far as its share of the tolerance allows, or the limits demand.
    fn cut(&mut self, ops: &dyn TensorOps<T>) -> Result<()> {
        let mut least = self.extent(0);
        least.widths[0] = 1;
        let mut all = least.clone();
        all.widths[0] = self.core.rows().min(self.scheme.widest(0));
        let fitting =
            if self.scheme.fits(&all) { all.widths[0] } else { self.scheme.widths_that_fit(&least.widths, &all)[0] };

        let level = CUTTING.sqrt() * self.scheme.tolerance;
        let most = self.ledger.spare(level, |account| account.cut);
        let allowance = Allowance { usual: most / ((1 + self.ledger.cuts) as f64).sqrt(), ..Allowance::once(most) };
        self.ledger.cuts += 1;
        let values = self.core.values();
        let fibres = Fibres { values: Samples::Native(values), dims: self.core.shape().around(0), norm: values.norm() };
        let seed = self.scheme.seed ^ (self.ledger.slices as u64).rotate_left(24);
        let mut basis = GrowingBasis::new(self.core.rows(), fitting, seed);
        basis.keeps_room = false;
        let mut product = Buffer::default();
        let projected = basis.fit(ops, fibres, allowance, &mut product)?;
        self.is_short_of_memory |= basis.least_gain.is_some() && fitting < all.widths[0];
        self.ledger.add_cut(projected.lost);
        self.core.replace(ops, basis.vectors, &product);
        self.most_numbers = self.most_numbers.max(self.scheme.numbers(&self.extent(0)));
        Ok(())
    }
}

/// One pass to a tolerance. It takes blocks in order, and its callers check them.
pub struct GrowingPass<T> {
    gatherer: Gatherer<T>,
    windows: ProjectedWindows<T>,
}

impl<T: Real> GrowingPass<T> {
    /// Nothing seen yet.
    #[inline(never)]
    pub fn new(scheme: GrowingScheme) -> Self {
        let mut widths = scheme.slice_shape.clone();
        let mut modes = Vec::new();
        for axis in scheme.projected_axes() {
            let seed = scheme.seed ^ (axis as u64).rotate_right(8);
            modes.push(GrowingMode { axis, basis: GrowingBasis::new(widths[axis - 1], scheme.widest(axis), seed) });
            widths[axis - 1] = 0;
        }
        Self {
            gatherer: Gatherer::new(&scheme.slice_shape, scheme.window),
            windows: ProjectedWindows {
                modes,
                core: Stack::new(&widths, 0),
                shortening: Shortening::new(),
                ledger: Ledger::new(scheme.is_normalized),
                shortened: Buffer::default(),
                reduced: Buffer::default(),
                spare: Buffer::default(),
                is_short_of_memory: false,
                most_numbers: 0.0,
                scheme,
            },
        }
    }

    /// The numbers by which a stream of so many slices would pass its room. The first axis gives up rank to make room,
    /// but not for a stream of unknown length that is within its tolerance: that should rather stop.
    pub fn excess_at(&self, slices: usize) -> f64 {
        let ProjectedWindows { scheme, ledger, is_short_of_memory, .. } = &self.windows;
        let mut extent = self.windows.extent(slices - ledger.slices);
        if scheme.slices.is_some() || *is_short_of_memory {
            extent.widths[0] = 1;
        }
        (scheme.numbers(&extent) - scheme.room).max(0.0)
    }

    /// Adds the next block of a tiling in storage order. If it has gaps or is normalised, `norms` has an item for each
    /// of its slices.
    #[inline(never)]
    pub fn add_block(
        &mut self,
        ops: &dyn TensorOps<T>,
        region: &Region,
        values: Samples<'_, T>,
        norms: &[SliceNorms],
    ) -> Result<()> {
        if !norms.is_empty() {
            self.windows.ledger.describe(region.start()[0], norms);
        }
        self.gatherer.add(ops, region, values, &mut self.windows)
    }

    /// The whole slices so far.
    pub fn slices(&self) -> usize {
        self.gatherer.slices()
    }

    /// The smallest result whose bound is within the tolerance, or else the best. There must be a slice at least.
    #[inline(never)]
    pub fn finish(mut self, ops: &dyn TensorOps<T>) -> Result<Bounded<T>> {
        self.gatherer.finish(ops, &mut self.windows)?;
        let mut windows = self.windows;
        windows.shortened = Buffer::default();
        windows.reduced = Buffer::default();
        windows.spare = Buffer::default();
        if windows.scheme.cuts_first_axis() && windows.core.rows() > windows.core.kept() {
            windows.cut(ops)?;
        }
        let ProjectedWindows { scheme, modes, core, shortening, ledger, is_short_of_memory, most_numbers, .. } =
            windows;
        let mut factors = vec![None; core.shape().len()];
        factors[0] = core.factor(ops).map(|factor| shortening.expand(ops, factor, ledger.slices));
        for mode in &modes {
            factors[mode.axis] = Some(mode.basis.vectors.clone());
        }
        let whole = Tucker { core: core.into_core(), factors };
        let bases = modes.into_iter().map(|mode| (mode.axis, mode.basis.vectors)).collect();
        Collected { scheme, bases, widths: whole.ranks().to_vec(), ledger, is_short_of_memory, most_numbers }
            .truncate(ops, whole)
    }
}
