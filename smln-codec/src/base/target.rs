//! The error that is asked for, and the error that came out.

use super::error::{Result, invalid};

/// The most error that decoded values may have. Zero asks for the exact values.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Target {
    /// The norm of the error over the norm of the data. It is below 1.
    #[cfg_attr(feature = "serde", serde(rename = "tol"))]
    Relative(f64),
    /// The root mean square of the error, in the data's units.
    Rmse(f64),
    /// The error of every entry, in the data's units.
    MaxError(f64),
}

impl Target {
    /// Refuses a number that is no such target.
    #[doc(hidden)]
    pub fn check(self) -> Result<()> {
        match self {
            Self::Relative(share) if !(0.0..1.0).contains(&share) => {
                Err(invalid(format!("the tolerance is {share}; a relative error is at least 0 and below 1")))
            }
            Self::Rmse(error) | Self::MaxError(error) if !(0.0..f64::INFINITY).contains(&error) => {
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
