//! NumPy's `.npy` and `.npz`.

pub mod npy;
pub mod npz;
