//! From a source to a result: passes, tolerances, checkpoints and clusters.
//!
//! It may import every other folder, and none imports it.

pub mod checkpoint;
pub mod choices;
pub mod coding;
pub mod compress;
pub mod identity;
pub mod monitor;
pub mod pass;
pub mod settings;
mod tolerance;
mod windows;
