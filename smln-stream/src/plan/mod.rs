//! What a compression will do and need: the order of the axes, those kept whole, and the memory.
//!
//! It may import `error` and `input`.

pub mod fit;
pub mod footprint;
pub mod limit;
