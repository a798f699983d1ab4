//! A range variant of asymmetric numeral systems (rANS), with a second stream for bits that have no pattern.

use std::sync::LazyLock;

use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Result, require};

/// The bits in a probability.
pub const PRECISION: u32 = 15;
/// The frequencies of a symbol's values sum to this.
pub const TOTAL: u32 = 1 << PRECISION;
/// A state below this takes another word, while there is one.
const LEAST_STATE: u64 = 1 << 31;

/// Either direction of coding, so that a model is written once and both directions agree.
///
/// A method takes the value to encode and returns it. When decoding, it ignores that argument.
pub trait EntropyCoder {
    const DECODES: bool;

    /// Where in `0..TOTAL` the next symbol lies, when decoding.
    fn slot(&self) -> u32;

    /// Passes the symbol whose slots are `start..start + frequency`.
    fn advance(&mut self, start: u32, frequency: u32);

    /// Up to 32 bits that are stored as they are.
    fn bits(&mut self, count: u32, value: u64) -> u64;

    /// Up to 63 such bits.
    #[inline(always)]
    fn many_bits(&mut self, count: u32, value: u64) -> u64 {
        if count <= 32 {
            return self.bits(count, value);
        }
        let low = self.bits(32, value);
        low | self.bits(count - 32, value >> 32) << 32
    }

    /// A number that is usually small, in the exponential Golomb code.
    #[inline(always)]
    fn golomb(&mut self, value: u64) -> u64 {
        let length = value.saturating_add(1).ilog2();
        let mut count = 0;
        while count < 62 && self.bits(1, u64::from(count < length)) == 1 {
            count += 1;
        }
        (1 << count | self.many_bits(count, value.wrapping_add(1))) - 1
    }
}

/// Collects symbols, and codes them from last to first so that the decoder gets them in order.
#[derive(Default)]
pub struct Encoder {
    symbols: Vec<(u16, u16)>,
    plain: Vec<u8>,
    pending: u64,
    pending_bits: u32,
}

impl EntropyCoder for Encoder {
    const DECODES: bool = false;

    #[inline(always)]
    fn slot(&self) -> u32 {
        0
    }

    #[inline(always)]
    fn advance(&mut self, start: u32, frequency: u32) {
        self.symbols.push((start as u16, frequency as u16));
    }

    #[inline(always)]
    fn bits(&mut self, count: u32, value: u64) -> u64 {
        let value = value & ((1 << count) - 1);
        self.pending |= value << self.pending_bits;
        self.pending_bits += count;
        if self.pending_bits >= 32 {
            self.plain.extend((self.pending as u32).to_le_bytes());
            self.pending >>= 32;
            self.pending_bits -= 32;
        }
        value
    }
}

/// The multiplier that divides any number below 2⁶³ exactly, by Granlund and Montgomery's method.
fn reciprocal(frequency: u32) -> u64 {
    let frequency = frequency.max(2);
    (1_u128 << (64 + (frequency - 1).ilog2())).div_ceil(frequency.into()) as u64
}

impl Encoder {
    /// For about this many symbols.
    pub fn with_room(symbols: usize) -> Self {
        Self { symbols: Vec::with_capacity(symbols + symbols / 8), ..Self::default() }
    }

    /// Appends both streams.
    pub fn finish(mut self, out: &mut Vec<u8>) {
        static RECIPROCALS: LazyLock<Vec<u64>> = LazyLock::new(|| (0..=TOTAL).map(reciprocal).collect());
        let reciprocals = &RECIPROCALS[..];
        let mut state = 0_u64;
        let mut words = Vec::new();
        for &(start, frequency) in self.symbols.iter().rev() {
            let frequency = u64::from(frequency);
            if state >= frequency << (63 - PRECISION) {
                words.push(state as u32);
                state >>= 32;
            }
            let quotient = if frequency == 1 {
                std::hint::cold_path();
                state
            } else {
                let high = (u128::from(state) * u128::from(reciprocals[frequency as usize])) >> 64;
                high as u64 >> ((frequency - 1) | 1).ilog2()
            };
            state += quotient * (u64::from(TOTAL) - frequency) + u64::from(start);
        }
        out.put_varint(state);
        out.put_count(words.len());
        for word in words.iter().rev() {
            out.extend(word.to_le_bytes());
        }
        self.plain.extend(&self.pending.to_le_bytes()[..self.pending_bits.div_ceil(8) as usize]);
        out.put_block(&self.plain);
    }
}

/// Reads an [`Encoder`]'s streams. Damage gives wrong symbols and no fault, until [`finish`](Self::finish).
#[derive(Clone, Copy)]
pub struct Decoder<'a> {
    state: u64,
    words: &'a [[u8; 4]],
    plain: &'a [u8],
    bits_read: usize,
}

impl<'a> Decoder<'a> {
    pub fn new(reader: &mut Reader<'a>) -> Result<Self> {
        let state = reader.varint()?;
        let words = reader.count(0..=usize::MAX / 4)?;
        let words = reader.take(4 * words)?.as_chunks().0;
        Ok(Self { state, words, plain: reader.block()?, bits_read: 0 })
    }

    /// Checks that both streams ended with their last symbol.
    pub fn finish(self) -> Result<()> {
        let ended = self.state == 0 && self.words.is_empty() && self.bits_read.div_ceil(8) == self.plain.len();
        require(ended, "a stream does not end with its last symbol")
    }
}

#[cold]
fn padded(last: &[u8]) -> [u8; 8] {
    std::array::from_fn(|at| last.get(at).copied().unwrap_or(0))
}

impl EntropyCoder for Decoder<'_> {
    const DECODES: bool = true;

    #[inline(always)]
    fn slot(&self) -> u32 {
        self.state as u32 % TOTAL
    }

    #[inline(always)]
    fn advance(&mut self, start: u32, frequency: u32) {
        self.state = u64::from(frequency) * (self.state >> PRECISION) + u64::from(self.slot() - start);
        if self.state < LEAST_STATE
            && let Some((word, rest)) = self.words.split_first()
        {
            self.state = self.state << 32 | u64::from(u32::from_le_bytes(*word));
            self.words = rest;
        }
    }

    #[inline(always)]
    fn bits(&mut self, count: u32, _: u64) -> u64 {
        let rest = self.plain.get(self.bits_read / 8..).unwrap_or_default();
        let window = u64::from_le_bytes(rest.first_chunk().copied().unwrap_or_else(|| padded(rest)));
        let value = (window >> (self.bits_read % 8)) & ((1 << count) - 1);
        self.bits_read += count as usize;
        value
    }
}
