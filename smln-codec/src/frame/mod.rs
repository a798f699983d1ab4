//! From an array in its own type to a frame of checked bytes, and back.
//!
//! It may import `base`, `entropy`, `transform` and `analysis`.

mod arrangement;
pub mod corner;
pub mod decode;
pub mod encode;
pub mod envelope;
mod errors;
mod finish;
mod gaps;
mod lossless;
mod lossy;
mod mask;
mod original;
mod values;
