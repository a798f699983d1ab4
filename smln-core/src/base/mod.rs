//! What everything else stands on: errors, the scalar type, layouts and index arithmetic, threads and buffers.
//!
//! It imports no other folder.

pub mod buffer;
pub mod error;
pub mod grid;
pub mod real;
pub mod threads;
