//! Units of time, such as `days since 2000-01-01`, as the CF conventions and UDUNITS spell them.

use super::calendar::{Calendar, Date};

/// In nanoseconds.
pub const SECOND: i128 = 1_000_000_000;
const MINUTE: i128 = 60 * SECOND;
const HOUR: i128 = 60 * MINUTE;
pub const DAY: i128 = 24 * HOUR;
/// Of mean length, which is enough to put files in order.
const YEAR: i128 = 31_556_952 * SECOND;

/// Each unit with its spellings, from the longest unit to the shortest. The first spelling is xarray's.
pub const UNITS: [(i128, &[&str]); 10] = [
    (YEAR, &["years", "year", "yr", "yrs"]),
    (YEAR / 12, &["months", "month"]),
    (7 * DAY, &["weeks", "week"]),
    (DAY, &["days", "day", "d"]),
    (HOUR, &["hours", "hour", "hrs", "hr", "h"]),
    (MINUTE, &["minutes", "minute", "mins", "min"]),
    (SECOND, &["seconds", "second", "secs", "sec", "s"]),
    (SECOND / 1000, &["milliseconds", "millisecond", "millisecs", "millisec", "msecs", "msec", "ms"]),
    (1000, &["microseconds", "microsecond", "microsecs", "microsec", "usec", "us"]),
    (1, &["nanoseconds", "nanosecond", "nanosec", "nsec", "ns"]),
];
const SINCE: [&str; 5] = [" since ", " after ", " from ", " ref ", " @ "];

/// The unit and the moment, if these are units of time.
pub fn split_units(units: &str) -> Option<(&str, &str)> {
    let lower = units.to_ascii_lowercase();
    let (at, word) = SINCE.iter().find_map(|word| Some((lower.find(word)?, *word)))?;
    let unit = units[..at].trim();
    // "km from the coast" is no time.
    (word == SINCE[0] || unit_length(unit).is_some()).then(|| (unit, units[at + word.len()..].trim()))
}

fn unit_length(unit: &str) -> Option<i128> {
    let unit = unit.to_ascii_lowercase();
    UNITS.iter().find(|(_, spellings)| spellings.contains(&unit.as_str())).map(|&(length, _)| length)
}

/// A number without a sign.
fn digits(text: &str) -> Option<i64> {
    let is_plain = text.len() < 10 && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| is_plain)
}

/// `2000-1-31`, `2000-01`, `2000` or `20000131`.
fn date_in(text: &str) -> Option<Date> {
    let (sign, text) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let fields: Vec<&str> = match text.len() {
        _ if text.contains('-') => text.split('-').collect(),
        ..=4 => vec![text],
        6 => vec![text.get(..4)?, text.get(4..)?],
        8 => vec![text.get(..4)?, text.get(4..6)?, text.get(6..)?],
        _ => return None,
    };
    let field = |at: usize| fields.get(at).map_or(Some(1), |field| digits(field));
    (fields.len() <= 3).then_some(Date { year: sign * field(0)?, month: field(1)?, day: field(2)? })
}

/// The nanoseconds in a time of day or a zone: `12:30:05.5`, `6`, `400`, `0530` or `123005`.
fn nanoseconds_in(text: &str) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fields: Vec<&str> = match whole.len() {
        _ if whole.contains(':') => whole.split(':').collect(),
        ..=2 => vec![whole],
        len @ 3..=4 => vec![whole.get(..len - 2)?, whole.get(len - 2..)?],
        6 => vec![whole.get(..2)?, whole.get(2..4)?, whole.get(4..)?],
        _ => return None,
    };
    let fraction = digits(format!("{fraction:0<9}").get(..9)?)?;
    if fields.len() > 3 || (fields.len() < 3 && fraction != 0) {
        return None;
    }
    let mut total = i128::from(fraction);
    for (field, (unit, most)) in fields.iter().zip([(HOUR, 24), (MINUTE, 59), (SECOND, 60)]) {
        total += unit * i128::from(digits(field).filter(|&number| number <= most)?);
    }
    Some(total)
}

