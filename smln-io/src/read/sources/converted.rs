//! From a source's bytes to plain values, as a single array is packed and written out.

use smln_codec::internal::MAX_FILL_VALUES;
use smln_core::Layout;
use smln_core::internal::{Grid, zeros};
use smln_stream::internal::encode_as;
use smln_stream::{Dtype, Encoding, Filled, Info, Precision, Region, Scalar, Source};

use crate::read::common::values::{reverse_axes, swap_bytes};

pub struct Conversion {
    encoding: Encoding,
    layout: Layout,
    /// Whether values are unpacked to floats, with NaN for those that are missing.
    unpacks: bool,
    pub dtype: Dtype,
    pub fill_values: Vec<f64>,
}

impl Conversion {
    /// Values keep their type unless they are scaled. So do the fill values of integers, and one that the user named.
    pub fn of(info: &Info) -> Self {
        let encoding = info.encoding.clone();
        let layout = info.shape.layout();
        let mut kept = Self { dtype: encoding.dtype, encoding, layout, unpacks: false, fill_values: Vec::new() };
        let Some(packing) = &info.encoding.packing else { return kept };
        let is_plain = (packing.scale, packing.offset, packing.valid) == (1.0, 0.0, (f64::NEG_INFINITY, f64::INFINITY));
        let are_few = packing.missing.len() <= MAX_FILL_VALUES;
        let are_kept = !kept.dtype.is_float() || info.labels.fill_value.is_some();
        if is_plain && are_few && are_kept && packing.missing.iter().all(|fill| fill.is_finite()) {
            kept.fill_values = packing.missing.iter().copied().filter(|&fill| holds(kept.dtype, fill)).collect();
            kept.fill_values.dedup();
            return kept;
        }
        let dtype = if is_plain && kept.dtype.is_float() { kept.dtype } else { packing.precision.into() };
        Self { unpacks: true, dtype, ..kept }
    }

    /// A box of the source, of this shape in its own layout, as little-endian values in C order.
    pub fn apply(&self, mut bytes: Vec<u8>, stored: &[usize]) -> Vec<u8> {
        if self.unpacks {
            bytes = if self.encoding.precision() == Precision::F32 {
                self.unpack::<f32>(&bytes)
            } else {
                self.unpack::<f64>(&bytes)
            };
        } else if self.encoding.big_endian {
            swap_bytes(&mut bytes, self.dtype.size());
        }
        if self.layout == Layout::C {
            return bytes;
        }
        let mut turned = zeros(stored.volume() * self.dtype.size());
        reverse_axes(&bytes, stored, self.dtype.size(), &mut turned);
        turned
    }

    fn unpack<T: Scalar>(&self, bytes: &[u8]) -> Vec<u8> {
        let mut values = zeros::<T>(bytes.len() / self.encoding.dtype.size());
        self.encoding.decode(bytes, &mut values);
        let mut unpacked = Vec::new();
        encode_as(self.dtype, &values, &mut unpacked);
        unpacked
    }
}

/// Whether the type has this value. Files declare fill values that it has not.
fn holds(dtype: Dtype, value: f64) -> bool {
    let mut bytes = Vec::new();
    let mut back = [0.0];
    encode_as(dtype, &[value], &mut bytes);
    Encoding::new(dtype, false).decode(&bytes, &mut back);
    back[0] == value
}

/// A source in C layout, after its conversion.
pub struct Converted<'a> {
    source: &'a mut dyn Source,
    conversion: Conversion,
    info: Info,
}

impl<'a> Converted<'a> {
    pub fn new(source: &'a mut dyn Source) -> Self {
        let mut info = source.info().clone();
        let conversion = Conversion::of(source.info());
        info.encoding = conversion.dtype.into();
        info.decoding_bytes += if conversion.unpacks { 2 * Precision::F64.size() } else { 0 };
        Self { source, conversion, info }
    }
}

impl Source for Converted<'_> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        if !self.conversion.unpacks && !self.conversion.encoding.big_endian {
            return self.source.read(region, bytes);
        }
        let mut stored = zeros(region.entries() * self.conversion.encoding.dtype.size());
        let filled = self.source.read(region, &mut stored)?;
        bytes.copy_from_slice(&self.conversion.apply(stored, region.shape()));
        Ok(filled)
    }
}
