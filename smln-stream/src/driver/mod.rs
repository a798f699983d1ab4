//! From a source to a result: passes, tolerances, checkpoints and clusters.
//!
//! It may import every other folder, and none imports it.

pub mod checkpoint;
pub mod choices;
pub mod compress;
pub mod identity;
mod later;
pub mod monitor;
mod read;
mod refill;
mod remarks;
mod run;
mod search;
pub mod settings;
mod tolerance;
mod widths;
#[cfg(feature = "cluster")]
pub mod wire;
