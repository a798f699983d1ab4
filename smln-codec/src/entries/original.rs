//! The array that is being coded: its missing entries, and the range, mean and spread of the others.

use smln_core::internal::{CHUNK, Dtype, Parallel, Precision};

use super::mask::{Mask, Special};
use super::values::{self, BLOCK, LARGEST_INTEGER};
use crate::base::target::Accuracy;
use crate::base::work::{Work, fold_lanes, larger, power_of_two, smaller, sum_of, vectorised};

/// Of the entries that have data.
#[derive(Debug, Clone, Copy)]
pub struct Moments {
    pub count: usize,
    pub least: f64,
    pub greatest: f64,
    pub mean: f64,
    /// The root mean square about the mean.
    pub deviation: f64,
}

impl Moments {
    const NONE: Self = Self { count: 0, least: f64::INFINITY, greatest: f64::NEG_INFINITY, mean: 0.0, deviation: 0.0 };

    /// NaN is left out.
    #[inline(always)]
    fn of<V: Work>(values: &[V]) -> Self {
        let least = fold_lanes(values, V::infinity(), |value| value, |least, value| smaller(value, least)).double();
        let greatest = fold_lanes(values, V::neg_infinity(), |value| value, |most, value| larger(value, most)).double();
        let count = sum_of(values, |value| if value.is_nan() { V::zero() } else { V::one() }).double();
        if count == 0.0 {
            return Self::NONE;
        }
        // Scaled, and about the mean, so that the sums neither overflow nor cancel.
        let smallest = V::min_positive_value().double();
        let unit = power_of_two(greatest.max(-least).clamp(smallest, 1.0 / smallest));
        let per_unit = V::of(1.0 / unit);
        let about = |centre: V| move |value: V| if value.is_nan() { V::zero() } else { value * per_unit - centre };
        let first = V::of(sum_of(values, about(V::zero())).double() / count);
        let shift = sum_of(values, about(first)).double() / count;
        let square = sum_of(values, |value| about(first)(value) * about(first)(value)).double() / count;
        let deviation = (square - shift * shift).max(0.0).sqrt() * unit;
        Self { count: count as usize, least, greatest, mean: (first.double() + shift) * unit, deviation }
    }

    fn merged(self, other: Self) -> Self {
        let count = self.count + other.count;
        let (ours, theirs) = (self.count as f64 / count.max(1) as f64, other.count as f64 / count.max(1) as f64);
        let within = (ours.sqrt() * self.deviation).hypot(theirs.sqrt() * other.deviation);
        let weight = (ours * theirs).sqrt();
        Self {
            count,
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
            mean: ours * self.mean + theirs * other.mean,
            deviation: within.hypot(weight * self.mean - weight * other.mean),
        }
    }

    pub fn largest(&self) -> f64 {
        if self.count == 0 { 0.0 } else { self.greatest.max(-self.least) }
    }

    /// Of values that come back as they are.
    pub fn exact(&self) -> Accuracy {
        Accuracy { count: self.count as u64, rms: self.mean.hypot(self.deviation), ..Accuracy::default() }
    }
}

pub struct Original<'a> {
    pub dtype: Dtype,
    pub bytes: &'a [u8],
    pub mask: Mask,
    pub moments: Moments,
    /// Whether it has something that only lossless storage keeps.
    pub must_be_exact: bool,
}

impl<'a> Original<'a> {
    pub fn new(dtype: Dtype, bytes: &'a [u8], fill_values: &[f64]) -> Self {
        let mask = Mask { specials: Vec::new(), kinds: Vec::new() };
        let mut original = Self { dtype, bytes, mask, moments: Moments::NONE, must_be_exact: dtype == Dtype::Bool };
        original.moments = original.measure(false);
        let Moments { count, least, greatest, .. } = original.moments;

        let mut fills = fill_values.to_vec();
        if dtype.is_float() {
            values::round(dtype, &mut fills);
        }
        fills.retain(|&fill| (least..=greatest).contains(&fill) && (dtype.is_float() || fill.fract() == 0.0));
        fills.sort_by(f64::total_cmp);
        fills.dedup();
        if count < original.entries() || !fills.is_empty() {
            original.find_specials(&fills, count < original.entries());
            original.moments = original.measure(false);
        }
        if original.moments.largest().is_infinite() {
            original.moments = original.measure(true);
            original.must_be_exact = true;
        }
        original.must_be_exact |=
            original.moments.largest() > if dtype.is_float() { f64::MAX / 8.0 } else { LARGEST_INTEGER };
        original
    }

