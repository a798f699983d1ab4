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
}

smln_core::named_variants!(
    Format,
    "format",
    Npy = "npy",
    Raw = "raw",
    Y4m = "y4m",
    Video = "video",
    Png = "png",
    Mat = "mat"
);

impl Format {
    pub(super) fn of(path: &Path) -> std::io::Result<Self> {
        match path.extension().map(|extension| extension.to_string_lossy().to_lowercase()).as_deref() {
            None | Some("raw" | "bin" | "dat" | "mpi" | "f32" | "f64" | "rgb") => Ok(Self::Raw),
            Some(video) if VIDEO_EXTENSIONS.contains(&video) => Ok(Self::Video),
            Some(other) => other.parse().map_err(|_| {
                bad(format!(
                    "no output format is called .{other}; use .npy, .raw, .y4m, .mp4, .png or .mat, or give --format"
                ))
            }),
        }
    }
}
