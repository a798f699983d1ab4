//! Shapes, numbers and plans in words.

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

pub fn plan_text(plan: &Plan) -> String {
    let unsketched = Some(plan.unsketched())
        .filter(|axes| !axes.is_empty())
        .map_or(String::new(), |axes| format!(", axes {axes:?} not sketched"));
    let (core, flops, memory) = (by(&plan.core_shape()), short(plan.flops() / 1e9), format_bytes(plan.peak_bytes()));
    format!(
        "order {:?}{unsketched}; core sketch {core}; predicted {flops} GFlop if dense, {memory} of memory",
        plan.order()
    )
}
