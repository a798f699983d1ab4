//! What several families of formats share.

#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod attributes;
#[cfg(feature = "hdf5")]
pub mod boxes;
pub mod catalog;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod cf;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod codecs;
pub mod compressed_sparse;
pub mod values;
