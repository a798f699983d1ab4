//! Fortran's unformatted sequential files, in which a marker before and after each record gives its length.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use crate::error::bad;
use crate::read::sources::sequential::{Bytes, read_up_to};

#[derive(Clone, Copy)]
pub struct Marker {
    /// 4 bytes, or 8 from some old compilers.
    pub size: usize,
    pub big_endian: bool,
}

impl Marker {
    /// The length that starts these bytes. It is negative in the parts of a record of over 2 GiB.
    pub fn length(self, bytes: &[u8]) -> Option<u64> {
        let mut wide = [0; 8];
        wide[..self.size].copy_from_slice(bytes.get(..self.size)?);
        if self.big_endian {
            wide[..self.size].reverse();
        }
        let unused = 64 - 8 * self.size;
        Some((i64::from_le_bytes(wide) << unused >> unused).unsigned_abs())
    }

    /// `None` at the end of the data.
    fn read(self, bytes: &mut dyn Read) -> io::Result<Option<u64>> {
        let mut marker = [0; 8];
        let count = read_up_to(bytes, &mut marker[..self.size])?;
        Ok(self.length(&marker[..count]))
    }

    /// The bytes in the first record and in all, if the file is nothing but records from `start` on.
    pub fn survey(self, file: &File, start: u64) -> io::Result<Option<(u64, u64)>> {
        let end = file.metadata()?.len();
        let mut file = BufReader::new(file);
        let mut at = file.seek(SeekFrom::Start(start))?;
        let mut sizes = None;
        while at < end {
            let Some(len) = self.read(&mut file)?.filter(|len| (1..end - at).contains(len)) else { return Ok(None) };
            file.seek_relative(len as i64)?;
            if self.read(&mut file)? != Some(len) {
                return Ok(None);
            }
            sizes.get_or_insert((len, 0)).1 += len;
            at += len + 2 * self.size as u64;
        }
        Ok(sizes)
    }
}

/// The contents of the records, without their markers.
pub struct Records {
    bytes: Bytes,
    marker: Marker,
    /// The current record's length, and what is left of it.
    current: Option<(u64, u64)>,
}

impl Records {
    pub fn new(bytes: Bytes, marker: Marker) -> Self {
        Self { bytes, marker, current: None }
    }
}

impl Read for Records {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match &mut self.current {
                Some((len, 0)) => {
                    if self.marker.read(&mut self.bytes)?.is_some_and(|closing| closing != *len) {
                        return Err(bad("the markers before and after a Fortran record differ"));
                    }
                    self.current = None;
                }
                Some((_, left)) => {
                    return (&mut self.bytes).take(*left).read(buffer).inspect(|&count| *left -= count as u64);
                }
                None => match self.marker.read(&mut self.bytes)? {
                    Some(len) => self.current = Some((len, len)),
                    None => return Ok(0),
                },
            }
        }
    }
}
