//! A sketch's widths and order. Two sketches add up only if they agree here.

use super::options::{Maps, Method};
use super::shape::Shape;
use crate::base::axes::check_axis;
use crate::base::error::{Error, Result};
use crate::base::grid::{Grid, MAX_LENGTH};
use crate::base::layout::Layout;

/// Non-zeros in a row of a sparse map, one in each quarter of the columns. Fewer lose whole
/// components of coherent tensors.
pub const NONZEROS: usize = 4;
/// The widest map: a column index fits in 32 bits with room to spare.
const MAX_WIDTH: usize = 1 << 28;

/// The widths of one mode's maps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Widths {
    /// s, the columns of Y.
    pub y: usize,
    /// w, the columns of X.
    pub x: usize,
    /// Whether X is the identity, because the mode has no more fibres than X would have columns.
    pub x_is_identity: bool,
}

/// How one axis is treated.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Mode {
    /// n; for a growing axis, so far.
    pub len: usize,
    /// r, the rank asked for.
    pub rank: usize,
    /// Whether the axis is kept whole on request.
    pub skipped: bool,
    /// `None` if the axis is not sketched.
    pub widths: Option<Widths>,
    /// The columns of Θ, or `None` if the error sketch keeps the axis whole.
    #[cfg_attr(feature = "serde", serde(rename = "probe"))]
    pub error_width: Option<usize>,
}

/// Everything that decides a sketch's contents, besides the data. It is part of the sketch format.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Scheme {
    /// By axis.
    pub modes: Vec<Mode>,
    /// The sketched axes, as they are processed.
    pub order: Vec<usize>,
    /// The axis that grows.
    pub growing: Option<usize>,
    /// How the sketch lies in memory. It changes no value.
    pub layout: Layout,
    /// The random maps.
    pub maps: Maps,
    /// Sequential or not.
    pub method: Method,
    /// Whether the widths are the paper's.
    pub paper: bool,
    /// The seed of every map.
    pub seed: u64,
}

pub(super) fn check_axes(what: &'static str, axes: &[usize], count: usize) -> Result<()> {
    for (at, &axis) in axes.iter().enumerate() {
        check_axis(what, axis, count)?;
        if axes[..at].contains(&axis) {
            return Err(Error::Invalid(format!("{what} names axis {axis} twice")));
        }
    }
    Ok(())
}

impl Scheme {
    /// The lengths of the tensor that this axis's X meets; a growing axis counts as the longest.
    pub fn lens_at(&self, axis: usize) -> Vec<usize> {
        let mut lens: Vec<usize> = (0..self.modes.len()).map(|axis| self.longest(axis)).collect();
        if self.method == Method::Smln {
            for &earlier in self.order.iter().take_while(|&&earlier| earlier != axis) {
                lens[earlier] = self.modes[earlier].widths.map_or(lens[earlier], |widths| widths.y);
            }
        }
        lens
    }

    pub(super) fn fibres_at(&self, axis: usize) -> usize {
        let mut lens = self.lens_at(axis);
        lens.remove(axis);
        lens.volume()
    }

    /// The most that an axis's length can be.
    pub fn longest(&self, axis: usize) -> usize {
        if self.growing == Some(axis) { MAX_LENGTH } else { self.modes[axis].len }
    }

    /// Those lengths, from the slowest axis to the fastest.
    pub fn longest_stored(&self) -> Vec<usize> {
        (0..self.modes.len()).map(|place| self.longest(self.place(place))).collect()
    }

    /// Turns an axis into its place from the slowest to the fastest, or back.
    pub fn place(&self, axis: usize) -> usize {
        self.layout.place(axis, self.modes.len())
    }

    /// Whether the sketch holds all of an axis so far, and so can give any rank for it.
    pub fn is_lossless(&self, axis: usize) -> bool {
        self.modes[axis].widths.is_none_or(|widths| self.modes[axis].len <= widths.y)
    }

    /// The shape so far.
    pub fn shape(&self) -> Shape {
        Shape { lens: self.modes.iter().map(|mode| mode.len).collect(), growing: self.growing, layout: self.layout }
    }

    /// The ranks of the result, at the lengths so far.
    pub fn ranks(&self) -> Vec<usize> {
        self.modes.iter().map(|mode| mode.rank.min(mode.len)).collect()
    }

    /// The axes that are kept whole on request.
    pub fn skipped(&self) -> Vec<usize> {
        (0..self.modes.len()).filter(|&axis| self.modes[axis].skipped).collect()
    }

    /// The shape of the core sketch B.
    pub fn core_shape(&self) -> Vec<usize> {
        self.modes.iter().map(|mode| mode.widths.map_or(mode.len, |widths| widths.y)).collect()
    }

    /// The shape of the error sketch W.
    pub fn error_sketch_shape(&self) -> Vec<usize> {
        self.modes.iter().map(|mode| mode.error_width.unwrap_or(mode.len)).collect()
    }

    /// The variance of the squared error estimate, for an error of rank 1 and norm 1, which is the worst.
    pub fn estimate_variance(&self) -> f64 {
        let widths = self.modes.iter().filter_map(|mode| mode.error_width.filter(|&width| width < mode.len));
        widths.map(|width| 1.0 + 2.0 / width as f64).product::<f64>() - 1.0
    }

    /// Checks that a growing axis has something on it.
    pub fn check_filled(&self) -> Result<()> {
        self.modes.iter().position(|mode| mode.len == 0).map_or(Ok(()), |axis| Err(Error::Empty { axis }))
    }

    /// Checks every invariant that the kernels rely on, since a scheme may come from a file.
    pub fn check(&self) -> Result<()> {
        self.shape().check()?;
        check_axes("the order", &self.order, self.modes.len())?;
        for (axis, mode) in self.modes.iter().enumerate() {
            let grows = self.growing == Some(axis);
            if grows && mode.widths.is_none() && self.place(axis) != 0 {
                return Err(Error::Invalid(format!("growing axis {axis} can be kept whole only if it is the slowest")));
            }
            if mode.widths.is_some_and(|widths| widths.x.max(widths.y) > MAX_WIDTH) {
                return Err(Error::TooLarge { what: "the sketch" });
            }
            let widths_fit = mode.widths.is_none_or(|widths| {
                let identity_fits =
                    !widths.x_is_identity || (self.maps.are_sparse() && widths.x == self.fibres_at(axis));
                widths.x > 0 && (mode.rank..self.longest(axis)).contains(&widths.y) && identity_fits
            });
            let error_width_fits = mode.error_width.map_or(!grows, |width| (1..=MAX_WIDTH).contains(&width));
            if mode.rank == 0 || !widths_fit || !error_width_fits || mode.widths.is_some() != self.order.contains(&axis)
            {
                return Err(Error::Invalid(format!("the sketch's widths on axis {axis} contradict each other")));
            }
        }
        let addressable = |shape: &[usize]| shape.checked_volume().is_some_and(|entries| entries < 1 << 56);
        let ranges = self.modes.iter().all(|mode| addressable(&[mode.len, mode.widths.map_or(0, |widths| widths.x)]));
        if !(ranges && addressable(&self.core_shape()) && addressable(&self.error_sketch_shape())) {
            return Err(Error::TooLarge { what: "the sketch" });
        }
        Ok(())
    }
}
