//! Arithmetic on Tucker tensors: exact operations, and sums and products that are rounded as they go.
//!
//! It may import `base`, `simd`, `array`, `backend`, `tucker`, `maps` and `sketch`.

mod bases;
mod blocks;
mod couplings;
mod exact;
mod pairs;
mod product;
pub mod rounding;
mod sum;
mod unformed;
