//! Packs a whole data set into a Zarr group.

pub mod contents;
pub mod inputs;
mod physical;
pub mod request;
mod roles;
pub mod run;
mod variable;
