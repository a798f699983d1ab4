//! From an array in its own type to a frame of checked bytes, and back.
//!
//! It may import `base`, `entropy`, `transform`, `entries` and `analysis`.

pub mod corner;
pub mod decode;
pub mod encode;
pub mod envelope;
mod lossless;
mod lossy;
