//! Where adaptive maps apply.

use smln_core::Maps;

use crate::driver::pass::run::Compression;
use crate::error::{Result, needs_fixed_maps};
use crate::input::precision::Scalar;
use crate::input::source::Input;

impl Compression<'_, '_> {
    /// Refuses adaptive maps for what they cannot learn from, or go on from.
    fn check_maps(&self) -> Result<()> {
        match &*self.input {
            Input::Dense(_) if self.has_checkpoints() => Err(needs_fixed_maps("a checkpoint")),
            Input::Dense(_) => Ok(()),
            Input::Sparse(_) => Err(needs_fixed_maps("sparse input")),
            #[cfg(feature = "cluster")]
            Input::Cluster(_) => Err(needs_fixed_maps("sketching the chunks of a Dask array apart")),
        }
    }

    /// Checks that adaptive maps can be used, if they are asked for. A tolerance takes the ranks that fit the memory,
    /// so if no rank does, the maps give way to the default ones here. At given ranks the plan sees to that.
    pub fn settle_maps<T: Scalar>(&mut self) -> Result<()> {
        if !self.settings.options.is_adaptive() {
            return Ok(());
        }
        self.check_maps()?;
        if self.settings.tolerance.is_none() {
            return Ok(());
        }
        let narrowest = self.plan::<T>(&self.settings.options.clone().ranks([1]), false)?;
        if !narrowest.scheme.is_adaptive() {
            self.notes.extend(narrowest.narrowed().map(String::from));
            self.settings.options = self.settings.options.clone().maps(Maps::Sparse);
        }
        Ok(())
    }
}
