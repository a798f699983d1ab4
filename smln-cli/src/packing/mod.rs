//! The commands that write or read a packed store.
//!
//! It may import `args`, `console`, `context`, `files`, `inspect`, `signals`, `summary`, `values` and `wording`.

pub mod measure;
pub mod read;
mod summaries;
pub mod write;
