//! The array that is being coded: the entries that a mask keeps, and what is known of the others.

use std::borrow::Cow;
use std::ops::Range;

use smln_core::internal::{CHUNK, Dtype, Parallel, Precision, zeros};

use super::mask::{Mask, Special};
use super::moments::Moments;
use super::values::{self, BLOCK, LARGEST_INTEGER};
use crate::base::work::{Work, even_share, pick, vectorised};

/// The entries of a sample.
const SAMPLED: usize = 4096;

#[derive(Clone)]
pub struct Original<'a> {
    pub dtype: Dtype,
    pub bytes: &'a [u8],
    pub mask: Mask,
    /// Of the entries that the mask leaves.
    pub moments: Moments,
    /// Of all that have data. The mask keeps some of them, if there are plateaus.
    pub data: Moments,
    /// Whether they are all whole numbers.
    pub is_whole: bool,
    /// Whether it has something that only its own bytes keep.
    pub needs_own_bytes: bool,
}

/// Whether an entry has a special value. NaN is any NaN, and a zero has either sign unless it is negative.
#[inline(always)]
fn is_special(value: f64, special: f64) -> bool {
    let signs_agree = special.is_sign_positive() | value.is_sign_negative();
    ((value == special) & signs_agree) | (value.is_nan() & special.is_nan())
}

impl<'a> Original<'a> {
    /// Its mask has the fill values, NaN and the infinities.
    pub fn new(dtype: Dtype, bytes: &'a [u8], fill_values: &[f64]) -> Self {
        let mut original = Self {
            dtype,
            bytes,
            mask: Mask::default(),
            moments: Moments::NONE,
            data: Moments::NONE,
            is_whole: true,
            needs_own_bytes: false,
        };
        original.moments = original.measure();
        let missing = original.missing_values(fill_values);
        original.mark(&missing);
        original.data = original.moments;
        original.is_whole = !dtype.is_float() || original.has_only_whole_numbers();
        original.mask.specials = (0..missing.len()).map(|at| original.special(&missing, at)).collect();

        // Several large integers may round to one f64.
        let has_large_fill = !dtype.is_float() && missing.iter().any(|fill| fill.abs() > LARGEST_INTEGER);
        let is_huge = original.data.largest() > if dtype.is_float() { f64::MAX / 8.0 } else { LARGEST_INTEGER };
        original.needs_own_bytes = is_huge || (has_large_fill && !original.mask_keeps_bits());
        original
    }

    /// A fill value that is nowhere is listed too, since nothing may decode to it.
    fn missing_values(&self, fill_values: &[f64]) -> Vec<f64> {
        let dtype = self.dtype;
        let Moments { count, least, greatest, .. } = self.moments;
        let mut fills: Vec<f64> = fill_values.iter().map(|fill| fill + 0.0).collect();
        if dtype.is_float() {
            values::round(dtype, &mut fills);
        }
        fills.extend([least, greatest].into_iter().filter(|end| end.is_infinite()));
        fills.retain(|&fill| (least..=greatest).contains(&fill) && (dtype.is_float() || fill.fract() == 0.0));
        fills.sort_by(f64::total_cmp);
        fills.dedup();
        fills.extend((count < self.entries()).then_some(f64::NAN));
        fills
    }

    /// One of the `missing` values, once they are marked.
    fn special(&self, missing: &[f64], at: usize) -> Special {
        let value = missing[at];
        let bytes = match self.mask.kinds.iter().position(|&kind| usize::from(kind) == at + 1) {
            Some(first) => self.bytes_at(first..first + 1).to_vec(),
            None => values::bytes_of(self.dtype, value),
        };
        let mut substitute = value;
        while substitute.is_finite() && missing.contains(&substitute) {
            let above = values::next_above(self.dtype, substitute);
            let next = if self.is_whole { above.ceil() } else { above };
            // Past 2⁵³, adding 1 changes nothing.
            substitute = next.max(substitute.next_up());
        }
        Special { bytes, substitute }
    }

    /// Gives the entries that have these values the next kinds, and measures the rest.
    fn mark(&mut self, specials: &[f64]) {
        if specials.is_empty() {
            return;
        }
        let mut kinds = std::mem::take(&mut self.mask.kinds);
        if kinds.is_empty() {
            kinds = zeros(self.entries());
        }
        let first_kind = self.mask.specials.len() as u8 + 1;
        let size = self.dtype.size();
        kinds.chunks_mut(CHUNK).zip(self.bytes.chunks(CHUNK * size)).for_each_parallel(|(kinds, bytes)| {
            let mut block = [0.0_f64; BLOCK];
            for (kinds, bytes) in kinds.chunks_mut(BLOCK).zip(bytes.chunks(BLOCK * size)) {
                values::load(self.dtype, bytes, &mut block);
                vectorised!(for (found, &special) in (first_kind..).zip(specials) {
                    for (kind, &value) in kinds.iter_mut().zip(&block) {
                        *kind = if is_special(value, special) & (*kind == 0) { found } else { *kind };
                    }
                });
            }
        });
        if kinds.chunks(BLOCK).any(|block| block != &[0; BLOCK][..block.len()]) {
            self.mask.kinds = kinds;
            self.moments = self.measure();
        }
    }

