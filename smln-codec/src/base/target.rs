//! The error that is asked for, and the error that came out.

use super::error::{Result, invalid};

/// The most error that decoded values may have. Zero asks for the exact values.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(try_from = "Named", into = "Named"))]
#[non_exhaustive]
pub enum Target {
    /// The norm of the error over the norm of the data. It is below 1.
    Relative(f64),
    /// The root mean square of the error, in the data's units.
    Rmse(f64),
    /// The error of every entry, in the data's units.
    MaxError(f64),
    /// The error of every entry, which may be the larger of these two. If `absolute` is 0, zeros and signs are exact.
    MaxRelativeError {
        /// A share of the entry's own size. It is below 1.
        relative: f64,
        /// In the data's units.
        absolute: f64,
    },
}

/// A target by the names that the command and Python give it.
#[cfg(feature = "serde")]
#[derive(Default, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Named {
    #[serde(skip_serializing_if = "Option::is_none")]
    tol: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rmse: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_relative_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_error: Option<f64>,
}

#[cfg(feature = "serde")]
impl From<Target> for Named {
    fn from(target: Target) -> Self {
        let mut named = Self::default();
        match target {
            Target::Relative(share) => named.tol = Some(share),
            Target::Rmse(error) => named.rmse = Some(error),
            Target::MaxError(bound) => named.max_error = Some(bound),
            Target::MaxRelativeError { relative, absolute } => {
                named.max_relative_error = Some(relative);
                named.max_error = (absolute != 0.0).then_some(absolute);
            }
        }
        named
    }
}

#[cfg(feature = "serde")]
impl TryFrom<Named> for Target {
    type Error = &'static str;

    fn try_from(named: Named) -> std::result::Result<Self, Self::Error> {
        match (named.tol, named.rmse, named.max_relative_error, named.max_error) {
            (Some(share), None, None, None) => Ok(Self::Relative(share)),
            (None, Some(error), None, None) => Ok(Self::Rmse(error)),
            (None, None, None, Some(bound)) => Ok(Self::MaxError(bound)),
            (None, None, Some(relative), bound) => Ok(Self::of_every_entry(relative, bound.unwrap_or(0.0))),
            _ => Err("a target is tol, rmse, max_error or max_relative_error, or the last two together"),
        }
    }
}

impl Target {
    /// The larger of two bounds on every entry. A relative one of zero is none.
    #[doc(hidden)]
    pub fn of_every_entry(relative: f64, absolute: f64) -> Self {
        if relative == 0.0 { Self::MaxError(absolute) } else { Self::MaxRelativeError { relative, absolute } }
    }

    /// Refuses a number that is no such target.
    #[doc(hidden)]
    pub fn check(self) -> Result<()> {
        match self {
            Self::Relative(share) if !(0.0..1.0).contains(&share) => {
                Err(invalid(format!("the tolerance is {share}; a relative error is at least 0 and below 1")))
            }
            Self::MaxRelativeError { relative, .. } if !(0.0..1.0).contains(&relative) => {
                Err(invalid(format!("the relative error of every entry is {relative}; it is at least 0 and below 1")))
            }
            Self::Rmse(error) | Self::MaxError(error) | Self::MaxRelativeError { absolute: error, .. }
                if !(0.0..f64::INFINITY).contains(&error) =>
            {
                Err(invalid(format!("the error to stay within is {error}; it must be finite and at least 0")))
            }
            _ => Ok(()),
        }
    }
}

/// How far decoded values are from the original ones. It is measured, not estimated.
///
/// NaN, infinities and fill values come back exactly, and are not counted.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Accuracy {
    /// The entries that were counted.
    pub count: u64,
    /// The root mean square of the original values.
    pub rms: f64,
    /// The root mean square of the error.
    pub rmse: f64,
    /// The largest error of any entry.
    pub max_error: f64,
}

impl Accuracy {
    /// The norm of the error over the norm of the data, or 0 if there is no error.
    pub fn relative_error(&self) -> f64 {
        if self.rmse == 0.0 { 0.0 } else { self.rmse / self.rms }
    }

    /// The accuracy of two arrays taken as one.
    pub fn merged(self, other: Self) -> Self {
        let count = self.count.saturating_add(other.count);
        let weight = |part: u64| (part as f64 / count.max(1) as f64).sqrt();
        let mean = |ours: f64, theirs: f64| (weight(self.count) * ours).hypot(weight(other.count) * theirs);
        let max_error = self.max_error.max(other.max_error);
        Self { count, rms: mean(self.rms, other.rms), rmse: mean(self.rmse, other.rmse), max_error }
    }
}
