//! What surrounds any coded thing: a signature, a version, a length and a checksum.

use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Error, Result, require};

const SIGNATURE: &[u8] = b"smln";
const VERSION: u8 = 1;

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

/// A frame whose body is these parts.
pub fn seal(parts: &[&[u8]]) -> Vec<u8> {
    let len: usize = parts.iter().map(|part| part.len()).sum();
    let mut frame = Vec::with_capacity(len + 20);
    frame.extend(SIGNATURE);
    frame.push(VERSION);
    frame.put_count(len);
    for part in parts {
        frame.extend_from_slice(part);
    }
    frame.extend(checksum(&frame));
    frame
}

/// Takes the next frame from `reader`, checks it, and gives its body.
pub fn open<'a>(reader: &mut Reader<'a>) -> Result<Reader<'a>> {
    let whole = reader.0;
    require(reader.take(SIGNATURE.len())? == SIGNATURE, "they do not start with smln's signature")?;
    let version = reader.byte()?;
    let body = reader.block()?;
    let checked = &whole[..whole.len() - reader.0.len()];
    require(reader.take(4)? == checksum(checked), "their checksum does not match")?;
    if version == VERSION { Ok(Reader(body)) } else { Err(Error::Version { found: version }) }
}

/// The first byte of the next frame's body, unchecked.
pub fn kind(mut reader: Reader<'_>) -> Result<u8> {
    reader.take(SIGNATURE.len() + 1)?;
    Reader(reader.block()?).byte()
}
