//! What everything else stands on: errors, bytes, arrays and targets, and the two working precisions.
//!
//! It imports no other folder.

pub mod array;
pub mod bytes;
pub mod error;
pub mod memory;
pub mod target;
pub mod work;
