//! Exports of a result or a store as data, a data set, video or MATLAB factors, and charts.
//!
//! It may import `error`, `boxes`, `packed`, `read` and `files`.

pub mod export;
pub mod format;
mod from_result;
#[cfg(feature = "zarr")]
mod from_store;
mod mat;
pub mod options;
mod part;
#[cfg(feature = "plot")]
pub mod plot;
mod ranged;
pub mod selection;
#[cfg(feature = "zarr")]
pub mod set;
mod video;
