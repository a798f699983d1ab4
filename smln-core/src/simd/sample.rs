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
        target.iter_mut().zip(samples).for_each(|(target, sample)| *target = sample.get());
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
#[derive(Debug, Clone, Copy)]
#[repr(transparent)]
pub struct Byte(pub(super) u8);

impl Byte {
    #[inline(always)]
    pub(crate) fn plain(bytes: &[Self]) -> &[u8] {
        // SAFETY: `Byte` is a transparent wrapper of `u8`.
        unsafe { std::slice::from_raw_parts(bytes.as_ptr().cast(), bytes.len()) }
    }
}

impl<T: Real> Sample<T> for Byte {
    #[inline(always)]
    fn get(self) -> T {
        T::nearest(self.0.into())
    }

    #[inline(always)]
    fn get_eight<I: Isa>(isa: I, [a, b, c, d, e, f, g, h]: [Self; 8]) -> [T; 8] {
        isa.widen([a.0, b.0, c.0, d.0, e.0, f.0, g.0, h.0])
    }
}
