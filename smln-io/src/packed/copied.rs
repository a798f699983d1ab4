//! The chunks of a variable that is kept with Zarr's own codecs.
//!
//! gzip's comment says how much of the chunk has values, so that one from before an append is known as stale. Other
//! programs write no comment.

use std::io::{self, Write};

use flate2::read::GzDecoder;
use flate2::{Compression, GzBuilder};
use serde_json::{Value, json};

const LEVEL: u32 = 6;
const COMMENT_START: &str = "smln";
/// Enough for the comment of a chunk with any number of axes.
pub const HEADER_BYTES: u64 = 512;

pub fn gzip_codec() -> Value {
    json!({"name": "gzip", "configuration": {"level": LEVEL}})
}

/// Whether an array's codecs are those that `pack` copies a variable with.
pub fn has_own_codecs(array: &Value) -> bool {
    array["codecs"].as_array().is_some_and(|codecs| codecs.len() == 2 && codecs[1] == gzip_codec())
}

/// Compresses a chunk, of which a box of the shape `held` lies in the array.
pub fn compress(bytes: &[u8], held: &[usize]) -> io::Result<Vec<u8>> {
    let comment = held.iter().fold(COMMENT_START.to_owned(), |comment, len| format!("{comment} {len}"));
    let mut encoder = GzBuilder::new().comment(comment).write(Vec::new(), Compression::new(LEVEL));
    encoder.write_all(bytes)?;
    encoder.finish()
}

/// Whether the chunk that starts with these bytes was written when the array had less of it.
pub fn is_stale(start: &[u8], held: &[usize]) -> bool {
    let decoder = GzDecoder::new(start);
    let comment =
        decoder.header().and_then(|header| str::from_utf8(header.comment()?).ok()?.strip_prefix(COMMENT_START));
    let written = comment.unwrap_or_default().split_whitespace().map(str::parse::<usize>);
    written.zip(held).any(|(written, &held)| written.is_ok_and(|written| written < held))
}
