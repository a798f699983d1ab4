//! Chooses the instruction set at run time. NEON is part of every AArch64 target, so the portable
//! path is vectorised with it there.

use crate::real::Real;

/// An 8×8 block.
pub type Square<T> = [[T; 8]; 8];

/// What the kernels need of an instruction set, beyond what the compiler vectorises by itself.
pub trait Isa: Copy {
    /// Whether a multiply-add is one instruction.
    const FUSED: bool;

    /// `a·b + c`.
    #[inline(always)]
    fn mul_add<T: Real>(a: T, b: T, c: T) -> T {
        if Self::FUSED { a.mul_add(b, c) } else { a * b + c }
    }

    /// The transpose.
    #[inline(always)]
    fn transpose<T: Real>(self, square: Square<T>) -> Square<T> {
        Portable::transposed(square)
    }
}

/// A loop that is compiled once for each instruction set. `run` and all that it calls must be
/// inlined, or they are compiled for the baseline.
pub trait Kernel {
    /// What it returns.
    type Output;

    /// Runs it.
    fn run<I: Isa>(self, isa: I) -> Self::Output;
}

#[derive(Clone, Copy)]
struct Portable;

impl Portable {
    #[inline(always)]
    fn transposed<T: Copy>(square: Square<T>) -> Square<T> {
        let mut turned = square;
        for (i, row) in square.iter().enumerate() {
            for (j, &value) in row.iter().enumerate() {
                turned[j][i] = value;
            }
        }
        turned
    }
}

impl Isa for Portable {
    const FUSED: bool = cfg!(target_arch = "aarch64");
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<S>(address: *const S) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of every x86-64 target.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

#[cfg(target_arch = "x86_64")]
mod x86;
#[cfg(target_arch = "x86_64")]
pub use x86::{dispatch, instruction_set};

/// Runs a kernel.
#[cfg(not(target_arch = "x86_64"))]
pub fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(Portable)
}

/// The instruction set that the kernels use.
#[cfg(not(target_arch = "x86_64"))]
pub fn instruction_set() -> &'static str {
    if cfg!(target_arch = "aarch64") { "neon" } else { "portable" }
}
