//! The two precisions that files and the driver know, and choosing between them at run time.

use std::any::Any;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use smln_core::internal::Precision;
use smln_core::{Real, TensorOps};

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

impl<Single, Double> ByPrecision<Single, Double> {
    /// Which of the two it is.
    pub fn precision(&self) -> Precision {
        if matches!(self, Self::F32(_)) { Precision::F32 } else { Precision::F64 }
    }

    /// The value, if it is a `V`. Generic code uses it to get at the one in its own precision.
    #[doc(hidden)]
    pub fn downcast_mut<V: Any>(&mut self) -> Option<&mut V>
    where
        Single: Any,
        Double: Any,
    {
        match self {
            Self::F32(single) => (single as &mut dyn Any).downcast_mut(),
            Self::F64(double) => (double as &mut dyn Any).downcast_mut(),
        }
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
    pub trait Sealed: smln_codec::internal::Work {}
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
}

macro_rules! scalar {
    ($real:ty, $variant:ident) => {
        impl Scalar for $real {
            const PRECISION: Precision = Precision::$variant;

            fn ops(backend: &Arc<dyn Backend>) -> Arc<dyn TensorOps<Self>> {
                backend.clone()
            }
        }
    };
}

scalar!(f32, F32);
scalar!(f64, F64);
