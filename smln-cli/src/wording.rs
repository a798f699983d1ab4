//! Shapes and numbers in words that need no glossary.

use smln_stream::Plan;
use smln_stream::internal::format_bytes;

pub fn by(lens: &[usize]) -> String {
    lens.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ")
}

/// Three significant digits.
pub fn short(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 0.001..1e5 => format!("{value:.*}", (2 - size.log10().floor() as i32).max(0) as usize),
        _ => format!("{value:.2e}"),
    }
}

/// A whole number with commas between its thousands.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A relative error, also as a percentage where that is easier to read.
pub fn relative_error(error: f64) -> String {
    let percentage =
        if (1e-5..10.0).contains(&error) { format!(" ({}%)", short(100.0 * error)) } else { String::new() };
    format!("{}{percentage} relative to the data", short(error))
}

pub fn memory_needed(plan: &Plan) -> String {
    format!("about {} at most", format_bytes(plan.peak_bytes()))
}
