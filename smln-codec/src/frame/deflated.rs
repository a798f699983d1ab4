//! Exact storage: the first bytes of all values, then the second ones and so on, deflated.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::bufread::DeflateDecoder;
use flate2::write::DeflateEncoder;

use crate::base::error::{Error, Result, require};

/// The bytes of a plane that are gathered at once.
const STRETCH: usize = 1 << 16;

/// For values of `size` bytes.
pub fn deflate(bytes: &[u8], size: usize) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::new(4));
    let mut gathered = Vec::with_capacity(STRETCH);
    for plane in 0..size {
        for values in bytes.chunks(STRETCH * size) {
            gathered.clear();
            gathered.extend(values.chunks_exact(size).map(|value| value[plane]));
            encoder.write_all(&gathered).expect("a vector takes every write");
        }
    }
    encoder.finish().expect("a vector takes every write")
}

pub fn inflate(deflated: &[u8], size: usize, bytes: &mut [u8]) -> Result<()> {
    let mut decoder = DeflateDecoder::new(deflated);
    let mut gathered = vec![0; STRETCH];
    for plane in 0..size {
        for values in bytes.chunks_mut(STRETCH * size) {
            let gathered = &mut gathered[..values.len() / size];
            decoder.read_exact(gathered).map_err(|_| Error::Damaged("their deflated values are not whole"))?;
            for (value, byte) in values.chunks_exact_mut(size).zip(gathered) {
                value[plane] = *byte;
            }
        }
    }
    require(decoder.read(&mut [0]).is_ok_and(|more| more == 0), "they hold more values than their shape")
}
