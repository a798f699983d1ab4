//! The two precisions that files and the driver know, and choosing between them at run time.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smln_core::{Real, TensorOps};

use crate::accumulator::sketch::Sketch;
use crate::result::compressed::Compressed;

/// The type that a sketch is summed in and a result is stored in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Precision {
    /// Single.
    F32,
    /// Double.
    F64,
}

smln_core::named_variants!(Precision, "precision", F32 = "f32", F64 = "f64");

impl Precision {
    /// The bytes in one number.
    pub fn size(self) -> usize {
        if self == Self::F32 { 4 } else { 8 }
    }
}

/// A backend for both precisions. Every type that has both is one.
pub trait Backend: TensorOps<f32> + TensorOps<f64> {}

impl<B: TensorOps<f32> + TensorOps<f64>> Backend for B {}

/// A value in one precision or the other.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum ByPrecision<Single, Double> {
    /// In f32.
    F32(Single),
    /// In f64.
    F64(Double),
}

/// A result whose precision was chosen at run time.
pub type AnyCompressed = ByPrecision<Compressed<f32>, Compressed<f64>>;
/// A sketch whose precision was chosen at run time.
pub type AnySketch = ByPrecision<Sketch<f32>, Sketch<f64>>;

impl<Single, Double> ByPrecision<Single, Double> {
    /// Which of the two it is.
    pub fn precision(&self) -> Precision {
        if matches!(self, Self::F32(_)) { Precision::F32 } else { Precision::F64 }
    }
}

/// Runs the same code on whichever value a [`ByPrecision`] holds.
///
/// ```
/// # fn ranks(result: &smln_stream::AnyCompressed) -> Vec<usize> {
/// smln_stream::in_precision!(result, |result| result.tucker().ranks().to_vec())
/// # }
/// ```
#[macro_export]
macro_rules! in_precision {
    ($value:expr, |$inner:pat_param| $body:expr) => {
        match $value {
            $crate::ByPrecision::F32($inner) => $body,
            $crate::ByPrecision::F64($inner) => $body,
        }
    };
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

/// `f32` or `f64`.
pub trait Scalar: Real + bytemuck::Pod + Serialize + DeserializeOwned + sealed::Sealed {
    /// Which of the two it is.
    const PRECISION: Precision;

    /// The backend's operations in this precision.
    #[doc(hidden)]
    fn ops(backend: &Arc<dyn Backend>) -> Arc<dyn TensorOps<Self>>;

    #[doc(hidden)]
    fn tag(sketch: &Sketch<Self>) -> ByPrecision<&Sketch<f32>, &Sketch<f64>>;

    #[doc(hidden)]
    fn untag(sketch: AnySketch) -> Option<Sketch<Self>>;
}

macro_rules! scalar {
    ($real:ty, $variant:ident) => {
        impl Scalar for $real {
            const PRECISION: Precision = Precision::$variant;

            fn ops(backend: &Arc<dyn Backend>) -> Arc<dyn TensorOps<Self>> {
                backend.clone()
            }

            fn tag(sketch: &Sketch<Self>) -> ByPrecision<&Sketch<f32>, &Sketch<f64>> {
                ByPrecision::$variant(sketch)
            }

            fn untag(sketch: AnySketch) -> Option<Sketch<Self>> {
                if let ByPrecision::$variant(sketch) = sketch { Some(sketch) } else { None }
            }
        }
    };
}

scalar!(f32, F32);
scalar!(f64, F64);
