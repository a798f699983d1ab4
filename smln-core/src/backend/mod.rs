//! Dense linear algebra: the trait that a backend implements, and the products and bases built on it.
//!
//! It may import `base`, `simd` and `array`.

pub mod basis;
pub mod gemm_products;
pub mod khatri_rao;
pub mod leading;
pub mod ops;
pub mod pivots;
pub mod products;
pub mod reference;
mod slabs;
pub mod triangle;
pub mod unfolding;
