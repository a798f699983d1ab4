//! Vector code that knows nothing of tensors: instruction sets, transposes, sample types and norms.
//!
//! It may import `base`.

pub mod gaps;
pub mod isa;
pub mod norm;
pub mod sample;
pub mod samples;
pub mod transpose;
