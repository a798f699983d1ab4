//! Passes that fit a tensor with gaps to the entries that it has. Everything is in storage order.
//!
//! Each pass fills the gaps from the fit so far, the *filler*, and takes a step down its error. What was filled in
//! wrongly looks like data of high rank, and a filler that has once taken it in keeps it. So the ranks start low, and
//! grow only when the error at the present ones has nearly stopped falling.

use smln_core::internal::{Convert, Gradient, Grid, Norm, TruncationPath, stored_numbers};
use smln_core::{Layout, TensorOps, Tucker};

use super::later::{Fit, Start};
use super::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::plan::fit::Plan;

/// The highest rank of the first filler.
const FIRST_RANK: usize = 2;
/// Growth leaves out a share of what the wider fit has beyond the filler, since that may be noise from the gaps. The
/// share is this many times the noise's, but no more than the second.
const LEFT_OUT_PER_NOISE: f64 = 1.2;
const MOST_LEFT_OUT: f64 = 0.6;
/// The ranks grow at once if that gains more than a step at the present ones, by a factor that is found likewise.
const LEAD_PER_NOISE: f64 = 4.0;
const MOST_LEAD: f64 = 2.0;
/// Shares of the squared error that a step at the present ranks gains. Below the first, ranks grow if that gains more
/// than fitting noise would. Below the second they grow in any case.
const SLOW_GAIN: f64 = 0.2;
const NO_GAIN: f64 = 0.04;
/// Where the filler's weakest pattern is this many times its error, the rank may be right already. Only the lack of
/// any gain then lets it grow.
const WIDE_GAP: f64 = 2.0;
/// With less noise than this, there is too little of it to mislead.
const SLIGHT_NOISE: f64 = 0.05;
/// Each further number gains at most about this many times what fitting one entry's noise does.
const GAIN_OF_NOISE: f64 = 8.0;
/// A step of 1 takes the data as it was filled, and none of up to 2 can raise the error. Longer ones can, and are
/// at most this many times the step that suits gaps which lie at random.
const SAFE_STEP: f64 = 2.0;
const LONGEST_STEP: f64 = 3.0;

/// With fewer passes than this, given ranks are taken at once.
const FEWEST_TO_GROW: usize = 6;
/// The last passes are on bases no wider than those ranks, and so are all once a step gains less than this share.
const NARROW_PASSES: usize = 2;
const SETTLED_GAIN: f64 = 0.004;
/// In ε: an error that no pass can lessen.
const ROUNDING: f64 = 20.0;
/// At given ranks, a pass is idle unless it brings the least error so far down to this share. After a few in a row
/// the steps are short, and after some more the passes end.
const PROGRESS: f64 = 0.9999;
const BOLD_IDLE_PASSES: usize = 2;
const IDLE_PASSES: usize = 7;

/// A filler, and its error on the entries that exist.
pub struct MeasuredFiller<T> {
    pub tucker: Tucker<T>,
    pub error: f64,
}

/// The end of a completion at given ranks.
pub struct Completed<T> {
    pub tucker: Tucker<T>,
    /// If that has not been measured, the best filler that has.
    pub fallback: Option<MeasuredFiller<T>>,
}

/// What the last pass promises, as norms of changes to the filler.
#[derive(Default)]
struct Outlook {
    /// At the filler's own ranks.
    own: f64,
    /// Beyond them.
    beyond: f64,
    /// The share of the squared error that the first gains, and the same of the pass before if its ranks were no lower.
    gain: f64,
    earlier_gain: f64,
    /// The norm of the filler's weakest pattern.
    weakest: f64,
}

pub struct Completion<'a, T> {
    ops: &'a dyn TensorOps<T>,
    pub plan: Plan,
    lens: Vec<usize>,
    /// The places that stay whole, and the most that each rank may be.
    frozen: Vec<usize>,
    limits: Vec<usize>,
    /// The share of the entries that exist, and their norm.
    pub observed: f64,
    pub norm: f64,
    /// The best guess at the data, which is wider than the filler.
    pub wide: TruncationPath<T>,
    /// Those of the next filler.
    pub ranks: Vec<usize>,
    step: f64,
    last: Option<MeasuredFiller<T>>,
    outlook: Outlook,
}

