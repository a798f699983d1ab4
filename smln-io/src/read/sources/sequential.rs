//! An array that can be read only from its start: compressed, decoded, or parsed on the way.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use flate2::bufread::MultiGzDecoder;
use smln_stream::{Filled, Info, Input, Region, Source};

use super::raw::{RawFile, data_bytes};
use crate::error::At;

/// With the number of its one method, deflate.
pub const GZIP_MAGIC: &[u8] = b"\x1f\x8b\x08";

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

/// A file's bytes, gunzipped if need be.
pub fn unzipped(path: &Path) -> io::Result<Bytes> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    Ok(if file.fill_buf()?.starts_with(GZIP_MAGIC) { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) })
}

/// An array that starts at `offset` of a file, or of its contents if it is gzipped.
pub fn open_at(path: &Path, info: Info, offset: u64) -> io::Result<Input<'static>> {
    if !BufReader::new(File::open(path)?).fill_buf()?.starts_with(GZIP_MAGIC) {
        return Ok(Input::dense(RawFile::open(path, info, offset, None)?));
    }
    let own = path.to_owned();
    Ok(Input::dense(Sequential::new(path, info, move || {
        let mut bytes = unzipped(&own)?;
        skip(&mut bytes, offset).map(|()| bytes)
    })))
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
        let size = self.info.encoding.dtype.size();
        let grows = self.info.shape.growing_axis().is_some();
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
