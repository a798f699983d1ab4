//! The fields of coded bytes: whole numbers of any size, floats, and blocks that state their length.

use std::ops::RangeInclusive;

use super::error::{Error, Result, require};

/// Appends fields to coded bytes.
pub trait Fields {
    /// Seven bits to a byte, lowest first. The top bit says that more follow.
    fn put_varint(&mut self, value: u64);

    /// A length or an index, as a varint.
    fn put_count(&mut self, count: usize) {
        self.put_varint(count as u64);
    }

    /// A varint of the float's bytes in reverse, so that a round number is short.
    fn put_float(&mut self, value: f64) {
        self.put_varint(value.to_bits().swap_bytes());
    }

    /// The length, and then the bytes.
    fn put_block(&mut self, bytes: &[u8]);
}

impl Fields for Vec<u8> {
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn put_block(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.extend_from_slice(bytes);
    }
}

/// Reads what [`Fields`] wrote, from the front of the bytes that are left.
#[derive(Debug, Clone, Copy)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or(Error::Damaged("they end too early"))
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Error::Damaged("a number is too long"))
    }

    pub fn count(&mut self, allowed: RangeInclusive<usize>) -> Result<usize> {
        let count = usize::try_from(self.varint()?).ok().filter(|count| allowed.contains(count));
        count.ok_or(Error::Damaged("a count is out of range"))
    }

    pub fn float(&mut self) -> Result<f64> {
        Ok(f64::from_bits(self.varint()?.swap_bytes()))
    }

    pub fn finite(&mut self) -> Result<f64> {
        let value = self.float()?;
        require(value.is_finite(), "a number is not finite").map(|()| value)
    }

    pub fn block(&mut self) -> Result<&'a [u8]> {
        let len = self.count(0..=usize::MAX)?;
        self.take(len)
    }

    /// Checks that nothing is left.
    pub fn finish(self) -> Result<()> {
        require(self.0.is_empty(), "more follows their last field")
    }
}

/// A value near this one that [`Fields::put_float`] writes in four bytes.
pub fn shortened(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & (u64::MAX << 40))
}
