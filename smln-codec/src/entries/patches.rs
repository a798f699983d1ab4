//! Entries that are stored as they are, because they would otherwise be past their bound.

use super::original::Original;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Result, require};

/// Appends the entries at these positions, which are in order.
pub fn write(original: &Original<'_>, positions: &[usize], out: &mut Vec<u8>) {
    out.put_count(positions.len());
    let mut next = 0;
    for &position in positions {
        out.put_count(position - next);
        out.extend(original.bytes_at(position..position + 1));
        next = position + 1;
    }
}

/// Reads them into an array's bytes.
pub fn apply(reader: &mut Reader<'_>, bytes: &mut [u8], size: usize) -> Result<()> {
    let entries = bytes.len() / size;
    let mut next = 0;
    for _ in 0..reader.count(0..=entries)? {
        let position = next + reader.count(0..=entries)?;
        require(position < entries, "a patch lies past the array")?;
        bytes[position * size..][..size].copy_from_slice(reader.take(size)?);
        next = position + 1;
    }
    Ok(())
}
