//! Later passes over a sparse matrix.
//!
//! Projecting both axes would cost a whole core for each entry. So each pass projects one axis and keeps the other
//! whole, which costs one row of a basis. That product is a step of orthogonal iteration too: its orthonormal basis
//! is a better one for the other axis, which the next pass projects.

use smln_core::internal::orthonormal_columns;
use smln_core::{MatRef, Matrix};

use super::later::{Fit, Start};
use super::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;

impl Compression<'_, '_> {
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
