//! What a variable's values stand for: its role, its time, its scale, and which values are missing. Files, xarray's
//! objects and our own stores all get their answers here.

pub mod calendar;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub mod cf;
pub mod clock;
#[cfg(feature = "zarr")]
pub mod index;
#[cfg(feature = "zarr")]
pub mod outline;
#[cfg(feature = "zarr")]
pub mod picks;
#[cfg(feature = "zarr")]
pub mod recoding;
#[cfg(feature = "zarr")]
pub mod roles;
#[cfg(feature = "zarr")]
pub mod terms;
#[cfg(feature = "zarr")]
pub mod time;
pub mod units;
