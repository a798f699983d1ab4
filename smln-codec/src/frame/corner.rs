//! A frame that says where in a chunk the next array lies.

use super::envelope;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::Result;

/// The first byte of its body. It follows those of arrays and of a Tucker form.
const KIND: u8 = 5;

/// The frame for an array's first corner.
pub fn corner_frame(corner: &[usize]) -> Vec<u8> {
    let mut body = vec![KIND];
    for &index in corner {
        body.put_count(index);
    }
    envelope::seal(&[&body])
}

/// The corner that some bytes start with, if they do, and the bytes after it.
pub fn split_corner(bytes: &[u8], axes: usize) -> Result<(Option<Vec<usize>>, &[u8])> {
    let mut all = Reader(bytes);
    if !envelope::kind(all).is_ok_and(|kind| kind == KIND) {
        return Ok((None, bytes));
    }
    let mut body = envelope::open(&mut all)?;
    body.byte()?;
    let corner = (0..axes).map(|_| body.count(0..=usize::MAX)).collect::<Result<_>>()?;
    body.finish().map(|()| (Some(corner), all.0))
}
