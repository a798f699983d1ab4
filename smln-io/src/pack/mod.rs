//! Packing an array or a data set into a Zarr store, comparing a store with its data, and writing it out again.
//! `docs/packing.md` describes them.
//!
//! It may import `error`, `boxes`, `packed`, `read`, `files` and `write`.

mod array_store;
pub mod chunks;
pub mod compare;
mod densified;
pub mod export;
pub mod findings;
pub mod options;
mod pieces;
pub mod plan;
pub mod run;
pub mod set;
mod workers;
pub mod writer;
