//! Writes data sets, as NetCDF or Zarr.

mod export;
#[cfg(feature = "hdf5")]
mod netcdf;
mod selected;
pub mod zarr;

pub use export::{export_labelled, export_set};
