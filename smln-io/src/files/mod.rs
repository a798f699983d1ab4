//! smln's own files. `docs/formats.md` describes them.
//!
//! It may import `error` and `read`.

pub mod atomic;
pub mod checkpoint;
pub mod container;
#[cfg(feature = "zarr")]
pub mod destination;
mod eager;
pub mod result;
pub mod sketch;
pub mod target;
