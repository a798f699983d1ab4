//! The times of joined data sets, and whether each part follows the one before.

use std::ops::Range;

use smln_stream::Encoding;
use smln_stream::internal::invalid;

use super::data_set::{About, DataSet, Held};
use super::joined::Joined;
use crate::error::Result;
use crate::read::common::values::integers;
use crate::read::meaning::calendar::Calendar;
use crate::read::meaning::clock::moment_in;
use crate::read::meaning::index::Index;
use crate::read::meaning::outline::Variable;
use crate::read::meaning::terms::is_scaled;
use crate::read::meaning::time::Timing;

/// Steps are regular if the longest is within this many times the shortest, as months are. A gap is longer than
/// `GAP` times the longest.
const REGULAR: f64 = 1.2;
const GAP: f64 = 1.5;

/// The time of each step of all parts, by one variable.
pub struct Steps<'a> {
    pub variable: &'a Variable,
    /// Counted from `origin`, so that large integers keep their digits. A missing one is NaN.
    times: Vec<f64>,
    origin: i128,
    /// If they are dates as text.
    texts: Vec<String>,
    /// The steps of each part.
    spans: Vec<Range<usize>>,
}

/// Text is read in a calendar that has every date, since only its order is known to count.
fn order_of_date(text: &str) -> Option<i128> {
    moment_in(text, &Calendar::defined(&[31.0; 12], None, None)?)
}

impl<'a> Steps<'a> {
    /// Nothing, if it is text and not dates.
    fn read(joined: &Joined<'_>, variable: &'a Variable) -> Result<Option<Self>> {
        let spans = joined.spans(variable);
        let mut steps = Self { variable, times: Vec::new(), origin: 0, texts: Vec::new(), spans };
        match (Held::read(joined, variable)?, variable.dtype().zip(variable.packing())) {
            (Held::Numbers(bytes), Some((dtype, packing))) => {
                let is_whole = !dtype.is_float() && !is_scaled(&packing);
                let mut encoding = Encoding::from(dtype);
                encoding.packing = Some(packing);
                steps.times.resize(bytes.len() / dtype.size(), 0.0);
                encoding.decode(&bytes, &mut steps.times);
                if is_whole {
                    steps.count_from_first(integers(&bytes, dtype));
                }
            }
            (Held::Strings(strings), _) => {
                let pieces = variable.shape.get(1).map_or(1, |&letters| letters.max(1));
                let text =
                    |pieces: &[Vec<u8>]| String::from_utf8_lossy(&pieces.concat()).trim_matches(['\0', ' ']).into();
                steps.texts = strings.chunks(pieces).map(text).collect();
                let dates: Option<Vec<i128>> = steps.texts.iter().map(|text| order_of_date(text)).collect();
                let Some(dates) = dates.filter(|dates| dates.len() == variable.shape[0]) else { return Ok(None) };
                steps.times.resize(dates.len(), 0.0);
                steps.count_from_first(dates.into_iter());
            }
            _ => return Ok(None),
        }
        Ok(Some(steps))
    }

    fn count_from_first(&mut self, exact: impl Iterator<Item = i128>) {
        let mut origin = None;
        for (time, exact) in self.times.iter_mut().zip(exact).filter(|(time, _)| !time.is_nan()) {
            *time = (exact - *origin.get_or_insert(exact)) as f64;
        }
        self.origin = origin.unwrap_or(0);
    }

    /// For each group, those of the most telling variable that changes. A counter may be 0 in every file.
    pub fn of_groups(joined: &'a Joined<'_>) -> Result<Vec<Self>> {
        let index = Index::of(joined.outline());
        let mut groups = Vec::new();
        for candidates in joined.along.iter().flat_map(|along| index.times_along(along)) {
            let mut usable = Vec::new();
            for (timing, variable) in candidates {
                let is_coordinate = matches!(timing, Timing::Coordinate | Timing::Counter);
                // The times of observations, say, need not be in order.
                usable.extend(
                    Self::read(joined, variable)
                        .about(variable)?
                        .filter(|steps| is_coordinate || steps.rise_in_each_part()),
                );
            }
            let changing = usable.iter().position(Self::change).unwrap_or(0);
            groups.extend(usable.into_iter().nth(changing));
        }
        Ok(groups)
    }

    fn change(&self) -> bool {
        self.times.windows(2).any(|pair| pair[0] != pair[1])
    }

    fn rise_in_each_part(&self) -> bool {
        self.lengths().all(|length| length > 0.0)
    }

    /// From each step to the next within a part.
    fn lengths(&self) -> impl Iterator<Item = f64> {
        self.spans.iter().flat_map(|span| self.times[span.clone()].windows(2).map(|pair| pair[1] - pair[0]))
    }

    pub fn shown(&self, step: usize) -> String {
        self.texts.get(step).cloned().unwrap_or_else(|| (self.origin as f64 + self.times[step]).to_string())
    }

    /// Where in the first part a later one starts, if that has its first time. Of several such steps, the one that
    /// is `expected` is taken.
    pub fn place_in_first(&self, part: usize, expected: usize) -> Option<usize> {
        let time = *self.times[self.spans[part].clone()].first()?;
        let first = &self.times[self.spans[0].clone()];
        if first.get(expected) == Some(&time) { Some(expected) } else { first.iter().position(|&own| own == time) }
    }

    /// Refuses times that do not run forward from one part to the next, and describes the gaps in regular ones.
    fn gaps(&self, joined: &Joined<'_>) -> Result<Vec<String>> {
        let shortest = self.lengths().fold(f64::INFINITY, f64::min);
        let longest = self.lengths().fold(0.0, f64::max);
        let is_regular = self.texts.is_empty() && longest > 0.0 && longest <= REGULAR * shortest;
        let units = self.variable.attributes.text("units").map_or(String::new(), |units| format!(" ({units})"));
        let parts: Vec<_> = self.spans.iter().zip(&joined.parts).filter(|(span, _)| !span.is_empty()).collect();
        let mut gaps = Vec::new();
        for pair in parts.windows(2) {
            let [(earlier, (earlier_name, _)), (later, (name, _))] = [pair[0], pair[1]];
            let length = self.times[later.start] - self.times[earlier.end - 1];
            let fault = format!(
                "{name} does not follow on from {earlier_name}: it starts at {}, and that ends at {}{units}",
                self.shown(later.start),
                self.shown(earlier.end - 1)
            );
            if length <= 0.0 {
                let advice =
                    "give the inputs in the order of their times, in which 2 comes before 10, and each time once";
                return Err(invalid(format!("{fault}; {advice}")).into());
            }
            if is_regular && length > GAP * longest {
                gaps.push(format!("{fault}, which leaves a gap"));
            }
        }
        Ok(gaps)
    }
}

/// Refuses times that do not run forward from one part to the next. It describes the gaps in regular times.
pub fn check_times(joined: &Joined<'_>) -> Result<Vec<String>> {
    let mut gaps = Vec::new();
    if joined.parts.len() > 1 && Index::of(joined.outline()).time_dimension() == joined.along.as_deref() {
        for steps in Steps::of_groups(joined)? {
            gaps.extend(steps.gaps(joined).about(steps.variable)?);
        }
    }
    Ok(gaps)
}
