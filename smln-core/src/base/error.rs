//! What data and settings can get wrong.

use super::grid::MAX_ORDER;

/// A fault in the data or the settings. Only a programmer's mistake panics.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant and fields")]
pub enum Error {
    #[error("the array has {found} axes; a Tucker decomposition takes from 2 to {MAX_ORDER}")]
    AxisCount { found: usize },
    #[error("the array is empty: axis {axis} has length 0")]
    Empty { axis: usize },
    #[error("shape {shape:?} does not fit {found} values")]
    Length { shape: Vec<usize>, found: usize },
    #[error("the {what} has shape {found:?}, but {expected:?} is needed")]
    Shape { what: &'static str, expected: Vec<usize>, found: Vec<usize> },
    #[error("the {what} list has {found} entries, but the array has {axes} axes; give one for each axis")]
    ListLength { what: &'static str, axes: usize, found: usize },
    #[error("the rank of axis {axis} is 0; a rank is at least 1")]
    ZeroRank { axis: usize },
    #[error("{what} names axis {axis}, but the array's axes are 0 to {}", .axes.saturating_sub(1))]
    NoSuchAxis { what: &'static str, axis: usize, axes: usize },
    #[error("index {index} is out of range on axis {axis}, of length {len}")]
    OutOfRange { axis: usize, index: usize, len: usize },
    #[error("the entry at index {index:?} is {value}; only finite values can be compressed")]
    NotFinite { index: Vec<usize>, value: f64 },
    #[error(
        "values of size {size:e} overflow this precision; use f64 or scale the data down, or if they stand for missing data, give that as the fill value"
    )]
    Overflow { size: f64 },
    #[error("rank {rank} on axis {axis} is above the {limit} that the sketch was made for; sketch the data again")]
    RankAboveSketch { axis: usize, rank: usize, limit: usize },
    #[error("{what} would take more memory than can be addressed; lower the ranks")]
    TooLarge { what: &'static str },
    #[error("{0}")]
    Invalid(String),
    #[error("the singular value decomposition did not converge; try another seed or backend")]
    NoConvergence,
    #[error(
        "ranks of {ranks:?} need {} MiB of memory, and the limit is {} MiB; round to lower ranks or a larger tolerance",
        .needed.div_ceil(1 << 20), .limit >> 20
    )]
    RanksTooLarge { ranks: Vec<usize>, needed: u64, limit: u64 },
}

/// The result of an operation that data or settings can make fail.
pub type Result<T> = std::result::Result<T, Error>;
