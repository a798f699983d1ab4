//! Video: `.y4m` natively, and the rest through ffmpeg.

pub mod ffmpeg;
pub mod y4m;
