//! An array of any real type.

use std::borrow::Cow;

use smln_core::internal::{Dtype, Grid, MAX_ORDER};

use super::error::{Result, invalid};

/// The most entries in one coded array.
pub const MAX_ENTRIES: usize = 1 << 31;
/// The most fill values of one array.
pub const MAX_FILL_VALUES: usize = 15;

mod sealed {
    pub trait Sealed: bytemuck::Pod {}
}

/// A type of number that the coder takes as a slice: any primitive integer up to 64 bits, `f32` or `f64`.
pub trait Element: sealed::Sealed {
    /// Its name in a coded array.
    const DTYPE: Dtype;
}

macro_rules! elements {
    ($($number:ty: $dtype:ident),*) => {$(
        impl sealed::Sealed for $number {}

        impl Element for $number {
            const DTYPE: Dtype = Dtype::$dtype;
        }
    )*};
}

elements!(u8: Uint8, i8: Int8, u16: Uint16, i16: Int16, u32: Uint32, i32: Int32, u64: Uint64, i64: Int64);
elements!(f32: Float32, f64: Float64);

/// Refuses a slice whose type is not this one.
pub fn check_type<T: Element>(dtype: Dtype) -> Result<()> {
    if dtype == T::DTYPE { Ok(()) } else { Err(invalid(format!("the values are {dtype}, not {}", T::DTYPE))) }
}

/// Values of one type, in C order, as little-endian bytes that it owns or borrows.
#[derive(Debug, Clone, PartialEq)]
pub struct Array<'a> {
    dtype: Dtype,
    shape: Vec<usize>,
    bytes: Cow<'a, [u8]>,
    fill_values: Vec<f64>,
    origin: Origin,
}

/// For integers that stand for scaled values with an offset, what a relative bound is measured from.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Origin {
    /// The number that stands for zero.
    pub zero: f64,
    /// What that bound must leave free, for the rounding when values are unpacked.
    pub slack: f64,
}

impl<'a> Array<'a> {
    /// An array of 1 to 32 axes and at most 2³¹ entries.
    ///
    /// # Errors
    /// If the shape is past those limits, or the bytes do not fit it.
    pub fn new(dtype: Dtype, shape: &[usize], bytes: impl Into<Cow<'a, [u8]>>) -> Result<Self> {
        let bytes = bytes.into();
        if !(1..=MAX_ORDER).contains(&shape.len()) {
            return Err(invalid(format!("the array has {} axes; the coder takes from 1 to {MAX_ORDER}", shape.len())));
        }
        if shape.volume() > MAX_ENTRIES {
            return Err(invalid(format!("shape {shape:?} has more than 2^31 entries; pack it into a store of chunks")));
        }
        if shape.volume() * dtype.size() != bytes.len() {
            return Err(invalid(format!("shape {shape:?} of {dtype} does not fit {} bytes", bytes.len())));
        }
        Ok(Self { dtype, shape: shape.to_vec(), bytes, fill_values: Vec::new(), origin: Origin::default() })
    }

    /// The same from a slice, which it borrows.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn from_slice<T: Element>(shape: &[usize], values: &'a [T]) -> Result<Self> {
        Self::new(T::DTYPE, shape, bytemuck::cast_slice::<T, u8>(values))
    }

    /// Names up to 15 values that stand for missing data, as NaN always does. They come back exactly where they
    /// were and nowhere else, and count towards neither the error nor the norm.
    ///
    /// # Errors
    /// If there are more than 15.
    pub fn with_fill_values(mut self, values: &[f64]) -> Result<Self> {
        if values.len() > MAX_FILL_VALUES {
            return Err(invalid(format!("there are {} fill values; the coder takes {MAX_FILL_VALUES}", values.len())));
        }
        self.fill_values = values.to_vec();
        Ok(self)
    }

    /// Only for an array of integers.
    #[doc(hidden)]
    pub fn with_origin(self, origin: Origin) -> Self {
        Self { origin, ..self }
    }

    /// The type of the values.
    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// A copy of the values, if they have this type.
    ///
    /// # Errors
    /// If they have another type.
    pub fn to_vec<T: Element>(&self) -> Result<Vec<T>> {
        check_type::<T>(self.dtype).map(|()| bytemuck::pod_collect_to_vec(&self.bytes))
    }

    /// The values, copied only if they were borrowed.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes.into_owned()
    }

    pub(crate) fn origin(&self) -> Origin {
        self.origin
    }

    pub(crate) fn fill_values(&self) -> &[f64] {
        &self.fill_values
    }
}
