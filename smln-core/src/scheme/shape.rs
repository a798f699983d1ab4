//! The shape of a tensor that may still be arriving.

use crate::base::axes::{check_axis, check_lens};
use crate::base::error::{Error, Result};
use crate::base::grid::{MAX_LENGTH, MAX_ORDER};
use crate::base::layout::Layout;

/// The shape of a stream: its lengths, the order in which entries arrive, and whether an axis grows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shape {
    pub(super) lens: Vec<usize>,
    pub(super) growing: Option<usize>,
    pub(super) layout: Layout,
}

impl Shape {
    /// The most axes that a tensor may have.
    #[doc(hidden)]
    pub const MAX_ORDER: usize = MAX_ORDER;
    /// The longest axis.
    #[doc(hidden)]
    pub const MAX_LENGTH: usize = MAX_LENGTH;

    /// Fixed lengths, in C order.
    pub fn new(lens: impl AsRef<[usize]>) -> Self {
        Self { lens: lens.as_ref().to_vec(), growing: None, layout: Layout::C }
    }

    /// Lengths of which one may be `None`: that axis grows, from length 0.
    ///
    /// # Errors
    /// If more than one length is `None`.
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
        check_lens(&self.lens, self.growing)
    }

    /// Checks that the axis which `what` names exists.
    #[doc(hidden)]
    pub fn check_axis(&self, what: &'static str, axis: usize) -> Result<()> {
        check_axis(what, axis, self.lens.len())
    }

    /// The axis that windows are cut along: the one that grows, or else the slowest.
    pub(super) fn window_axis(&self) -> usize {
        self.growing.unwrap_or(self.layout.place(0, self.lens.len()))
    }

    /// The most that an axis's length can be.
    #[doc(hidden)]
    pub fn longest(&self, axis: usize) -> usize {
        if self.growing == Some(axis) { MAX_LENGTH } else { self.lens[axis] }
    }
}

impl<L: AsRef<[usize]>> From<L> for Shape {
    fn from(lens: L) -> Self {
        Self::new(lens)
    }
}
