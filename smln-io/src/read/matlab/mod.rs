//! MATLAB's files, versions 4 to 7.3.

pub mod mat4;
pub mod mat5;
#[cfg(feature = "hdf5")]
pub mod mat73;
