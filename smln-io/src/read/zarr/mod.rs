//! Zarr 2 and 3.

pub mod array;
mod decoders;
mod steps;
mod zipped;
