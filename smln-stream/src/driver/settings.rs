//! What a compression is asked to do.

use serde::{Deserialize, Serialize};
use smln_core::{Options, Shape};

use crate::input::precision::Precision;

/// What to do with NaN and a format's fill value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Missing {
    /// Fill them in, and keep a mask so that reconstruction puts NaN back.
    #[default]
    Mask,
    /// Refuse them.
    Error,
}

smln_core::named_variants!(Missing, "treatment of missing values", Mask = "mask", Error = "error");

/// The settings of a [`Driver`](crate::Driver).
///
/// ```
/// use smln_core::Options;
/// use smln_stream::Settings;
///
/// let at_ranks = Settings::new([30, 30, 10]).passes(2);
/// let within_tolerance = Settings::new(Options::default().seed(7)).tolerance(1e-3).memory(2 << 30);
/// ```
#[derive(Debug, Clone)]
pub struct Settings {
    pub(crate) options: Options,
    pub(crate) tolerance: Option<f64>,
    pub(crate) passes: Option<usize>,
    pub(crate) precision: Option<Precision>,
    pub(crate) memory: Option<u64>,
    pub(crate) normalize: Option<usize>,
    pub(crate) missing: Missing,
    pub(crate) first_core: Option<usize>,
}

impl Settings {
    /// One pass at these ranks, or with these [`Options`].
    pub fn new(options: impl Into<Options>) -> Self {
        let options = options.into();
        Self {
            options,
            tolerance: None,
            passes: None,
            precision: None,
            memory: None,
            normalize: None,
            missing: Missing::Mask,
            first_core: None,
        }
    }

    /// Chooses the ranks for this relative error. The options' ranks become upper limits.
    ///
    /// It is a guarantee: by the exact error for data that can be read again, and by
    /// [`Report::error_bound`](crate::Report::error_bound) in one pass. It rests on the estimate only for one pass over
    /// sparse data, with a checkpoint, or with an option that shapes the sketch.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// How often to read the data. The second pass projects on the first one's bases and gives the
    /// exact error. Further ones refine the bases, or with missing values fit the entries that exist until that
    /// gains nothing more. With a tolerance it is an upper limit.
    /// Normalising, and the exact error with missing values, each take one more.
    pub fn passes(self, passes: usize) -> Self {
        Self { passes: Some(passes), ..self }
    }

    /// The default is f32 for data that f32 holds exactly, else f64. A tolerance below 1e-4 takes f64
    /// in any case.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision: Some(precision), ..self }
    }

    /// The limit in bytes, recovery included. The default is half of what the machine allows.
    pub fn memory(self, bytes: u64) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// Centres and scales each slice along an axis. Reconstruction undoes it.
    pub fn normalize(self, axis: usize) -> Self {
        Self { normalize: Some(axis), ..self }
    }

    /// What to do with NaN and fill values.
    pub fn missing(self, missing: Missing) -> Self {
        Self { missing, ..self }
    }

    /// The entries in the core of any sketch that a tolerance makes, so that tests reach its second tries on small data.
    #[doc(hidden)]
    pub fn first_core(self, entries: usize) -> Self {
        Self { first_core: Some(entries), ..self }
    }
}

impl<O: Into<Options>> From<O> for Settings {
    fn from(options: O) -> Self {
        Self::new(options)
    }
}

/// Where a shard lies in a larger tensor, and its weight.
#[derive(Debug, Clone)]
pub struct Placement {
    pub(crate) within: Option<(Shape, Vec<usize>)>,
    pub(crate) weight: f64,
}

impl Default for Placement {
    /// The input is the whole tensor.
    fn default() -> Self {
        Self { within: None, weight: 1.0 }
    }
}

impl Placement {
    /// The input's first corner is at the index `at` of a tensor of this shape.
    pub fn within(shape: impl Into<Shape>, at: impl AsRef<[usize]>) -> Self {
        Self { within: Some((shape.into(), at.as_ref().to_vec())), weight: 1.0 }
    }

    /// Multiplies the input by a number.
    pub fn weight(self, weight: f64) -> Self {
        Self { weight, ..self }
    }
}