    pub fn entries(&self) -> usize {
        self.bytes.len() / self.dtype.size()
    }

    /// The values from the `first` on, with NaN for those that are missing.
    #[inline(always)]
    pub fn load<V: Work>(&self, first: usize, values: &mut [V]) {
        values::load(self.dtype, &self.bytes[first * self.dtype.size()..], values);
        for (value, &kind) in values.iter_mut().zip(self.mask.kinds.get(first..).unwrap_or_default()) {
            *value = if kind == 0 { *value } else { V::nan() };
        }
    }

    fn measure(&self, hides_infinities: bool) -> Moments {
        match self.dtype.precision() {
            Precision::F32 => self.measure_in::<f32>(hides_infinities),
            Precision::F64 => self.measure_in::<f64>(hides_infinities),
        }
    }

    fn measure_in<V: Work>(&self, hides_infinities: bool) -> Moments {
        let entries = self.entries();
        let parts = (0..entries).step_by(CHUNK).map_parallel(|start| {
            let mut block = [V::zero(); BLOCK];
            (start..entries.min(start + CHUNK)).step_by(BLOCK).fold(Moments::NONE, |moments, first| {
                let values = &mut block[..BLOCK.min(entries - first)];
                vectorised!(self.load(first, values));
                if hides_infinities {
                    values.iter_mut().filter(|value| value.is_infinite()).for_each(|value| *value = V::nan());
                }
                moments.merged(vectorised!(Moments::of(values)))
            })
        });
        parts.into_iter().fold(Moments::NONE, Moments::merged)
    }

    /// Makes the mask. A fill value that is nowhere is listed too, since nothing may decode to it.
    fn find_specials(&mut self, fills: &[f64], has_nan: bool) {
        let (dtype, size) = (self.dtype, self.dtype.size());
        let mut kinds = vec![0; self.entries()];
        kinds.chunks_mut(CHUNK).zip(self.bytes.chunks(CHUNK * size)).for_each_parallel(|(kinds, bytes)| {
            let mut block = [0.0_f64; BLOCK];
            for (kinds, bytes) in kinds.chunks_mut(BLOCK).zip(bytes.chunks(BLOCK * size)) {
                values::load(dtype, bytes, &mut block);
                vectorised!(for (found, fill) in (1..).zip(fills.iter().copied().chain(has_nan.then_some(f64::NAN))) {
                    let matches = |value: f64| (value == fill) | (value.is_nan() & fill.is_nan());
                    kinds
                        .iter_mut()
                        .zip(&block)
                        .for_each(|(kind, &value)| *kind = if matches(value) { found } else { *kind });
                });
            }
        });
        for (kind, fill) in (1..).zip(fills.iter().copied().chain(has_nan.then_some(f64::NAN))) {
            let mut matching = self.bytes.chunks(size).zip(&kinds).filter(|pair| *pair.1 == kind).map(|pair| pair.0);
            let mut bytes = vec![0; size];
            match matching.next() {
                Some(first) => bytes.copy_from_slice(first),
                None => values::store(dtype, &[fill], &mut bytes),
            }
            // Several large integers may round to one f64.
            self.must_be_exact |=
                !dtype.is_float() && fill.abs() > LARGEST_INTEGER && matching.any(|other| other != bytes);
            let above = std::iter::successors(Some(fill), |&value| Some(values::next_above(dtype, value)));
            let substitute = above.take(fills.len() + 1).find(|value| !fills.contains(value)).unwrap_or(fill);
            self.mask.specials.push(Special { bytes, substitute });
        }
        if kinds.iter().any(|&kind| kind != 0) {
            self.mask.kinds = kinds;
        }
    }
}
