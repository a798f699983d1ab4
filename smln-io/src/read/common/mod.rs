//! What several families of formats share.

pub mod catalog;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod cf;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod codecs;
pub mod compressed_sparse;
pub mod values;
