//! The formats of microscopy and medical imaging.

pub mod nifti;
pub mod tiff;
