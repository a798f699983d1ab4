//! The state of a sketch, and everything that adds to it or reads it. Inside this module axes are
//! *places*: numbered from the slowest in memory to the fastest.
//!
//! It may import `base`, `simd`, `array`, `backend`, `tucker`, `scheme` and `maps`.

mod entries;
pub mod estimate;
mod factored;
mod fibres;
pub mod memory;
pub mod mixtures;
mod pending;
mod piece;
mod pipeline;
pub mod projection;
mod range;
pub mod recover;
mod sparse_product;
mod sparse_range;
pub mod state;
mod sums;
pub mod survey;
