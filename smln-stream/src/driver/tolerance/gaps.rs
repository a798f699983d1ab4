//! A tolerance for data with gaps, by a completion whose ranks grow until it is met. Everything is by place.
//!
//! The first fills come from neighbours. Their errors are noise of full rank, which a projection of the filled data
//! would have to keep.

use smln_core::Tucker;
use smln_core::internal::{Convert, Grid, Norm, Values};

use super::search::{ROUNDING, Search};
use crate::driver::pass::completion::Completion;
use crate::driver::pass::later::Start;
use crate::driver::pass::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;
use crate::result::compressed::Compressed;

/// The width of the first bases.
pub const FIRST_WIDTH: usize = 12;
/// The passes that a completion needs to be worth starting, and the most that it takes.
const FEWEST_PASSES: usize = 8;
const MOST_PASSES: usize = 100;
/// How often it goes on if its result then misses the tolerance in the data's own units.
const MOST_TRIES: usize = 3;
/// The passes that are left to project the data and measure the result, with its last fills and with its first.
const PASSES_IN_RESERVE: usize = 4;
/// Gaps do not matter if fills that are wholly wrong take no more than this share of the tolerance.
const NEGLIGIBLE: f64 = 0.3;
/// The share of the tolerance that is aimed at, and what that is multiplied by after each near miss.
const FIRST_AIM: f64 = 0.99;
const AIM_AGAIN: f64 = 0.97;
/// A miss is near if the error is above this share of the last one.
const NEAR_MISS: f64 = 0.9;
/// Once the tolerance is met, passes end when so many in a row have not brought the size down to this share.
const IDLE_PASSES: usize = 2;
const SHRINKING: f64 = 0.97;
/// Until then they end when, for so many in a row, neither have the ranks grown nor has the error fallen to this share.
const STUCK_PASSES: usize = 8;
const FALLING: f64 = 0.95;
/// The cores that a completion holds beyond those of a projection.
const EXTRA_CORES: usize = 8;

/// How a completion ended.
pub enum Ending<T> {
    Met(Box<Compressed<T>>),
    /// With what to fill the gaps from, if that is better than their neighbours.
    Missed {
        filler: Option<Tucker<T>>,
    },
}

/// The smallest filler so far that meets the tolerance, and how long ago things last got better.
struct Record<T> {
    best: Option<Tucker<T>>,
    least_error: f64,
    largest_size: usize,
    idle: usize,
}

impl<T: Scalar> Record<T> {
    /// Takes note of a filler, and says whether further passes are worth their time.
    fn add(&mut self, filler: &Tucker<T>, error: f64, allowed: f64) -> bool {
        let size = filler.stored_numbers();
        let to_beat = self.best.as_ref().map_or(usize::MAX, Tucker::stored_numbers);
        let is_better = if self.best.is_some() || error <= allowed {
            error <= allowed && (size as f64) < SHRINKING * to_beat as f64
        } else {
            error < FALLING * self.least_error || size > self.largest_size
        };
        if is_better {
            self.least_error = self.least_error.min(error);
            self.largest_size = self.largest_size.max(size);
        }
        if error <= allowed && size < to_beat {
            self.best = Some(filler.clone());
        }
        self.idle = if is_better { 0 } else { self.idle + 1 };
        self.idle < if self.best.is_some() { IDLE_PASSES } else { STUCK_PASSES }
    }
}

impl Compression<'_, '_> {
    /// Whether a completion is likely to give a smaller result than the first fills do.
    pub fn should_complete(&self, tolerance: f64, whole: &[usize]) -> bool {
        let missing = self.share_to_fit(self.unobserved(whole).as_ref());
        missing.sqrt() > NEGLIGIBLE * tolerance && missing < 1.0 && self.passes_left() >= FEWEST_PASSES
    }

    /// Room for about twice the ranks, as far as the memory allows. It is at least the ranks.
    fn widths_to_grow<T: Scalar>(&self, plan: &Plan, ranks: &[usize]) -> Option<Vec<usize>> {
        let lens = self.shape.layout().arrange(self.shape.lens());
        let spare = self.memory.saturating_sub(plan.own_peak_bytes()) as usize / size_of::<T>();
        // The plan has room for four cores of its own.
        let most = (spare + 4 * plan.core_shape().volume()) / (4 + EXTRA_CORES);
        let with_margin = |share: usize| {
            ranks.iter().zip(&lens).map(|(&rank, &len)| (rank + (rank + 4) / share).min(len)).collect::<Vec<_>>()
        };
        [1, 2, 4].map(with_margin).into_iter().find(|widths| widths.volume() <= most)
    }

