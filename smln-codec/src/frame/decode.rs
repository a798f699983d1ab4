//! Reads frames.

use smln_core::internal::{Dtype, Grid, KeepSubnormals, MAX_ORDER, zeros};

use super::body::FrameKind;
use super::logarithm::Restoring;
use super::{deflated, envelope, expanded, pco, predicted};
use crate::base::array::{Array, Element, MAX_ENTRIES, check_type};
use crate::base::bytes::Reader;
use crate::base::error::{Error, Result, invalid, require};
use crate::entries::arrangement::Arrangement;
use crate::entries::mask::Mask;
use crate::entries::patches;
use crate::entries::values::BLOCK;

/// What coded bytes hold. It can be read before anything is allocated for the values.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The type of the values.
    pub dtype: Dtype,
    /// The length of each axis.
    pub shape: Vec<usize>,
}

impl Header {
    /// Reads it from the bytes that [`encode`](crate::encode) gave, and checks their checksum.
    ///
    /// # Errors
    /// As for [`decode`].
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let Frame { dtype, shape, .. } = Frame::whole(bytes)?;
        Ok(Self { dtype, shape })
    }
}

/// One coded array, whose checksum has been checked.
#[derive(Debug, Clone)]
pub struct Frame<'a> {
    dtype: Dtype,
    shape: Vec<usize>,
    kind: FrameKind,
    rest: Reader<'a>,
}

/// The array that [`encode`](crate::encode) coded, with the same bits on every machine.
///
/// # Errors
/// [`Error::Damaged`] if the bytes are damaged or cut, and [`Error::Version`] if a later smln wrote them.
pub fn decode(bytes: &[u8]) -> Result<Array<'static>> {
    let frame = Frame::whole(bytes)?;
    let mut values = zeros(frame.shape.volume() * frame.dtype.size());
    frame.decode_into(&mut values)?;
    Array::new(frame.dtype, &frame.shape, values)
}

/// Decodes into `values`, in C order. They must have the type and the number that the [`Header`] gives.
///
/// # Errors
/// As for [`decode`], or if `values` has another type or length.
pub fn decode_into<T: Element>(bytes: &[u8], values: &mut [T]) -> Result<()> {
    let frame = Frame::whole(bytes)?;
    check_type::<T>(frame.dtype)?;
    if values.len() != frame.shape.volume() {
        return Err(invalid(format!("there is room for {} values, and the shape is {:?}", values.len(), frame.shape)));
    }
    frame.decode_into(bytemuck::cast_slice_mut(values))
}

impl<'a> Frame<'a> {
    /// The first frame of some bytes, and the bytes after it.
    pub fn split(bytes: &'a [u8]) -> Result<(Self, &'a [u8])> {
        let mut all = Reader(bytes);
        let frame = Self::of_body(envelope::open(&mut all)?)?;
        Ok((frame, all.0))
    }

    fn whole(bytes: &'a [u8]) -> Result<Self> {
        let (frame, rest) = Self::split(bytes)?;
        Reader(rest).finish().map(|()| frame)
    }

    pub(super) fn of_body(mut rest: Reader<'a>) -> Result<Self> {
        let kind = FrameKind::of(rest.byte()?).ok_or(Error::Damaged("they hold no array that this smln knows"))?;
        let dtype = str::from_utf8(rest.take(2)?).ok().and_then(|code| code.parse().ok());
        let dtype = dtype.ok_or(Error::Damaged("their type is unknown"))?;
        let shape = (0..rest.count(1..=MAX_ORDER)?).map(|_| rest.count(0..=usize::MAX)).collect::<Result<Vec<_>>>()?;
        require(shape.volume() <= MAX_ENTRIES, "their shape is too large")?;
        Ok(Self { dtype, shape, kind, rest })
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
        !matches!(self.kind, FrameKind::Constant | FrameKind::Plain | FrameKind::Deflated | FrameKind::Pco)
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
            FrameKind::Constant => {
                let value = reader.take(size)?.repeat(BLOCK);
                for block in bytes.chunks_mut(value.len()) {
                    block.copy_from_slice(&value[..block.len()]);
                }
            }
            FrameKind::Plain => bytes.copy_from_slice(reader.take(bytes.len())?),
            FrameKind::Deflated => deflated::inflate(reader.take(reader.0.len())?, size, bytes)?,
            FrameKind::Pco => pco::decompress(&mut reader, self.dtype, bytes)?,
            FrameKind::Transformed | FrameKind::TransformedWhole | FrameKind::Predicted | FrameKind::Logarithmic => {
                let arrangement = Arrangement::read(&mut reader, self.shape.volume())?;
                arrangement
                    .restore(bytes, size, |arranged| self.decode_arranged(&mut reader, &arrangement.shape, arranged))?;
            }
        }
        reader.finish()
    }

    fn decode_arranged(&self, reader: &mut Reader<'_>, shape: &[usize], bytes: &mut [u8]) -> Result<()> {
        if self.kind == FrameKind::Logarithmic {
            return decode_logarithmic(reader, self.dtype, shape, bytes);
        }
        let mask = Mask::read(reader, shape, self.dtype.size())?;
        match self.kind {
            FrameKind::Predicted => predicted::decode(reader, self.dtype, shape, &mask, bytes),
            kind => expanded::decode(reader, self.dtype, kind == FrameKind::TransformedWhole, shape, &mask, bytes),
        }
    }
}

/// The type and the values of an array within a logarithmic one.
fn decode_inner(body: &[u8], shape: &[usize], allowed: &[Dtype]) -> Result<(Dtype, Vec<u8>)> {
    let frame = Frame::of_body(Reader(body))?;
    let fits = frame.kind != FrameKind::Logarithmic && frame.shape == shape && allowed.contains(&frame.dtype);
    require(fits, "an inner array does not fit them")?;
    let mut values = zeros(shape.volume() * frame.dtype.size());
    frame.decode_into(&mut values)?;
    Ok((frame.dtype, values))
}

fn decode_logarithmic(reader: &mut Reader<'_>, dtype: Dtype, shape: &[usize], bytes: &mut [u8]) -> Result<()> {
    let restoring = Restoring::read(reader, dtype)?;
    let signs = match reader.block()? {
        [] => Vec::new(),
        body => decode_inner(body, shape, &[Dtype::Uint8])?.1,
    };
    let (precision, logarithms) = decode_inner(reader.block()?, shape, &[Dtype::Float32, Dtype::Float64])?;
    restoring.restore(precision, &logarithms, &signs, bytes);
    patches::apply(reader, bytes, dtype.size())
}
