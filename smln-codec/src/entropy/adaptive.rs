//! Probabilities that learn from the symbols they code.

use super::rans::{EntropyCoder, PRECISION, TOTAL};

/// The probability that a bit is set.
#[derive(Debug, Clone, Copy)]
pub struct Bit {
    /// Out of 2³⁰.
    chance: i32,
    seen: u32,
}

impl Default for Bit {
    fn default() -> Self {
        Self { chance: 1 << 29, seen: 2 }
    }
}

impl Bit {
    /// It forgets what lies further back than about this many bits.
    const MEMORY: u32 = 1024;

    /// Starts from `chance` in 2³⁰, as if it had seen `seen` bits.
    pub fn new(chance: i32, seen: u32) -> Self {
        Self { chance, seen }
    }

    #[inline(always)]
    pub fn code<C: EntropyCoder>(&mut self, coder: &mut C, bit: bool) -> bool {
        let set = (self.chance as u32 >> (30 - PRECISION)).clamp(1, TOTAL - 1);
        let bit = if C::DECODES { coder.slot() >= TOTAL - set } else { bit };
        let (start, frequency) = if bit { (TOTAL - set, set) } else { (0, TOTAL - set) };
        coder.advance(start, frequency);
        self.chance += ((i32::from(bit) << 30) - self.chance) >> self.seen.ilog2();
        self.seen = (self.seen + 1).min(Self::MEMORY);
        bit
    }
}

/// The probabilities of a signed number that is usually small: of each step of its exponential Golomb code. Its size is
/// below 2^`BITS`.
#[derive(Debug, Clone, Copy)]
pub struct Number<const BITS: usize> {
    longer: [Bit; BITS],
    negative: Bit,
}

impl<const BITS: usize> Default for Number<BITS> {
    fn default() -> Self {
        Self { longer: [Bit::default(); BITS], negative: Bit::default() }
    }
}

impl<const BITS: usize> Number<BITS> {
    pub fn code<C: EntropyCoder>(&mut self, coder: &mut C, value: i64) -> i64 {
        let size = self.code_size(coder, value.unsigned_abs()) as i64;
        if size != 0 && self.negative.code(coder, value < 0) { size.wrapping_neg() } else { size }
    }

    /// Codes a number that has no sign.
    pub fn code_size<C: EntropyCoder>(&mut self, coder: &mut C, size: u64) -> u64 {
        let length = (u64::BITS - size.leading_zeros()) as usize;
        let mut count = 0;
        while count < BITS && self.longer[count].code(coder, count < length) {
            count += 1;
        }
        if count == 0 { 0 } else { 1 << (count - 1) | coder.many_bits(count as u32 - 1, size) }
    }
}

/// The probabilities of a token. They follow its counts, a batch of tokens at a time.
#[derive(Debug, Clone)]
pub struct TokenTable<const TOKENS: usize> {
    /// The first slot of each token. They are signed because vectors compare such numbers in one instruction.
    starts: [i16; TOKENS],
    frequencies: [u16; TOKENS],
    /// In units of 1 / `UNIT`.
    counts: [u32; TOKENS],
    left_in_batch: u32,
    batch: u32,
}

impl<const TOKENS: usize> TokenTable<TOKENS> {
    const UNIT: u32 = 256;
    const LONGEST_BATCH: u32 = 256;
    /// Past this many tokens the counts are halved, so that the table follows a drift.
    const MEMORY: u32 = 1 << 14;

    /// Starts as a geometric distribution with a mean of `mean` / 2¹⁶.
    pub fn geometric(mean: u64) -> Self {
        const ONE: u64 = 1 << 16;
        let weight = 16 + 2 * ONE / mean;
        let mut tail = weight * u64::from(Self::UNIT);
        let mut counts = [0; TOKENS];
        for (token, count) in counts.iter_mut().enumerate() {
            let beyond = if token + 1 < TOKENS { tail * mean / (ONE + mean) } else { 0 };
            *count = (tail - beyond) as u32 + (64 >> token);
            tail = beyond;
        }
        Self::new(counts)
    }

    /// Starts from these counts, of which each token that it codes adds 256.
    pub fn new(counts: [u32; TOKENS]) -> Self {
        let mut table = Self { starts: [0; TOKENS], frequencies: [0; TOKENS], counts, left_in_batch: 0, batch: 0 };
        table.start_batch();
        table
    }

    #[cold]
    #[inline(never)]
    fn start_batch(&mut self) {
        let total: u32 = self.counts.iter().sum();
        let scale = (u64::from(TOTAL - TOKENS as u32) << 32) / u64::from(total);
        self.frequencies = self.counts.map(|count| 1 + ((u64::from(count) * scale) >> 32) as u16);
        // The first token takes the slots that rounding left over.
        self.frequencies[0] = TOTAL as u16 - self.frequencies[1..].iter().sum::<u16>();
        for token in 1..TOKENS {
            self.starts[token] = self.starts[token - 1] + self.frequencies[token - 1] as i16;
        }
        if total > Self::MEMORY * Self::UNIT {
            self.counts = self.counts.map(|count| count / 2);
        }
        self.batch = (self.batch + 2).min(Self::LONGEST_BATCH);
        self.left_in_batch = self.batch;
    }

    #[inline(always)]
    fn token_at(&self, slot: u32) -> usize {
        let mut reached = 0_u32;
        for (token, &start) in self.starts.iter().enumerate() {
            reached |= u32::from(start <= slot as i16) << token;
        }
        reached.count_ones() as usize - 1
    }

    #[inline(always)]
    pub fn code<C: EntropyCoder>(&mut self, coder: &mut C, token: usize) -> usize {
        let token = if C::DECODES { self.token_at(coder.slot()) } else { token } % TOKENS;
        coder.advance(self.starts[token] as u32, self.frequencies[token].into());
        self.counts[token] += Self::UNIT;
        self.left_in_batch -= 1;
        if self.left_in_batch == 0 {
            self.start_batch();
        }
        token
    }
}
