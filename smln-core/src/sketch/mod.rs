//! The state of a sketch, and everything that adds to it or reads it. Inside this module axes are
//! *places*: numbered from the slowest in memory to the fastest.
//!
//! It may import `base`, `simd`, `array`, `backend`, `tucker`, `scheme` and `maps`.

mod entries;
pub mod estimate;
pub mod factored;
mod fibres;
mod pending;
mod piece;
pub mod pipeline;
pub mod projection;
pub mod range;
pub mod recover;
mod sparse_range;
pub mod state;
pub mod sums;
