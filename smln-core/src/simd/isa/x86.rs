//! AVX2 and AVX-512.

use std::arch::x86_64::{__m128, __m128d, __m128i, __m256, __m256d, __m256i, __m512d, __m512i};
use std::sync::LazyLock;

use pulp::x86::{V3, V4};
use pulp::{NullaryFnOnce, cast};

use super::{BYTE_LANES, Isa, Kernel, LINE, Portable, Square};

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
fn integers(simd: V3, bytes: [u8; 8]) -> __m256i {
    simd.avx2._mm256_cvtepu8_epi32(cast([u64::from_ne_bytes(bytes), 0]))
}

/// Adds four rows' multiples to four vectors of totals. In each 128 bits, vector j gets lanes 4j to 4j + 3.
macro_rules! add_bytes {
    ($totals:expr, $rows:expr, $multiples:expr; $simd:expr, $splat:expr, $add:expr;
     $low8:ident, $high8:ident, $low16:ident, $high16:ident, $bytes:ident, $words:ident) => {{
        let [a, b, c, d] = $rows;
        let [first, second]: [i16; 2] = cast($multiples);
        let simd = $simd;
        let first = $splat(first);
        let second = $splat(second);
        let ones = $splat(1);
        let low = [simd.$bytes(simd.$low8(a, b), first), simd.$bytes(simd.$low8(c, d), second)];
        let high = [simd.$bytes(simd.$high8(a, b), first), simd.$bytes(simd.$high8(c, d), second)];
        [
            $add($totals[0], simd.$words(simd.$low16(low[0], low[1]), ones)),
            $add($totals[1], simd.$words(simd.$high16(low[0], low[1]), ones)),
            $add($totals[2], simd.$words(simd.$low16(high[0], high[1]), ones)),
            $add($totals[3], simd.$words(simd.$high16(high[0], high[1]), ones)),
        ]
    }};
}

impl Isa for V3 {
    const FUSED: bool = true;

    #[inline(always)]
    fn add_products_f32(self, totals: [f32; 16], a: [f32; 16], b: [f32; 16]) -> [f32; 16] {
        let [mut totals, a, b]: [[__m256; 2]; 3] = [cast(totals), cast(a), cast(b)];
        for half in 0..2 {
            totals[half] = self.avx._mm256_add_ps(totals[half], self.avx._mm256_mul_ps(a[half], b[half]));
        }
        cast(totals)
    }

    #[inline(always)]
    fn add_products_f64(self, totals: [f64; 8], a: [f64; 8], b: [f64; 8]) -> [f64; 8] {
        let [mut totals, a, b]: [[__m256d; 2]; 3] = [cast(totals), cast(a), cast(b)];
        for half in 0..2 {
            totals[half] = self.avx._mm256_add_pd(totals[half], self.avx._mm256_mul_pd(a[half], b[half]));
        }
        cast(totals)
    }

    #[inline(always)]
    fn widen_f32(self, bytes: [u8; 8]) -> [f32; 8] {
        cast(self.avx._mm256_cvtepi32_ps(integers(self, bytes)))
    }

    #[inline(always)]
    fn widen_f64(self, bytes: [u8; 8]) -> [f64; 8] {
        let [low, high]: [__m128i; 2] = cast(integers(self, bytes));
        cast([self.avx._mm256_cvtepi32_pd(low), self.avx._mm256_cvtepi32_pd(high)])
    }

    #[inline(always)]
    fn transpose_f32(self, square: Square<f32>) -> Square<f32> {
        let avx = self.avx;
        let halves: [[__m128; 2]; 8] = cast(square);
        let mut transposed: [__m256; 8] = cast(square);
        for half in 0..2 {
            let r0: __m256 = cast([halves[0][half], halves[4][half]]);
            let r1: __m256 = cast([halves[1][half], halves[5][half]]);
            let r2: __m256 = cast([halves[2][half], halves[6][half]]);
            let r3: __m256 = cast([halves[3][half], halves[7][half]]);
            let low01 = avx._mm256_unpacklo_ps(r0, r1);
            let high01 = avx._mm256_unpackhi_ps(r0, r1);
            let low23 = avx._mm256_unpacklo_ps(r2, r3);
            let high23 = avx._mm256_unpackhi_ps(r2, r3);
            transposed[4 * half] = avx._mm256_shuffle_ps::<0x44>(low01, low23);
            transposed[4 * half + 1] = avx._mm256_shuffle_ps::<0xee>(low01, low23);
            transposed[4 * half + 2] = avx._mm256_shuffle_ps::<0x44>(high01, high23);
            transposed[4 * half + 3] = avx._mm256_shuffle_ps::<0xee>(high01, high23);
        }
        cast(transposed)
    }

