//! HDF5, and NetCDF in all its versions.

pub mod dataset;
pub mod netcdf;
pub mod plain;
