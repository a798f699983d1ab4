//! A file that starts going to disk while the rest of it is still being made.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;

/// The bytes after which the system is asked to start.
const STRETCH: usize = 1 << 21;

/// The sync at its end has little left to wait for.
pub struct EagerFile<'a> {
    file: &'a File,
    will_be_synced: bool,
    /// What has been written in a row since the last request. Scattered writes are left to the sync, since
    /// the pages that they share would go to disk again and again.
    waiting: Range<u64>,
}

impl<'a> EagerFile<'a> {
    /// For a file that is at its start.
    pub fn new(file: &'a File, will_be_synced: bool) -> Self {
        Self { file, will_be_synced, waiting: 0..0 }
    }
}

#[cfg(target_os = "linux")]
fn start_writing_out(file: &File, bytes: Range<u64>) {
    use std::os::fd::AsRawFd;
    let start = bytes.start as _;
    let len = (bytes.end - bytes.start) as _;
    // SAFETY: the descriptor is open, and the call touches no memory. The later sync reports any failure.
    unsafe { libc::sync_file_range(file.as_raw_fd(), start, len, libc::SYNC_FILE_RANGE_WRITE) };
}

#[cfg(not(target_os = "linux"))]
fn start_writing_out(_: &File, _: Range<u64>) {}

impl Write for EagerFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(&bytes[..bytes.len().min(STRETCH)])?;
        self.waiting.end += written as u64;
        if self.waiting.end - self.waiting.start >= STRETCH as u64 && self.will_be_synced {
            start_writing_out(self.file, self.waiting.clone());
            self.waiting.start = self.waiting.end;
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Seek for EagerFile<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.seek(position).inspect(|&at| self.waiting = at..at)
    }
}
