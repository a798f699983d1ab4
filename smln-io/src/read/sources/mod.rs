//! Sources that serve several formats.

pub mod amended;
pub mod pipe;
pub mod raw;
pub mod sequential;
