//! The few structures of HDF5's file format that an uncompressed NetCDF-4 file needs.
//!
//! The crates that write NetCDF hold every value in memory, or need the C library. Addresses and lengths have 8 bytes.
//! Section numbers are those of the HDF5 File Format Specification, version 3.0.

pub mod datatype;
pub mod fields;
pub mod header;
pub mod section;
