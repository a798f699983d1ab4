//! What everything else stands on: errors, the scalar type, layouts and index arithmetic, threads and buffers.
//!
//! It imports no other folder.

pub mod axes;
pub mod buffer;
pub mod error;
pub mod grid;
pub mod layout;
mod names;
pub mod real;
pub mod threads;
