//! `Sketch`: its updates, merging and recovery, each of which checks all of its input first.
//!
//! It may import `error`, `input`, `plan` and `result`.

mod adaptive;
mod balance;
pub mod flat;
pub mod merge;
pub mod recovery;
pub mod sketch;
pub mod updates;
