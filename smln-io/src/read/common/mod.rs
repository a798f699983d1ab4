//! What several families of formats share.

#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod assembly;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod attributes;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod blosc;
pub mod catalog;
pub mod chunk_size;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod codecs;
pub mod compressed_sparse;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod json;
pub mod values;
