//! Zarr 2 and 3.

pub mod array;
mod decoders;
mod nodes;
mod steps;
mod zipped;
