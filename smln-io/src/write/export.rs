//! Writing a result out as data, a block at a time.

pub mod mat;
pub mod selection;
mod video;

use std::io::Write;
use std::path::Path;

use smln_core::internal::slabs;
use smln_core::{Layout, TensorOps};
use smln_stream::{Compressed, Dtype, Monitor, Scalar};

use crate::error::{At, Result, bad};
use crate::files::atomic::write_in_order;
use crate::formats::npy::header_bytes;
use selection::{Pick, Selection};

/// The entries in a block lie between these. Each block reads the whole core, so it is about as large.
const BLOCK_ENTRIES: (usize, usize) = (1 << 21, 1 << 24);
const VIDEO_EXTENSIONS: [&str; 9] = ["mp4", "mkv", "mov", "webm", "avi", "m4v", "gif", "mpg", "ts"];

/// What [`export`] writes.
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
    fn of(path: &Path) -> std::io::Result<Self> {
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

/// How to write a result out.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// By default it goes by the file's extension.
    pub format: Option<Format>,
    /// The part to write. Nothing else is computed.
    pub selection: Selection,
    /// For `.npy` and raw output; by default the result's precision. Integers are rounded and clamped.
    pub dtype: Option<Dtype>,
    /// Blocks are sized to take at most half of this many bytes, beside the result itself.
    pub memory: Option<u64>,
}

/// The selected part of a result.
struct Part<'a, T> {
    result: &'a Compressed<T>,
    ops: &'a dyn TensorOps<T>,
    picks: Vec<Pick>,
    block_entries: usize,
    monitor: &'a dyn Monitor,
}

impl<T: Scalar> Part<'_, T> {
    /// With the axes that a single index drops, or without.
    fn shape(&self, all_axes: bool) -> Vec<usize> {
        self.picks.iter().filter(|pick| pick.kept || all_axes).map(|pick| pick.len).collect()
    }

    /// Visits the values in C order, in blocks that are whole slices if `slice_entries` fit one.
    fn for_each_block(&self, slice_entries: usize, mut visit: impl FnMut(&[T]) -> Result<()>) -> Result<()> {
        let entries = self.block_entries.max(slice_entries);
        let (shape, mut done) = (self.shape(true), 0);
        for region in slabs(&shape, entries) {
            let indices: Vec<Vec<usize>> = self
                .picks
                .iter()
                .enumerate()
                .map(|(axis, pick)| region.range(axis).map(|at| pick.index(at)).collect())
                .collect();
            visit(self.result.reconstruct_at(self.ops, &indices)?.data())?;
            done += region.entries() as u64;
            self.monitor.progress(1, done, Some(smln_core::internal::volume(&shape) as u64));
            if self.monitor.is_interrupted() {
                return Err(smln_stream::Error::Interrupted.into());
            }
        }
        Ok(())
    }

    fn write_values(&self, path: &Path, dtype: Dtype, target: &mut dyn Write) -> Result<()> {
        let mut bytes = Vec::new();
        self.for_each_block(0, |values| {
            bytes.clear();
            dtype.encode(values, &mut bytes);
            target.write_all(&bytes).at(path)
        })
    }
}

/// Reconstructs a result into a file, in bounded memory, and returns the shape written. `-` is standard output.
pub fn export<T: Scalar>(
    path: impl AsRef<Path>,
    result: &Compressed<T>,
    ops: &dyn TensorOps<T>,
    options: &ExportOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    let path = path.as_ref();
    let format = options.format.map_or_else(|| Format::of(path), Ok).at(path)?;
    let affordable = options.memory.map_or(usize::MAX, |memory| (memory as usize / 64).max(1 << 12));
    let block_entries = result.tucker().core().data().len().clamp(BLOCK_ENTRIES.0, BLOCK_ENTRIES.1).min(affordable);
    let part = Part { result, ops, block_entries, picks: options.selection.picks(&result.tucker().shape())?, monitor };
    let dtype = options.dtype.unwrap_or(T::PRECISION.into());
    match format {
        Format::Npy | Format::Raw => write_in_order(path, |target| {
            if format == Format::Npy {
                target.write_all(&header_bytes(dtype, &part.shape(false), Layout::C)).at(path)?;
            }
            part.write_values(path, dtype, target)
        })?,
        Format::Mat if options.selection != Selection::default() || options.dtype.is_some() => {
            return Err(bad("a .mat file holds the core and the factors as they are, so it takes no slice or type"))
                .at(path);
        }
        Format::Mat => write_in_order(path, |target| mat::write(target, result).at(path))?,
        Format::Y4m | Format::Video | Format::Png => video::write(path, format, &part)?,
    }
    Ok(part.shape(false))
}
