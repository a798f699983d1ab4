//! One reader for each format.

mod catalog;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
mod cf;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
mod codecs;
mod compressed_sparse;
pub mod ffmpeg;
#[cfg(feature = "hdf5")]
pub mod hdf5;
mod lines;
pub mod mat4;
pub mod mat5;
#[cfg(feature = "hdf5")]
mod mat73;
#[cfg(feature = "hdf5")]
mod netcdf;
#[cfg(feature = "hdf5")]
pub use netcdf::open_classic;
pub mod npy;
pub mod npz;
pub mod text;
mod text_sparse;
pub mod y4m;
#[cfg(feature = "zarr")]
pub mod zarr;
#[cfg(feature = "zarr")]
mod zarr_codecs;
#[cfg(feature = "zarr")]
mod zarr_zip;
