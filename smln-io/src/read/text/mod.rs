//! Tensors as text.

pub mod dense;
pub mod lines;
mod sparse;
