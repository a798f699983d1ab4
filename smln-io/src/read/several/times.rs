//! The times that an input covers, to check that joined inputs follow each other.

use std::path::Path;

use smln_stream::{Filled, Info, Input, Region};

use crate::read::detect::open_one;
use crate::read::meaning::calendar::Calendar;
use crate::read::meaning::clock::Clock;
use crate::read::options::ReadOptions;

/// An input's first and last time.
pub struct Times {
    /// In seconds if the units have a date, and otherwise as they are stored.
    pub ends: [f64; 2],
    /// Times compare only if this is the same: the calendar, or else the units.
    pub scale: String,
}

/// The first and last value of a vector.
fn ends(input: Input<'_>) -> Option<[f64; 2]> {
    let Input::Dense(mut source) = input else { return None };
    let encoding = source.info().encoding.clone();
    let &[len] = source.info().shape.lens() else { return None };
    let mut value_at = |index: usize| {
        let mut bytes = vec![0; encoding.dtype.size()];
        let mut value = [0.0];
        source.read(&Region::new(vec![index], vec![1]), &mut bytes).ok().filter(|&filled| filled == Filled::All)?;
        encoding.decode(&bytes, &mut value);
        Some(value[0])
    };
    let last = len.checked_sub(1)?;
    Some([value_at(0)?, value_at(last)?])
}

impl Times {
    /// From the variable that is named as the first axis, if the file has one and it holds times.
    pub fn of(path: &Path, info: &Info) -> Option<Self> {
        let axis = info.labels.axis_names.first()?;
        let group = info.labels.variable.as_ref()?.rsplit_once('/').map(|(group, _)| format!("{group}/{axis}"));
        let open = |name: String| open_one(path, &ReadOptions { variable: Some(name), ..ReadOptions::default() }).ok();
        let coordinate = group.and_then(open).or_else(|| open(axis.clone()))?;
        let labels = coordinate.info().labels.clone();
        let units = labels.units.unwrap_or_default();
        let ends = ends(coordinate)?;
        let calendar = Calendar::named(labels.calendar.as_deref().unwrap_or_default());
        match calendar.and_then(|calendar| Some((Clock::new(&units, &calendar)?, calendar.name))) {
            Some((clock, scale)) => Some(Self { ends: ends.map(|time| clock.seconds_at(time)), scale }),
            None => (axis.to_lowercase().contains("time") || axis == "t").then_some(Self { ends, scale: units }),
        }
    }
}
