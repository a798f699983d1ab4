//! An array that can be read only from its start: compressed, decoded, or parsed on the way.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use smln_stream::{Filled, Info, Region, Source};

use super::raw::data_bytes;
use crate::error::At;

/// The bytes of an array.
pub type Bytes = Box<dyn Read + Send>;
/// What a decoder has to tell the user.
pub type Notes = Arc<Mutex<Vec<String>>>;

/// Fills as much as the reader has, and returns how much.
pub fn read_up_to(reader: &mut dyn Read, bytes: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < bytes.len() {
        match reader.read(&mut bytes[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Reads and drops exactly this many bytes.
pub fn skip(reader: &mut dyn Read, count: u64) -> io::Result<()> {
    if io::copy(&mut reader.take(count), &mut io::sink())? == count {
        Ok(())
    } else {
        Err(io::ErrorKind::UnexpectedEof.into())
    }
}

pub struct Sequential {
    path: PathBuf,
    info: Info,
    start: Box<dyn FnMut() -> io::Result<Bytes> + Send>,
    /// The reader, and the bytes that it has given.
    reading: Option<(Bytes, u64)>,
    notes: Notes,
}

impl Sequential {
    /// `start` opens the array's bytes, for each pass.
    pub fn new(path: &Path, info: Info, start: impl FnMut() -> io::Result<Bytes> + Send + 'static) -> Self {
        Self { path: path.into(), info, start: Box::new(start), reading: None, notes: Notes::default() }
    }

    pub fn with_notes(self, notes: Notes) -> Self {
        Self { notes, ..self }
    }

    fn fill(&mut self, region: &Region, bytes: &mut [u8]) -> io::Result<Filled> {
        let (size, grows) = (self.info.encoding.dtype.size(), self.info.shape.growing_axis().is_some());
        let (run, positions) = region.runs(&self.info.stored_lens());
        for (position, run) in positions.zip(bytes.chunks_mut(run * size)) {
            let position = (position * size) as u64;
            let (mut reader, at) = match self.reading.take() {
                Some((reader, at)) if at <= position => (reader, at),
                _ => ((self.start)()?, 0),
            };
            skip(&mut reader, position - at)?;
            let filled = read_up_to(&mut reader, run)?;
            let end = position + filled as u64;
            if filled < run.len() {
                let whole = grows && end.is_multiple_of(self.info.slice_bytes() as u64);
                return if whole { Ok(Filled::Ended(filled)) } else { Err(io::ErrorKind::UnexpectedEof.into()) };
            }
            if !grows && end == data_bytes(&self.info)? {
                // Checksums are verified at the end of a stream.
                io::copy(&mut reader, &mut io::sink())?;
            }
            self.reading = Some((reader, end));
        }
        Ok(Filled::All)
    }
}

impl Source for Sequential {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        Ok(self.fill(region, bytes).at(&self.path)?)
    }

    fn take_notes(&mut self) -> Vec<String> {
        let mut notes = self.notes.lock().map(|mut notes| std::mem::take(&mut *notes)).unwrap_or_default();
        notes.dedup();
        notes
    }
}
