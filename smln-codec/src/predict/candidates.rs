//! Where neighbours are equal, an entry is often equal to one of them too, and no sum of them says so.

/// The patterns of equal neighbours.
pub const PATTERNS: usize = 18;

/// An entry's nearest neighbours. *Before* is in the slice before, and is NaN if there is none.
#[derive(Clone, Copy)]
pub struct Nearest {
    pub left: f64,
    pub second_left: f64,
    pub above: f64,
    pub above_left: f64,
    pub above_right: f64,
    pub before: f64,
    pub before_left: f64,
    pub before_above: f64,
}

/// A level that an entry may well have, and the pattern that suggests it.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub level: f64,
    pub pattern: usize,
}

/// Where a candidate comes from.
#[derive(Clone, Copy)]
enum CandidateSource {
    Left,
    Above,
    Before,
    Lowest,
    Predicted,
}

// A bit for each thing that may hold of the neighbours.
const LEFT_IS_ABOVE: usize = 1;
const LEFT_IS_CORNER: usize = 2;
const ABOVE_IS_CORNER: usize = 4;
const ABOVE_GOES_ON: usize = 8;
const LEFT_GOES_BACK: usize = 16;
const BOTH_ARE_STILL: usize = 32;
const BEFORE_IS_LEFT: usize = 64;
const BEFORE_IS_ABOVE: usize = 128;
const ONE_IS_LOWEST: usize = 256;

const fn choice(facts: usize) -> (CandidateSource, u8) {
    const fn any(facts: usize, wanted: usize) -> u8 {
        (facts & wanted != 0) as u8
    }
    let goes_on = any(facts, ABOVE_GOES_ON);
    if facts & LEFT_IS_ABOVE != 0 && facts & ABOVE_IS_CORNER != 0 {
        (CandidateSource::Left, goes_on + 2 * any(facts, BEFORE_IS_LEFT) + 4 * any(facts, BOTH_ARE_STILL))
    } else if facts & BOTH_ARE_STILL != 0 {
        (CandidateSource::Before, 8 + any(facts, BEFORE_IS_LEFT | BEFORE_IS_ABOVE))
    } else if facts & LEFT_IS_CORNER != 0 {
        (CandidateSource::Above, 10 + goes_on)
    } else if facts & ABOVE_IS_CORNER != 0 {
        (CandidateSource::Left, 12 + any(facts, LEFT_GOES_BACK))
    } else if facts & LEFT_IS_ABOVE != 0 {
        (CandidateSource::Left, 14 + goes_on)
    } else if facts & ONE_IS_LOWEST != 0 {
        (CandidateSource::Lowest, 16)
    } else {
        (CandidateSource::Predicted, 17)
    }
}

/// A table, since the branches could not be foreseen.
static CHOICES: [(CandidateSource, u8); 2 * ONE_IS_LOWEST] = {
    let mut choices = [(CandidateSource::Predicted, 0); _];
    let mut facts = 0;
    while facts < choices.len() {
        choices[facts] = choice(facts);
        facts += 1;
    }
    choices
};

/// Faster than comparing floats. No level is a negative zero.
#[inline(always)]
pub fn same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits()
}

impl Nearest {
    /// Given the least level of the tensor, and the one that is `predicted`.
    #[inline(always)]
    pub fn candidate(&self, lowest: f64, predicted: f64) -> Candidate {
        let Self { left, above, above_left, above_right, before, .. } = *self;
        let bit = |fact: usize, holds: bool| fact * usize::from(holds);
        let facts = bit(LEFT_IS_ABOVE, same(left, above))
            | bit(LEFT_IS_CORNER, same(left, above_left))
            | bit(ABOVE_IS_CORNER, same(above, above_left))
            | bit(ABOVE_GOES_ON, same(above, above_right))
            | bit(LEFT_GOES_BACK, same(left, self.second_left))
            | bit(BOTH_ARE_STILL, same(left, self.before_left) & same(above, self.before_above))
            | bit(BEFORE_IS_LEFT, same(before, left))
            | bit(BEFORE_IS_ABOVE, same(before, above))
            | bit(ONE_IS_LOWEST, same(left, lowest) | same(above, lowest) | same(above_right, lowest));
        let (origin, pattern) = CHOICES[facts];
        Candidate { level: [left, above, before, lowest, predicted][origin as usize], pattern: pattern.into() }
    }

    /// The first of four neighbours that has another level than the candidate, and which of them it is. Without one,
    /// it is the candidate.
    #[inline(always)]
    pub fn runner_up(&self, candidate: f64) -> (f64, usize) {
        let before = if self.before.is_nan() { candidate } else { self.before };
        let levels = [self.above, self.left, self.above_right, before];
        let differs = |which: usize| u32::from(!same(levels[which], candidate)) << which;
        let which = (differs(0) | differs(1) | differs(2) | 1 << 3).trailing_zeros() as usize;
        (levels[which], which)
    }
}
