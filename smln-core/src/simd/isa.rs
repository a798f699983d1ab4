//! Chooses the instruction set at run time. NEON is part of every AArch64 target, so the portable
//! path is vectorised with it there.

use std::any::TypeId;

use crate::base::real::{Convert, Real};

/// Lanes that the kernels move as one.
pub const LINE: usize = 16;

/// An 8×8 block.
pub type Square<T> = [[T; 8]; 8];

/// The bytes in a row of the integer kernel.
pub const BYTE_LANES: usize = 64;

#[inline(always)]
fn is<T: 'static, U: 'static>() -> bool {
    TypeId::of::<T>() == TypeId::of::<U>()
}

/// Renames the type of a square or a row that [`is`] has identified.
#[inline(always)]
fn same<T: 'static, U: 'static, const N: usize>(square: [T; N]) -> [U; N] {
    assert!(is::<T, U>());
    // SAFETY: the two types are one.
    unsafe { std::mem::transmute_copy(&square) }
}

/// [`same`], where the two lengths are known to be one only at run time.
#[inline(always)]
fn same_lanes<T: 'static, U: 'static, const N: usize, const M: usize>(lanes: [T; N]) -> [U; M] {
    assert!(is::<[T; N], [U; M]>());
    // SAFETY: the two types are one.
    unsafe { std::mem::transmute_copy(&lanes) }
}

/// The array that is made for f32, for f64 or for any other type, whichever `$real` is.
macro_rules! by_type {
    ($real:ty, $single:expr, $double:expr, $other:expr) => {
        if is::<$real, f32>() {
            same($single)
        } else if is::<$real, f64>() {
            same($double)
        } else {
            $other
        }
    };
}

/// What the kernels need of an instruction set, beyond what the compiler vectorises by itself.
pub trait Isa: Copy {
    /// Whether a multiply-add is one instruction.
    const FUSED: bool;

    /// `a·b + c`.
    #[inline(always)]
    fn mul_add<T: Real>(a: T, b: T, c: T) -> T {
        if Self::FUSED { a.mul_add(b, c) } else { a * b + c }
    }

    /// Eight bytes as numbers.
    #[inline(always)]
    fn widen<T: Real>(self, bytes: [u8; 8]) -> [T; 8] {
        by_type!(T, self.widen_f32(bytes), self.widen_f64(bytes), bytes.map(|byte| T::nearest(byte.into())))
    }

    /// The transpose.
    #[inline(always)]
    fn transpose<T: Real>(self, square: Square<T>) -> Square<T> {
        by_type!(T, self.transpose_f32(same(square)), self.transpose_f64(same(square)), Portable::transposed(square))
    }

    /// `factor · integers`.
    #[inline(always)]
    fn scale_integers<T: Real>(self, factor: T, integers: [i32; LINE]) -> [T; LINE] {
        let factor = factor.as_f64();
        let other = || integers.map(|integer| T::nearest(factor * f64::from(integer)));
        by_type!(T, self.scale_f32(factor as f32, integers), self.scale_f64(factor, integers), other())
    }

    /// `totals + a·b` in each lane, with the product rounded first, so that all machines agree. With 64 bytes of lanes
    /// it is explicit vectors, so the compiler cannot vectorise the loop around it instead, which takes gathers.
    #[inline(always)]
    fn add_products<T: Real, const N: usize>(self, totals: [T; N], a: [T; N], b: [T; N]) -> [T; N] {
        if is::<[T; N], [f32; 16]>() {
            same_lanes(self.add_products_f32(same_lanes(totals), same_lanes(a), same_lanes(b)))
        } else if is::<[T; N], [f64; 8]>() {
            same_lanes(self.add_products_f64(same_lanes(totals), same_lanes(a), same_lanes(b)))
        } else {
            Portable::add_lanes(totals, a, b)
        }
    }

    /// [`add_products`](Self::add_products) in f32.
    #[inline(always)]
    fn add_products_f32(self, totals: [f32; 16], a: [f32; 16], b: [f32; 16]) -> [f32; 16] {
        Portable::add_lanes(totals, a, b)
    }

    /// [`add_products`](Self::add_products) in f64.
    #[inline(always)]
    fn add_products_f64(self, totals: [f64; 8], a: [f64; 8], b: [f64; 8]) -> [f64; 8] {
        Portable::add_lanes(totals, a, b)
    }

    /// [`widen`](Self::widen) in f32.
    #[inline(always)]
    fn widen_f32(self, bytes: [u8; 8]) -> [f32; 8] {
        bytes.map(f32::from)
    }

    /// [`widen`](Self::widen) in f64.
    #[inline(always)]
    fn widen_f64(self, bytes: [u8; 8]) -> [f64; 8] {
        bytes.map(f64::from)
    }

    /// [`transpose`](Self::transpose) in f32.
    #[inline(always)]
    fn transpose_f32(self, square: Square<f32>) -> Square<f32> {
        Portable::transposed(square)
    }

