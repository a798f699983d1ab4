//! From the options and a shape to a sketch's widths and the order of its axes. No data is touched here.
//!
//! It may import `base`, `simd`, `array`, `backend` and `tucker`.

pub mod options;
pub mod order;
mod resolve;
pub mod shape;
pub mod survey;
pub mod widths;
pub mod windows;