impl<'a, T: Scalar> Completion<'a, T> {
    /// Starts from a projection of the data with its first fills. A share `missing` of the entries is to be fitted.
    pub fn new(
        ops: &'a dyn TensorOps<T>,
        fit: Fit<T>,
        frozen: &[usize],
        limits: &[usize],
        missing: f64,
    ) -> Result<Self> {
        let observed = 1.0 - missing;
        let lens = fit.tucker.shape();
        let wide = TruncationPath::new(ops, fit.tucker, frozen)?;
        let ranks = (0..lens.len()).map(|place| if frozen.contains(&place) { lens[place] } else { 1 }).collect();
        let mut completion = Self {
            ops,
            plan: fit.plan,
            lens,
            frozen: frozen.to_vec(),
            limits: limits.to_vec(),
            observed,
            norm: fit.norm,
            wide,
            ranks,
            step: (1.0 / observed).min(SAFE_STEP),
            last: None,
            outlook: Outlook::default(),
        };
        completion.outlook.beyond = completion.wide.removed_at(&completion.ranks);
        completion.ranks = completion.ranks_within(completion.left_out_by_growth());
        for place in (0..limits.len()).filter(|place| !frozen.contains(place)) {
            completion.ranks[place] = completion.ranks[place].min(FIRST_RANK);
        }
        Ok(completion)
    }

    /// How much noise the gaps add to a step, for its own norm.
    fn noise(&self) -> f64 {
        ((1.0 - self.observed) / self.observed).sqrt()
    }

    /// Some ranks, as far as the limits and the wide guess allow them.
    pub fn clamped(&self, ranks: &[usize]) -> Vec<usize> {
        let of_place = |place: usize| ranks[place].min(self.limits[place]).min(self.wide.ranks()[place]);
        (0..ranks.len()).map(of_place).collect()
    }

    /// The smallest ranks, from these down, that leave out this norm of the wide guess at most.
    pub fn cut_from(&self, ranks: &[usize], budget: f64) -> Vec<usize> {
        self.wide.descend_from(&self.clamped(ranks), budget).pop().expect("a path has a start").ranks
    }

    fn ranks_within(&self, budget: f64) -> Vec<usize> {
        self.cut_from(&self.limits, budget)
    }

    fn left_out_by_growth(&self) -> f64 {
        (LEFT_OUT_PER_NOISE * self.noise()).min(MOST_LEFT_OUT) * self.outlook.beyond
    }

    /// About the error of the wide guess on the entries that exist.
    pub fn wide_error(&self) -> f64 {
        let gain = self.outlook.own.hypot(self.outlook.beyond) / self.step.sqrt();
        self.last.as_ref().map_or(f64::INFINITY, |last| last.error.minus_orthogonal(gain))
    }

    /// Whether higher ranks would now fit the data, and not what was filled in.
    fn should_grow(&self, error: f64) -> bool {
        let Outlook { own, beyond, gain, earlier_gain, .. } = self.outlook;
        let gain = gain.max(earlier_gain);
        let is_past_gap = self.outlook.weakest * self.observed.sqrt() > WIDE_GAP * error;
        if is_past_gap && self.noise() > SLIGHT_NOISE {
            return gain < NO_GAIN;
        }
        let grown = stored_numbers(&self.lens, &self.ranks_within(self.left_out_by_growth()));
        let added = grown.saturating_sub(stored_numbers(&self.lens, &self.ranks)).max(1);
        let of_noise = GAIN_OF_NOISE * added as f64 / (self.observed * self.lens.volume() as f64);
        let gain_beyond = beyond.relative_to(error).powi(2) / self.step;
        let lead = (LEAD_PER_NOISE * self.noise()).min(MOST_LEAD);
        let leads = beyond > lead * own && gain_beyond > lead.powi(2) * gain;
        gain < NO_GAIN || (gain_beyond > of_noise && (leads || gain < SLOW_GAIN))
    }

    /// Chooses the next ranks after a filler had this error. They need keep no more than all but `spare` of the guess.
    pub fn choose_ranks(&mut self, error: f64, spare: f64) {
        self.ranks = if self.should_grow(error) {
            self.ranks_within(self.left_out_by_growth().max(spare))
        } else {
            self.cut_from(&self.ranks, spare)
        };
    }

    /// Sets the step to what would have been best for the last one, which is the rule of Barzilai and Borwein.
    fn adapt_step(&mut self, trial: &MeasuredFiller<T>) {
        let Some(last) = self.last.take() else { return };
        let was_cut = trial.tucker.ranks().iter().zip(last.tucker.ranks()).any(|(now, before)| now < before);
        let has_grown = trial.tucker.ranks() != last.tucker.ranks();
        self.outlook.earlier_gain = if has_grown { 0.0 } else { self.outlook.gain };
        let moved = last.tucker.distance(self.ops, &trial.tucker);
        if !was_cut && moved > 0.0 {
            let rise = (trial.error - last.error) / moved * ((trial.error + last.error) / moved);
            let curvature = rise + 2.0 / self.step;
            self.step = 1.0 / curvature.clamp(self.observed / LONGEST_STEP, 1.0);
        }
    }

