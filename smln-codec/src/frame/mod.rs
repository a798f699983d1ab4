//! From an array in its own type to a frame of checked bytes, and back.
//!
//! It may import `base`, `entropy`, `entries`, `transform`, `predict` and `analysis`.

mod body;
pub mod corner;
pub mod decode;
mod deflated;
pub mod encode;
pub mod envelope;
mod expanded;
mod keys;
mod logarithm;
mod palette;
mod pco;
mod predicted;
mod relative;
mod rounding;
mod scale;
mod smallest;
mod transformed;
