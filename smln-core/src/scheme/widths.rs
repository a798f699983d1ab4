//! A sketch's widths and order, resolved from the options. Two sketches add up only if they agree here.

use super::options::{Maps, Method, Options, per_axis, per_axis_ranks};
use super::order::cheapest_order;
use crate::array::tensor::Layout;
use crate::base::error::{Error, Result, check_axis};
use crate::base::grid::{MAX_LENGTH, MAX_ORDER, checked_volume, volume};

/// The widest map: a column index fits in 32 bits with room to spare.
const MAX_WIDTH: usize = 1 << 28;
/// The error sketch is this wide in each mode at most, and narrower until it has `PROBE_ENTRIES`.
const PROBE_WIDTH: usize = 64;
const PROBE_ENTRIES: usize = 1 << 18;

/// The shape of a stream: its lengths, the order in which entries arrive, and whether an axis grows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shape {
    lens: Vec<usize>,
    growing: Option<usize>,
    layout: Layout,
}

impl Shape {
    /// Fixed lengths, in C order.
    pub fn new(lens: impl AsRef<[usize]>) -> Self {
        Self { lens: lens.as_ref().to_vec(), growing: None, layout: Layout::C }
    }

    /// Lengths of which one may be `None`: that axis grows, from length 0.
    pub fn open_ended(lens: &[Option<usize>]) -> Result<Self> {
        let shape = Self::new(lens.iter().map(|len| len.unwrap_or(0)).collect::<Vec<_>>());
        match (0..lens.len()).filter(|&axis| lens[axis].is_none()).collect::<Vec<_>>()[..] {
            [] => Ok(shape),
            [axis] => Ok(shape.growing(axis)),
            _ => Err(Error::Invalid("only one axis of a shape can be -1".into())),
        }
    }

    /// Lets one axis grow as data arrives. Its length so far may be 0.
    pub fn growing(self, axis: usize) -> Self {
        Self { growing: Some(axis), ..self }
    }

    /// The layout that blocks mostly have. Its slowest axis is taken as the streamed one.
    pub fn with_layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    /// The length of each axis, so far.
    pub fn lens(&self) -> &[usize] {
        &self.lens
    }

    /// The axis that grows, if any.
    pub fn growing_axis(&self) -> Option<usize> {
        self.growing
    }

    /// The layout that blocks mostly have.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Checks the number of axes and their lengths.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        let axes = self.lens.len();
        if !(2..=MAX_ORDER).contains(&axes) {
            return Err(Error::AxisCount { found: axes });
        }
        self.growing.map_or(Ok(()), |axis| check_axis("the growing axis", axis, axes))?;
        for (axis, &len) in self.lens.iter().enumerate() {
            if len == 0 && self.growing != Some(axis) {
                return Err(Error::Empty { axis });
            }
            if len > MAX_LENGTH {
                return Err(Error::Invalid(format!("axis {axis} has length {len}; the limit is {MAX_LENGTH}")));
            }
        }
        Ok(())
    }
}

impl<L: AsRef<[usize]>> From<L> for Shape {
    fn from(lens: L) -> Self {
        Self::new(lens)
    }
}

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
    pub probe: Option<usize>,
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

fn check_axes(what: &'static str, axes: &[usize], count: usize) -> Result<()> {
    for (at, &axis) in axes.iter().enumerate() {
        check_axis(what, axis, count)?;
        if axes[..at].contains(&axis) {
            return Err(Error::Invalid(format!("{what} names axis {axis} twice")));
        }
    }
    Ok(())
}