/// How far a zone is ahead of UTC.
fn zone_in(text: &str) -> Option<i128> {
    let text = ["UTC", "GMT", "Z"].iter().find_map(|name| text.strip_prefix(name)).unwrap_or(text).trim();
    match text.strip_prefix('-') {
        _ if text.is_empty() => Some(0),
        Some(behind) => nanoseconds_in(behind).map(|behind| -behind),
        None => nanoseconds_in(text.strip_prefix('+').unwrap_or(text)),
    }
}

/// The nanoseconds from the start of year 0 to a date, which may have a time of day and a zone.
pub fn moment_in(text: &str, calendar: &Calendar) -> Option<i128> {
    let text = text.trim().to_ascii_uppercase();
    let date_len = text.find(|letter: char| !letter.is_ascii_digit() && letter != '-').unwrap_or(text.len());
    let (date, rest) = text.split_at(date_len);
    let rest = rest.trim_start_matches([' ', 'T', '_']);
    let time_len = rest.find(|letter: char| !letter.is_ascii_digit() && !":.".contains(letter)).unwrap_or(rest.len());
    let (time, zone) = rest.split_at(time_len);
    let time = if time.is_empty() { 0 } else { nanoseconds_in(time)? };
    Some(i128::from(calendar.days_to(date_in(date)?)?) * DAY + time - zone_in(zone.trim())?)
}

/// A way to count time.
#[derive(Debug, Clone, PartialEq)]
pub struct Clock {
    /// In nanoseconds.
    pub unit: i128,
    /// From the start of year 0, in nanoseconds.
    pub start: i128,
}

impl Clock {
    /// Nothing, unless all of the text is understood.
    pub fn new(units: &str, calendar: &Calendar) -> Option<Self> {
        let (unit, moment) = split_units(units)?;
        Some(Self { unit: unit_length(unit)?, start: moment_in(moment, calendar)? })
    }

    /// From the start of year 0.
    pub fn seconds_at(&self, time: f64) -> f64 {
        (self.start as f64 + time * self.unit as f64) / SECOND as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn days_between(calendar: &str, from: &str, to: &str) -> f64 {
        let calendar = Calendar::named(calendar).unwrap();
        (moment_in(to, &calendar).unwrap() - moment_in(from, &calendar).unwrap()) as f64 / DAY as f64
    }

    #[test]
    fn dates_are_as_far_apart_as_their_calendar_says() {
        assert_eq!(days_between("standard", "1970-01-01", "2000-03-01T12:00:00Z"), 11_017.5);
        assert_eq!(days_between("standard", "1582-10-04", "1582-10-15"), 1.0);
        assert_eq!(days_between("proleptic_gregorian", "1900-2-28", "1900-3-1 06:00"), 1.25);
        assert_eq!(days_between("julian", "1900-2-28", "1900-3-1"), 2.0);
        assert_eq!(days_between("standard", "2000-01-01 06:00:00 +06:00", "2000-01-01 00:00-1200"), 0.5);
        assert_eq!(days_between("noleap", "2000-02-28", "2001-03-01"), 366.0);
        assert_eq!(days_between("all_leap", "2001-02-28", "2002-03-01"), 368.0);
        assert_eq!(days_between("360_day", "2000-02-01", "2001-03-01"), 390.0);
    }

    #[test]
    fn a_moment_has_many_spellings() {
        let spellings = ["20000102T0600", "2000-1-2 6", "2000-01-02_06:00:00.000", "2000-1-2 0:0 -600", "2000-1-2 -6"];
        for text in spellings.into_iter().chain(["20000102 060000 UTC", "2000-01-02 11:30 +5:30", "2000-1-2 6:00 0:00"])
        {
            assert_eq!(days_between("", "2000", text), 1.25, "{text}");
        }
    }

    #[test]
    fn what_is_not_understood_is_no_clock() {
        let calendar = Calendar::named("").unwrap();
        let moments =
            ["launch", "2001-02-29", "1582-10-10", "2000-13-01", "2000001", "2000-1-1 25:00", "2000-1-1 0:00 EST"];
        for moment in moments {
            assert_eq!(Clock::new(&format!("days since {moment}"), &calendar), None, "{moment}");
        }
        assert_eq!(split_units("km from 2000"), None);
        assert_eq!(Clock::new("Hr After 2000-01-01", &calendar).map(|clock| clock.unit), Some(HOUR));
    }
}
