//! Puts one part's values of a variable in the terms of the whole, if that changes the meaning of none.

use smln_stream::internal::encode_as;
use smln_stream::{Dtype, Encoding};

use super::cf;
use super::clock::{Clock, DAY, SECOND};
use super::terms::Terms;
use super::units::are_same_units;
use crate::read::common::values::{integer_range, integers};

/// Months and years have no one length, so times in them cannot be converted.
const LONGEST_UNIT: i128 = 7 * DAY;
/// How far a time in floats may move.
const TIME_SLACK: i128 = SECOND / 1000;
/// NumPy's missing time.
const NOT_A_TIME: i128 = i64::MIN as i128;
const TO_UNPACK: &str = "pack the first input with --unpack, which stores floats";

/// From a part's clock to that of the whole.
#[derive(Clone)]
struct Shift {
    from: Clock,
    to: Clock,
}

impl Shift {
    fn of_integer(&self, time: i128) -> Option<i128> {
        let nanoseconds = time.checked_mul(self.from.unit)? + self.from.start - self.to.start;
        (nanoseconds % self.to.unit == 0).then_some(nanoseconds / self.to.unit)
    }

    fn of_float(&self, time: f64) -> f64 {
        let unit = self.to.unit as f64;
        time * (self.from.unit as f64 / unit) + (self.from.start - self.to.start) as f64 / unit
    }
}

fn shift(from: &Terms, to: &Terms) -> Result<Option<Shift>, String> {
    if let Some((ours, theirs)) = from.calendar.as_ref().zip(to.calendar.as_ref()).filter(|(a, b)| a != b) {
        return Err(format!("its calendar is {ours}, and not {theirs}"));
    }
    match from.clock.clone().zip(to.clock.clone()) {
        Some((from, to)) if from == to => return Ok(None),
        Some((from, to)) if from.unit.max(to.unit) <= LONGEST_UNIT => return Ok(Some(Shift { from, to })),
        _ => {}
    }
    match from.units.as_ref().zip(to.units.as_ref()).filter(|(ours, theirs)| !are_same_units(ours, theirs)) {
        Some((ours, theirs)) => Err(format!("its units are {ours:?}, and not {theirs:?}")),
        None => Ok(None),
    }
}

#[derive(Clone)]
pub struct Recoding {
    from: Terms,
    to: Terms,
    shift: Option<Shift>,
}

impl Recoding {
    /// Or else why there is none.
    pub fn new(from: Terms, to: Terms) -> Result<Self, String> {
        let shift = shift(&from, &to)?;
        let is_time = from.clock.is_some();
        if !is_time && from.is_scaled() && !from.has_scale_of(&to) && (to.is_scaled() || !to.dtype.is_float()) {
            return Err(format!("its scale or offset differs; {TO_UNPACK}"));
        }
        Ok(Self { from, to, shift })
    }

    /// Why floats are not appended to a store of the other precision, if they are not. That is likely a mistake.
    pub fn misfit_of_precision(&self) -> Option<String> {
        let Self { from, to, .. } = self;
        let are_floats = !from.is_plain_integers() && to.dtype.is_float() && from.clock.is_none();
        let own = if from.has_scale_of(to) { from.dtype } else { from.unpacked_type() };
        (are_floats && own != to.dtype).then(|| format!("its type is {}, and not {}", from.dtype, to.dtype))
    }

    pub fn source_size(&self) -> usize {
        self.from.dtype.size()
    }

    pub fn changes_nothing(&self) -> bool {
        self.shift.is_none() && self.from.is_stored_as(&self.to)
    }

    /// Little-endian values in the terms of the whole, or else why those cannot hold one of them.
    pub fn apply(&self, bytes: &[u8]) -> Result<Vec<u8>, String> {
        let Self { from, to, shift } = self;
        let are_integers = !from.dtype.is_float() && !to.dtype.is_float() && from.has_scale_of(to);
        if are_integers && (shift.is_none() || !from.is_scaled()) {
            self.as_integers(bytes)
        } else {
            self.as_floats(bytes)
        }
    }

    /// Why a value, which is `stored` in the terms of the whole, cannot be kept.
    fn misfit(&self, value: &dyn std::fmt::Display, stored: f64) -> String {
        let (least, most) = self.to.packing.valid;
        if stored < least || stored > most {
            format!("its value {value} lies outside the valid range so far, from {least} to {most}; {TO_UNPACK}")
        } else if self.to.packing.missing.contains(&stored) {
            format!("it has {value} as a value, which so far stands for a missing one; give the inputs one fill value")
        } else {
            let units = self.to.units.as_ref().map_or(String::new(), |units| format!(" in {units}"));
            format!("its values, such as {value}, do not fit the {}{units} that it has so far", self.to.dtype)
        }
    }

    fn no_fill_value(&self) -> String {
        format!("it has missing values, and its {} so far has no fill value; give the inputs one", self.to.dtype)
    }

    /// What the whole has for a missing integer.
    fn missing_integer(&self, stored: i128) -> Option<i128> {
        let Self { from, to, .. } = self;
        let fits = integer_range(to.dtype).contains(&stored);
        let is_invalid_in_both = fits && !is_valid(to, stored) && !from.integer_fills.contains(&stored);
        if is_invalid_in_both || (fits && to.integer_fills.contains(&stored)) {
            return Some(stored);
        }
        let is_default = from.default_integer_fill() == Some(stored);
        let default = is_default.then(|| cf::default_integer_fill(to.dtype)).filter(|_| !to.declares_fill);
        self.declared_integer_fill().or(default)
    }

