//! Whole numbers in few bits: the rANS coder, and the models that tell it what to expect.
//!
//! It may import `base`.

pub mod adaptive;
mod context;
pub mod estimate;
pub mod levels;
pub mod rans;
mod rows;
mod scales;
