//! What everything else stands on: errors, types of number, layouts and index arithmetic, threads and buffers.
//!
//! It imports no other folder.

pub mod axes;
pub mod buffer;
pub mod dtype;
pub mod error;
pub mod grid;
pub mod layout;
mod names;
pub mod real;
pub mod subnormals;
pub mod threads;
