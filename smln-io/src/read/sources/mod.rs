//! Sources that serve several formats.

pub mod pipe;
pub mod raw;
pub mod sequential;
pub mod spooled;
