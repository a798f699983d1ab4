//! What an archive is written to.

use std::io::{self, Seek, SeekFrom, Write};

/// It is a trait object, so that the zip writer is compiled once.
pub trait Target: Write + Seek {}

impl<W: Write + Seek> Target for W {}

/// A target that reports its first failure, and then pretends to work. A zip writer that is dropped
/// tries to finish its archive, and prints a message of its own if that fails.
pub struct FailsOnce<'a> {
    target: &'a mut dyn Target,
    position: u64,
    end: u64,
    has_failed: bool,
}

impl<'a> FailsOnce<'a> {
    pub fn new(target: &'a mut dyn Target) -> io::Result<Self> {
        let position = target.stream_position()?;
        Ok(Self { target, position, end: position, has_failed: false })
    }

    /// An error if anything failed, in case the zip writer passed over it.
    pub fn outcome(self) -> io::Result<()> {
        if self.has_failed { Err(io::Error::other("a write failed")) } else { Ok(()) }
    }

    fn attempt(&mut self, action: impl FnOnce(&mut dyn Target) -> io::Result<()>) -> io::Result<()> {
        if self.has_failed { Ok(()) } else { action(self.target).inspect_err(|_| self.has_failed = true) }
    }
}

impl Write for FailsOnce<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|target| target.write_all(bytes))?;
        self.position += bytes.len() as u64;
        self.end = self.end.max(self.position);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(|target| target.flush())
    }
}

impl Seek for FailsOnce<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => position,
            SeekFrom::Current(step) => self.position.saturating_add_signed(step),
            SeekFrom::End(step) => self.end.saturating_add_signed(step),
        };
        if position != self.position {
            self.attempt(|target| target.seek(SeekFrom::Start(position)).map(drop))?;
        }
        self.position = position;
        Ok(position)
    }
}
