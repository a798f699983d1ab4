//! Sums and entrywise products that are rounded as they go.
//!
//! Random mixtures of the fibres give a basis for each axis, a little wider than the ranks. The tensor is projected
//! on the bases, and that small core is truncated.

use super::bases::{Prober, mixture_count};
use super::blocks::widths_of;
use super::product::Product;
use super::sum::Sum;
use super::unformed::{Demand, Unformed, entries};
use crate::backend::ops::TensorOps;
use crate::base::axes::{check_tolerance, per_axis_ranks};
use crate::base::error::{Error, Result};
use crate::base::grid::Grid;
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::simd::norm::Norm;
use crate::sketch::mixtures::RangeBasis;
use crate::tucker::form::Tucker;
use crate::tucker::projection::Bases;

/// A basis has a quarter more vectors than the rank, and at least this many more.
const LEAST_MARGIN: usize = 10;
/// Shares of the error that is aimed at. What an axis leaves out is worth more vectors, or better ones, if it is
/// above the first. Vectors are dropped as long as it stays below the second.
const NOTABLE: f64 = 0.25;
const NEGLIGIBLE: f64 = 0.05;
/// The share of a tolerance that may lie outside the bases: usually, and if wider ones have helped little.
const USUAL_OUTSIDE: f64 = 0.5;
const MOST_OUTSIDE: f64 = 0.97;
/// Wider bases have helped little if they leave this share of what the last ones did.
const LITTLE_HELP: f64 = 0.7;
/// The share of an error that cancellation may leave in doubt.
const MOST_DOUBT: f64 = 0.03;
/// In ε of the operands: the most error that rounding is taken to add, and a norm that is nothing but rounding.
const ROUNDING: f64 = 30.0;
const ONLY_ROUNDING: f64 = 4.0;
/// Up to this many times that error, wider bases may do no better.
const NEAR_ROUNDING: f64 = 30.0;
/// The multiply-adds that an exact error may take where an estimate would do, beside those of the projection.
const SLIGHT_WORK: f64 = 2e8;
/// The copies of the core, and of the mixtures, that are held at most.
const COPIES: f64 = 4.0;

#[derive(Debug, Clone)]
enum Goal {
    Ranks(Vec<usize>),
    Tolerance(f64),
}

/// What [`add`] and [`multiply`] round to.
#[derive(Debug, Clone)]
pub struct Rounding {
    goal: Goal,
    memory: Option<u64>,
}

impl Rounding {
    /// To these ranks at most. One number stands for every axis.
    pub fn to_ranks(ranks: impl AsRef<[usize]>) -> Self {
        Self { goal: Goal::Ranks(ranks.as_ref().to_vec()), memory: None }
    }

    /// To small ranks whose exact relative error is within the tolerance.
    ///
    /// No error is below the rounding in the operands, about 50 ε of their norms. So where terms nearly cancel,
    /// [`Rounded::error`] can be above the tolerance. If nothing but that rounding is left, the result is zero.
    pub fn within(tolerance: f64) -> Self {
        Self { goal: Goal::Tolerance(tolerance), memory: None }
    }

    /// Refuses ranks that would take more bytes than this, with [`Error::RanksTooLarge`].
    pub fn memory(self, bytes: u64) -> Self {
        Self { memory: Some(bytes), ..self }
    }
}

/// A sum or a product, and what rounding cost it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Rounded<T> {
    /// The result.
    pub tucker: Tucker<T>,
    /// Its distance to the exact sum or product, relative to that in the Frobenius norm.
    pub error: f64,
    /// Whether the error is exact. It is with a tolerance, and at given ranks where that costs little. Otherwise it
    /// is an estimate.
    pub is_exact: bool,
}

/// `Σ weight · term`, rounded. Neither a term nor the whole core of the sum is formed.
///
/// At given ranks the work is in proportion to the number of terms. For a tolerance, the exact error takes a small
/// product for each pair of them.
///
/// ```
/// use smln_core::{Reference, Rounding, Tensor, add, smln};
///
/// let wave = |speed: f64| Tensor::from_fn(&[30, 40], |i| (0.1 * i[0] as f64 + speed * i[1] as f64).sin());
/// let slow = smln(&Reference, &wave(0.1), [2])?;
/// let fast = smln(&Reference, &wave(0.3), [2])?;
/// let sum = add(&Reference, &[(2.0, &slow), (-0.5, &fast)], &Rounding::within(1e-10))?;
/// assert_eq!(sum.tucker.ranks(), [2, 2]);
/// assert!(sum.error <= 1e-10);
/// # Ok::<(), smln_core::Error>(())
/// ```
///
/// # Errors
/// If there is no term, the shapes differ, a weight is not finite, the ranks or the tolerance make no sense, or the
/// result is past the range of `T` or the memory limit.
pub fn add<T: Real>(ops: &dyn TensorOps<T>, terms: &[(f64, &Tucker<T>)], rounding: &Rounding) -> Result<Rounded<T>> {
    round(ops, &Sum::new(terms)?, rounding)
}

