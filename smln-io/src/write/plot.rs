//! Line charts as SVG.

use std::path::Path;

use plotters::prelude::*;

use crate::error::{At, Result, bad};
use crate::files::atomic::write_in_order;

const PANEL_WIDTH: u32 = 520;
const PANEL_HEIGHT: u32 = 400;
/// Okabe and Ito's colours, which colour-blind readers tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    BLACK,
];

/// One axis of a chart.
#[derive(Debug, Clone)]
pub struct Axis {
    /// Its title.
    pub title: String,
    /// Whether it is logarithmic; points at or below zero are then left out.
    pub log: bool,
}

/// One chart.
#[derive(Debug, Clone)]
pub struct Panel {
    /// Its title.
    pub title: String,
    /// The horizontal axis.
    pub x: Axis,
    /// The vertical axis.
    pub y: Axis,
    /// Named lines.
    pub lines: Vec<(String, Vec<(f64, f64)>)>,
}

impl Axis {
    /// A linear axis.
    pub fn linear(title: impl Into<String>) -> Self {
        Self { title: title.into(), log: false }
    }

    /// A logarithmic axis.
    pub fn log(title: impl Into<String>) -> Self {
        Self { title: title.into(), log: true }
    }

    fn position(&self, value: f64) -> f64 {
        if self.log { value.log10() } else { value }
    }

    /// A range with room around the positions.
    fn range(&self, positions: impl Iterator<Item = f64> + Clone) -> std::ops::Range<f64> {
        let low = positions.clone().reduce(f64::min).unwrap_or(0.0);
        let high = positions.reduce(f64::max).unwrap_or(1.0);
        let margin = if high > low { 0.05 * (high - low) } else { 0.5 };
        low - margin..high + margin
    }

    fn label(&self, position: f64) -> String {
        let value = if self.log { 10.0_f64.powf(position) } else { position };
        let rounded: f64 = format!("{value:.*e}", if self.log { 1 } else { 4 }).parse().unwrap_or(value);
        if rounded == 0.0 || (0.01..1e4).contains(&rounded.abs()) {
            rounded.to_string()
        } else {
            format!("{rounded:e}")
        }
    }
}

/// plotters escapes markup, but XML has no escape for control characters.
fn printable(text: &str) -> String {
    text.chars()
        .map(|letter| if letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}') { ' ' } else { letter })
        .take(80)
        .collect()
}

fn draw(
    area: &DrawingArea<SVGBackend<'_>, plotters::coord::Shift>,
    panel: &Panel,
) -> std::result::Result<(), DrawingAreaErrorKind<std::io::Error>> {
    let place = |points: &[(f64, f64)]| -> Vec<(f64, f64)> {
        points
            .iter()
            .map(|&(x, y)| (panel.x.position(x), panel.y.position(y)))
            .filter(|(x, y)| x.is_finite() && y.is_finite())
            .collect()
    };
    let lines: Vec<_> = panel.lines.iter().map(|(name, points)| (name, place(points))).collect();
    let all = lines.iter().flat_map(|line| &line.1);
    let mut chart = ChartBuilder::on(area)
        .caption(printable(&panel.title), ("sans-serif", 19))
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(66)
        .build_cartesian_2d(panel.x.range(all.clone().map(|point| point.0)), panel.y.range(all.map(|point| point.1)))?;
    chart
        .configure_mesh()
        .x_labels(7)
        .y_labels(8)
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(("sans-serif", 15))
        .x_label_formatter(&|&position| panel.x.label(position))
        .y_label_formatter(&|&position| panel.y.label(position))
        .x_desc(printable(&panel.x.title))
        .y_desc(printable(&panel.y.title))
        .draw()?;
    let rises = lines.iter().any(|(_, points)| {
        points.first().zip(points.last()).is_some_and(|(first, last)| (last.1 - first.1) * (last.0 - first.0) > 0.0)
    });
    for ((name, points), colour) in lines.into_iter().zip(COLOURS.into_iter().cycle()) {
        let dots = if points.len() <= 40 { 3 } else { 0 };
        let line = chart.draw_series(LineSeries::new(points, colour.filled().stroke_width(2)).point_size(dots))?;
        line.label(printable(name))
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(3)));
    }
    let corner = if rises { SeriesLabelPosition::UpperLeft } else { SeriesLabelPosition::UpperRight };
    chart
        .configure_series_labels()
        .position(corner)
        .background_style(WHITE.mix(0.85))
        .label_font(("sans-serif", 15))
        .draw()
}

/// Draws charts side by side.
pub fn save_plot(path: &Path, panels: &[Panel]) -> Result<()> {
    let mut svg = String::new();
    let canvas =
        SVGBackend::with_string(&mut svg, (PANEL_WIDTH * panels.len() as u32, PANEL_HEIGHT)).into_drawing_area();
    let drawn = canvas.fill(&WHITE).and_then(|()| {
        let areas = canvas.split_evenly((1, panels.len()));
        areas.iter().zip(panels).try_for_each(|(area, panel)| draw(area, panel))
    });
    drawn.and_then(|()| canvas.present()).map_err(bad).at(path)?;
    drop(canvas);
    write_in_order(path, |target| target.write_all(svg.as_bytes()).at(path))
}
