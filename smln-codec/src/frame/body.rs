//! What the kinds of frame have in common.

use smln_core::internal::Dtype;

use crate::base::bytes::Fields;
use crate::base::error::Result;
use crate::base::target::Accuracy;
use crate::entries::errors::Errors;
use crate::entries::original::Original;

/// How a frame holds its values. The number is its byte. A Tucker form has 4, and a corner 5.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FrameKind {
    Constant = 0,
    Plain = 1,
    Deflated = 2,
    Transformed = 3,
    /// Floats that are rounded to whole numbers.
    TransformedWhole = 6,
    Predicted = 7,
    Pco = 8,
    Logarithmic = 9,
}

impl FrameKind {
    pub fn of(byte: u8) -> Option<Self> {
        use FrameKind::*;
        let kinds = [Constant, Plain, Deflated, Transformed, TransformedWhole, Predicted, Pco, Logarithmic];
        kinds.into_iter().find(|&kind| kind as u8 == byte)
    }
}

/// What to stay within, in the data's units.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Limit {
    Rms(f64),
    Every(f64),
    /// Every bit is kept.
    Exact,
}

/// A frame's fields after its header, and how near their values are.
pub struct Body {
    pub kind: FrameKind,
    pub fields: Vec<u8>,
    pub accuracy: Accuracy,
    /// The mean of the decoded values less that of the original ones.
    pub bias: f64,
}

impl Body {
    pub fn exact(kind: FrameKind, fields: Vec<u8>, original: &Original<'_>) -> Self {
        Self { kind, fields, accuracy: original.data.exact(), bias: 0.0 }
    }

    /// With errors that were summed in this unit.
    pub fn measured(kind: FrameKind, fields: Vec<u8>, original: &Original<'_>, errors: &Errors, unit: f64) -> Self {
        Self { kind, fields, accuracy: errors.accuracy(original, unit), bias: errors.bias(original.data.count, unit) }
    }

    /// The fields that come before its own.
    pub fn header(&self, dtype: Dtype, shape: &[usize]) -> Vec<u8> {
        let mut bytes = vec![self.kind as u8];
        bytes.extend(dtype.code().as_bytes());
        bytes.put_count(shape.len());
        for &len in shape {
            bytes.put_count(len);
        }
        bytes
    }
}

/// A way to code an array, of which only the cheap part has been done.
pub struct Offer<'a> {
    /// About the bytes that it takes.
    pub estimate: f64,
    /// Does the rest. It gives nothing if it cannot meet the limit, or finds that it takes more than so many bytes.
    pub code: Box<dyn FnOnce(f64) -> Result<Option<Body>> + 'a>,
}
