//! The terms in which a variable stores its numbers: their type, scale, missing values and units.

use smln_stream::{Dtype, Packing};

use super::calendar::Calendar;
use super::cf;
use super::clock::{Clock, split_units};
use super::index::Index;
use super::outline::{FILLS, Variable};

/// The range of a variable that has no valid range.
pub const UNBOUNDED: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

pub fn is_scaled(packing: &Packing) -> bool {
    (packing.scale, packing.offset) != (1.0, 0.0)
}

#[derive(Debug, Clone)]
pub struct Terms {
    pub dtype: Dtype,
    /// As its attributes declare it.
    pub packing: Packing,
    /// For integers, the same missing values exactly.
    pub integer_fills: Vec<i128>,
    /// Whether it has the attribute `_FillValue`, even if that is NaN.
    pub declares_fill: bool,
    /// Whether NetCDF's default fill value is missing too.
    pub has_default_fill: bool,
    pub units: Option<String>,
    /// For times, the name of their calendar.
    pub calendar: Option<String>,
    /// For times whose units and calendar are understood.
    pub clock: Option<Clock>,
}

impl Terms {
    pub fn is_scaled(&self) -> bool {
        is_scaled(&self.packing)
    }

    pub fn is_plain_integers(&self) -> bool {
        !self.dtype.is_float() && !self.is_scaled()
    }

    pub fn has_scale_of(&self, other: &Self) -> bool {
        (self.packing.scale, self.packing.offset) == (other.packing.scale, other.packing.offset)
    }

    /// The type of float that it unpacks to.
    pub fn unpacked_type(&self) -> Dtype {
        self.packing.precision.into()
    }

    /// Whether its bits stand for the same numbers in the other's terms, whatever the units.
    pub fn is_stored_as(&self, other: &Self) -> bool {
        let have_same_fills =
            self.packing.missing == other.packing.missing && self.integer_fills == other.integer_fills;
        let keeps_default_fill = !self.has_default_fill || !other.declares_fill;
        self.dtype == other.dtype
            && self.has_scale_of(other)
            && self.packing.valid == other.packing.valid
            && have_same_fills
            && keeps_default_fill
    }

    pub fn default_integer_fill(&self) -> Option<i128> {
        self.has_default_fill.then(|| cf::default_integer_fill(self.dtype))
    }
}

impl Index<'_> {
    fn text<'b>(&'b self, name: &str, variable: &'b Variable) -> Option<&'b str> {
        self.owner_of(name, variable).attributes.text(name)
    }

    pub(crate) fn holds_times(&self, variable: &Variable) -> bool {
        self.text("units", variable).and_then(split_units).is_some()
    }

    /// Its calendar, or else the name of one that is not known.
    fn calendar(&self, variable: &Variable) -> Result<Calendar, String> {
        let attributes = &self.owner_of("month_lengths", variable).attributes;
        let name = self.text("calendar", variable).unwrap_or_default();
        let calendar = match attributes.numbers("month_lengths") {
            Some((lengths, _)) => {
                Calendar::defined(&lengths, attributes.number("leap_year"), attributes.number("leap_month"))
            }
            None => Calendar::named(name),
        };
        calendar.ok_or_else(|| name.to_lowercase())
    }

    /// Nothing, unless it is numbers.
    pub(crate) fn terms(&self, variable: &Variable) -> Option<Terms> {
        let dtype = variable.dtype()?;
        let packing = variable.declared_packing()?;
        let exact = FILLS.iter().filter_map(|name| variable.attributes.get(name)?.integers(dtype)).flatten();
        let mut integer_fills: Vec<i128> = if dtype.is_float() { Vec::new() } else { exact.collect() };
        // Some writers put a fill value in quotes.
        for &fill in packing.missing.iter().filter(|fill| !dtype.is_float() && fill.fract() == 0.0) {
            if integer_fills.iter().all(|&known| known as f64 != fill) {
                integer_fills.push(fill as i128);
            }
        }
        integer_fills.dedup();
        let units = self.text("units", variable);
        let calendar = self.holds_times(variable).then(|| self.calendar(variable));
        let known_calendar = calendar.as_ref().and_then(|calendar| calendar.as_ref().ok());
        Some(Terms {
            dtype,
            packing,
            integer_fills,
            declares_fill: variable.attributes.get("_FillValue").is_some(),
            has_default_fill: variable.default_fill().is_some(),
            units: units.map(String::from),
            clock: units.zip(known_calendar).and_then(|(units, calendar)| Clock::new(units, calendar)),
            calendar: calendar.map(|calendar| calendar.map_or_else(|name| name, |calendar| calendar.name)),
        })
    }
}
