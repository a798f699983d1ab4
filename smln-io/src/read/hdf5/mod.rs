//! HDF5, and NetCDF in all its versions.
//!
//! `hdf5-reader` parses the file's structures. Links, types, chunk positions and fill values are
//! interpreted here, because its own reading of them differs from the HDF5 library's.

mod chunks;
mod classic_header;
pub mod dataset;
pub mod file;
mod filters;
pub mod links;
pub mod netcdf;
pub mod plain;
pub mod types;
