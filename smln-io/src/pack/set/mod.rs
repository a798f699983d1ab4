//! Packs a whole data set into a Zarr group, and checks one against its inputs.

mod commit;
pub mod contents;
mod grid;
pub mod inputs;
pub mod options;
mod physical;
pub mod run;
mod targets;
mod variable;
pub mod verify;
