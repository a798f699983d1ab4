//! What several families of formats share.

#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod assembly;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod attributes;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod blosc;
pub mod catalog;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod cf;
pub mod chunk_size;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod codecs;
pub mod compressed_sparse;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod json;
#[cfg(feature = "zarr")]
pub mod outline;
pub mod values;