    /// The error in the stored units that keeps the one in the data's own units within the tolerance too, if it is
    /// spread evenly.
    fn allowed_error<T: Scalar>(&self, search: &Search<'_, T>, completion: &Completion<'_, T>) -> f64 {
        let tolerance = (search.tolerance - 0.1 * ROUNDING * T::epsilon_f64()).max(0.0);
        let Some(normalization) = &self.normalization else { return tolerance * completion.norm };
        let scales = normalization.scales();
        let usual_scale = scales.norm() / (scales.len() as f64).sqrt();
        let guess = completion.wide.at(search.ops, completion.wide.ranks());
        let own_norm = completion.observed.sqrt() * normalization.norm_of(search.ops, &guess, search.layout);
        tolerance * completion.norm.min(own_norm / usual_scale)
    }

    /// A small result that is within the tolerance on the entries that exist, if the limits let one be found.
    pub fn complete_within<T: Scalar>(&mut self, search: &Search<'_, T>, start: Start<T>) -> Result<Ending<T>> {
        let mut report = self.report::<T>(start.plan.clone());
        let fit = self.fit(start, false, false)?;
        let (fit, missing) = self.clear_unobserved(fit, &search.frozen)?;
        let mut completion = Completion::new(search.ops, fit, &search.frozen, &search.limits, missing)?;
        let mut share = 1.0;
        for _ in 0..MOST_TRIES {
            let Some(tucker) = self.grow_until_met(search, &mut completion, share)? else { break };
            self.verify(&tucker, &mut report)?;
            if report.worst_exact_error() <= search.tolerance {
                report.tolerance = Some(search.tolerance);
                report.tolerance_reached = Some(true);
                return self.result(tucker, report).map(|result| Ending::Met(Box::new(result)));
            }
            share *= AIM_AGAIN * search.tolerance / report.worst_exact_error();
        }
        // Cut short, it may still fill the gaps worse than their neighbours do.
        let was_cut_short = self.passes_left() <= PASSES_IN_RESERVE + 1;
        let is_close = missing.sqrt() * completion.wide_error() <= search.tolerance * completion.norm;
        let filler = (is_close || !was_cut_short).then(|| completion.wide.at(search.ops, &completion.ranks));
        Ok(Ending::Missed { filler })
    }

    /// The smallest filler found whose error is within this share of what is allowed.
    fn grow_until_met<T: Scalar>(
        &mut self,
        search: &Search<'_, T>,
        completion: &mut Completion<'_, T>,
        share: f64,
    ) -> Result<Option<Tucker<T>>> {
        let mut record = Record { best: None, least_error: f64::INFINITY, largest_size: 0, idle: 0 };
        let mut aim = FIRST_AIM;
        let mut last_error = f64::INFINITY;
        let mut spare = 0.0;
        for _ in 0..MOST_PASSES.min(self.passes_left().saturating_sub(PASSES_IN_RESERVE + 1)) {
            let Some(widths) = self.widths_to_grow::<T>(&completion.plan, &completion.ranks) else { break };
            let allowed = share * self.allowed_error(search, completion);
            let trial = completion.pass(self, &widths, f64::INFINITY)?;
            let error = trial.error;
            let tried = trial.tucker.ranks().to_vec();
            if !record.add(&trial.tucker, error, allowed) {
                break;
            }
            if spare > 0.0 && error > allowed.max(NEAR_MISS * last_error) {
                aim *= AIM_AGAIN;
            }
            last_error = error;
            spare = (aim * allowed).minus_orthogonal(completion.wide_error()) / completion.observed.sqrt();
            if record.best.is_some() {
                completion.ranks = completion.cut_from(&completion.ranks, spare);
            } else {
                completion.choose_ranks(error, spare);
            }
            if error <= allowed && completion.ranks == tried {
                break;
            }
        }
        Ok(record.best)
    }
}