/// The entrywise product of two tensors, rounded. Neither it nor its whole core is formed.
///
/// For a tolerance, the exact error goes through the entries of the product or of its core, a block at a time.
///
/// # Errors
/// If the shapes differ, the ranks or the tolerance make no sense, or the result is past the range of `T` or the
/// memory limit.
pub fn multiply<T: Real>(
    ops: &dyn TensorOps<T>,
    first: &Tucker<T>,
    second: &Tucker<T>,
    rounding: &Rounding,
) -> Result<Rounded<T>> {
    round(ops, &Product::new(first, second)?, rounding)
}

#[inline(never)]
fn round<T: Real>(ops: &dyn TensorOps<T>, tensor: &dyn Unformed<T>, rounding: &Rounding) -> Result<Rounded<T>> {
    let mut rounder = Rounder { ops, tensor, prober: Prober::new(ops, tensor), memory: rounding.memory };
    let rounded = match &rounding.goal {
        Goal::Ranks(ranks) => rounder.at_ranks(&per_axis_ranks(ranks, tensor.lens().len())?)?,
        Goal::Tolerance(tolerance) => {
            check_tolerance(*tolerance)?;
            rounder.within(*tolerance)?
        }
    };
    Ok(Rounded { tucker: rounded.tucker.scaled(tensor.unit())?, ..rounded })
}

fn with_margin(rank: usize) -> usize {
    rank.saturating_add((rank / 4).max(LEAST_MARGIN))
}

/// The tensor's projection on some bases, and the axes whose bases leave out a notable part.
struct Attempt<T> {
    projection: Tucker<T>,
    short_axes: Vec<usize>,
}

struct Rounder<'a, T> {
    ops: &'a dyn TensorOps<T>,
    tensor: &'a dyn Unformed<T>,
    prober: Prober<'a, T>,
    memory: Option<u64>,
}

