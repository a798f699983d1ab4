//! Brings one file's values of a variable into the type and the units that the first file has.

use smln_stream::internal::encode_as;
use smln_stream::{Dtype, Encoding, Packing};

use super::clock::Clock;
use super::outline::{Outline, Variable};
use super::units::are_same_units;
use crate::read::common::values::{from_integers, integers};

/// Months and years have no one length, so times in them cannot be converted. This is in seconds.
const LONGEST_UNIT: f64 = 86_400.0;

/// A variable with the data set that it lies in.
#[derive(Clone, Copy)]
pub struct InSet<'a>(pub &'a Variable, pub &'a Outline);

impl InSet<'_> {
    /// Bounds take their units from their coordinate.
    fn text(&self, name: &str) -> Option<&str> {
        let has_them = |other: &&Variable| {
            ["bounds", "climatology"].iter().any(|kind| other.attributes.text(kind) == Some(self.0.own_name()))
        };
        self.0.attributes.text(name).or_else(|| self.1.variables.iter().find(has_them)?.attributes.text(name))
    }

    pub fn clock(&self) -> Option<Clock> {
        Clock::new(self.text("units")?, self.text("calendar"))
    }
}

pub fn is_scaled(packing: Option<&Packing>) -> bool {
    packing.is_some_and(|packing| (packing.scale, packing.offset) != (1.0, 0.0))
}

/// Whether the same bits stand for the same values in both.
pub fn are_stored_alike(ours: &Variable, theirs: &Variable) -> bool {
    let meaning = |variable: &Variable| {
        variable.packing(false).map(|packing| (packing.scale, packing.offset, packing.missing, packing.valid))
    };
    ours.kind == theirs.kind && meaning(ours) == meaning(theirs)
}

/// The type of float that a variable unpacks to.
pub fn unpacked_type(variable: &Variable, dtype: Dtype) -> Dtype {
    variable.packing(false).map_or(dtype.precision(), |packing| packing.precision).into()
}

pub struct Recoding {
    /// With a packing if values are unpacked.
    from: Encoding,
    to: Dtype,
    /// From the first to the second.
    clocks: Option<(Clock, Clock)>,
}

fn clocks(own: InSet<'_>, first: InSet<'_>) -> Result<Option<(Clock, Clock)>, String> {
    match (own.clock(), first.clock()) {
        (Some(ours), Some(theirs)) if ours.calendar != theirs.calendar => {
            return Err(format!("its calendar is {}, and not {}", ours.calendar, theirs.calendar));
        }
        (Some(ours), Some(theirs)) if ours == theirs => return Ok(None),
        (Some(ours), Some(theirs)) if ours.unit.max(theirs.unit) <= LONGEST_UNIT => return Ok(Some((ours, theirs))),
        _ => {}
    }
    match own.text("units").zip(first.text("units")).filter(|(ours, theirs)| !are_same_units(ours, theirs)) {
        Some((ours, theirs)) => Err(format!("its units are {ours:?}, and not {theirs:?}")),
        None => Ok(None),
    }
}

impl Recoding {
    /// Or else why there is none. If the first variable `was_unpacked` to floats, they hold any other's values.
    pub fn new(own: InSet<'_>, first: InSet<'_>, was_unpacked: bool) -> Result<Self, String> {
        let (Some(from), Some(to)) = (own.0.dtype(), first.0.dtype()) else {
            return Err("it is text in one and numbers in the other".into());
        };
        let mut recoding = Self { from: Encoding::new(from, false), to, clocks: clocks(own, first)? };
        if are_stored_alike(own.0, first.0) && !was_unpacked {
            return Ok(recoding);
        }
        let (ours, theirs) = (own.0.packing(own.1.is_netcdf), first.0.packing(false));
        let are_times = own.clock().is_some() && !is_scaled(ours.as_ref()) && !is_scaled(theirs.as_ref());
        let is_unpacked = from.is_float() || own.0.packing(false).is_some();
        let fits = to.is_float() && !is_scaled(theirs.as_ref()) && is_unpacked && unpacked_type(own.0, from) == to;
        if was_unpacked || fits {
            recoding.from.packing = ours;
        } else if from != to && !are_times {
            return Err(format!("its type is {from}, and not {to}"));
        } else if !are_times {
            return Err(
                "its scale, offset or fill values differ; pack the first input with --unpack, which stores floats"
                    .into(),
            );
        }
        Ok(recoding)
    }

    pub fn source_size(&self) -> usize {
        self.from.dtype.size()
    }

    pub fn changes_nothing(&self) -> bool {
        self.from.dtype == self.to && self.from.packing.is_none() && self.clocks.is_none()
    }

    /// Whole times stay exact, though they may count nanoseconds.
    fn whole_times(&self, bytes: &[u8], (ours, theirs): &(Clock, Clock)) -> Option<Vec<u8>> {
        let [unit, their_unit] = [ours, theirs].map(|clock| (clock.unit * 1e9).round() as i128);
        let convert = |time: i128| {
            // That is NumPy's missing time.
            if time == i128::from(i64::MIN) {
                return Some(time);
            }
            let nanoseconds = time * unit + ours.start - theirs.start;
            (nanoseconds % their_unit == 0).then_some(nanoseconds / their_unit)
        };
        from_integers(&integers(bytes, self.from.dtype).map(convert).collect::<Option<Vec<_>>>()?, self.to)
    }

    /// Little-endian values in the first file's terms, unless those cannot hold them.
    pub fn apply(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let are_whole = !self.from.dtype.is_float() && !self.to.is_float();
        match &self.clocks {
            Some(clocks) if are_whole => return self.whole_times(bytes, clocks),
            None if are_whole => return from_integers(&integers(bytes, self.from.dtype).collect::<Vec<_>>(), self.to),
            _ => {}
        }
        let mut values = vec![0.0_f64; bytes.len() / self.source_size()];
        self.from.decode(bytes, &mut values);
        if let Some((ours, theirs)) = &self.clocks {
            let shift = (ours.start - theirs.start) as f64 / 1e9 / theirs.unit;
            values.iter_mut().for_each(|time| *time = *time * (ours.unit / theirs.unit) + shift);
        }
        let (mut recoded, mut back) = (Vec::new(), values.clone());
        encode_as(self.to, &values, &mut recoded);
        Encoding::new(self.to, false).decode(&recoded, &mut back);
        // A time may move by a millisecond.
        let slack = self.clocks.as_ref().map_or(0.0, |(_, theirs)| 1e-3 / theirs.unit);
        let is_held = |(back, value): (&f64, &f64)| {
            back == value || (back - value).abs() <= slack || (back.is_nan() && value.is_nan())
        };
        back.iter().zip(&values).all(is_held).then_some(recoded)
    }
}
