//! Results that are computed from others, and not read from data.
//!
//! Such a result has read nothing, and its errors are those of its own operation alone. An entry is missing if it is
//! in any operand, as NaN would be. What sums over all entries is refused if some are missing.

use std::borrow::Cow;

use smln_core::internal::{Grid, Norm, Values, check_tolerance};
use smln_core::{Layout, MatRef, Options, Rounded, Rounding, Shape, TensorOps, Tucker};

use super::compressed::{Compressed, Report};
use super::mask::Mask;
use crate::error::{Result, invalid};
use crate::input::precision::Scalar;
use crate::input::source::Labels;
use crate::plan::limit::{check_free_memory, memory_limit};

/// Above this many axes, a few random probes can outweigh all others in an estimate.
const MOST_TRUSTED_AXES: usize = 5;
/// The copies of its core that an exact sum holds at most.
const COPIES_OF_SUM: u64 = 3;

/// What an operation rounds to.
#[derive(Debug, Clone)]
pub enum Goal {
    /// For each axis, or one for all.
    Ranks(Vec<usize>),
    /// A relative error.
    Tolerance(f64),
}

impl Goal {
    fn rounding(&self) -> Rounding {
        let rounding = match self {
            Self::Ranks(ranks) => Rounding::to_ranks(ranks),
            Self::Tolerance(tolerance) => Rounding::within(*tolerance),
        };
        rounding.memory(memory_limit(None))
    }
}

/// The names of the axes alone, for values that stand for something else.
fn names_of(labels: &Labels) -> Labels {
    Labels { axis_names: labels.axis_names.clone(), ..Labels::default() }
}

/// Checks that results can be combined entry by entry, and returns the labels that they share.
fn shared_labels<T: Scalar>(operands: &[&Compressed<T>]) -> Result<Labels> {
    let Some((first, others)) = operands.split_first() else { return Err(invalid("a sum needs at least one term")) };
    let mut shared = first.report.labels.clone();
    for other in others {
        let (ours, theirs) = (first.tucker.shape(), other.tucker.shape());
        if ours != theirs {
            return Err(invalid(format!("the shapes differ: {ours:?} against {theirs:?}")));
        }
        let labels = &other.report.labels;
        let is_misplaced = |(axis, name): (usize, &String)| {
            !name.is_empty() && shared.axis_names.get(axis) != Some(name) && shared.axis_names.contains(name)
        };
        if labels.axis_names.iter().enumerate().any(is_misplaced) {
            let ours = shared.axis_names.join(", ");
            let theirs = labels.axis_names.join(", ");
            return Err(invalid(format!("the axes are in different orders: ({ours}) against ({theirs})")));
        }
        if (Labels { dtype: shared.dtype, ..labels.clone() }) != shared {
            shared = names_of(if shared.axis_names.is_empty() { labels } else { &shared });
        }
    }
    Ok(shared)
}

/// The entries that are missing in any operand.
fn joint_mask<T: Scalar>(operands: &[&Compressed<T>]) -> Option<Mask> {
    let mut joint: Option<Mask> = None;
    for operand in operands {
        let Some(mask) = &operand.mask else { continue };
        let layout = joint.as_ref().map_or(mask.layout(), Mask::layout);
        Mask::merge_into(&mut joint, Some(&mask.in_layout(&operand.tucker.shape(), layout)));
    }
    joint
}

#[doc(hidden)]
impl<T: Scalar> Compressed<T> {
    /// A result that stands for this tensor exactly.
    pub fn of_tucker(ops: &dyn TensorOps<T>, tucker: Tucker<T>) -> Result<Self> {
        Shape::new(tucker.shape()).check()?;
        Ok(Self::derived(ops, tucker, Labels::default(), None))
    }

    fn derived(ops: &dyn TensorOps<T>, tucker: Tucker<T>, labels: Labels, mask: Option<Mask>) -> Self {
        let report = Report::of_operation(tucker.ranks(), ops.name(), Labels { dtype: None, ..labels });
        Self { tucker, normalization: None, mask, report }
    }

