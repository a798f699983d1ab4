//! Fills gaps again from the fit, which a tensor of low rank with holes in it needs to show that rank.
//!
//! The first fills come from neighbours. Their errors are noise of full rank, which a tight tolerance
//! would keep. So the fit is cut to just above that noise, the cut fit fills the gaps in the next
//! pass, and the noise falls from pass to pass.

use smln_core::internal::Norm;

use super::search::Search;
use crate::driver::pass::later::Fit;
use crate::driver::pass::run::Run;
use crate::error::Result;
use crate::input::precision::Scalar;

const MOST_ROUNDS: usize = 60;
/// The first filler has this share of the error of rank 1. It must be coarse enough to leave out all the
/// noise, since a fit gives back whatever fills it has learnt.
const FIRST_LEVEL: f64 = 0.2;
/// A fit is cut to this many times the noise that its fills are expected to have.
const ABOVE_NOISE: f64 = 1.1;
/// A round must bring the filler's error, or else the result's size, down to this share.
const PROGRESS: (f64, f64) = (0.95, 0.97);
/// Bases are refined too while what lies outside them takes this share of the tolerance.
const TOO_FAR_OUTSIDE: f64 = 0.5;

impl Run<'_, '_> {
    /// The fit with the smallest truncation within the tolerance, if that has fewer numbers than `to_beat`.
    pub fn refill<T: Scalar>(
        &mut self,
        search: &Search<'_, T>,
        mut fit: Fit<T>,
        mut to_beat: usize,
    ) -> Result<Option<Fit<T>>> {
        let (mut allowed, missing_share) = (search.allowed(&fit), self.missing_share());
        if fit.norm == 0.0 || fit.tucker.ranks().iter().all(|&rank| rank == 1) {
            return Ok(None);
        }
        let mut level = FIRST_LEVEL * search.truncate(fit.without_refinement(), 1.0)?.1;
        let (mut best, mut last_error) = (None, f64::INFINITY);
        for _ in 0..MOST_ROUNDS {
            // One pass must be left to verify the result.
            if self.passes_left() < 2 {
                break;
            }
            let filler = search.truncate(fit.without_refinement(), level.max(allowed))?.0;
            let refine = search.outside(&fit) > TOO_FAR_OUTSIDE;
            let start = fit.refilled(search.ops, filler);
            fit = self.fit(start, true, refine)?;
            allowed = search.allowed(&fit);

            let (candidate, error) = search.truncate(fit.without_refinement(), allowed)?;
            let size = if error <= allowed { candidate.stored_numbers() } else { usize::MAX };
            let shrank = (size as f64) < PROGRESS.1 * to_beat as f64;
            if size < to_beat {
                (best, to_beat) = (Some(fit.without_refinement()), size);
            }
            let filler_error = fit.filler_error.relative_to(fit.norm);
            let is_converging = level > allowed && filler_error < PROGRESS.0 * last_error;
            if !shrank && !is_converging {
                break;
            }
            // Where a share p is missing, √p of a filler's error is noise in the filled tensor.
            level = (ABOVE_NOISE * missing_share.sqrt()).min(0.9) * filler_error;
            last_error = filler_error;
        }
        Ok(best)
    }
}
