//! Reads frames.

use smln_core::internal::{CHUNK, Dtype, Grid, KeepSubnormals, MAX_ORDER, Parallel, Precision, zeros};

use super::{envelope, lossless};
use crate::base::array::{Array, MAX_ENTRIES};
use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Error, Result, require};
use crate::base::work::{Work, vectorised};
use crate::entries::arrangement::Arrangement;
use crate::entries::finish::Finish;
use crate::entries::mask::Mask;
use crate::entries::values::{self, BLOCK};
use crate::entropy::levels::{self, Rows};
use crate::transform::coefficients::{Limits, Stored};
use crate::transform::dense::Dense;

/// How a frame holds its values. The number is its byte.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Constant = 0,
    Plain = 1,
    Deflated = 2,
    Transformed = 3,
}

/// One coded array, whose checksum has been checked.
#[derive(Debug, Clone)]
pub struct Frame<'a> {
    dtype: Dtype,
    shape: Vec<usize>,
    kind: Kind,
    rest: Reader<'a>,
}

/// The fields that every frame starts with.
pub fn header(kind: Kind, dtype: Dtype, shape: &[usize]) -> Vec<u8> {
    let mut bytes = vec![kind as u8];
    bytes.extend(dtype.code().as_bytes());
    bytes.put_count(shape.len());
    shape.iter().for_each(|&len| bytes.put_count(len));
    bytes
}

/// The array that [`encode`](crate::encode) coded, with the same bits on every machine.
pub fn decode(bytes: &[u8]) -> Result<Array<'static>> {
    let (frame, rest) = Frame::split(bytes)?;
    Reader(rest).finish()?;
    let mut values = zeros(frame.shape.volume() * frame.dtype.size());
    frame.decode_into(&mut values)?;
    Array::new(frame.dtype, &frame.shape, values)
}

impl<'a> Frame<'a> {
    /// The first frame of some bytes, and the bytes after it.
    pub fn split(bytes: &'a [u8]) -> Result<(Self, &'a [u8])> {
        let mut all = Reader(bytes);
        let mut rest = envelope::open(&mut all)?;
        let kinds = [Kind::Constant, Kind::Plain, Kind::Deflated, Kind::Transformed];
        let kind = *kinds.get(usize::from(rest.byte()?)).ok_or(Error::Damaged("they hold no array"))?;
        let dtype = str::from_utf8(rest.take(2)?).ok().and_then(|code| code.parse().ok());
        let dtype = dtype.ok_or(Error::Damaged("their type is unknown"))?;
        let shape = (0..rest.count(1..=MAX_ORDER)?).map(|_| rest.count(0..=usize::MAX)).collect::<Result<Vec<_>>>()?;
        require(shape.volume() <= MAX_ENTRIES, "their shape is too large")?;
        Ok((Self { dtype, shape, kind, rest }, all.0))
    }

    /// The type of its values.
    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Whether its values may differ from those that were coded.
    pub fn is_lossy(&self) -> bool {
        self.kind == Kind::Transformed
    }

    /// Writes its values, little-endian and in C order.
    ///
    /// # Panics
    /// If `bytes` is not as long as they are.
    pub fn decode_into(&self, bytes: &mut [u8]) -> Result<()> {
        let size = self.dtype.size();
        assert_eq!(bytes.len(), self.shape.volume() * size);
        let _subnormals = KeepSubnormals::begin();
        let mut reader = self.rest;
        match self.kind {
            Kind::Constant => {
                let value = reader.take(size)?.repeat(BLOCK);
                bytes.chunks_mut(value.len()).for_each(|block| block.copy_from_slice(&value[..block.len()]));
            }
            Kind::Plain => bytes.copy_from_slice(reader.take(bytes.len())?),
            Kind::Deflated => lossless::inflate(reader.take(reader.0.len())?, size, bytes)?,
            Kind::Transformed => {
                let arrangement = Arrangement::read(&mut reader, self.shape.volume())?;
                let shape = &arrangement.shape;
                let mask = Mask::read(&mut reader, shape, size)?;
                arrangement.restore(bytes, size, |arranged| match reader.take(2)? {
                    [4, 4] if self.dtype.precision() == Precision::F32 => {
                        expand::<f32, f32>(&mut reader, self.dtype, shape, &mask, arranged)
                    }
                    [4, 8] => expand::<f32, f64>(&mut reader, self.dtype, shape, &mask, arranged),
                    [8, 8] => expand::<f64, f64>(&mut reader, self.dtype, shape, &mask, arranged),
                    _ => Err(Error::Damaged("their precision is unknown")),
                })?;
            }
        }
        reader.finish()
    }
}

fn expand<T: Work, V: Work>(
    reader: &mut Reader<'_>,
    dtype: Dtype,
    shape: &[usize],
    mask: &Mask,
    bytes: &mut [u8],
) -> Result<()> {
    let (entries, size) = (shape.volume(), dtype.size());
    let finish = Finish::read(reader, dtype, mask)?;

    let mut core = Reader(reader.block()?);
    let mut tensor = Dense::<T>::with_room(if core.0.is_empty() { 0 } else { entries });
    if !core.0.is_empty() {
        let stored = Stored::read(&mut core, shape, &|axis| Limits::of_array(shape, axis), &mut tensor)?;
        core.finish()?;
        stored.expansion(shape).expand(&mut tensor);
    }

    let mut corrections = Vec::<T>::new();
    if finish.correction != 0.0 {
        corrections = zeros(entries);
        levels::decode(reader, &mut corrections, shape, Rows::Whole)?;
    }

    bytes.chunks_mut(CHUNK * size).enumerate().for_each_parallel(|(chunk, bytes)| {
        let mut block = [V::zero(); BLOCK];
        vectorised!(for (first, bytes) in (chunk * CHUNK..).step_by(BLOCK).zip(bytes.chunks_mut(BLOCK * size)) {
            let decoded = &mut block[..bytes.len() / size];
            finish.approximate(tensor.values().get(first..).unwrap_or_default(), decoded);
            finish.correct(corrections.get(first..).unwrap_or_default(), decoded);
            values::store(dtype, decoded, bytes);
            mask.apply(first, bytes, size);
        });
    });

    let mut next = 0;
    for _ in 0..reader.count(0..=entries)? {
        let position = next + reader.count(0..=entries)?;
        require(position < entries, "a patch lies past the array")?;
        bytes[position * size..][..size].copy_from_slice(reader.take(size)?);
        next = position + 1;
    }
    Ok(())
}
