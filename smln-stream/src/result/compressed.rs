//! A result: the Tucker tensor, what undoes its preparation, and what is known of its error.

use serde::{Deserialize, Serialize};
use smln_core::internal::{Norm, TruncationPath};
use smln_core::{Layout, Maps, Method, Real, Tensor, TensorOps, Tucker};

use super::mask::{Mask, missing_share};
use super::normalize::{CONSTANT_SCALE, Normalization};
use super::unobserved::Unobserved;
use crate::error::Result;
use crate::input::precision::ByPrecision;
use crate::input::source::Labels;
use crate::plan::fit::Plan;

/// From this error on, a result holds less than half of the data's energy.
const NOT_LOW_RANK: f64 = 0.7;
/// From this share of missing entries on, their fills can cause such an error.
const MANY_GAPS: f64 = 0.25;
const COME_BACK_AS_NAN: &str = "they come back as NaN";
/// What a report says if [`Compressed::includes_fills`].
pub const INCLUDES_FILLS: &str = "patterns and singular values include the values that were filled in";

/// The settings that a result was made with.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Recipe {
    /// Sequential or not.
    pub method: Method,
    /// The random maps.
    pub maps: Maps,
    /// Whether the widths were the paper's.
    pub paper: bool,
    /// The seed.
    pub seed: u64,
    /// The sketched axes, in order.
    pub order: Vec<usize>,
    /// The axes kept whole on request.
    pub skip: Vec<usize>,
    /// The shape of the core sketch.
    pub sketch_shape: Vec<usize>,
    /// The backend's name.
    pub backend: String,
}

/// How a result was made and how good it is.
///
/// Errors are relative, in the Frobenius norm, over the observed entries. If the data was
/// normalised they are in normalised units, but for those that say otherwise.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// From a single pass: from its error sketch, or from the losses that make up its bound.
    pub estimated_error: Option<f64>,
    /// Whether that estimate can be off by a factor of 2 or more, as it can with five long axes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub estimate_is_rough: bool,
    /// From reading the data again.
    pub exact_error: Option<f64>,
    /// For normalised data, the exact error in the data's own units.
    pub original_error: Option<f64>,
    /// For normalised data and a single pass, an estimate of the error in the data's own units.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub estimated_original_error: Option<f64>,
    /// The largest error of one entry in the data's own units, if a pass compared every entry.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_error: Option<f64>,
    /// For a tolerance in one pass, a number that the error is certain not to exceed. For normalised data that holds
    /// in the data's own units too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error_bound: Option<f64>,
    /// The most that a further error of norm 1 adds to that bound, which coding needs to know.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) bound_per_unit: Option<f64>,
    /// The tolerance asked for.
    pub tolerance: Option<f64>,
    /// Whether it was reached: for certain if there is an exact error or a bound, else by the estimate.
    pub tolerance_reached: Option<bool>,
    /// How many times the data was read. It is 0 for a result of arithmetic in Python, whose errors are those of its
    /// last operation alone.
    pub passes: usize,
    /// Why the result lacks the end of its input, if it does.
    pub incomplete: Option<String>,
    /// The settings that it was made with.
    #[serde(rename = "settings")]
    pub recipe: Recipe,
    /// The source's names and units.
    #[serde(rename = "source")]
    pub labels: Labels,
    /// What the user should know. Files do not keep these.
    #[serde(skip)]
    pub notes: Vec<String>,
    /// The plan of the sketch. Files do not keep it.
    #[serde(skip)]
    pub plan: Option<Plan>,
}

impl Report {
    /// One with no errors in it yet, and nothing read.
    fn blank(recipe: Recipe, labels: Labels) -> Self {
        Self {
            estimated_error: None,
            estimate_is_rough: false,
            exact_error: None,
            original_error: None,
            estimated_original_error: None,
            max_error: None,
            error_bound: None,
            bound_per_unit: None,
            tolerance: None,
            tolerance_reached: None,
            passes: 0,
            incomplete: None,
            recipe,
            labels,
            notes: Vec::new(),
            plan: None,
        }
    }

    pub(crate) fn new(plan: Plan, backend: &str, labels: Labels) -> Self {
        let scheme = &plan.scheme;
        let recipe = Recipe {
            method: scheme.method,
            maps: scheme.maps,
            paper: scheme.paper,
            seed: scheme.seed,
            order: scheme.order.clone(),
            skip: scheme.skipped(),
            sketch_shape: scheme.core_shape(),
            backend: backend.into(),
        };
        let notes = plan.narrowed().map(String::from).into_iter().collect();
        Self { passes: 1, notes, plan: Some(plan), ..Self::blank(recipe, labels) }
    }

