//! A tensor as quantised coefficients in a basis for each axis, and the way back from them.
//!
//! It may import `base` and `entropy`.

pub mod coefficients;
pub mod cosine;
pub mod dense;
pub mod factor;
pub mod panels;
pub mod product;
pub mod wavelet;
