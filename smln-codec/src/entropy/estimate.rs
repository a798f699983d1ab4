//! About the bits that whole numbers take, without coding them.

use crate::base::work::{LANES, Work, even_share, pick, rough_log2, sum_of, vectorised};

/// The entropy of a choice between two things, if one has this chance.
pub fn choice_bits(chance: f32) -> f32 {
    let term = |chance: f32| if chance > 0.0 { -chance * rough_log2(chance) } else { 0.0 };
    term(chance) + term(1.0 - chance)
}

/// The entropy of a whole number of either sign, whose chances fall geometrically and whose size has this mean.
#[inline(always)]
pub fn number_bits(mean: f32) -> f32 {
    let root = (1.0 + mean * mean).sqrt();
    let exact = mean * rough_log2((1.0 + root) / (mean + 1e-9));
    let limit = std::f32::consts::LOG2_E - 0.24 / (mean * mean + 1e-9);
    rough_log2(mean + root) + if mean < 3.0 { exact } else { limit }
}

/// Some lines of a tensor, each of which is taken to have its own mean size.
pub struct LineSample {
    lines: Vec<[f32; LANES]>,
    /// The entries that each of its own stands for.
    weight: f64,
}

impl LineSample {
    const MOST_LINES: usize = 1 << 13;

    /// `load` fills a line with the entries from some position on, of so many in all.
    pub fn draw(entries: usize, mut load: impl FnMut(usize, &mut [f32])) -> Self {
        let all_lines = entries.div_ceil(LANES);
        let count = all_lines.min(Self::MOST_LINES);
        let mut lines = vec![[0.0; LANES]; count];
        for (at, line) in lines.iter_mut().enumerate() {
            let first = LANES * pick(even_share(at, count, all_lines), at);
            load(first, &mut line[..LANES.min(entries - first)]);
        }
        Self { lines, weight: all_lines as f64 / count as f64 }
    }

    pub fn of<T: Work>(values: &[T]) -> Self {
        Self::draw(values.len(), |first, line| {
            for (size, value) in line.iter_mut().zip(&values[first..]) {
                *size = value.abs().single();
            }
        })
    }

    /// The bytes of the whole tensor, if an entry of size s becomes a level of size ⌊s · per_step + rounding⌋.
    pub fn bytes(&self, per_step: f64, rounding: f64) -> f64 {
        let per_step = per_step as f32;
        let rounding = rounding as f32;
        let mut sums = vec![0.0; self.lines.len()];
        let bits = vectorised!({
            for (sum, line) in sums.iter_mut().zip(&self.lines) {
                // Hidden, so that the compiler takes one line at a time and makes no gathers.
                *sum = sum_of(std::hint::black_box(line), |size| (size * per_step + rounding).floor());
            }
            sum_of(&sums, |sum| number_bits(sum / LANES as f32))
        });
        f64::from(bits) * self.weight * LANES as f64 / 8.0
    }
}
