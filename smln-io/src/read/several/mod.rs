//! Several inputs as one array.

pub mod agreement;
pub mod stack;
pub mod times;
