//! An array's entries in their own type: their arrangement, those that are kept exactly, the last steps that give the
//! others, and their errors.
//!
//! It may import `base`, `entropy` and `transform`.

pub mod arrangement;
pub mod errors;
pub mod finish;
pub mod gaps;
pub mod mask;
pub mod moments;
pub mod original;
pub mod patches;
pub mod plateaus;
pub mod values;
