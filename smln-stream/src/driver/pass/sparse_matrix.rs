//! Later passes over a sparse matrix.
//!
//! Projecting both axes would cost a whole core for each entry. So each pass projects one axis and keeps the other
//! whole, which costs one row of a basis. That product is a step of orthogonal iteration too: its orthonormal basis
//! is a better one for the other axis, which the next pass projects.

use smln_core::internal::{Scheme, orthonormal_columns};
use smln_core::{MatRef, Matrix};

use super::later::{Fit, Start};
use super::read::task::Task;
use super::run::Compression;
use crate::accumulator::sketch::Sketch;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;

/// The place of a matrix's shorter axis, if the sketch shortens both axes.
fn shorter_place(scheme: &Scheme) -> Option<usize> {
    let [rows, cols] = scheme.layout.arrange(scheme.shape().lens())[..] else { return None };
    if scheme.is_lossless(0) || scheme.is_lossless(1) {
        return None;
    }
    Some(if cols < rows { 1 } else { 0 })
}

impl Compression<'_, '_> {
    /// The place whose basis alternating passes would start from, if the data is a sparse matrix that suits them.
    pub fn place_to_alternate_from(&self, scheme: &Scheme) -> Option<usize> {
        shorter_place(scheme).filter(|_| self.is_sparse())
    }

    /// The first of several passes. It sums one Ω alone where the others are sure to alternate.
    pub fn sketch_for_later_passes<T: Scalar>(&mut self) -> Result<Sketch<T>> {
        let plan = self.plan::<T>(&self.settings.options.for_later_passes(), true)?;
        let needs_all = self.allows_residual() || self.has_checkpoints() || plan.scheme.growing.is_some();
        match self.place_to_alternate_from(&plan.scheme) {
            Some(place) if !needs_all => self.sketch_by(plan, |plan| Task::Omega(plan, place)),
            _ => self.sketch(plan),
        }
    }

    /// The last of so many passes, of which the first projects the axis at `place` on this basis.
    pub fn alternate<T: Scalar>(
        &mut self,
        plan: Plan,
        mut place: usize,
        mut basis: Matrix<T>,
        passes: usize,
    ) -> Result<Fit<T>> {
        let ops = T::ops(&self.backend);
        for _ in 1..passes {
            let core = self.fit_one_axis(&plan, place, basis)?.tucker.into_parts().0;
            let product = MatRef::new(core.data(), core.shape()[0], core.shape()[1], core.shape()[1]);
            basis = orthonormal_columns(&*ops, if place == 0 { product.t() } else { product });
            place = 1 - place;
        }
        self.fit_one_axis(&plan, place, basis)
    }

    fn fit_one_axis<T: Scalar>(&mut self, plan: &Plan, place: usize, basis: Matrix<T>) -> Result<Fit<T>> {
        let mut bases = vec![None, None];
        bases[place] = Some(basis);
        self.fit(Start { plan: plan.clone(), bases, guess: None, filler: None }, false, false)
    }
}
