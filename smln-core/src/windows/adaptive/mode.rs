//! One axis of a sketch with adaptive maps: its Ω, its Y, and the test of whether that still serves.

use super::learn::{Leading, lift, loss};
use crate::array::matrix::Matrix;
use crate::backend::basis::{resize_columns, thin_svd};
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::buffer::Buffer;
use crate::base::error::Result;
use crate::base::grid::Dims;
use crate::base::real::{Convert, Real};
use crate::maps::groups::GroupMap;
use crate::simd::norm::Values;
use crate::simd::samples::Samples;
use crate::windows::range::{WindowRange, reduce};

/// A window may lose this many times the norm of the tail that was expected. A loss that is small beside the other
/// axes' tails does not count either.
const PATIENCE: f64 = 2.0;
const PATIENCE_FOR_OTHERS: f64 = 1.5;
/// On smooth data Y alone loses about this many times what it does with its lift, which is costly. So that much is
/// allowed, as long as the loss is within a margin of what it was when Y was learnt.
const GAIN_OF_LIFT: f64 = 2.0;
const USUAL_MARGIN: f64 = 1.4;
/// In ε of a window's norm: a loss that is only rounding.
const ROUNDING: f64 = 100.0;

/// Whole slices, as the steps so far have reduced them.
#[derive(Clone, Copy)]
pub struct Window<'a, T> {
    pub values: Samples<'a, T>,
    /// Around the axis whose step it is.
    pub dims: Dims,
    pub slices: usize,
}

/// A Y, and what is known of it.
#[derive(Clone)]
struct Map<T> {
    y: GroupMap<T>,
    /// The norm of one slice's tail at the rank, when Y was learnt.
    tail: f64,
    /// The norm that Y alone lost of one slice, in the window that it was learnt at.
    usual_loss: f64,
    /// The latest lift, once a test has needed one.
    lift: Option<Matrix<T>>,
}

/// A window on trial, by a few columns of its own Ω.
pub struct Trial<T> {
    columns: Matrix<T>,
    slices: usize,
    /// The norm that one slice is to lose on the other axes.
    other_tails: f64,
}

/// What a second look at a window led to.
pub enum Outcome<T> {
    /// Y serves after all.
    Kept,
    /// There is a new Y. The matrix takes the core so far to it, if there was an old one.
    Learnt(Option<Matrix<T>>),
}

impl<T: Real> Map<T> {
    /// Whether Y keeps enough of a window.
    fn serves(&self, ops: &dyn TensorOps<T>, trial: &Trial<T>) -> bool {
        let mut expected = (PATIENCE * self.tail).hypot(PATIENCE_FOR_OTHERS * trial.other_tails);
        if self.lift.is_none() {
            expected = (USUAL_MARGIN * self.usual_loss).clamp(expected, GAIN_OF_LIFT * expected);
        }
        expected *= (trial.slices as f64).sqrt();
        let rounding = ROUNDING * T::epsilon_f64() * trial.columns.data().norm();
        loss(ops, &trial.columns, &self.y, self.lift.as_ref()) <= expected.max(rounding)
    }
}

/// `ΩΨ⁺`, or its leading part, as `factor · to_core`.
pub struct Recovered<T> {
    /// Orthonormal columns.
    pub factor: Matrix<T>,
    pub to_core: Matrix<T>,
}

/// An axis that learns its Y.
#[derive(Clone)]
pub struct LearningMode<T> {
    /// Its number in a window.
    pub place: usize,
    pub width: usize,
    pub range: WindowRange<T>,
    rank: usize,
    map: Option<Map<T>>,
}

impl<T: Real> LearningMode<T> {
    pub fn new(place: usize, rank: usize, width: usize, range: WindowRange<T>) -> Self {
        Self { place, width, range, rank, map: None }
    }

    /// Y, once there has been a window.
    pub fn y(&self) -> Option<&GroupMap<T>> {
        self.map.as_ref().map(|map| &map.y)
    }

    /// The norm of what one slice was to lose at the rank, when Y was learnt.
    pub fn tail(&self) -> f64 {
        self.map.as_ref().map_or(0.0, |map| map.tail)
    }

    /// Adds a window to Ω on trial, and writes its product with Yᵀ. One slice is to lose the norm `other_tails` on
    /// the other axes.
    pub fn try_window(
        &mut self,
        window: Window<'_, T>,
        other_tails: f64,
        product: &mut [T],
        scratch: &mut Buffer<T>,
    ) -> Trial<T> {
        let y = self.map.as_ref().map(|map| &map.y);
        let columns = self.range.try_window(window.values, window.dims, y, product, scratch);
        Trial { columns, slices: window.slices, other_tails }
    }

    /// Whether there is a Y, and it keeps enough of the window on trial.
    pub fn serves(&self, ops: &dyn TensorOps<T>, trial: &Trial<T>) -> bool {
        self.map.as_ref().is_some_and(|map| map.serves(ops, trial))
    }

    /// Learns Y from Ω with a window that has failed its test, and so many `slices` in all.
    ///
    /// The fault may lie with the tail or the lift, which are older than the window. Learning needs new ones in any
    /// case, so the window is tested again with those.
    pub fn learn(&mut self, ops: &dyn TensorOps<T>, trial: &Trial<T>, slices: usize) -> Result<Outcome<T>> {
        let random = self.range.x.dense(self.range.windows(), self.width, trial.columns.rows());
        let leading = || self.range.on_trial().map(|omega| Leading::of(ops, &omega, self.rank, random));
        let old_lift = || self.y().map(|y| self.range.accepted().map(|omega| lift(ops, &omega, y).matrix)).transpose();
        let (leading, old_lift) = rayon::join(leading, old_lift);
        let leading = leading?;
        let tail = leading.tail / (slices as f64).sqrt();
        if let Some(map) = &mut self.map {
            map.tail = tail;
            map.lift = old_lift?;
            if map.serves(ops, trial) {
                return Ok(Outcome::Kept);
            }
        }
        let y = leading.into_map(ops);
        let change = self.map.take().and_then(|old| old.lift).map(|lift| y.reduce(&lift));
        let usual_loss = loss(ops, &trial.columns, &y, None) / (trial.slices as f64).sqrt();
        self.map = Some(Map { y, tail, usual_loss, lift: None });
        Ok(Outcome::Learnt(change))
    }

    /// Writes a window's product with Yᵀ.
    pub fn reduce(&self, window: Window<'_, T>, product: &mut [T], scratch: &mut Buffer<T>) {
        reduce(window.values, window.dims, self.y().expect("it has learnt"), product, scratch);
    }

    /// This axis's part of Algorithm 3, cut to so many `columns` by Ω's spectrum.
    pub fn recover(self, ops: &dyn TensorOps<T>, columns: usize) -> Result<Recovered<T>> {
        let lift = lift(ops, &self.range.accepted()?, self.y().expect("it has learnt"));
        drop(self);
        if columns >= lift.matrix.cols() {
            let (factor, to_core) = ops.qr(lift.matrix.view());
            return Ok(Recovered { factor, to_core });
        }
        let factor = resize_columns(&thin_svd(ops, lift.range.view())?.u, columns);
        Ok(Recovered { to_core: multiply(ops, factor.view().t(), lift.matrix.view()), factor })
    }
}
