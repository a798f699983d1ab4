//! Adding sketches of the same scheme.

use std::fmt::Debug;
use std::ops::Range;

use smln_core::Real;
use smln_core::internal::{Grid, Scheme};

use super::sketch::{AnySketch, Sketch};
use crate::error::{Error, Result};
use crate::input::precision::ByPrecision;
use crate::result::mask::Mask;

fn same<V: PartialEq + Debug>(what: &'static str, ours: V, theirs: V) -> Result<()> {
    let show = |value: V| format!("{value:?}").replace('"', "");
    if ours == theirs { Ok(()) } else { Err(Error::Mismatch { what, ours: show(ours), theirs: show(theirs) }) }
}

/// Checks that two schemes have the same random maps, and names the first setting that differs.
pub(crate) fn check_alike(ours: &Scheme, theirs: &Scheme) -> Result<()> {
    fn compare<V: PartialEq + Debug>(
        what: &'static str,
        schemes: [&Scheme; 2],
        read: impl Fn(&Scheme) -> V,
    ) -> Result<()> {
        same(what, read(schemes[0]), read(schemes[1]))
    }
    fn by_axis<V>(scheme: &Scheme, read: impl Fn(usize) -> V) -> Vec<V> {
        (0..scheme.modes.len()).map(read).collect()
    }
    let both = [ours, theirs];
    compare("seed", both, |scheme| scheme.seed)?;
    compare("shape", both, |scheme| {
        by_axis(scheme, |axis| if scheme.growing == Some(axis) { -1 } else { scheme.modes[axis].len as i64 })
    })?;
    compare("maps", both, |scheme| scheme.maps.to_string())?;
    compare("method", both, |scheme| format!("{}{}", scheme.method, if scheme.paper { " as published" } else { "" }))?;
    compare("skipped axes", both, Scheme::skipped)?;
    compare("ranks, and so widths", both, |scheme| by_axis(scheme, |axis| scheme.modes[axis].rank))?;
    compare("core widths (rank plus oversampling)", both, |scheme| {
        by_axis(scheme, |axis| scheme.modes[axis].widths.map_or(0, |widths| widths.y))
    })?;
    compare("order of modes", both, |scheme| scheme.order.clone())?;
    compare("range widths", both, |scheme| {
        by_axis(scheme, |axis| scheme.modes[axis].widths.map(|widths| (widths.x, widths.x_is_identity)))
    })?;
    compare("error sketch widths", both, |scheme| by_axis(scheme, |axis| scheme.modes[axis].error_width))
}

impl<T: Real> Sketch<T> {
    /// Adds another sketch, made with the same shape and options. Growing axes may differ in length.
    ///
    /// # Errors
    /// [`Error::Mismatch`] if their settings or fixed lengths differ. Also if the maps are adaptive, or the sum would
    /// overflow or pass the memory limit.
    #[inline(never)]
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.check_fixed_maps("merging sketches")?;
        other.check_fixed_maps("merging sketches")?;
        let (ours, theirs) = (self.state.scheme(), other.state.scheme());
        check_alike(ours, theirs)?;
        let axis =
            |sketch: &Self| sketch.normalization.as_ref().map_or("none".into(), |of| format!("axis {}", of.axis()));
        same("normalisation", axis(self), axis(other))?;
        if let (Some(ours), Some(theirs)) = (&self.mask, &other.mask) {
            same("layout, which masks must share", ours.layout().to_string(), theirs.layout().to_string())?;
        }
        let both = self.normalization.as_ref().zip(other.normalization.as_ref());
        let normalization = both.map(|(ours, theirs)| ours.joined(theirs)).transpose()?;
        let end = theirs.growing.map_or(0, |axis| theirs.modes[axis].len);
        self.add_within_range(end, other.norm_bound(), &|state, _| state.merge(&other.state))?;
        self.normalization = normalization;
        Mask::merge_into(&mut self.mask, other.mask.as_ref());
        Ok(())
    }
}

impl<T: Real> Sketch<T> {
    /// The indices of the growing axis from the first that has values on.
    #[doc(hidden)]
    pub fn occupied(&self) -> Option<Range<usize>> {
        let shape = self.shape();
        let axis = shape.growing_axis()?;
        let first_used = |values: &[T], shape: &[usize], axis: usize| {
            let len = shape[axis];
            let right = shape[axis + 1..].volume();
            values.iter().enumerate().filter(|(_, value)| !value.is_zero()).map(|(at, _)| at / right % len).min()
        };
        let first = match self.omega(axis) {
            Some(omega) => first_used(omega.data(), &[omega.rows(), omega.cols()], 0),
            None => first_used(self.core().data(), &self.plan().core_shape(), axis),
        };
        Some(first?..shape.lens()[axis])
    }
}

impl AnySketch {
    /// [`Sketch::merge`], where the precisions too may differ.
    ///
    /// # Errors
    /// As for [`Sketch::merge`].
    #[inline(never)]
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        match (self, other) {
            (ByPrecision::F32(ours), ByPrecision::F32(theirs)) => ours.merge(theirs),
            (ByPrecision::F64(ours), ByPrecision::F64(theirs)) => ours.merge(theirs),
            (ours, theirs) => same("precision", ours.precision().to_string(), theirs.precision().to_string()),
        }
    }
}
