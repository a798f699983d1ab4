//! Whole data sets: every variable of a NetCDF, HDF5 or Zarr file, with its attributes, and several files as one.

pub mod data_set;
pub mod files;
#[cfg(feature = "hdf5")]
mod hdf5;
pub mod joined;
pub mod labels;
#[cfg(feature = "hdf5")]
mod netcdf;
pub mod succession;
mod zarr;
