//! Zarr 2 and 3.

pub mod array;
pub mod codec;
mod decoders;
pub mod description;
pub mod hierarchy;
pub mod manifest;
pub mod nodes;
pub mod packed;
pub mod root;
pub mod segments;
mod steps;
pub mod text;
pub mod whole_chunks;
mod zipped;
