//! Units of time, such as `days since 2000-01-01`, and their calendars.

const DAY: f64 = 86_400.0;

/// The seconds in a unit. Months and years are of mean length, which is enough to put files in order.
fn unit_seconds(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().trim_end_matches('s') {
        "nanosecond" => 1e-9,
        "microsecond" => 1e-6,
        "millisecond" => 1e-3,
        "second" | "sec" | "" => 1.0,
        "minute" | "min" => 60.0,
        "hour" | "hr" | "h" => 3600.0,
        "day" | "d" => DAY,
        "month" => 365.2425 / 12.0 * DAY,
        "year" => 365.2425 * DAY,
        _ => return None,
    })
}

/// The days from the start of year 0 in one of the CF conventions' calendars.
fn days(calendar: &str, [year, month, day]: [i64; 3]) -> Option<i64> {
    const BEFORE_MONTH: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
    let common = 365 * year + BEFORE_MONTH.get(usize::try_from(month - 1).ok()?)? + day - 1;
    // The last year whose February is over.
    let last = year - i64::from(month <= 2);
    let julian = common + last.div_euclid(4);
    let gregorian = julian - last.div_euclid(100) + last.div_euclid(400) + 2;
    Some(match calendar {
        "360_day" => 360 * year + 30 * (month - 1) + day - 1,
        "noleap" => common,
        "all_leap" => common + last,
        "julian" => julian,
        "standard" if [year, month, day] < [1582, 10, 15] => julian,
        _ => gregorian,
    })
}

/// The seconds in a time of day or a zone, such as `12:30`, `-6` or `+0530`.
fn seconds_in(text: &str) -> f64 {
    let digits = text.trim_start_matches(['+', '-']);
    let parts: Vec<&str> = match digits.split_at_checked(2) {
        Some((hours, minutes)) if digits.len() == 4 && !digits.contains(':') => vec![hours, minutes],
        _ => digits.split(':').collect(),
    };
    let seconds: f64 =
        parts.iter().zip([3600.0, 60.0, 1.0]).map(|(number, unit)| number.parse().unwrap_or(0.0) * unit).sum();
    if text.starts_with('-') { -seconds } else { seconds }
}

/// A way to count time, such as `days since 2000-01-01 12:00`.
#[derive(Debug, Clone, PartialEq)]
pub struct Clock {
    /// In seconds.
    pub unit: f64,
    /// From the start of year 0, in nanoseconds.
    pub start: i128,
    /// Clocks compare only if this is the same.
    pub calendar: String,
}

impl Clock {
    pub fn new(units: &str, calendar: Option<&str>) -> Option<Self> {
        let calendar = match calendar.unwrap_or_default().to_lowercase().as_str() {
            "" | "gregorian" => "standard".into(),
            "365_day" => "noleap".into(),
            "366_day" => "all_leap".into(),
            other => other.to_owned(),
        };
        let (unit, moment) = units.split_once(" since ")?;
        let (date, time) = moment.trim().split_once([' ', 'T']).unwrap_or((moment.trim(), ""));
        let mut date = date.split('-').map(|number| number.parse::<i32>().ok().map(i64::from));
        let date = [date.next()??, date.next().unwrap_or(Some(1))?, date.next().unwrap_or(Some(1))?];
        let (time, zone) =
            time.trim().split_at(time.trim().find(['Z', 'U', ' ', '+', '-']).unwrap_or(time.trim().len()));
        let seconds = seconds_in(time) - seconds_in(zone.trim());
        let start = i128::from(days(&calendar, date)?) * 86_400_000_000_000 + (seconds * 1e9).round() as i128;
        Some(Self {
            unit: unit_seconds(unit.trim())?,
            start,
            calendar: calendar.replace("proleptic_gregorian", "standard"),
        })
    }

    /// From the start of year 0.
    pub fn seconds_at(&self, time: f64) -> f64 {
        self.start as f64 / 1e9 + time * self.unit
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_are_as_far_apart_as_their_calendar_says() {
        let gap = |calendar, from: &str, to: &str| {
            let [from, to] = [from, to]
                .map(|date| Clock::new(&format!("days since {date}"), Some(calendar)).unwrap().seconds_at(0.0));
            (to - from) / DAY
        };
        assert_eq!(gap("standard", "1970-01-01", "2000-03-01T12:00:00Z"), 11_017.5);
        assert_eq!(gap("standard", "1582-10-04", "1582-10-15"), 1.0);
        assert_eq!(gap("proleptic_gregorian", "1900-2-28", "1900-3-1 06:00"), 1.25);
        assert_eq!(gap("standard", "2000-01-01 06:00:00 +06:00", "2000-01-01 00:00-1200"), 0.5);
        assert_eq!(gap("noleap", "2000-02-28", "2001-03-01"), 366.0);
        assert_eq!(gap("all_leap", "2001-02-28", "2002-03-01"), 368.0);
        assert_eq!(gap("360_day", "2000-02-01", "2001-03-01"), 390.0);
    }
}
