//! Sources that serve several formats.

pub mod amended;
#[cfg(feature = "zarr")]
pub mod converted;
pub mod pipe;
pub mod raw;
pub mod sequential;
