//! The formats that a result can be written in.

use std::path::Path;

use crate::error::bad;

const VIDEO_EXTENSIONS: [&str; 9] = ["mp4", "mkv", "mov", "webm", "avi", "m4v", "gif", "mpg", "ts"];

/// What [`export`](crate::export) writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// NumPy's `.npy`.
    Npy,
    /// Little-endian values in C order.
    Raw,
    /// YUV4MPEG2, without ffmpeg.
    Y4m,
    /// Whatever ffmpeg makes of the file's extension.
    Video,
    /// A PNG for each frame, through ffmpeg. `%04d` in the name is the frame's number, from 0.
    Png,
    /// The core and the factors themselves, for MATLAB.
    Mat,
    /// NetCDF-4, with the coordinates and attributes.
    NetCdf,
    /// A Zarr 3 group of arrays that are compressed without loss, likewise. It is one file if the name ends in `.zip`.
    Zarr,
}

smln_core::named_variants!(
    Format,
    "format",
    Npy = "npy",
    Raw = "raw",
    Y4m = "y4m",
    Video = "video",
    Png = "png",
    Mat = "mat",
    NetCdf = "netcdf",
    Zarr = "zarr"
);

impl Format {
    /// Whether it holds a data set, and not one array.
    #[doc(hidden)]
    pub fn is_data_set(self) -> bool {
        matches!(self, Self::NetCdf | Self::Zarr)
    }

    #[doc(hidden)]
    pub fn of(path: &Path) -> std::io::Result<Self> {
        match path.extension().map(|extension| extension.to_string_lossy().to_lowercase()).as_deref() {
            None | Some("raw" | "bin" | "dat" | "mpi" | "f32" | "f64" | "rgb") => Ok(Self::Raw),
            Some("nc" | "nc4" | "cdf") => Ok(Self::NetCdf),
            Some("h5" | "hdf5" | "he5") => Err(bad("HDF5 is written as NetCDF-4, which is a kind of it; give --format netcdf")),
            Some("zip") if path.to_string_lossy().to_lowercase().ends_with(".zarr.zip") => Ok(Self::Zarr),
            Some(video) if VIDEO_EXTENSIONS.contains(&video) => Ok(Self::Video),
            Some(other) => other.parse().map_err(|_| {
                bad(format!(
                    "no output format is called .{other}; use .npy, .raw, .nc, .zarr, .y4m, .mp4, .png or .mat, or give --format"
                ))
            }),
        }
    }
}
