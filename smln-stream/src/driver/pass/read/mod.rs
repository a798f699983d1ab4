//! One pass over the data: blocks are read, made ready, and tallied.

pub mod block;
pub mod distinct;
pub mod extremes;
mod fill;
pub mod growing;
pub mod measure;
pub mod pass;
pub mod survey;
pub mod task;