    fn declared_integer_fill(&self) -> Option<i128> {
        let to = &self.to;
        let declared = to.integer_fills.iter().copied().find(|fill| integer_range(to.dtype).contains(fill));
        declared.or((to.clock.is_some() && to.dtype == Dtype::Int64).then_some(NOT_A_TIME))
    }

    /// Integers never pass through floats, which would round large ones.
    fn as_integers(&self, bytes: &[u8]) -> Result<Vec<u8>, String> {
        let Self { from, to, shift } = self;
        let range = integer_range(to.dtype);
        let default = from.default_integer_fill();
        let mut recoded = Vec::with_capacity(bytes.len() / from.dtype.size() * to.dtype.size());
        for stored in integers(bytes, from.dtype) {
            let is_fill = from.integer_fills.contains(&stored) || default == Some(stored);
            let value = if is_fill || !is_valid(from, stored) || (from.clock.is_some() && stored == NOT_A_TIME) {
                self.missing_integer(stored).ok_or_else(|| self.no_fill_value())?
            } else {
                let value = shift.as_ref().map_or(Some(stored), |shift| shift.of_integer(stored));
                let is_held =
                    |value: &i128| range.contains(value) && is_valid(to, *value) && !to.integer_fills.contains(value);
                value
                    .filter(is_held)
                    .ok_or_else(|| self.misfit(&stored, value.map_or(f64::NAN, |value| value as f64)))?
            };
            recoded.extend(&value.to_le_bytes()[..to.dtype.size()]);
        }
        Ok(recoded)
    }

    /// The real numbers, in the units of the whole and with NaN for those that are missing.
    fn real_values(&self, bytes: &[u8]) -> Result<Vec<f64>, String> {
        let from = &self.from;
        let mut packing = from.packing.clone();
        packing.missing.extend(from.has_default_fill.then(|| cf::default_fill(from.dtype)));
        packing.missing.extend((from.clock.is_some() && from.dtype == Dtype::Int64).then_some(NOT_A_TIME as f64));
        let mut encoding = Encoding::new(from.dtype, false);
        encoding.packing = Some(packing);
        let mut values = vec![0.0_f64; bytes.len() / from.dtype.size()];
        encoding.decode(bytes, &mut values);
        if from.is_plain_integers() && from.clock.is_none() {
            let mut pairs = integers(bytes, from.dtype).zip(&values);
            if let Some((rounded, _)) = pairs.find(|(stored, value)| !value.is_nan() && **value as i128 != *stored) {
                return Err(self.misfit(&rounded, f64::NAN));
            }
        }
        if let Some(shift) = &self.shift {
            for time in &mut values {
                *time = shift.of_float(*time);
            }
        }
        Ok(values)
    }

    /// How far a value may move. A program that unpacks scaled integers rounds them, perhaps to single precision.
    fn slack(&self, value: f64) -> f64 {
        let to = &self.to;
        if let Some(clock) = &to.clock {
            return TIME_SLACK as f64 / clock.unit as f64;
        }
        if to.dtype.is_float() || !to.is_scaled() {
            return 0.0;
        }
        let rounding = f64::from(f32::EPSILON) * (value.abs() + to.packing.offset.abs());
        rounding.min(to.packing.scale.abs() / 4.0)
    }

    /// Stores each real number, and checks that it reads back as it was.
    fn as_floats(&self, bytes: &[u8]) -> Result<Vec<u8>, String> {
        let to = &self.to;
        let values = self.real_values(bytes)?;
        let fill = if to.dtype.is_float() {
            Some(to.packing.missing.first().copied().unwrap_or(f64::NAN))
        } else {
            self.declared_integer_fill().map(|fill| fill as f64)
        };
        let stored_of =
            |value: f64| if to.is_scaled() { (value - to.packing.offset) / to.packing.scale } else { value };
        let stored = values.iter().map(|&value| if value.is_nan() { fill } else { Some(stored_of(value)) });
        let mut stored = stored.collect::<Option<Vec<f64>>>().ok_or_else(|| self.no_fill_value())?;
        let mut recoded = Vec::new();
        encode_as(to.dtype, &stored, &mut recoded);

        let mut encoding = Encoding::new(to.dtype, false);
        encoding.packing = Some(to.packing.clone());
        let back = &mut stored;
        encoding.decode(&recoded, back);
        let is_held =
            |value: f64, back: f64| value.is_nan() || back == value || (back - value).abs() <= self.slack(value);
        if let Some((&value, _)) = values.iter().zip(&*back).find(|(value, back)| !is_held(**value, **back)) {
            return Err(self.misfit(&value, stored_of(value)));
        }
        if let Some(fill) = self.declared_integer_fill().filter(|_| !to.dtype.is_float()) {
            // A fill value of 64 bits may have been rounded.
            let missing = recoded.chunks_mut(to.dtype.size()).zip(&values).filter(|(_, value)| value.is_nan());
            for (bytes, _) in missing {
                bytes.copy_from_slice(&fill.to_le_bytes()[..to.dtype.size()]);
            }
        }
        Ok(recoded)
    }
}

fn is_valid(terms: &Terms, stored: i128) -> bool {
    (terms.packing.valid.0..=terms.packing.valid.1).contains(&(stored as f64))
}
