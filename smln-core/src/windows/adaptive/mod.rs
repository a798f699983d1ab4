//! Adaptive maps: each Y is learnt from the data, and learnt again when a window shows that it no longer serves.

mod learn;
pub mod memory;
mod mode;
pub mod sketch;