    /// With the mask keeping these values too. They are still data, and other entries may decode to them.
    pub fn keeping(&self, kept: &[f64]) -> Cow<'_, Self> {
        if kept.is_empty() {
            return Cow::Borrowed(self);
        }
        let mut original = self.clone();
        original.mark(kept);
        let special = |&value: &f64| Special { bytes: values::bytes_of(self.dtype, value), substitute: value + 0.0 };
        original.mask.specials.extend(kept.iter().map(special));
        Cow::Owned(original)
    }

    pub fn entries(&self) -> usize {
        self.bytes.len() / self.dtype.size()
    }

    /// The root mean square error that the entries outside the mask may have, if all with data may have 1.
    pub fn share_of_error(&self) -> f64 {
        (self.data.count.max(1) as f64 / self.moments.count.max(1) as f64).sqrt()
    }

    /// The widest step to round to that keeps every entry within a bound, once it is rounded to the type too.
    pub fn step_for(&self, bound: f64) -> f64 {
        let spacing = values::spacing(self.dtype, self.moments.largest());
        if self.is_whole { 2.0 * bound } else { (2.0 * (bound - spacing)).max(bound) }
    }

    pub fn bytes_at(&self, positions: Range<usize>) -> &'a [u8] {
        &self.bytes[positions.start * self.dtype.size()..positions.end * self.dtype.size()]
    }

    /// The values from the `first` on, with NaN for those in the mask.
    #[inline(always)]
    pub fn load<V: Work>(&self, first: usize, values: &mut [V]) {
        values::load(self.dtype, &self.bytes[first * self.dtype.size()..], values);
        self.mask.hide(first, values);
    }

    /// What `visit` makes of each block of the values and its position, joined in order.
    pub fn fold<V: Work, S: Send>(
        &self,
        visit: impl Fn(usize, &mut [V]) -> S + Sync,
        join: impl Fn(S, S) -> S + Sync,
    ) -> S {
        let entries = self.entries();
        let parts = (0..entries).step_by(CHUNK).map_parallel(|start| {
            let mut block = [V::zero(); BLOCK];
            let outcomes = (start..entries.min(start + CHUNK)).step_by(BLOCK).map(|first| {
                let values = &mut block[..BLOCK.min(entries - first)];
                vectorised!(self.load(first, values));
                visit(first, values)
            });
            outcomes.reduce(&join).expect("a chunk is not empty")
        });
        parts.into_iter().reduce(&join).expect("an array is not empty")
    }

    fn measure(&self) -> Moments {
        match self.dtype.precision() {
            Precision::F32 => self.fold(|_, values: &mut [f32]| vectorised!(Moments::of(values)), Moments::merged),
            Precision::F64 => self.fold(|_, values: &mut [f64]| vectorised!(Moments::of(values)), Moments::merged),
        }
    }

    /// Floats so large that they cannot be anything else do not count.
    fn has_only_whole_numbers(&self) -> bool {
        let are_whole = |values: &[f64]| {
            vectorised!(
                values.iter().fold(true, |all, value| all & ((value.nearest_whole() == *value) | value.is_nan()))
            )
        };
        values::spacing(self.dtype, self.data.exact().rms) < 1.0
            && self.data.largest() <= LARGEST_INTEGER
            && are_whole(&values::load_all(self.dtype, &self.sample()))
            && self.fold(|_, values| are_whole(values), |a, b| a && b)
    }

    /// Whether some entry is a zero with a sign.
    pub fn has_negative_zero(&self) -> bool {
        let has_one =
            |values: &[f64]| vectorised!(values.iter().fold(false, |any, &value| any | is_special(value, -0.0)));
        self.dtype.is_float() && self.fold(|_, values| has_one(values), |a, b| a || b)
    }

    /// Whether each entry in the mask has just the bytes of its special value. Two NaNs may differ.
    pub fn mask_keeps_bits(&self) -> bool {
        let size = self.dtype.size();
        let parts = self.mask.kinds.chunks(CHUNK).zip(self.bytes.chunks(CHUNK * size)).enumerate();
        let verdicts = parts.map_parallel(|(at, (_, bytes))| {
            let mut masked = bytes.to_vec();
            self.mask.apply(at * CHUNK, &mut masked, size);
            masked == bytes
        });
        verdicts.into_iter().all(|is_kept| is_kept)
    }

    /// The bytes of some of the entries that the mask leaves.
    pub fn sample(&self) -> Vec<u8> {
        let entries = self.entries();
        let count = entries.min(SAMPLED);
        let mut bytes = Vec::with_capacity(count * self.dtype.size());
        for at in 0..count {
            let position = pick(even_share(at, count, entries), at);
            if self.mask.kinds.get(position).is_none_or(|&kind| kind == 0) {
                bytes.extend(self.bytes_at(position..position + 1));
            }
        }
        bytes
    }
}
