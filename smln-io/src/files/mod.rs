//! Results, sketches and checkpoints, which `docs/formats.md` describes, and how a file or a store takes its place.
//!
//! It may import `error` and `read`.

pub mod atomic;
pub mod checkpoint;
#[cfg(feature = "zarr")]
pub mod claim;
pub mod container;
#[cfg(feature = "zarr")]
pub mod destination;
mod eager;
#[cfg(feature = "zarr")]
mod lock;
pub mod result;
pub mod sketch;
#[cfg(feature = "zarr")]
mod swap;
pub mod target;
