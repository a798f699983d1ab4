//! AVX2 and AVX-512.

use std::any::TypeId;
use std::arch::x86_64::{__m128, __m128d, __m128i, __m256, __m256d, __m256i, __m512d};
use std::sync::LazyLock;

use pulp::x86::{V3, V4};
use pulp::{NullaryFnOnce, cast};

use super::{Isa, Kernel, Portable, Square};
use crate::real::Real;

#[derive(Clone, Copy)]
enum Level {
    Portable,
    Avx2(V3),
    Avx512(V4),
}

/// `SMLN_SIMD=avx2` or `portable` holds the kernels back, to measure and test those paths.
static LEVEL: LazyLock<Level> = LazyLock::new(|| {
    let limit = std::env::var("SMLN_SIMD").unwrap_or_default();
    let avx2 = V3::try_new().filter(|_| limit != "portable");
    let avx512 = V4::try_new().filter(|_| avx2.is_some() && limit != "avx2");
    avx512.map(Level::Avx512).or(avx2.map(Level::Avx2)).unwrap_or(Level::Portable)
});

/// The instruction set that the kernels use: `avx512`, `avx2`, `neon` or `portable`.
pub fn instruction_set() -> &'static str {
    match *LEVEL {
        Level::Portable => "portable",
        Level::Avx2(_) => "avx2",
        Level::Avx512(_) => "avx512",
    }
}

struct Call<K, I>(K, I);

impl<K: Kernel, I: Isa> NullaryFnOnce for Call<K, I> {
    type Output = K::Output;

    #[inline(always)]
    fn call(self) -> K::Output {
        self.0.run(self.1)
    }
}

/// Runs a kernel with the best instruction set at hand.
pub fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    match *LEVEL {
        Level::Portable => kernel.run(Portable),
        Level::Avx2(simd) => simd.vectorize(Call(kernel, simd)),
        Level::Avx512(simd) => simd.vectorize(Call(kernel, simd)),
    }
}

#[inline(always)]
fn is<T: 'static, U: 'static>() -> bool {
    TypeId::of::<T>() == TypeId::of::<U>()
}

/// Renames the type of a square or a row that [`is`] has identified.
#[inline(always)]
fn same<T: 'static, U: 'static>(square: [T; 8]) -> [U; 8] {
    assert!(is::<T, U>());
    // SAFETY: the two types are one.
    unsafe { std::mem::transmute_copy(&square) }
}

#[inline(always)]
fn transpose_f32(V3 { avx, .. }: V3, square: Square<f32>) -> Square<f32> {
    let halves: [[__m128; 2]; 8] = cast(square);
    let mut turned: [__m256; 8] = cast(square);
    for half in 0..2 {
        let r0: __m256 = cast([halves[0][half], halves[4][half]]);
        let r1: __m256 = cast([halves[1][half], halves[5][half]]);
        let r2: __m256 = cast([halves[2][half], halves[6][half]]);
        let r3: __m256 = cast([halves[3][half], halves[7][half]]);
        let (low01, high01) = (avx._mm256_unpacklo_ps(r0, r1), avx._mm256_unpackhi_ps(r0, r1));
        let (low23, high23) = (avx._mm256_unpacklo_ps(r2, r3), avx._mm256_unpackhi_ps(r2, r3));
        turned[4 * half] = avx._mm256_shuffle_ps::<0x44>(low01, low23);
        turned[4 * half + 1] = avx._mm256_shuffle_ps::<0xee>(low01, low23);
        turned[4 * half + 2] = avx._mm256_shuffle_ps::<0x44>(high01, high23);
        turned[4 * half + 3] = avx._mm256_shuffle_ps::<0xee>(high01, high23);
    }
    cast(turned)
}

#[inline(always)]
fn integers(simd: V3, bytes: [u8; 8]) -> __m256i {
    simd.avx2._mm256_cvtepu8_epi32(cast([u64::from_ne_bytes(bytes), 0]))
}

impl Isa for V3 {
    const FUSED: bool = true;

    #[inline(always)]
    fn widen<T: Real>(self, bytes: [u8; 8]) -> [T; 8] {
        if is::<T, f32>() {
            return same::<f32, T>(cast(self.avx._mm256_cvtepi32_ps(integers(self, bytes))));
        }
        if !is::<T, f64>() {
            return Portable.widen(bytes);
        }
        let [low, high]: [__m128i; 2] = cast(integers(self, bytes));
        same::<f64, T>(cast([self.avx._mm256_cvtepi32_pd(low), self.avx._mm256_cvtepi32_pd(high)]))
    }

    #[inline(always)]
    fn transpose<T: Real>(self, square: Square<T>) -> Square<T> {
        if is::<T, f32>() {
            return same(transpose_f32(self, same(square)));
        }
        if !is::<T, f64>() {
            return Portable::transposed(square);
        }
        let square: Square<f64> = same(square);
        let pairs: [[__m128d; 4]; 8] = cast(square);
        let mut turned: [[__m256d; 2]; 8] = cast(square);
        for pair in 0..4 {
            for half in 0..2 {
                let even: __m256d = cast([pairs[4 * half][pair], pairs[4 * half + 2][pair]]);
                let odd: __m256d = cast([pairs[4 * half + 1][pair], pairs[4 * half + 3][pair]]);
                turned[2 * pair][half] = self.avx._mm256_unpacklo_pd(even, odd);
                turned[2 * pair + 1][half] = self.avx._mm256_unpackhi_pd(even, odd);
            }
        }
        same::<[f64; 8], _>(cast(turned))
    }
}

impl Isa for V4 {
    const FUSED: bool = true;

    #[inline(always)]
    fn widen<T: Real>(self, bytes: [u8; 8]) -> [T; 8] {
        if is::<T, f64>() {
            same::<f64, T>(cast(self.avx512f._mm512_cvtepi32_pd(integers(*self, bytes))))
        } else {
            Isa::widen(*self, bytes)
        }
    }

    #[inline(always)]
    fn transpose<T: Real>(self, square: Square<T>) -> Square<T> {
        if !is::<T, f64>() {
            return Isa::transpose(*self, square);
        }
        let avx = self.avx512f;
        let mut rows: [__m512d; 8] = cast(same::<_, [f64; 8]>(square));
        for i in [0, 2, 4, 6] {
            (rows[i], rows[i + 1]) =
                (avx._mm512_unpacklo_pd(rows[i], rows[i + 1]), avx._mm512_unpackhi_pd(rows[i], rows[i + 1]));
        }
        for (i, j) in [(0, 2), (1, 3), (4, 6), (5, 7), (0, 4), (1, 5), (2, 6), (3, 7)] {
            (rows[i], rows[j]) = (
                avx._mm512_shuffle_f64x2::<0x88>(rows[i], rows[j]),
                avx._mm512_shuffle_f64x2::<0xdd>(rows[i], rows[j]),
            );
        }
        same::<[f64; 8], _>(cast(rows))
    }
}
