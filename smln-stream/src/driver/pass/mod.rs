//! The passes of one compression: what each reads, and what it keeps for the next.

pub mod completion;
mod fixed_ranks;
pub mod later;
pub mod read;
pub mod remarks;
mod route;
pub mod run;
mod sparse_matrix;
#[cfg(feature = "cluster")]
pub mod wire;
