//! Whole data sets: every variable of a NetCDF, HDF5 or Zarr file, with its attributes, and several files as one.

pub mod common_terms;
pub mod data_set;
pub mod files;
#[cfg(feature = "hdf5")]
mod hdf5;
#[cfg(feature = "hdf5")]
pub mod hdf5_objects;
pub mod joined;
pub mod labelled;
pub mod labels;
#[cfg(feature = "hdf5")]
mod netcdf;
pub mod one_step;
mod shares;
pub mod succession;
mod zarr;