    #[inline(always)]
    fn transpose_f64(self, square: Square<f64>) -> Square<f64> {
        let pairs: [[__m128d; 4]; 8] = cast(square);
        let mut transposed: [[__m256d; 2]; 8] = cast(square);
        for pair in 0..4 {
            for half in 0..2 {
                let even: __m256d = cast([pairs[4 * half][pair], pairs[4 * half + 2][pair]]);
                let odd: __m256d = cast([pairs[4 * half + 1][pair], pairs[4 * half + 3][pair]]);
                transposed[2 * pair][half] = self.avx._mm256_unpacklo_pd(even, odd);
                transposed[2 * pair + 1][half] = self.avx._mm256_unpackhi_pd(even, odd);
            }
        }
        cast(transposed)
    }

    #[inline(always)]
    fn scale_f32(self, factor: f32, integers: [i32; LINE]) -> [f32; LINE] {
        let avx = self.avx;
        let [a, b] = cast::<_, [__m256i; 2]>(integers);
        let scaled = |integers| avx._mm256_mul_ps(avx._mm256_set1_ps(factor), avx._mm256_cvtepi32_ps(integers));
        cast([scaled(a), scaled(b)])
    }

    #[inline(always)]
    fn scale_f64(self, factor: f64, integers: [i32; LINE]) -> [f64; LINE] {
        let avx = self.avx;
        let [a, b, c, d] = cast::<_, [__m128i; 4]>(integers);
        let scaled = |integers| avx._mm256_mul_pd(avx._mm256_set1_pd(factor), avx._mm256_cvtepi32_pd(integers));
        cast([scaled(a), scaled(b), scaled(c), scaled(d)])
    }

    #[inline(always)]
    fn transpose_bytes(self, square: [[u8; 16]; 16]) -> [[u8; 16]; 16] {
        // Each round interleaves the two halves, and four rounds make a transpose.
        let mut rows: [__m128i; 16] = cast(square);
        for _ in 0..4 {
            let before = rows;
            for k in 0..8 {
                rows[2 * k] = self.sse2._mm_unpacklo_epi8(before[k], before[k + 8]);
                rows[2 * k + 1] = self.sse2._mm_unpackhi_epi8(before[k], before[k + 8]);
            }
        }
        cast(rows)
    }

    #[inline(always)]
    fn add_bytes(
        self,
        totals: [i32; BYTE_LANES],
        [a, b, c, d]: [&[u8; BYTE_LANES]; 4],
        multiples: [i8; 4],
    ) -> [i32; BYTE_LANES] {
        let mut totals: [[__m256i; 4]; 2] = cast(totals);
        let rows: [[__m256i; 2]; 4] = cast([*a, *b, *c, *d]);
        for (half, totals) in totals.iter_mut().enumerate() {
            *totals = add_bytes!(
                totals, [rows[0][half], rows[1][half], rows[2][half], rows[3][half]], multiples;
                self.avx2, |word| self.avx._mm256_set1_epi16(word), |a, b| self.avx2._mm256_add_epi32(a, b);
                _mm256_unpacklo_epi8, _mm256_unpackhi_epi8, _mm256_unpacklo_epi16, _mm256_unpackhi_epi16,
                _mm256_maddubs_epi16, _mm256_madd_epi16
            );
        }
        cast(totals)
    }