    /// [`transpose`](Self::transpose) in f64.
    #[inline(always)]
    fn transpose_f64(self, square: Square<f64>) -> Square<f64> {
        Portable::transposed(square)
    }

    /// [`scale_integers`](Self::scale_integers) in f32.
    #[inline(always)]
    fn scale_f32(self, factor: f32, integers: [i32; LINE]) -> [f32; LINE] {
        std::array::from_fn(|lane| factor * integers[lane] as f32)
    }

    /// [`scale_integers`](Self::scale_integers) in f64.
    #[inline(always)]
    fn scale_f64(self, factor: f64, integers: [i32; LINE]) -> [f64; LINE] {
        std::array::from_fn(|lane| factor * f64::from(integers[lane]))
    }

    /// The transpose of 16×16 bytes.
    #[inline(always)]
    fn transpose_bytes(self, square: [[u8; 16]; 16]) -> [[u8; 16]; 16] {
        Portable::transposed(square)
    }

    /// `totals + Σ multiples[k] · rows[k]`, for multiples of at most 64. The totals lie in an order
    /// that suits the instruction set.
    #[inline(always)]
    fn add_bytes(
        self,
        mut totals: [i32; BYTE_LANES],
        rows: [&[u8; BYTE_LANES]; 4],
        multiples: [i8; 4],
    ) -> [i32; BYTE_LANES] {
        for (lane, total) in totals.iter_mut().enumerate() {
            let term = |k: usize| i16::from(rows[k][lane]) * i16::from(multiples[k]);
            *total += i32::from(term(0) + term(1)) + i32::from(term(2) + term(3));
        }
        totals
    }

    /// The totals of [`add_bytes`](Self::add_bytes), lane by lane.
    #[inline(always)]
    fn in_lane_order(self, totals: [i32; BYTE_LANES]) -> [i32; BYTE_LANES] {
        totals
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
    fn add_lanes<T: Real, const N: usize>(mut totals: [T; N], a: [T; N], b: [T; N]) -> [T; N] {
        for lane in 0..N {
            totals[lane] = totals[lane] + a[lane] * b[lane];
        }
        totals
    }

    #[inline(always)]
    fn transposed<T: Copy, const N: usize>(square: [[T; N]; N]) -> [[T; N]; N] {
        let mut transposed = square;
        for (i, row) in square.iter().enumerate() {
            for (j, &value) in row.iter().enumerate() {
                transposed[j][i] = value;
            }
        }
        transposed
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

/// [`prefetch`], as far as the first-level cache.
#[inline(always)]
pub fn prefetch_near<S>(address: *const S) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as above.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for every cache line of `len` values.
#[inline(always)]
pub fn prefetch_row<S>(first: *const S, len: usize) {
    let mut line = first.cast::<u8>().map_addr(|address| address & !63);
    let end = first.wrapping_add(len).cast();
    while line < end {
        prefetch(line);
        line = line.wrapping_add(64);
    }
}

/// The most that is worth asking for ahead of its use, beside a tile in the second-level cache.
const LOOKAHEAD_BYTES: usize = 1 << 18;

/// Asks for the rows of a strip a few cache lines at a time, so that memory works while the kernel
/// computes. Rows lie too far apart for the hardware to foresee them.
#[derive(Clone, Copy)]
pub struct Lookahead {
    row: *const u8,
    offset: usize,
    stride: usize,
    bytes: usize,
    lines_left: usize,
    per_step: usize,
}

impl Lookahead {
    /// Asks for nothing.
    pub const NONE: Self = Self { row: std::ptr::null(), offset: 0, stride: 0, bytes: 0, lines_left: 0, per_step: 0 };

    /// For `rows` rows of `len` values, `stride` apart from `first` on, over about `steps` steps.
    pub fn new<S>(first: *const S, stride: usize, len: usize, rows: usize, steps: usize) -> Self {
        let row = first.cast::<u8>();
        let stride = stride * size_of::<S>();
        // A row that starts within a cache line may end within one more.
        let bytes = len * size_of::<S>() + if (row.addr() | stride).is_multiple_of(64) { 0 } else { 63 };
        let lines_left = if rows * len * size_of::<S>() <= LOOKAHEAD_BYTES { rows * bytes.div_ceil(64) } else { 0 };
        Self { row, offset: 0, stride, bytes, lines_left, per_step: lines_left.div_ceil(steps.max(1)) }
    }

    /// For as much as is worth it of one stretch of memory.
    pub fn stretch<S>(first: *const S, len: usize, steps: usize) -> Self {
        Self::new(first, 0, len.min(LOOKAHEAD_BYTES / size_of::<S>()), 1, steps)
    }

    /// Asks for the next few lines.
    #[inline(always)]
    pub fn step(&mut self) {
        if self.lines_left == 0 {
            return;
        }
        self.lines_left = self.lines_left.saturating_sub(self.per_step);
        for _ in 0..self.per_step {
            prefetch(self.row.wrapping_add(self.offset));
            self.offset += 64;
            if self.offset >= self.bytes {
                self.row = self.row.wrapping_add(self.stride);
                self.offset = 0;
            }
        }
    }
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
