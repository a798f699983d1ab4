//! The types and the attributes of HDF5's data sets.

use std::ops::Range;

use hdf5_reader::{ByteOrder, Dataset, Datatype, StringSize, VarLenKind};
use smln_stream::{Dtype, Encoding};

use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::values::swap_bytes;

/// The encoding of a real type, or else what kind of type it is.
fn plain_encoding(datatype: &Datatype) -> Result<Encoding, String> {
    let (code, order) = match datatype {
        Datatype::FixedPoint { size, signed, byte_order } => {
            (format!("{}{size}", if *signed { 'i' } else { 'u' }), byte_order)
        }
        Datatype::FloatingPoint { size: size @ ..=8, byte_order } => (format!("f{size}"), byte_order),
        Datatype::Enum { base, .. } => return plain_encoding(base),
        Datatype::Compound { fields, .. }
            if fields.len() == 2 && ["r", "re", "real"].contains(&fields[0].name.as_str()) =>
        {
            return Err("complex".into());
        }
        Datatype::Compound { .. } | Datatype::Array { .. } => return Err("structured".into()),
        Datatype::String { .. } | Datatype::VarLen { .. } => return Err("text or of varying length".into()),
        _ => return Err("not of a plain numeric type".into()),
    };
    let dtype = code.parse::<Dtype>().map_err(|_| format!("of the unusual type {code}"))?;
    Ok(Encoding::new(dtype, *order == ByteOrder::BigEndian))
}

pub fn lens(dataset: &Dataset) -> Vec<usize> {
    dataset.shape().iter().map(|&len| len as usize).collect()
}

/// A data set's type.
pub struct StoredType {
    pub encoding: Encoding,
    /// The bits that hold an integer, unless all do.
    pub bits: Option<Range<u32>>,
}

impl StoredType {
    /// Or else what kind of type it is. `hdf5-reader` drops a type's precision, bit offset and float
    /// fields, so they are read from the datatype message.
    pub fn of(dataset: &Dataset) -> Result<Self, String> {
        let encoding = plain_encoding(dataset.dtype())?;
        let message = dataset.raw_datatype().map_err(|error| format!("of a type that is not read ({error})"))?;
        // An enumeration's message goes on with that of its integer type.
        let start = if matches!(dataset.dtype(), Datatype::Enum { .. }) { 8 } else { 0 };
        let message = &message[start..];
        let field =
            |at: usize| message.get(at..at + 2).map_or(0, |bytes| u32::from(bytes[0]) | u32::from(bytes[1]) << 8);
        let bits = field(8)..field(8) + field(10);
        let width = 8 * encoding.dtype.size() as u32;
        if encoding.dtype.is_float() && (bits != (0..width) || !is_ieee(message, width)) {
            return Err(format!(
                "of an unusual {}-bit float type, such as bfloat16; save it as float32 or float64",
                bits.len()
            ));
        }
        if bits.is_empty() || bits.end > width {
            return Err("of an integer type whose bits lie outside it".into());
        }
        Ok(Self { encoding, bits: Some(bits).filter(|bits| *bits != (0..width)) })
    }

    /// That of NetCDF's characters, as bytes.
    pub fn characters() -> Self {
        Self { encoding: Dtype::Uint8.into(), bits: None }
    }

    /// Turns each value's bit field into an integer of the full width.
    pub fn widen(&self, bytes: &mut [u8]) {
        let Some(bits) = &self.bits else { return };
        let size = self.encoding.dtype.size();
        let signed = self.encoding.dtype.code().starts_with('i');
        let turn = |value: &mut [u8]| self.encoding.big_endian.then(|| value.reverse());
        for value in bytes.chunks_exact_mut(size) {
            let mut wide = [0; 8];
            turn(value);
            wide[..size].copy_from_slice(value);
            let at_top = u64::from_le_bytes(wide) << (64 - bits.end);
            let unused = 64 - bits.len();
            let number = if signed { (at_top as i64 >> unused) as u64 } else { at_top >> unused };
            value.copy_from_slice(&number.to_le_bytes()[..size]);
            turn(value);
        }
    }
}

