//! The calendars of the CF conventions.

const MONTH_LENGTHS: [i64; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const FEBRUARY: i64 = 2;
/// In the standard calendar, the second of these days follows the first.
const LAST_JULIAN: Date = Date { year: 1582, month: 10, day: 4 };
const FIRST_GREGORIAN: Date = Date { year: 1582, month: 10, day: 15 };

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Date {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

/// Which years have one more day.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LeapYears {
    None,
    All,
    /// This one, and every fourth before and after it.
    EveryFourth(i64),
    Gregorian,
    /// Julian until 1582, and Gregorian from then on.
    Standard,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Calendar {
    /// Times compare only if this is the same.
    pub name: String,
    month_lengths: [i64; 12],
    leap_years: LeapYears,
    leap_month: i64,
}

impl LeapYears {
    /// How many there are from year 0 up to a year, but for a constant. Julian and Gregorian dates of one day agree.
    fn before(self, year: i64) -> i64 {
        let last = year - 1;
        match self {
            Self::None => 0,
            Self::All => last,
            Self::EveryFourth(example) => (last - example).div_euclid(4),
            Self::Gregorian | Self::Standard => last.div_euclid(4) - last.div_euclid(100) + last.div_euclid(400) + 2,
        }
    }
}

impl Calendar {
    /// Nothing, if its dates cannot be counted.
    pub fn named(name: &str) -> Option<Self> {
        let (name, leap_years) = match name.trim().to_lowercase().as_str() {
            "" | "standard" | "gregorian" => ("standard", LeapYears::Standard),
            "proleptic_gregorian" => ("standard", LeapYears::Gregorian),
            "julian" => ("julian", LeapYears::EveryFourth(0)),
            "noleap" | "no_leap" | "365_day" => ("noleap", LeapYears::None),
            "all_leap" | "366_day" => ("all_leap", LeapYears::All),
            "360_day" => ("360_day", LeapYears::None),
            _ => return None,
        };
        let month_lengths = if name == "360_day" { [30; 12] } else { MONTH_LENGTHS };
        Some(Self { name: name.into(), month_lengths, leap_years, leap_month: FEBRUARY })
    }

    /// One that a file defines by the attributes `month_lengths`, `leap_year` and `leap_month`.
    #[cfg(feature = "zarr")]
    pub fn defined(month_lengths: &[f64], leap_year: Option<f64>, leap_month: Option<f64>) -> Option<Self> {
        let whole = |number: f64| i64::from(number as i32);
        let month_lengths = <[f64; 12]>::try_from(month_lengths).ok()?.map(whole);
        let leap_years = leap_year.map_or(LeapYears::None, |year| LeapYears::EveryFourth(whole(year).rem_euclid(4)));
        let leap_month = leap_month.map_or(FEBRUARY, whole);
        let mut name = format!("one of months of {month_lengths:?} days");
        if let LeapYears::EveryFourth(year) = leap_years {
            name += &format!(" and a leap day in month {leap_month} of year {year}");
        }
        Some(Self { name, month_lengths, leap_years, leap_month })
    }

    /// The days from the start of year 0, unless there is no such date.
    pub fn days_to(&self, date: Date) -> Option<i64> {
        let leap_years = match self.leap_years {
            // Libraries disagree on whether it has a year 0.
            LeapYears::Standard if date.year < 1 => return None,
            LeapYears::Standard if date <= LAST_JULIAN => LeapYears::EveryFourth(0),
            LeapYears::Standard if date < FIRST_GREGORIAN => return None,
            other => other,
        };
        let leap_day = leap_years.before(date.year + 1) - leap_years.before(date.year);
        let length =
            |month: i64| self.month_lengths[month as usize - 1] + leap_day * i64::from(month == self.leap_month);
        if !(1..=12).contains(&date.month) || !(1..=length(date.month)).contains(&date.day) {
            return None;
        }
        let in_years = date.year * self.month_lengths.iter().sum::<i64>() + leap_years.before(date.year);
        let in_months: i64 = (1..date.month).map(length).sum();
        Some(in_years + in_months + date.day - 1)
    }
}
