//! Packing an array into a Zarr store, and comparing a store with its data. `docs/packing.md` describes both.
//!
//! It may import `error`, `read` and `store`.

pub mod chunks;
pub mod compare;
mod densified;
pub mod destination;
pub mod options;
mod pieces;
mod plan;
pub mod run;
mod values;
