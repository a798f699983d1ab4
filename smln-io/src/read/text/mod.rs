//! Tensors as text.

pub mod dense;
mod entries;
pub mod lines;
mod market;
mod sparse;
