//! The types that the kernels read.

use super::isa::Isa;
use crate::base::real::{Convert, Real};

/// A type that the kernels read and convert on the way.
pub trait Sample<T>: Copy + Send + Sync {
    /// The value as a `T`.
    fn get(self) -> T;

    /// Eight at once.
    fn get_eight<I: Isa>(isa: I, samples: [Self; 8]) -> [T; 8];

    /// A slice into one of the same length.
    #[inline(always)]
    fn get_all(samples: &[Self], target: &mut [T]) {
        for (target, sample) in target.iter_mut().zip(samples) {
            *target = sample.get();
        }
    }
}

impl<T: Real> Sample<T> for T {
    #[inline(always)]
    fn get(self) -> T {
        self
    }

    #[inline(always)]
    fn get_eight<I: Isa>(_: I, samples: [T; 8]) -> [T; 8] {
        samples
    }

    #[inline(always)]
    fn get_all(samples: &[T], target: &mut [T]) {
        target.copy_from_slice(samples);
    }
}

/// An unsigned byte, which video is made of. Reading it as it is saves most of the memory traffic.
#[derive(Debug, Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Byte(pub(super) u8);

impl<T: Real> Sample<T> for Byte {
    #[inline(always)]
    fn get(self) -> T {
        T::nearest(self.0.into())
    }

    #[inline(always)]
    fn get_eight<I: Isa>(isa: I, bytes: [Self; 8]) -> [T; 8] {
        isa.widen(bytemuck::cast(bytes))
    }
}