    /// The larger of the exact errors that a tolerance bounds.
    pub(crate) fn worst_exact_error(&self) -> f64 {
        self.exact_error.into_iter().chain(self.original_error).fold(0.0, f64::max)
    }

    /// That of a result which was computed from others.
    pub(crate) fn of_operation(ranks: &[usize], backend: &str, labels: Labels) -> Self {
        let recipe = Recipe {
            method: Method::Smln,
            maps: Maps::KhatriRao,
            paper: false,
            seed: 0,
            order: Vec::new(),
            skip: Vec::new(),
            sketch_shape: ranks.to_vec(),
            backend: backend.into(),
        };
        Self::blank(recipe, labels)
    }
}

/// The error that further truncation would give.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SizeAndError {
    /// The shape of the core.
    pub ranks: Vec<usize>,
    /// The numbers in the core and the factors.
    pub stored_numbers: usize,
    /// The relative error: an estimate, unless the result's own is exact and nothing is missing.
    pub error: f64,
}

/// A compressed tensor.
#[derive(Debug, Clone)]
pub struct Compressed<T> {
    pub(crate) tucker: Tucker<T>,
    pub(crate) normalization: Option<Normalization>,
    pub(crate) mask: Option<Mask>,
    pub(crate) report: Report,
}

/// A result whose precision was chosen at run time.
pub type AnyCompressed = ByPrecision<Compressed<f32>, Compressed<f64>>;

impl<T: Real> Compressed<T> {
    /// A fresh result, with the notes that its parts call for.
    pub(crate) fn new(
        tucker: Tucker<T>,
        mut normalization: Option<Normalization>,
        mask: Option<Mask>,
        report: Report,
    ) -> Self {
        let lens = tucker.shape();
        if let Some(normalization) = &mut normalization {
            normalization.fit_to(lens[normalization.axis()]);
        }
        let mut result = Self { tucker, normalization, mask, report };
        let missing = missing_share(result.mask.as_ref(), &lens);
        if missing > 0.0 {
            let count = result.missing_entries();
            let percent = 100.0 * missing;
            let fills = if result.includes_fills() { format!("; {INCLUDES_FILLS}") } else { String::new() };
            result.report.notes.push(format!(
                "{count} entries ({percent:.1}%) are missing; {COME_BACK_AS_NAN}, and errors are over the rest{fills}"
            ));
        }
        if result.error() >= NOT_LOW_RANK {
            let note = if missing >= MANY_GAPS && result.includes_fills() {
                "the error is about as large as the data itself: with so many gaps it may take 20 passes or more to fit \
                 the entries that exist, or else the ranks are too low"
            } else {
                "the data is not of low rank at this size: the error is about as large as the data itself"
            };
            result.report.notes.push(note.into());
        }
        result
    }

    fn error(&self) -> f64 {
        self.report.exact_error.or(self.report.estimated_error).unwrap_or(0.0)
    }

    /// Whether the patterns and the singular values are partly those of what was filled in.
    #[doc(hidden)]
    pub fn includes_fills(&self) -> bool {
        let Some(mask) = &self.mask else { return false };
        let unobserved = Unobserved::of(mask, &self.tucker, Layout::C);
        // Coding can leave a little there.
        let is_slight = unobserved.norm_in(&self.tucker) <= self.error() * self.tucker.norm();
        unobserved.entries < mask.count() || !is_slight
    }

    /// The result with its own values where the data was missing, in place of NaN.
    ///
    /// Its errors stay those of the entries that the data had. Where the data had no value at all along the axes that
    /// are compressed, as on land through time, the value is 0, or the mean if the data was normalised.
    pub fn filled(mut self) -> Self {
        self.report.notes.retain(|note| !note.contains(COME_BACK_AS_NAN));
        Self { mask: None, ..self }
    }

    #[doc(hidden)]
    pub fn from_parts(
        tucker: Tucker<T>,
        normalization: Option<Normalization>,
        mask: Option<Mask>,
        report: Report,
    ) -> Self {
        Self { tucker, normalization, mask, report }
    }

