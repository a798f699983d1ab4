//! Several inputs as one array.

mod agreement;
pub mod stack;
mod times;