    /// Another tensor in the same units, and with the same gaps.
    fn with_tucker(&self, ops: &dyn TensorOps<T>, tucker: Tucker<T>) -> Self {
        let derived = Self::derived(ops, tucker, self.report.labels.clone(), self.mask.clone());
        Self { normalization: self.normalization.clone(), ..derived }
    }

    /// The same in f64, with factors that are orthonormal in that precision.
    pub fn widened(&self, ops: &dyn TensorOps<f64>) -> Result<Compressed<f64>> {
        let (core, factors) = self.tucker.cast::<f64>().into_parts();
        Ok(Compressed {
            tucker: Tucker::new(ops, core, factors)?,
            normalization: self.normalization.clone(),
            mask: self.mask.clone(),
            report: self.report.clone(),
        })
    }

    /// The tensor in the data's own units.
    fn in_own_units(&self, ops: &dyn TensorOps<T>) -> Result<Cow<'_, Tucker<T>>> {
        match &self.normalization {
            Some(normalization) => normalization.undone(ops, &self.tucker).map(Cow::Owned),
            None => Ok(Cow::Borrowed(&self.tucker)),
        }
    }

    fn check_complete(&self, what: &str) -> Result<()> {
        match self.missing_entries() {
            0 => Ok(()),
            count => Err(invalid(format!(
                "{what} needs every entry, and {count} are missing; `filled()` gives the result with its own values there"
            ))),
        }
    }

    pub fn norm(&self, ops: &dyn TensorOps<T>) -> Result<f64> {
        self.check_complete("a norm")?;
        Ok(self.in_own_units(ops)?.norm())
    }

    pub fn inner(&self, ops: &dyn TensorOps<T>, other: &Self) -> Result<f64> {
        shared_labels(&[self, other])?;
        self.check_complete("an inner product")?;
        other.check_complete("an inner product")?;
        Ok(self.in_own_units(ops)?.inner(ops, &*other.in_own_units(ops)?)?)
    }

    pub fn scaled(&self, ops: &dyn TensorOps<T>, factor: f64) -> Result<Self> {
        let tucker = self.in_own_units(ops)?.into_owned().scaled(factor)?;
        Ok(Self::derived(ops, tucker, self.report.labels.clone(), self.mask.clone()))
    }

    /// The exact sum, or else the difference.
    pub fn combined(&self, ops: &dyn TensorOps<T>, other: &Self, subtracts: bool) -> Result<Self> {
        let labels = shared_labels(&[self, other])?;
        let (ours, theirs) = (self.in_own_units(ops)?, other.in_own_units(ops)?);
        let joint_rank = |(axis, len): (usize, usize)| len.min(ours.ranks()[axis] + theirs.ranks()[axis]);
        let ranks: Vec<usize> = ours.shape().into_iter().enumerate().map(joint_rank).collect();
        check_free_memory((ranks.volume() as u64).saturating_mul(COPIES_OF_SUM * size_of::<T>() as u64))?;
        let tucker = if subtracts { ours.minus(ops, &theirs) } else { ours.plus(ops, &theirs) }?;
        Ok(Self::derived(ops, tucker, labels, joint_mask(&[self, other])))
    }

    pub fn mode_product(&self, ops: &dyn TensorOps<T>, matrix: MatRef<'_, T>, axis: usize) -> Result<Self> {
        self.check_complete("a mode product")?;
        let tucker = self.in_own_units(ops)?.mode_product(ops, matrix, axis)?;
        Ok(Self::derived(ops, tucker, names_of(&self.report.labels), None))
    }

    /// A normalised result stays so, and a tolerance then holds in the data's own units too.
    pub fn truncated(&self, ops: &dyn TensorOps<T>, goal: &Goal) -> Result<Self> {
        let (tucker, removed) = match goal {
            Goal::Ranks(ranks) => {
                let ranks = Options::new(ranks).requested_ranks(self.tucker.ranks().len())?;
                self.tucker.clone().truncate_to(ops, &ranks, Layout::C)?
            }
            Goal::Tolerance(tolerance) => {
                check_tolerance(*tolerance)?;
                self.check_complete("a tolerance")?;
                self.tucker.clone().spend(ops, self.budget_for(ops, *tolerance))?
            }
        };
        let mut result = self.with_tucker(ops, tucker);
        let error = Some(removed.relative_to(self.tucker.norm()));
        if self.mask.is_some() {
            result.report.estimated_error = error;
        } else {
            result.report.exact_error = error;
        }
        if let Goal::Tolerance(tolerance) = goal {
            result.report.tolerance = Some(*tolerance);
            result.report.tolerance_reached = Some(true);
        }
        Ok(result)
    }

    /// The norm that a truncation may remove.
    fn budget_for(&self, ops: &dyn TensorOps<T>, tolerance: f64) -> f64 {
        let budget = self.tucker.budget_for(tolerance);
        let Some(normalization) = &self.normalization else { return budget };
        // At worst, all of it falls in the slice with the largest scale.
        let own_norm = normalization.norm_of(ops, &self.tucker, Layout::C);
        budget * own_norm.relative_to(normalization.scales().max_abs() * self.tucker.norm()).min(1.0)
    }

    /// The rounded sum.
    pub fn sum_of(ops: &dyn TensorOps<T>, terms: &[&Self], weights: &[f64], goal: &Goal) -> Result<Self> {
        if weights.len() != terms.len() {
            return Err(invalid(format!("there are {} weights for {} terms", weights.len(), terms.len())));
        }
        Self::rounded(ops, terms, goal, &|terms, rounding| {
            let weighted: Vec<_> = weights.iter().copied().zip(terms.iter().map(|term| &**term)).collect();
            smln_core::add(ops, &weighted, rounding)
        })
    }

    /// The rounded entrywise product.
    pub fn product_with(&self, ops: &dyn TensorOps<T>, other: &Self, goal: &Goal) -> Result<Self> {
        let mut product = Self::rounded(ops, &[self, other], goal, &|pair, rounding| {
            smln_core::multiply(ops, &pair[0], &pair[1], rounding)
        })?;
        product.report.labels = names_of(&product.report.labels);
        Ok(product)
    }

    fn rounded(ops: &dyn TensorOps<T>, operands: &[&Self], goal: &Goal, round: Round<'_, T>) -> Result<Self> {
        let labels = shared_labels(operands)?;
        let mut tuckers = Vec::new();
        for operand in operands {
            if let Goal::Tolerance(_) = goal {
                operand.check_complete("a tolerance")?;
            }
            tuckers.push(operand.in_own_units(ops)?);
        }
        let Rounded { tucker, error, is_exact, .. } = round(&tuckers, &goal.rounding())?;
        let axes = tucker.ranks().len();
        let mut result = Self::derived(ops, tucker, labels, joint_mask(operands));
        let report = &mut result.report;
        if is_exact && result.mask.is_none() {
            report.exact_error = Some(error);
        } else {
            report.estimated_error = Some(error);
        }
        report.estimate_is_rough = !is_exact && axes > MOST_TRUSTED_AXES;
        if report.estimate_is_rough {
            report
                .notes
                .push(format!("with {axes} axes the error estimate can be too low; a tolerance gives it exactly"));
        }
        if let Goal::Tolerance(tolerance) = *goal {
            report.tolerance = Some(tolerance);
            report.tolerance_reached = Some(error <= tolerance);
            if error > tolerance {
                report.notes.push(format!(
                    "the tolerance {tolerance:e} was not reached, since rounding in the operands is up to {error:.1e} of \
                     the result; raise the tolerance"
                ));
            }
        }
        Ok(result)
    }
}

type Round<'a, T> = &'a dyn Fn(&[Cow<'_, Tucker<T>>], &Rounding) -> smln_core::Result<Rounded<T>>;
