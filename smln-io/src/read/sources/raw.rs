//! An array that lies uncompressed in a file.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use smln_core::internal::{Grid, Parallel};
use smln_stream::{Filled, Info, Region, Source};

use crate::error::{At, bad};

/// Copying from the page cache takes a core, so large reads are shared out in pieces of this size.
const PIECE: usize = 1 << 19;

pub struct RawFile {
    path: PathBuf,
    file: File,
    info: Info,
    offset: u64,
    /// From one slice of the slowest axis to the next.
    slice_stride: u64,
    /// Whether the last read found everything in the page cache.
    cached: bool,
}

/// The bytes in an array.
pub fn data_bytes(info: &Info) -> io::Result<u64> {
    let bytes = info.shape.lens().checked_volume().and_then(|entries| entries.checked_mul(info.encoding.dtype.size()));
    bytes
        .map(|bytes| bytes as u64)
        .ok_or_else(|| bad(format!("the shape {:?} is too large to be real", info.shape.lens())))
}

/// Reads as much as the page cache holds from `offset` on, and returns how much that was.
#[cfg(target_os = "linux")]
fn read_cached(file: &File, bytes: &mut [u8], offset: u64) -> usize {
    let flags = rustix::io::ReadWriteFlags::NOWAIT;
    rustix::io::preadv2(file, &mut [io::IoSliceMut::new(bytes)], offset, flags).unwrap_or(0)
}

#[cfg(not(target_os = "linux"))]
fn read_cached(_: &File, _: &mut [u8], _: u64) -> usize {
    0
}

#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(windows)]
fn read_at(file: &File, mut bytes: &mut [u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        match std::os::windows::fs::FileExt::seek_read(file, bytes, offset)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => {
                bytes = &mut bytes[count..];
                offset += count as u64;
            }
        }
    }
    Ok(())
}

impl RawFile {
    /// The array at `offset`, with its slices `slice_stride` bytes apart if other data lies between them.
    pub fn open(path: &Path, mut info: Info, offset: u64, slice_stride: Option<u64>) -> io::Result<Self> {
        let file = File::open(path)?;
        let bytes = data_bytes(&info)?;
        let slice = info.slice_bytes() as u64;
        let slice_stride = slice_stride.unwrap_or(slice);
        let gaps = (bytes / slice.max(1)).saturating_sub(1).saturating_mul(slice_stride.saturating_sub(slice));
        let needed = bytes.saturating_add(gaps);
        let held = file.metadata()?.len().saturating_sub(offset);
        if held < needed {
            let shape = info.shape.lens();
            let dtype = info.encoding.dtype;
            return Err(bad(format!(
                "the file is cut off: shape {shape:?} of {dtype} needs {needed} bytes of data, and it holds {held}"
            )));
        }
        info.random_access = true;
        Ok(Self { path: path.into(), file, info, offset, slice_stride, cached: false })
    }
}

impl Source for RawFile {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let size = self.info.encoding.dtype.size();
        let slice = self.info.slice_bytes();
        let (run, positions) = region.runs(&self.info.stored_lens());
        let contiguous = if self.slice_stride == slice as u64 { run * size } else { slice.min(run * size) };
        let mut pieces = Vec::new();
        for (position, run) in positions.zip(bytes.chunks_mut(run * size)) {
            for (start, part) in (position * size..).step_by(contiguous).zip(run.chunks_mut(contiguous)) {
                let offset = self.offset + (start / slice) as u64 * self.slice_stride + (start % slice) as u64;
                pieces.extend((offset..).step_by(PIECE).zip(part.chunks_mut(PIECE)));
            }
        }
        let cached = AtomicBool::new(true);
        let failure = OnceLock::new();
        pieces.for_each_parallel(|(offset, piece)| {
            let done = read_cached(&self.file, piece, offset);
            if done < piece.len() {
                cached.store(false, Ordering::Relaxed);
                if let Err(error) = read_at(&self.file, &mut piece[done..], offset + done as u64) {
                    failure.get_or_init(|| error);
                }
            }
        });
        self.cached = cached.into_inner();
        failure.into_inner().map_or(Ok(Filled::All), Err).at(&self.path).map_err(Into::into)
    }

    fn is_in_memory(&self) -> bool {
        self.cached
    }
}