    #[doc(hidden)]
    pub fn labels_mut(&mut self) -> &mut Labels {
        &mut self.report.labels
    }

    #[doc(hidden)]
    pub fn mask(&self) -> Option<&Mask> {
        self.mask.as_ref()
    }

    /// The decomposition, of the data as it was normalised and filled in.
    pub fn tucker(&self) -> &Tucker<T> {
        &self.tucker
    }

    /// The decomposition, of the data as it was normalised and filled in.
    pub fn into_tucker(self) -> Tucker<T> {
        self.tucker
    }

    /// How it was made and how good it is.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// How the data was normalised, if it was.
    pub fn normalization(&self) -> Option<&Normalization> {
        self.normalization.as_ref()
    }

    /// The number of entries that were missing.
    pub fn missing_entries(&self) -> u64 {
        self.mask.as_ref().map_or(0, Mask::count)
    }

    /// The tensor's entries for each number in the core, the factors and the normalisation.
    pub fn compression_ratio(&self) -> f64 {
        let stored = self.tucker.stored_numbers() + self.normalization.as_ref().map_or(0, |of| 2 * of.means().len());
        self.tucker.shape().iter().map(|&len| len as f64).product::<f64>() / stored as f64
    }

    /// The bytes of the tensor's entries in the type that they were stored in, if that is known.
    #[doc(hidden)]
    pub fn input_bytes(&self) -> Option<u64> {
        let size = self.report.labels.dtype?.size() as u64;
        self.tucker.shape().into_iter().try_fold(size, |bytes, len| bytes.checked_mul(len as u64))
    }

    /// The whole tensor in the data's units, with NaN where it was missing.
    ///
    /// # Errors
    /// None today. Like [`Tensor::zeros`], it needs the memory for every entry.
    pub fn reconstruct(&self, ops: &dyn TensorOps<T>) -> Result<Tensor<T>> {
        self.reconstruct_at(ops, &self.tucker.shape().into_iter().map(|len| (0..len).collect()).collect::<Vec<_>>())
    }

    /// As [`Tucker::reconstruct_at`], in the data's units and with NaN where it was missing.
    ///
    /// # Errors
    /// If there is not one list for each axis, or an index is out of range.
    pub fn reconstruct_at(&self, ops: &dyn TensorOps<T>, indices: &[Vec<usize>]) -> Result<Tensor<T>> {
        let mut part = self.tucker.reconstruct_at(ops, indices)?;
        self.restore(indices, part.data_mut());
        Ok(part)
    }

    /// The same, into memory that is already there.
    #[doc(hidden)]
    pub fn write_at(&self, ops: &dyn TensorOps<T>, indices: &[Vec<usize>], target: &mut [T]) -> Result<()> {
        self.tucker.write_at(ops, indices, target)?;
        self.restore(indices, target);
        Ok(())
    }

    /// Undoes the normalisation and the filling of the values at these indices.
    fn restore(&self, indices: &[Vec<usize>], values: &mut [T]) {
        if let Some(normalization) = &self.normalization {
            let axis = normalization.axis();
            let right = indices[axis + 1..].iter().map(Vec::len).product();
            normalization.map(values, right, &indices[axis], |value, mean, scale| {
                if scale == CONSTANT_SCALE { mean } else { value * scale + mean }
            });
        }
        if let Some(mask) = &self.mask {
            let axes: Vec<_> = indices.iter().map(Vec::as_slice).enumerate().collect();
            mask.for_each_missing(&axes, |at| values[at] = T::nan());
        }
    }

    /// The error against size, from this result down to rank 1, always cutting the rank that saves
    /// the most for its error.
    ///
    /// # Errors
    /// If the backend's SVD fails.
    pub fn error_against_size(&self, ops: &dyn TensorOps<T>) -> Result<Vec<SizeAndError>> {
        let own = self.error();
        // What truncation removes is orthogonal to a projection's error, and nearly so to a sketch's.
        let norm = self.tucker.norm();
        let kept = (1.0 - own * own).max(0.0).sqrt();
        let truncations =
            TruncationPath::new(ops, self.tucker.clone(), &self.report.recipe.skip)?.descend(f64::INFINITY);
        let points = truncations.into_iter().map(|truncation| SizeAndError {
            error: own.hypot(kept * truncation.removed.relative_to(norm)),
            stored_numbers: truncation.stored,
            ranks: truncation.ranks,
        });
        Ok(points.collect())
    }
}