    /// One pass on bases of these widths at most. It returns the filler, whose error it has measured.
    pub fn pass(
        &mut self,
        run: &mut Compression<'_, '_>,
        widths: &[usize],
        longest_step: f64,
    ) -> Result<&MeasuredFiller<T>> {
        let filler = self.wide.at(self.ops, &self.ranks);
        let kept: Vec<usize> = self.wide.ranks().iter().zip(widths).map(|(&has, &width)| has.min(width)).collect();
        let guess = self.wide.at(self.ops, &kept);
        let start = Start {
            plan: self.plan.clone(),
            bases: guess.factors().to_vec(),
            guess: Some(guess.clone()),
            filler: Some(filler.clone()),
        };
        let fit = run.fit(start, false, true)?;
        let trial = MeasuredFiller { tucker: filler, error: fit.filler_error };
        self.adapt_step(&trial);
        self.step = self.step.min(longest_step);

        let gradient = Gradient {
            guess: &guess,
            filler: &trial.tucker,
            projected: fit.tucker.into_parts().0,
            sums: fit.refinement.expect("the pass refined"),
        };
        self.wide = TruncationPath::new(self.ops, gradient.descend(self.ops, self.step, widths)?, &self.frozen)?;
        self.ranks = self.clamped(&self.ranks);
        self.outlook.own = trial.tucker.distance(self.ops, &self.wide.at(self.ops, &self.ranks));
        self.outlook.beyond = self.wide.removed_at(&self.ranks);
        self.outlook.gain = self.outlook.own.relative_to(trial.error).powi(2) / self.step;
        self.outlook.weakest = self.wide.weakest_slice(&self.ranks);
        Ok(self.last.insert(trial))
    }

    /// Cuts the guess to the limits. A wider one can find new patterns, but its truncation is only near the best fit.
    fn narrow(&mut self) -> Result<()> {
        let guess = self.wide.at(self.ops, self.wide.ranks());
        let narrow = guess.truncate_to(self.ops, &self.limits, Layout::C)?.0;
        self.wide = TruncationPath::new(self.ops, narrow, &self.frozen)?;
        self.ranks = self.wide.ranks().to_vec();
        self.last = None;
        Ok(())
    }

    /// Raises the ranks to this power of the limits at least, and says whether they have reached those.
    fn grow_to(&mut self, power: f64) -> bool {
        let full = self.clamped(&self.limits);
        for (rank, &full) in self.ranks.iter_mut().zip(&full) {
            *rank = (*rank).max((full as f64).powf(power.min(1.0)).round() as usize);
        }
        self.ranks == full
    }

    /// Fits at the limits' ranks in so many passes at most.
    pub fn at_limits(mut self, run: &mut Compression<'_, '_>, passes: usize) -> Result<Completed<T>> {
        // By then the ranks must have grown, whatever the noise.
        let growing_passes = if passes < FEWEST_TO_GROW { 1 } else { passes / 2 };
        let mut widths = self.wide.ranks().to_vec();
        let mut best: Option<MeasuredFiller<T>> = None;
        let mut idle = 0;
        for pass in 1..=passes {
            let is_full = self.grow_to(pass as f64 / growing_passes as f64);
            let has_settled = best.is_some() && self.outlook.gain.max(self.outlook.earlier_gain) < SETTLED_GAIN;
            if widths != self.ranks && is_full && (has_settled || pass + NARROW_PASSES > passes) {
                self.narrow()?;
                widths.clone_from(&self.ranks);
            }
            let longest_step = if idle >= BOLD_IDLE_PASSES {
                1.0
            } else if pass == passes {
                SAFE_STEP.min(1.0 / self.observed)
            } else {
                f64::INFINITY
            };
            let trial = self.pass(run, &widths, longest_step)?;
            let error = trial.error;
            let least = best.as_ref().map_or(f64::INFINITY, |best| best.error);
            if is_full && error < least {
                best = Some(MeasuredFiller { tucker: trial.tucker.clone(), error });
            }
            idle = if is_full && error > PROGRESS * least { idle + 1 } else { 0 };
            if error <= ROUNDING * T::epsilon_f64() * self.norm || idle >= IDLE_PASSES {
                break;
            }
            if !is_full {
                self.choose_ranks(error, 0.0);
            }
        }
        let next = self.wide.at(self.ops, &self.clamped(&self.limits));
        let expected = self.last.as_ref().map_or(0.0, |last| last.error.minus_orthogonal(self.outlook.own / self.step));
        Ok(match best {
            Some(best) if best.error <= expected => Completed { tucker: best.tucker, fallback: None },
            best => Completed { tucker: next, fallback: best },
        })
    }
}
