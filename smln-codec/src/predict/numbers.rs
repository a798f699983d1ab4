//! Codes a number that has no sign and may be of any size, given the size that its residual is expected to have.

use std::hint::select_unpredictable;

use crate::entropy::adaptive::TokenTable;
use crate::entropy::rans::EntropyCoder;

const TOKENS: usize = 32;
/// A number below this is its own token. Above, a token is half an octave, and the last is all the rest.
const OWN_TOKENS: u64 = 16;
const LAST_TOKEN: u64 = TOKENS as u64 - 1;

/// A class is half an octave of expected size. Class 0 starts at 2⁻⁵, and takes all below.
const FIRST_CLASS: i32 = (127 - 5) * 2;
const LAST_CLASS: i32 = 112;
/// From this class on, which expects 4, a number's low bits are stored plainly and the last two tables serve.
const FIRST_SHIFTED: usize = 14;

#[inline(always)]
pub fn class_of(expected: f32) -> usize {
    ((expected.to_bits() as i32 >> 22) - FIRST_CLASS).clamp(0, LAST_CLASS) as usize
}

/// The least number that a token stands for.
fn token_start(token: u64) -> u64 {
    if token < OWN_TOKENS { token } else { (2 + token % 2) << ((token - OWN_TOKENS) / 2 + 3) }
}

/// A table that starts with a long tail, about the mean of its class.
fn first_table(class: usize) -> TokenTable<TOKENS> {
    let class = if class < FIRST_SHIFTED { class } else { class - 2 };
    let scale = 4 * (20 + ((5 + 2 * (class as u64 % 2)) << (class / 2)));
    let tail = |token: u64| match token {
        0..=LAST_TOKEN => (0..5).fold(1 << 24, |tail, _| tail * scale / (scale + 64 * token_start(token))) >> 12,
        _ => 0,
    };
    TokenTable::new(std::array::from_fn(|token| 1 + (tail(token as u64) - tail(token as u64 + 1)) as u32))
}

#[derive(Clone)]
pub struct NumberModel {
    tables: [TokenTable<TOKENS>; FIRST_SHIFTED + 2],
}

impl NumberModel {
    pub fn new() -> Self {
        Self { tables: std::array::from_fn(first_table) }
    }

    #[inline(always)]
    pub fn code<C: EntropyCoder>(&mut self, coder: &mut C, class: usize, number: u64) -> u64 {
        let table = select_unpredictable(class < FIRST_SHIFTED, class, FIRST_SHIFTED + class % 2);
        let shift = (class.saturating_sub(FIRST_SHIFTED - 2) / 2) as u32;
        let high = number >> shift;
        let octave = (high | OWN_TOKENS).ilog2();
        let half_octave = OWN_TOKENS + 2 * u64::from(octave - 4) + (high >> (octave - 1)) % 2;
        let token = select_unpredictable(high < OWN_TOKENS, high, half_octave.min(LAST_TOKEN));
        let token = self.tables[table].code(coder, token as usize) as u64;
        let high = if token < OWN_TOKENS {
            token
        } else if token < LAST_TOKEN {
            token_start(token) | coder.bits((token - OWN_TOKENS) as u32 / 2 + 3, high)
        } else {
            token_start(token) + coder.golomb(high.wrapping_sub(token_start(token)))
        };
        high << shift | coder.many_bits(shift, number)
    }
}
