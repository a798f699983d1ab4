//! Whether joined data sets have one grid, and follow each other in time.

use smln_stream::Encoding;
use smln_stream::internal::invalid;

use super::data_set::{About, DataSet, Held};
use super::joined::Joined;
use crate::error::Result;
use crate::read::meaning::outline::Variable;

/// Steps are regular if the longest is within this many times the shortest, as months are. A gap is longer than
/// `GAP` times the longest.
const REGULAR: f64 = 1.2;
const GAP: f64 = 1.5;

/// Refuses coordinates that differ. It returns notes on other variables that do, of those that `are_comparable`.
pub fn check_grid(joined: &Joined<'_>, are_comparable: &dyn Fn(&Variable) -> bool) -> Result<Vec<String>> {
    let (locating, first, mut notes) = (joined.outline().locating(), &joined.parts[0].0, Vec::new());
    for variable in joined.outline().variables.iter().filter(|variable| are_comparable(variable)) {
        let (Some(other), name) = (joined.differs_in(variable).about(variable)?, &variable.name) else { continue };
        if locating.contains(name.as_str()) && !variable.shape.is_empty() {
            return Err(
                invalid(format!("the grids differ: variable {name} is not the same in {other} as in {first}")).into()
            );
        }
        notes.push(format!("{name} has no time axis and is not the same in {other}; that of {first} is kept"));
    }
    Ok(notes)
}

fn times(joined: &Joined<'_>, variable: &Variable) -> Result<Vec<f64>> {
    let (Held::Numbers(bytes), Some(dtype)) = (Held::read(joined, variable)?, variable.dtype()) else {
        return Ok(Vec::new());
    };
    let (mut encoding, mut times) = (Encoding::from(dtype), vec![0.0; bytes.len() / dtype.size()]);
    encoding.packing = variable.packing(false);
    encoding.decode(&bytes, &mut times);
    Ok(times)
}

fn gaps_in(joined: &Joined<'_>, variable: &Variable) -> Result<Vec<String>> {
    let times = times(joined, variable)?;
    let spans = joined.spans(variable);
    let parts: Vec<_> = spans
        .into_iter()
        .zip(&joined.parts)
        .filter_map(|(span, part)| Some((times.get(span)?, &part.0)))
        .filter(|part| !part.0.is_empty())
        .collect();
    let steps = parts.iter().flat_map(|(times, _)| times.windows(2).map(|pair| pair[1] - pair[0]));
    let (shortest, longest) =
        steps.fold((f64::INFINITY, 0.0_f64), |(least, most), step| (least.min(step), most.max(step)));
    let units = variable.attributes.text("units").map_or(String::new(), |units| format!(" ({units})"));
    let mut gaps = Vec::new();
    for pair in parts.windows(2) {
        let [(earlier, earlier_name), (later, name)] = [pair[0], pair[1]];
        let (last, next) = (earlier[earlier.len() - 1], later[0]);
        let fault = format!(
            "{name} does not follow on from {earlier_name}: it starts at {next}, and that ends at {last}{units}"
        );
        if next <= last {
            return Err(invalid(format!(
                "{fault}; give the inputs in the order of their times, in which 2 comes before 10, and each time once"
            ))
            .into());
        }
        if longest > 0.0 && longest <= REGULAR * shortest && next - last > GAP * longest {
            gaps.push(format!("{fault}, which leaves a gap"));
        }
    }
    Ok(gaps)
}

/// Refuses times that do not run forward from one part to the next. It describes the gaps in regular times.
pub fn check_times(joined: &Joined<'_>) -> Result<Vec<String>> {
    let (outline, mut gaps) = (joined.outline(), Vec::new());
    let is_time = joined.parts.len() > 1 && outline.time_dimension() == joined.along.as_deref();
    for variable in outline
        .variables
        .iter()
        .filter(|variable| is_time && variable.is_coordinate() && joined.axis(variable).is_some())
    {
        gaps.extend(gaps_in(joined, variable).about(variable)?);
    }
    Ok(gaps)
}
