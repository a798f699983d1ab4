//! The paper, for a tensor in memory: Algorithms 1, 2 and 3, and Theorem 1.
//!
//! It may import every other folder, and none imports it.

pub mod bound;
pub mod in_memory;
pub mod paper;
pub mod random;
