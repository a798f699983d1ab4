//! Readers: a folder for each family of formats, and `open` on top of them.
//!
//! It may import `error`, `boxes` and `packed`.

pub mod common;
mod detect;
mod foreign;
#[cfg(feature = "hdf5")]
pub mod hdf5;
mod images;
pub mod matlab;
pub mod meaning;
pub mod numpy;
pub mod open;
pub mod options;
mod raw;
#[cfg(feature = "zarr")]
pub mod sets;
mod several;
pub mod sources;
mod text;
pub mod video;
#[cfg(feature = "zarr")]
pub mod zarr;
