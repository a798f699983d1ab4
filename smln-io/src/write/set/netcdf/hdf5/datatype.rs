//! The bodies of datatype messages (IV.A.2.d).

use smln_stream::Dtype;

use super::fields::{HEAP_ID_BYTES, UTF_8, WORD_BYTES};

/// The bytes of an [`axis_reference`].
pub const AXIS_REFERENCE_BYTES: usize = WORD_BYTES + size_of::<i32>();

#[derive(Clone, Copy)]
enum Class {
    FixedPoint = 0,
    FloatingPoint = 1,
    String = 3,
    Compound = 6,
    Reference = 7,
    VariableLength = 9,
}

// In the bit field of each class. With no bit set, a number is little-endian, a string is ASCII that may end in a
// NUL, a reference is to an object, and what has a variable length is a list.
const FIXED_POINT_IS_SIGNED: u32 = 1 << 3;
const FLOAT_HAS_IMPLIED_ONE: u32 = 2 << 4;
const FLOAT_SIGN_SHIFT: u32 = 8;
const STRING_IS_UTF_8: u32 = (UTF_8 as u32) << 4;
const VARIABLE_IS_STRING: u32 = 1;
const VARIABLE_IS_UTF_8: u32 = (UTF_8 as u32) << 8;

fn of_class(class: Class, bit_field: u32, size: usize, properties: &[u8]) -> Vec<u8> {
    // Version 3 gives a compound's members without padding.
    let version = if matches!(class, Class::Compound) { 3 } else { 1 };
    let mut body = vec![version << 4 | class as u8];
    body.extend(&bit_field.to_le_bytes()[..3]);
    body.extend((size as u32).to_le_bytes());
    body.extend(properties);
    body
}

/// Little-endian. Floats are of single or double precision.
pub fn number(dtype: Dtype) -> Vec<u8> {
    let size = dtype.size();
    let bits = 8 * size as u8;
    let bit_offset = 0_u16;
    let mut properties = [bit_offset.to_le_bytes(), u16::from(bits).to_le_bytes()].concat();
    if !dtype.is_float() {
        let bit_field = if dtype.code().starts_with('i') { FIXED_POINT_IS_SIGNED } else { 0 };
        return of_class(Class::FixedPoint, bit_field, size, &properties);
    }
    let exponent_bits = if size == 4 { 8 } else { 11 };
    let mantissa_bits = bits - 1 - exponent_bits;
    let exponent_offset = mantissa_bits;
    let mantissa_offset = 0;
    let bias = (1_u32 << (exponent_bits - 1)) - 1;
    properties.extend([exponent_offset, exponent_bits, mantissa_offset, mantissa_bits]);
    properties.extend(bias.to_le_bytes());
    let sign_offset = u32::from(bits - 1);
    of_class(Class::FloatingPoint, FLOAT_HAS_IMPLIED_ONE | sign_offset << FLOAT_SIGN_SHIFT, size, &properties)
}

pub fn characters(len: usize) -> Vec<u8> {
    of_class(Class::String, 0, len, &[])
}

/// The characters of this one text.
pub fn text_of_length(text: &str) -> Vec<u8> {
    let bit_field = if text.is_ascii() { 0 } else { STRING_IS_UTF_8 };
    of_class(Class::String, bit_field, text.len().max(1), &[])
}

/// UTF-8 in the global heap.
pub fn text() -> Vec<u8> {
    of_class(Class::VariableLength, VARIABLE_IS_STRING | VARIABLE_IS_UTF_8, HEAP_ID_BYTES, &number(Dtype::Uint8))
}

fn reference() -> Vec<u8> {
    of_class(Class::Reference, 0, WORD_BYTES, &[])
}

/// A list of objects in the global heap.
pub fn references() -> Vec<u8> {
    of_class(Class::VariableLength, 0, HEAP_ID_BYTES, &reference())
}

/// A member of a compound of fewer than 256 bytes.
fn member(name: &str, offset: usize, datatype: &[u8]) -> Vec<u8> {
    [name.as_bytes(), b"\0", &[offset as u8], datatype].concat()
}

/// An object, and one of its axes.
pub fn axis_reference() -> Vec<u8> {
    let members = [member("dataset", 0, &reference()), member("dimension", WORD_BYTES, &number(Dtype::Int32))];
    of_class(Class::Compound, members.len() as u32, AXIS_REFERENCE_BYTES, &members.concat())
}