/// Whether a float's message has IEEE 754's sign, exponent, mantissa and bias, in one of the two usual byte orders.
fn is_ieee(message: &[u8], width: u32) -> bool {
    const IMPLIED_LEADING_BIT: u8 = 0x20;
    const NORMALISATION_AND_VAX_ORDER: u8 = 0x70;
    let exponent = match width {
        16 => 5,
        32 => 8,
        _ => 11,
    };
    let sign = width as u8 - 1;
    let bias = (1_u32 << (exponent - 1)) - 1;
    let mantissa = sign - exponent;
    message.get(12..20) == Some(&[[mantissa, exponent, 0, mantissa], bias.to_le_bytes()].concat())
        && message[1] & NORMALISATION_AND_VAX_ORDER == IMPLIED_LEADING_BIT
        && message[2] == sign
}

/// UTF-8, or else Latin-1, in which old files have their degree signs. It ends at a NUL.
pub fn text_of(bytes: &[u8]) -> String {
    let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), String::from)
}

/// Looks up the bytes of a text in the file's heap.
pub type Heap<'a> = &'a dyn Fn(&[u8]) -> Option<Vec<u8>>;

/// The texts that some references to the heap stand for.
pub fn texts_in_heap(references: &[u8], count: usize, heap: Heap<'_>) -> Option<Vec<String>> {
    let text = |reference: &[u8]| {
        let is_empty = reference.starts_with(&[0; 4]);
        if is_empty { Some(String::new()) } else { heap(reference).map(|bytes| text_of(&bytes)) }
    };
    references.chunks((references.len() / count.max(1)).max(1)).take(count).map(text).collect()
}

fn text_attribute(stored: &hdf5_reader::Attribute, heap: Heap<'_>) -> Option<Attribute> {
    let count = stored.num_elements().ok()? as usize;
    let mut texts = match (&stored.datatype, stored.read_strings()) {
        (Datatype::String { .. } | Datatype::VarLen { kind: VarLenKind::String, .. }, _) if count == 0 => {
            vec![String::new()]
        }
        (_, Ok(texts)) => texts,
        (Datatype::String { size: StringSize::Fixed(len), .. }, _) => {
            stored.raw_data.chunks((*len as usize).max(1)).take(count).map(text_of).collect()
        }
        (Datatype::String { .. } | Datatype::VarLen { kind: VarLenKind::String, .. }, _) => {
            // The crate has looked up a single text already.
            let in_heap = texts_in_heap(&stored.raw_data, count, heap);
            in_heap.or_else(|| stored.shape.is_empty().then(|| vec![text_of(&stored.raw_data)]))?
        }
        _ => return None,
    };
    Some(if texts.len() > 1 { Attribute::Texts(texts) } else { Attribute::Text(texts.pop().unwrap_or_default()) })
}

fn attribute(stored: &hdf5_reader::Attribute, heap: Heap<'_>) -> Option<Attribute> {
    let Ok(encoding) = plain_encoding(&stored.datatype) else { return text_attribute(stored, heap) };
    let size = encoding.dtype.size();
    let mut bytes = stored.raw_data[..stored.raw_data.len() / size * size].to_vec();
    if encoding.big_endian {
        swap_bytes(&mut bytes, size);
    }
    Some(Attribute::Numbers(bytes, if is_boolean(&stored.datatype) { Dtype::Bool } else { encoding.dtype }))
}

/// Whether it is the enumeration that h5py stores NumPy's booleans as.
pub fn is_boolean(datatype: &Datatype) -> bool {
    let Datatype::Enum { base, members } = datatype else { return false };
    matches!(**base, Datatype::FixedPoint { size: 1, .. })
        && members.iter().map(|member| &member.name).eq(["FALSE", "TRUE"])
}

/// Those that are numbers or text.
pub fn attributes(stored: &[hdf5_reader::Attribute], heap: Heap<'_>) -> Attributes {
    Attributes(stored.iter().filter_map(|stored| Some((stored.name.clone(), attribute(stored, heap)?))).collect())
}
