//! One pass that looks at a window of slices before it reduces them: with adaptive maps, or with bases that
//! grow to meet a tolerance. Inside this module the axis of the slices comes first, and the others follow in
//! storage order.
//!
//! It may import `base`, `simd`, `array`, `backend`, `tucker`, `scheme`, `maps` and `sketch`.

pub mod adaptive;
mod gather;
pub mod growing;
pub mod range;
mod stack;