impl Scheme {
    /// Resolves the options for a shape.
    pub fn new(shape: &Shape, options: &Options) -> Result<Self> {
        shape.check()?;
        let axes = shape.lens.len();
        check_axes("the skip list", &options.skip, axes)?;
        check_axes("the order", options.order.as_deref().unwrap_or_default(), axes)?;
        let ranks = per_axis_ranks(&options.ranks, axes)?;
        let extra = options.oversample.as_ref().map(|extra| per_axis("oversampling", extra, axes)).transpose()?;
        let maps = options.maps.unwrap_or(if options.paper { Maps::Gaussian } else { Maps::Sparse });
        let factor = options.range_factor.unwrap_or(if maps == Maps::Sparse { 8 } else { 4 }).max(1);
        let mode = |axis: usize| {
            let (len, grows, skipped) = (shape.lens[axis], shape.growing == Some(axis), options.skip.contains(&axis));
            let longest = if grows { MAX_LENGTH } else { len };
            let rank = if skipped { longest } else { ranks[axis].min(longest) };
            let usual = (rank / 2).max(if options.paper { 1 } else { options.least_oversample });
            let y = rank.saturating_add(extra.as_ref().map_or(usual, |extra| extra[axis]));
            let x = if options.paper { rank } else { y.saturating_mul(factor) };
            Mode {
                len,
                rank,
                skipped,
                widths: (y < longest).then_some(Widths { y, x, x_is_identity: false }),
                probe: None,
            }
        };
        let mut scheme = Self {
            modes: (0..axes).map(mode).collect(),
            order: Vec::new(),
            growing: shape.growing,
            layout: shape.layout,
            maps,
            method: options.method,
            paper: options.paper,
            seed: options.seed,
        };
        scheme.order = cheapest_order(&scheme, options.order.as_deref().unwrap_or_default());
        scheme.narrow_ranges();
        scheme.choose_probe();
        scheme.check()?;
        Ok(scheme)
    }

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

    fn fibres_at(&self, axis: usize) -> usize {
        let mut lens = self.lens_at(axis);
        lens.remove(axis);
        volume(&lens)
    }

    /// An Ω wider than the unfolding would be larger than the unfolding itself, and less exact.
    fn narrow_ranges(&mut self) {
        for axis in self.order.clone() {
            let fibres = self.fibres_at(axis);
            if let Some(widths) = &mut self.modes[axis].widths
                && fibres <= widths.x
                && self.maps == Maps::Sparse
                && !self.paper
            {
                (widths.x, widths.x_is_identity) = (fibres, true);
            }
        }
    }

    fn choose_probe(&mut self) {
        let lens: Vec<usize> = (0..self.modes.len()).map(|axis| self.longest(axis)).collect();
        let entries = |width: usize| volume(&lens.iter().map(|&len| len.min(width)).collect::<Vec<_>>());
        let width = (2..=PROBE_WIDTH).rfind(|&width| entries(width) <= PROBE_ENTRIES).unwrap_or(2);
        for (mode, len) in self.modes.iter_mut().zip(lens) {
            mode.probe = (width < len).then_some(width);
        }
    }

    /// The most that an axis's length can be.
    pub fn longest(&self, axis: usize) -> usize {
        if self.growing == Some(axis) { MAX_LENGTH } else { self.modes[axis].len }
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
    pub fn probe_shape(&self) -> Vec<usize> {
        self.modes.iter().map(|mode| mode.probe.unwrap_or(mode.len)).collect()
    }

    /// Checks every invariant that the kernels rely on, since a scheme may come from a file.
    pub fn check(&self) -> Result<()> {
        self.shape().check()?;
        check_axes("the order", &self.order, self.modes.len())?;
        for (axis, mode) in self.modes.iter().enumerate() {
            let grows = self.growing == Some(axis);
            if grows && mode.widths.is_none() && self.layout.place(axis, self.modes.len()) != 0 {
                return Err(Error::Invalid(format!("growing axis {axis} can be kept whole only if it is the slowest")));
            }
            if mode.widths.is_some_and(|widths| widths.x.max(widths.y) > MAX_WIDTH) {
                return Err(Error::TooLarge { what: "the sketch" });
            }
            let widths_fit = mode.widths.is_none_or(|widths| {
                let identity_fits =
                    !widths.x_is_identity || (self.maps == Maps::Sparse && widths.x == self.fibres_at(axis));
                widths.x > 0 && (mode.rank..self.longest(axis)).contains(&widths.y) && identity_fits
            });
            let probe_fits = mode.probe.map_or(!grows, |width| (1..=MAX_WIDTH).contains(&width));
            if mode.rank == 0 || !widths_fit || !probe_fits || mode.widths.is_some() != self.order.contains(&axis) {
                return Err(Error::Invalid(format!("the sketch's widths on axis {axis} contradict each other")));
            }
        }
        let addressable = |shape: &[usize]| checked_volume(shape).is_some_and(|entries| entries < 1 << 56);
        let ranges = self.modes.iter().all(|mode| addressable(&[mode.len, mode.widths.map_or(0, |widths| widths.x)]));
        if !(ranges && addressable(&self.core_shape()) && addressable(&self.probe_shape())) {
            return Err(Error::TooLarge { what: "the sketch" });
        }
        Ok(())
    }
}
