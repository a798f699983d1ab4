//! Writes NetCDF-4.

pub mod file;
mod hdf5;
mod headers;
mod layout;
