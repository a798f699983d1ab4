//! A sketch with adaptive maps, which takes its slices in order and nothing else.

use std::borrow::Cow;

use smln_core::internal::{Mixtures, SketchState, Values};
use smln_core::{Error as CoreError, Layout, Real, TensorView, Tucker};

use super::sketch::{Sketch, largest_norm};
use crate::error::{Result, needs_fixed_maps};

/// The most by which a window's X lengthens it.
const MOST_GAIN: f64 = 2.0;

impl<T: Real> Sketch<T> {
    /// Refuses `what` if the maps are adaptive.
    #[doc(hidden)]
    pub fn check_fixed_maps(&self, what: &str) -> Result<()> {
        if self.adaptive.is_some() { Err(needs_fixed_maps(what)) } else { Ok(()) }
    }

    /// Appends `weight` times a finite slice, given as a block of length 1 whose first corner is `at`.
    pub(super) fn append_adaptive(
        &mut self,
        block: &TensorView<'_, T>,
        at: &[usize],
        largest: f64,
        weight: f64,
    ) -> Result<()> {
        SketchState::<T>::check_size(largest, weight)?;
        let norm = self.norm_bound().hypot(MOST_GAIN * weight * block.data().norm());
        if norm > largest_norm::<T>() {
            return Err(CoreError::Overflow { size: largest * weight.abs() }.into());
        }
        let scheme = self.state.scheme();
        let layout = scheme.layout;
        let mut values = Cow::Borrowed(block.data());
        if block.layout() != layout {
            let by_places = if layout == Layout::C { block.clone() } else { block.t() };
            values = Cow::Owned(by_places.to_tensor().into_data());
        }
        if weight != 1.0 {
            values.to_mut().scale(weight);
        }
        self.grow(at[scheme.window_axis()] + 1)?;
        self.state.add_view(&*self.ops, &TensorView::new(&values, block.shape(), layout)?, at, 1.0);
        self.norm_bound = Some(norm);
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.add_slices(&*self.ops, &values)?;
        }
        Ok(())
    }

    /// Algorithm 3, in storage order. The result is wide enough for `ranks`, or else as wide as the sketch.
    pub(crate) fn recover_wide(&self, ranks: Option<&[usize]>) -> Result<Tucker<T>> {
        self.state.scheme().check_filled()?;
        Ok(match &self.adaptive {
            Some(adaptive) => adaptive.flushed_copy(&*self.ops)?.recover(&*self.ops, ranks)?,
            None => self.state.recover(&*self.ops, ranks)?,
        })
    }

    /// [`recover_wide`](Self::recover_wide) in the sketch's own memory. Only the error sketch is left.
    pub(crate) fn recover_and_free(&mut self, ranks: Option<&[usize]>) -> Result<Tucker<T>> {
        self.state.scheme().check_filled()?;
        Ok(match self.adaptive.take() {
            Some(adaptive) => adaptive.recover(&*self.ops, ranks)?,
            None => self.state.recover_and_free(&*self.ops, ranks)?,
        })
    }

    /// What a later pass takes its bases from, for each place.
    pub(crate) fn mixtures(&self) -> Result<Vec<Option<Mixtures<T>>>> {
        self.state.scheme().check_filled()?;
        Ok(match &self.adaptive {
            Some(adaptive) => adaptive.mixtures(&*self.ops)?,
            None => self.state.mixtures()?,
        })
    }
}
