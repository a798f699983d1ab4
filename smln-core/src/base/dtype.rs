//! The types that data is stored in, and the two precisions that files hold.

use super::error::Error;

/// The type that a sketch is summed in and a result is stored in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "lowercase"))]
pub enum Precision {
    /// Single.
    F32,
    /// Double.
    F64,
}

crate::named_variants!(Precision, "precision", F32 = "f32", F64 = "f64");

impl Precision {
    /// The bytes in one number.
    pub fn size(self) -> usize {
        if self == Self::F32 { 4 } else { 8 }
    }
}

/// The type of an array's values, by NumPy's names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "lowercase"))]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are NumPy's")]
pub enum Dtype {
    Bool,
    Uint8,
    Int8,
    Uint16,
    Int16,
    Uint32,
    Int32,
    Uint64,
    Int64,
    Float16,
    Float32,
    Float64,
}

/// Each type with its name and NumPy's code.
const NAMES: [(Dtype, &str, &str); 12] = [
    (Dtype::Bool, "bool", "b1"),
    (Dtype::Uint8, "uint8", "u1"),
    (Dtype::Int8, "int8", "i1"),
    (Dtype::Uint16, "uint16", "u2"),
    (Dtype::Int16, "int16", "i2"),
    (Dtype::Uint32, "uint32", "u4"),
    (Dtype::Int32, "int32", "i4"),
    (Dtype::Uint64, "uint64", "u8"),
    (Dtype::Int64, "int64", "i8"),
    (Dtype::Float16, "float16", "f2"),
    (Dtype::Float32, "float32", "f4"),
    (Dtype::Float64, "float64", "f8"),
];

impl Dtype {
    /// NumPy's code without a byte order, such as `f4`.
    pub fn code(self) -> &'static str {
        NAMES[self as usize].2
    }

    /// The bytes in one value.
    pub fn size(self) -> usize {
        usize::from(self.code().as_bytes()[1] - b'0')
    }

    /// Whether it is one of the three float types.
    #[doc(hidden)]
    pub fn is_float(self) -> bool {
        matches!(self, Self::Float16 | Self::Float32 | Self::Float64)
    }

    /// f32 if it holds every value exactly, else f64.
    pub fn precision(self) -> Precision {
        if self.size() <= 2 || self == Self::Float32 { Precision::F32 } else { Precision::F64 }
    }
}

impl From<Precision> for Dtype {
    fn from(precision: Precision) -> Self {
        if precision == Precision::F32 { Self::Float32 } else { Self::Float64 }
    }
}

impl std::fmt::Display for Dtype {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(NAMES[*self as usize].1)
    }
}

impl std::str::FromStr for Dtype {
    type Err = Error;

    /// Takes NumPy's name or code: `float32` or `f4`. So `u8` has eight bytes, as in NumPy.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = match text {
            "f32" | "single" => "f4",
            "f64" | "double" => "f8",
            other => other,
        };
        let known = NAMES.iter().find(|(_, name, code)| text == *name || text == *code);
        known.map(|entry| entry.0).ok_or_else(|| {
            let codes: Vec<_> = NAMES.iter().map(|entry| entry.2).collect();
            Error::Invalid(format!("unknown type {text:?}; choose from {}", codes.join(", ")))
        })
    }
}
