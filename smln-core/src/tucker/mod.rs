//! Tensors in Tucker form, and what needs no random map: truncation, ST-HOSVD and projection.
//!
//! It may import `base`, `simd`, `array` and `backend`.

pub mod descent;
pub mod form;
pub mod measures;
pub mod products;
pub mod projection;
mod reconstruction;
pub mod refinement;
pub mod route;
pub mod st_hosvd;
pub mod term;
pub mod truncation;