    #[inline(always)]
    fn in_lane_order(self, totals: [i32; BYTE_LANES]) -> [i32; BYTE_LANES] {
        let mut totals: [[__m256i; 4]; 2] = cast(totals);
        for half in &mut totals {
            let [a, b, c, d] = *half;
            let avx2 = self.avx2;
            *half = [
                avx2._mm256_permute2x128_si256::<0x20>(a, b),
                avx2._mm256_permute2x128_si256::<0x20>(c, d),
                avx2._mm256_permute2x128_si256::<0x31>(a, b),
                avx2._mm256_permute2x128_si256::<0x31>(c, d),
            ];
        }
        cast(totals)
    }
}

impl Isa for V4 {
    const FUSED: bool = true;

    #[inline(always)]
    fn add_products_f32(self, totals: [f32; 16], a: [f32; 16], b: [f32; 16]) -> [f32; 16] {
        cast(self.avx512f._mm512_add_ps(cast(totals), self.avx512f._mm512_mul_ps(cast(a), cast(b))))
    }

    #[inline(always)]
    fn add_products_f64(self, totals: [f64; 8], a: [f64; 8], b: [f64; 8]) -> [f64; 8] {
        cast(self.avx512f._mm512_add_pd(cast(totals), self.avx512f._mm512_mul_pd(cast(a), cast(b))))
    }

    #[inline(always)]
    fn widen_f32(self, bytes: [u8; 8]) -> [f32; 8] {
        Isa::widen_f32(*self, bytes)
    }

    #[inline(always)]
    fn widen_f64(self, bytes: [u8; 8]) -> [f64; 8] {
        cast(self.avx512f._mm512_cvtepi32_pd(integers(*self, bytes)))
    }

    #[inline(always)]
    fn transpose_f32(self, square: Square<f32>) -> Square<f32> {
        Isa::transpose_f32(*self, square)
    }

    #[inline(always)]
    fn transpose_f64(self, square: Square<f64>) -> Square<f64> {
        let avx = self.avx512f;
        let mut rows: [__m512d; 8] = cast(square);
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
        cast(rows)
    }

    #[inline(always)]
    fn scale_f32(self, factor: f32, integers: [i32; LINE]) -> [f32; LINE] {
        let avx = self.avx512f;
        cast(avx._mm512_mul_ps(avx._mm512_set1_ps(factor), avx._mm512_cvtepi32_ps(cast(integers))))
    }

    #[inline(always)]
    fn scale_f64(self, factor: f64, integers: [i32; LINE]) -> [f64; LINE] {
        let avx = self.avx512f;
        let [a, b] = cast::<_, [__m256i; 2]>(integers);
        let scaled = |integers| avx._mm512_mul_pd(avx._mm512_set1_pd(factor), avx._mm512_cvtepi32_pd(integers));
        cast([scaled(a), scaled(b)])
    }

    #[inline(always)]
    fn transpose_bytes(self, square: [[u8; 16]; 16]) -> [[u8; 16]; 16] {
        Isa::transpose_bytes(*self, square)
    }

    #[inline(always)]
    fn add_bytes(
        self,
        totals: [i32; BYTE_LANES],
        [a, b, c, d]: [&[u8; BYTE_LANES]; 4],
        multiples: [i8; 4],
    ) -> [i32; BYTE_LANES] {
        let totals: [__m512i; 4] = cast(totals);
        let rows: [__m512i; 4] = cast([*a, *b, *c, *d]);
        cast(add_bytes!(
            totals, rows, multiples;
            self.avx512bw, |word| self.avx512f._mm512_set1_epi16(word), |a, b| self.avx512f._mm512_add_epi32(a, b);
            _mm512_unpacklo_epi8, _mm512_unpackhi_epi8, _mm512_unpacklo_epi16, _mm512_unpackhi_epi16,
            _mm512_maddubs_epi16, _mm512_madd_epi16
        ))
    }

    #[inline(always)]
    fn in_lane_order(self, totals: [i32; BYTE_LANES]) -> [i32; BYTE_LANES] {
        let mut rows: [__m512i; 4] = cast(totals);
        for (i, j) in [(0, 1), (2, 3), (0, 2), (1, 3)] {
            (rows[i], rows[j]) = (
                self.avx512f._mm512_shuffle_i32x4::<0x88>(rows[i], rows[j]),
                self.avx512f._mm512_shuffle_i32x4::<0xdd>(rows[i], rows[j]),
            );
        }
        cast(rows)
    }
}
