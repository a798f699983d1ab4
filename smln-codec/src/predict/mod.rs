//! Codes a tensor of levels by predicting each from its earlier neighbours. A *level* is a whole number, held as an f64,
//! or NaN for an entry that is not coded.
//!
//! It may import `base` and `entropy`.

mod candidates;
mod estimate;
mod fit;
pub mod folding;
mod history;
pub mod levels;
mod neighbours;
mod numbers;
mod part_coder;
mod parts;
mod plan;
mod residuals;
mod sample;
mod weights;