impl<T: Real> Rounder<'_, T> {
    /// The widths that leave nothing out.
    fn full_widths(&self) -> Vec<usize> {
        let bounds = self.tensor.rank_bounds();
        (0..bounds.len()).map(|axis| bounds[axis].min(bounds.around(axis).fibres())).collect()
    }

    fn check_memory(&self, widths: &[usize]) -> Result<()> {
        let lens = self.tensor.lens();
        let mixtures = lens.iter().sum::<usize>() as f64 * mixture_count(widths, lens) as f64;
        let needed = (COPIES * (entries(widths) + mixtures) * size_of::<T>() as f64) as u64;
        let limit = self.memory.unwrap_or(isize::MAX as u64);
        if needed <= limit { Ok(()) } else { Err(Error::RanksTooLarge { ranks: widths.to_vec(), needed, limit }) }
    }

    /// The most error that rounding adds to a result of this norm.
    fn rounding_error(&self, norm: f64) -> f64 {
        ROUNDING * T::epsilon_f64() * self.tensor.operand_norm().max(norm)
    }

    /// Projects on the leading vectors, as many as the `widths` allow and the relative error `aim` needs.
    fn project(&mut self, ranges: &[Option<RangeBasis<T>>], least: &[usize], aim: f64) -> Result<Attempt<T>> {
        let aim = aim / (ranges.len() as f64).sqrt();
        let full_widths = self.full_widths();
        let mut bases: Bases<T> = Vec::new();
        let mut short_axes = Vec::new();
        for (axis, range) in ranges.iter().enumerate() {
            let Some(range) = range else {
                bases.push(None);
                continue;
            };
            let is_enough = |&width: &usize| range.tail(width) <= NEGLIGIBLE * aim;
            let width = (least[axis]..range.width()).find(is_enough).unwrap_or(range.width());
            bases.push(Some(range.leading(width)));
            if width < full_widths[axis] && range.tail(width) > NOTABLE * aim {
                short_axes.push(axis);
            }
        }
        self.prober.refine(&mut bases, &short_axes)?;
        let core = self.tensor.project(self.ops, &bases)?;
        Ok(Attempt { projection: Tucker { core, factors: bases }, short_axes })
    }

    fn at_ranks(&mut self, ranks: &[usize]) -> Result<Rounded<T>> {
        let widths: Vec<usize> =
            ranks.iter().zip(self.full_widths()).map(|(&rank, full)| with_margin(rank).min(full)).collect();
        self.check_memory(&widths)?;
        let ranges = self.prober.leading_vectors(&widths, &[])?;
        let tails = ranges.iter().zip(ranks).filter_map(|(range, &rank)| Some(range.as_ref()?.tail(rank)));
        let aim = tails.fold(0.0, f64::max);
        let projection = self.project(&ranges, ranks, aim)?.projection;
        let (tucker, removed) = projection.clone().truncate_to(self.ops, ranks, Layout::C)?;

        let rounding_error = self.rounding_error(projection.norm());
        let work = SLIGHT_WORK + self.tensor.projection_work(projection.ranks());
        let demand = Demand { doubt: MOST_DOUBT * removed.max(rounding_error), work };
        let exact = self.tensor.distance(self.ops, &projection, demand)?;
        let outside = exact.map_or_else(|| self.prober.estimate_distance(&projection), Ok)?;
        let norm = projection.norm().hypot(outside);
        Ok(self.conclude(tucker, outside.hypot(removed), norm, exact.is_some()))
    }

    /// The result, from its distance to a tensor of this norm.
    fn conclude(&self, tucker: Tucker<T>, distance: f64, norm: f64, is_exact: bool) -> Rounded<T> {
        if norm <= ONLY_ROUNDING * T::epsilon_f64() * self.tensor.operand_norm() {
            return Rounded { tucker: Tucker::zero(self.tensor.lens()), error: 0.0, is_exact: true };
        }
        Rounded { tucker, error: distance.hypot(self.rounding_error(norm)).relative_to(norm), is_exact }
    }

    /// The distance that a result of this norm may have, beside its rounding.
    fn allowed(&self, tolerance: f64, norm: f64) -> f64 {
        let rounding_error = self.rounding_error(norm);
        ((1.0 - T::epsilon_f64().sqrt()) * tolerance * norm).minus_orthogonal(rounding_error).max(rounding_error)
    }

    /// Wider bases for the axes that fell short, or else for all. There are none if they hold everything already.
    fn widened(&self, widths: &[usize], short_axes: &[usize]) -> Option<Vec<usize>> {
        let full_widths = self.full_widths();
        let of_axis = |axis: usize| {
            let is_short = short_axes.is_empty() || short_axes.contains(&axis);
            let more = if is_short { widths[axis] / 2 + LEAST_MARGIN } else { 0 };
            (widths[axis] + more).min(full_widths[axis])
        };
        Some((0..widths.len()).map(of_axis).collect()).filter(|wider| wider != widths)
    }

    fn within(&mut self, tolerance: f64) -> Result<Rounded<T>> {
        let first_width = |(axis, full): (usize, usize)| with_margin(self.tensor.operand_rank(axis)).min(full);
        let mut widths: Vec<usize> = self.full_widths().into_iter().enumerate().map(first_width).collect();
        let mut aim = tolerance;
        let mut last_outside = f64::INFINITY;
        loop {
            self.check_memory(&widths)?;
            let ranges = self.prober.leading_vectors(&widths, &[])?;
            let Attempt { projection, short_axes } = self.project(&ranges, &vec![1; widths.len()], aim)?;
            let wider = self.widened(&widths, &short_axes);
            let is_last = wider.is_none() && widths_of(&projection.factors, self.tensor.lens()) == widths;
            let has_room = wider.as_ref().is_none_or(|wider| self.check_memory(wider).is_ok());

            let norm = projection.norm();
            let allowed = self.allowed(tolerance, norm);
            let near_rounding = NEAR_ROUNDING * self.rounding_error(norm);
            let will_do = |outside: f64| {
                let has_stalled = outside > LITTLE_HELP * last_outside;
                let share = if has_stalled || !has_room { MOST_OUTSIDE } else { USUAL_OUTSIDE };
                is_last || outside <= share * allowed || (has_stalled && outside <= near_rounding)
            };
            let mut outside = self.prober.estimate_distance(&projection)?;
            if will_do(outside) {
                let demand = Demand { doubt: MOST_DOUBT * allowed, work: f64::INFINITY };
                outside = self.tensor.distance(self.ops, &projection, demand)?.expect("any work is allowed");
                if outside <= MOST_OUTSIDE * allowed || will_do(outside) {
                    return self.spend_the_rest(projection, outside, tolerance);
                }
            }
            if short_axes.is_empty() {
                aim *= NEGLIGIBLE;
            }
            widths = wider.unwrap_or(widths);
            last_outside = outside;
        }
    }

    /// Truncates a projection with what the norm `outside` it leaves of the tolerance.
    fn spend_the_rest(&self, projection: Tucker<T>, outside: f64, tolerance: f64) -> Result<Rounded<T>> {
        let norm = projection.norm().hypot(outside);
        let budget = self.allowed(tolerance, norm).minus_orthogonal(outside);
        let (tucker, removed) = projection.spend(self.ops, budget)?;
        Ok(self.conclude(tucker, outside.hypot(removed), norm, true))
    }
}
