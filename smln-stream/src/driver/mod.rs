//! From a source to a result: passes, tolerances, checkpoints and clusters.
//!
//! It may import every other folder, and none imports it.

pub mod checkpoint;
pub mod choices;
pub mod coding;
pub mod compress;
mod first_pass;
pub mod identity;
mod later;
pub mod monitor;
mod one_pass;
mod read;
mod refill;
mod remarks;
mod route;
mod run;
mod search;
pub mod settings;
mod sizing;
mod spectra;
mod tolerance;
mod widths;
#[cfg(feature = "cluster")]
pub mod wire;
