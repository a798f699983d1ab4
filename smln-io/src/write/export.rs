//! Writing a result out as data, a block at a time.

use std::io::Write;
use std::path::Path;

use smln_core::{Layout, TensorOps};
use smln_stream::{Compressed, Dtype, Monitor, Scalar};

use super::format::Format;
use super::part::Part;
use super::selection::Selection;
use super::{mat, video};
use crate::error::{At, Result, bad};
use crate::read::numpy::npy::header_bytes;
use crate::store::atomic::{is_stream, write_file, write_in_order};

/// The entries in a block lie between these. Each block reads the whole core, so it is about as large.
const BLOCK_ENTRIES: (usize, usize) = (1 << 21, 1 << 24);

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
        Format::Npy | Format::Raw => {
            let header =
                if format == Format::Npy { header_bytes(dtype, &part.shape(false), Layout::C) } else { Vec::new() };
            match part.crossing_block(BLOCK_ENTRIES.1.min(affordable)).filter(|_| !is_stream(path)) {
                Some(block) => write_file(path, |file| {
                    file.write_all(&header).at(path)?;
                    part.write_by_runs(path, dtype, &block, file)
                })?,
                None => write_in_order(path, |target| {
                    target.write_all(&header).at(path)?;
                    part.write_in_order(path, dtype, target)
                })?,
            }
        }
        Format::Mat if options.selection != Selection::default() || options.dtype.is_some() => {
            return Err(bad("a .mat file holds the core and the factors as they are, so it takes no slice or type"))
                .at(path);
        }
        Format::Mat => write_in_order(path, |target| mat::write(target, result).at(path))?,
        Format::Y4m | Format::Video | Format::Png => video::write(path, format, &part)?,
    }
    Ok(part.shape(false))
}
