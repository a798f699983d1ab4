//! Codes a row of levels, given the size that each is expected to have.

use super::adaptive::{Bit, TokenTable};
use super::rans::{EntropyCoder, TOTAL};
use crate::base::work::{LANES, Work};

/// The values of a table's symbol.
const TOKENS: usize = 16;
/// A class is a quarter of an octave of expected size. Class 0 starts at 2⁻¹⁰, and takes all below.
const FIRST_CLASS: i32 = (127 - 10) * 4;
const LAST_CLASS: i32 = 4 * 69;
/// From this class on, which expects 4, a level's low bits are stored plainly and the last four tables serve.
const FIRST_SHIFTED: usize = 48;
/// A line whose expected sizes sum to less than this first says whether it has anything but zeros.
const QUIET: f32 = 0.75;
/// The classes of that sum are half octaves from 2⁻¹⁴.
const FIRST_QUIET_CLASS: i32 = (127 - 14) * 2;
const QUIET_CLASSES: usize = 28;
/// What a level in a quiet line adds to the expected size of those after it.
const AFTER_SURPRISE: f32 = 1.0 / 32.0;

#[inline(always)]
fn class_of(expected: f32) -> u32 {
    ((expected.to_bits() as i32 >> 21) - FIRST_CLASS).clamp(0, LAST_CLASS) as u32
}

/// A sum in a fixed order that suits vectors.
#[inline(always)]
fn sum(line: &[f32; LANES]) -> f32 {
    let eight: [f32; 8] = std::array::from_fn(|at| line[at] + line[at + 8]);
    let four: [f32; 4] = std::array::from_fn(|at| eight[at] + eight[at + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}

pub struct RowModel {
    tables: Vec<TokenTable<TOKENS>>,
    any_in_quiet: [Bit; QUIET_CLASSES],
    /// For the first level of a quiet line that is not zero, less one.
    surprise: TokenTable<TOKENS>,
}

impl RowModel {
    pub fn new() -> Self {
        // The middle of the class, in 2⁻¹⁶.
        let mean = |class: usize| (9 + 2 * (class as u64 % 4)) << (class / 4 + 3);
        let table = |class: usize| TokenTable::geometric(mean(if class < FIRST_SHIFTED { class } else { class - 4 }));
        let quiet = |class: usize| Bit::new((5 + 2 * (class as i32 % 2)) << (class / 2 + 14), 32);
        Self {
            tables: (0..FIRST_SHIFTED + 4).map(table).collect(),
            any_in_quiet: std::array::from_fn(quiet),
            surprise: TokenTable::geometric(1 << 12),
        }
    }

    /// Codes `levels`, which are zero beforehand when decoding. `expected` is padded to whole lines.
    #[inline(always)]
    pub fn code<T: Work, C: EntropyCoder>(&mut self, coder: &mut C, levels: &mut [T], expected: &[f32]) {
        for (levels, expected) in levels.chunks_mut(LANES).zip(expected.as_chunks::<LANES>().0) {
            let total = sum(expected);
            let mut first = 0;
            let mut extra = 0.0;
            if total < QUIET {
                let class = ((total.to_bits() as i32 >> 22) - FIRST_QUIET_CLASS).clamp(0, QUIET_CLASSES as i32 - 1);
                let any = !C::DECODES && levels.iter().fold(false, |any, level| any | !level.is_zero());
                if !self.any_in_quiet[class as usize].code(coder, any) {
                    continue;
                }
                first = self.code_surprise(coder, levels, expected, total) + 1;
                extra = AFTER_SURPRISE;
            }
            let mut classes = [0; LANES];
            for (class, expected) in classes.iter_mut().zip(expected) {
                *class = class_of(expected + extra);
            }
            for (level, &class) in levels[first..].iter_mut().zip(&classes[first..]) {
                self.code_level(coder, level, class as usize);
            }
        }
    }

    /// Codes the first level that is not zero, and returns its place. Places are as likely as their expected sizes.
    #[inline(always)]
    fn code_surprise<T: Work, C: EntropyCoder>(
        &mut self,
        coder: &mut C,
        levels: &mut [T],
        expected: &[f32],
        total: f32,
    ) -> usize {
        const LEAST: u32 = 64;
        let scale = (TOTAL - LEAST * (LANES as u32 + 1)) as f32 / total;
        let mut start = 0;
        let mut place = 0;
        loop {
            let is_last = place + 1 == levels.len();
            let share = ((expected[place] * scale) as u32).min(TOTAL - LEAST * (levels.len() - place) as u32 - start);
            let frequency = if is_last { TOTAL - start } else { LEAST + share };
            let found = if C::DECODES { coder.slot() < start + frequency } else { !levels[place].is_zero() };
            if found || is_last {
                coder.advance(start, frequency);
                break;
            }
            start += frequency;
            place += 1;
        }
        let size = code_token(coder, &mut self.surprise, size_of_level::<T, C>(levels[place]).wrapping_sub(1));
        code_sign(coder, &mut levels[place], size + 1);
        place
    }

    #[inline(always)]
    fn code_level<T: Work, C: EntropyCoder>(&mut self, coder: &mut C, level: &mut T, class: usize) {
        let size = size_of_level::<T, C>(*level);
        let size = if class < FIRST_SHIFTED {
            code_token(coder, &mut self.tables[class], size)
        } else {
            let shift = (class - FIRST_SHIFTED) as u32 / 4 + 1;
            let high = code_token(coder, &mut self.tables[FIRST_SHIFTED + class % 4], size >> shift);
            high << shift | coder.many_bits(shift, size)
        };
        code_sign(coder, level, size);
    }
}

#[inline(always)]
fn size_of_level<T: Work, C: EntropyCoder>(level: T) -> u64 {
    if C::DECODES { 0 } else { level.integer().unsigned_abs() }
}

/// The last token stands for itself and all above, and the excess follows it.
#[inline(always)]
fn code_token<C: EntropyCoder>(coder: &mut C, table: &mut TokenTable<TOKENS>, size: u64) -> u64 {
    const LAST: u64 = TOKENS as u64 - 1;
    let token = table.code(coder, size.min(LAST) as usize) as u64;
    if token < LAST { token } else { LAST + coder.golomb(size.saturating_sub(LAST)) }
}

#[inline(always)]
fn code_sign<T: Work, C: EntropyCoder>(coder: &mut C, level: &mut T, size: u64) {
    let negative = coder.bits(u32::from(size != 0), u64::from(!C::DECODES && *level < T::zero())) as i64;
    if C::DECODES {
        // Damaged bytes may give any size. It is cut so that no sum of sizes overflows.
        *level = T::of_integer(((size % (1 << 62)) as i64 ^ -negative) + negative);
    }
}
