//! The last steps of decoding, from the expanded tensor to values of the array's type.
//!
//! The encoder takes the same steps, so the error that it measures is the error that the user gets.

use smln_core::internal::Dtype;

use super::mask::Mask;
use super::original::Original;
use super::values;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Result, require};
use crate::base::work::{Work, larger, smaller};

/// Its steps work in a precision V that holds every value of the type.
#[derive(Debug, Clone)]
pub struct Finish {
    pub dtype: Dtype,
    /// Whether floats are rounded to whole numbers.
    pub is_whole: bool,
    /// An entry t of the tensor stands for centre + unit · t.
    pub centre: f64,
    pub unit: f64,
    /// The range of the original values.
    pub least: f64,
    pub greatest: f64,
    /// What one level of a correction adds, or 0 if there are no corrections.
    pub correction: f64,
    /// The fill values within that range, each with what takes its place.
    substitutes: Vec<(f64, f64)>,
}

impl Finish {
    fn new(dtype: Dtype, centre: f64, unit: f64, least: f64, greatest: f64, mask: &Mask) -> Self {
        let pairs = mask.values(dtype).into_iter().zip(mask.specials.iter().map(|special| special.substitute));
        let substitutes = pairs.filter(|(fill, _)| (least..=greatest).contains(fill)).collect();
        Self { dtype, is_whole: false, centre, unit, least, greatest, correction: 0.0, substitutes }
    }

    /// For values that stay within the range of those that an array's mask leaves.
    pub fn of(original: &Original<'_>, centre: f64, unit: f64) -> Self {
        let moments = original.moments;
        let (least, greatest) =
            if moments.count == 0 { (0.0, 0.0) } else { (moments.least + 0.0, moments.greatest + 0.0) };
        let is_whole = original.is_whole && original.dtype.is_float();
        Self { is_whole, ..Self::new(original.dtype, centre, unit, least, greatest, &original.mask) }
    }

    /// The values that a stretch of the tensor stands for. An empty stretch is all zeros.
    #[inline(always)]
    pub fn approximate<T: Work, V: Work>(&self, tensor: &[T], values: &mut [V]) {
        let [centre, unit, least, greatest] = [self.centre, self.unit, self.least, self.greatest].map(V::of);
        if tensor.is_empty() {
            values.fill(smaller(larger(centre, least), greatest));
        }
        for (value, entry) in values.iter_mut().zip(tensor) {
            *value = smaller(larger(centre + unit * V::of(entry.double()), least), greatest);
        }
        self.round(values);
    }

    /// All the steps, for a stretch that has no corrections and becomes its values.
    #[inline(always)]
    pub fn apply(&self, values: &mut [f64]) {
        let Self { centre, unit, least, greatest, .. } = *self;
        for value in values.iter_mut() {
            *value = smaller(larger(centre + unit * *value, least), greatest);
        }
        self.round(values);
        self.correct::<f64, f64>(&[], values);
    }

    #[inline(always)]
    fn round<V: Work>(&self, values: &mut [V]) {
        if self.is_whole {
            for value in values.iter_mut() {
                // The sum takes the sign off a zero.
                *value = value.nearest_whole() + V::zero();
            }
        }
        values::round(self.dtype, values);
    }

    /// Adds the corrections, if there are any, and moves values off the fill values.
    #[inline(always)]
    pub fn correct<T: Work, V: Work>(&self, corrections: &[T], values: &mut [V]) {
        if !corrections.is_empty() {
            let [correction, least, greatest] = [self.correction, self.least, self.greatest].map(V::of);
            for (value, level) in values.iter_mut().zip(corrections) {
                *value = smaller(larger(*value + correction * V::of(level.double()), least), greatest);
            }
            self.round(values);
        }
        for &(fill, substitute) in &self.substitutes {
            let fill = V::of(fill);
            let substitute = V::of(substitute);
            for value in values.iter_mut() {
                *value = if *value == fill { substitute } else { *value };
            }
        }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        for field in [self.centre, self.unit, self.least, self.greatest, self.correction] {
            out.put_float(field);
        }
    }

    pub fn read(reader: &mut Reader<'_>, dtype: Dtype, is_whole: bool, mask: &Mask) -> Result<Self> {
        let centre = reader.finite()?;
        let unit = reader.finite()?;
        let least = reader.finite()?;
        let greatest = reader.finite()?;
        require(least <= greatest, "their range is empty")?;
        Ok(Self { is_whole, correction: reader.finite()?, ..Self::new(dtype, centre, unit, least, greatest, mask) })
    }
}
