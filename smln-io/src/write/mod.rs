//! Exports of a result or a store as data, video or MATLAB factors, and charts.
//!
//! It may import `error`, `read` and `store`.

pub mod export;
pub mod format;
mod from_result;
#[cfg(feature = "zarr")]
mod from_store;
mod mat;
mod part;
#[cfg(feature = "plot")]
pub mod plot;
pub mod selection;
mod video;
