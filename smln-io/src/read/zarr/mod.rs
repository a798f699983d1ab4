//! Zarr 2 and 3.

pub mod array;
mod decoders;
pub mod hierarchy;
pub mod nodes;
pub mod packed;
pub mod root;
mod steps;
pub mod text;
mod zipped;
