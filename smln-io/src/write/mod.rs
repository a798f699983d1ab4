//! Exports of a result as data, video or MATLAB factors, and charts.
//!
//! It may import `error`, `read` and `store`.

pub mod export;
pub mod format;
mod mat;
mod part;
#[cfg(feature = "plot")]
pub mod plot;
pub mod selection;
mod video;
