//! The encoder's choices: a basis for each axis, how finely to store each factor, and the core's step.
//!
//! None of it is part of the format. A *budget* here is a sum of squared errors.
//!
//! It may import `base`, `entropy` and `transform`.

pub mod bases;
mod bits;
pub mod bounded;
mod judge;
mod magnitudes;
mod principal;
pub mod quantiser;
mod sample;
pub mod search;
mod slices;
