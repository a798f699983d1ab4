//! Where data comes from: sources, the types that they store, and their labels.
//!
//! It may import `error`.

pub mod axes;
pub mod bounds;
pub mod dtype;
mod entry_list;
pub mod precision;
pub mod source;
mod typed;
