//! Matrices, tensors and their views. They hold numbers and do no linear algebra.
//!
//! It may import `base` and `simd`.

pub mod matrix;
#[cfg(feature = "ndarray")]
mod ndarray_interop;
pub mod strided;
pub mod tensor;
