//! Dense linear algebra: the trait that a backend implements, and the products and bases built on it.
//!
//! It may import `base`, `simd` and `array`.

pub mod basis;
pub mod dense;
pub mod khatri_rao;
pub mod ops;
pub mod reference;
