//! Zarr 2 and 3.

pub mod array;
pub mod damage;
mod decoders;
pub mod hierarchy;
pub mod nodes;
pub mod packed;
pub mod root;
mod steps;
mod subfolder;
pub mod text;
mod zipped;
