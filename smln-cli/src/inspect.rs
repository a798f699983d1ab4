//! The commands that read a result.

use std::borrow::Cow;
use std::path::Path;

use serde_json::json;
use smln_io::internal::{Axis, Panel, save_plot, version_of};
use smln_io::{Kind, Result, export, kind_of, load_result, load_sketch};
use smln_stream::internal::{INCLUDES_FILLS, invalid, recover_any};
use smln_stream::{Compressed, Driver, Labels, Measurement, Recipe, Scalar, SizeAndError, in_precision};

use crate::args;
use crate::context::{Context, Ending};
use crate::files::{check_export, check_outputs, export_options, open, open_as_before, read_options, split_data};
use crate::summary::Summary;
use crate::wording::{by, count, relative_error, short};

/// The entries of a long list that a summary shows.
const SHOWN: usize = 8;

/// About `SHOWN` positions below `len`, the first and last among them, closer together at the start.
fn shown_positions(len: usize) -> Vec<usize> {
    let at = |step: usize| {
        ((len as f64).powf(step as f64 / (SHOWN - 1) as f64).round() as usize).clamp(step + 1, len.max(step + 1)) - 1
    };
    (0..SHOWN.min(len)).map(at).collect()
}

/// Each mode's singular values, and error against size.
pub struct Spectra {
    names: Vec<String>,
    singular_values: Vec<Vec<f64>>,
    sizes: Vec<SizeAndError>,
    exact: bool,
    includes_fills: bool,
}

impl Spectra {
    pub fn of<T: Scalar>(context: &Context, result: &Compressed<T>) -> Result<Self> {
        let ops = T::ops(&context.backend);
        let report = result.report();
        let name = |axis| {
            report
                .labels
                .axis_names
                .get(axis)
                .map_or_else(|| format!("axis {axis}"), |name| format!("axis {axis} ({name})"))
        };
        Ok(Self {
            names: (0..result.tucker().ranks().len()).map(name).collect(),
            singular_values: result.tucker().singular_values(&*ops)?,
            sizes: result.error_against_size(&*ops)?,
            exact: report.exact_error.is_some() && result.missing_entries() == 0,
            includes_fills: result.includes_fills(),
        })
    }

    fn label(&self) -> &'static str {
        if self.exact { "exact" } else { "estimated" }
    }

    pub fn plot(&self, path: &Path) -> Result<()> {
        let numbered =
            |values: &Vec<f64>| values.iter().enumerate().map(|(at, &value)| (at as f64 + 1.0, value)).collect();
        let spectra = self.names.iter().cloned().zip(self.singular_values.iter().map(numbered)).collect();
        let errors = vec![(
            self.label().into(),
            self.sizes.iter().map(|size| (size.stored_numbers as f64, size.error)).collect(),
        )];
        save_plot(
            path,
            &[
                Panel {
                    title: "Singular values".into(),
                    x: Axis::linear("index"),
                    y: Axis::log("singular value"),
                    lines: spectra,
                },
                Panel {
                    title: "Error against size".into(),
                    x: Axis::log("numbers stored"),
                    y: Axis::log("relative error"),
                    lines: errors,
                },
            ],
        )
    }

    fn describe(&self, summary: &mut Summary) {
        let size = |size: &SizeAndError| {
            json!({
                "ranks": size.ranks,
                "stored_numbers": size.stored_numbers,
                "error": size.error,
            })
        };
        summary.object["singular_values"] = json!(self.singular_values);
        summary.object["error_against_size"] = self.sizes.iter().map(size).collect();
        summary.object["error_against_size_is_exact"] = self.exact.into();
        summary.row("singular values", "how much the 1st, 2nd and later patterns of each axis matter");
        for (name, values) in self.names.iter().zip(&self.singular_values) {
            let shown: Vec<_> = shown_positions(values.len())
                .into_iter()
                .map(|at| format!("{}: {}", at + 1, short(values[at])))
                .collect();
            summary.row(format!("  {name}"), shown.join("  "));
        }
        summary.object["singular_values_include_fills"] = self.includes_fills.into();
        if self.includes_fills {
            summary.row("", INCLUDES_FILLS);
        }
        summary.row("error against size", format!("what smaller ranks would store, and their {} error", self.label()));
        for size in shown_positions(self.sizes.len()).into_iter().rev().map(|at| &self.sizes[self.sizes.len() - 1 - at])
        {
            summary.row(
                format!("  {}", by(&size.ranks)),
                format!("{} numbers, error {}", count(size.stored_numbers as u64), short(size.error)),
            );
        }
    }
}

pub fn info(context: &Context, args::Info { file, plot }: args::Info) -> Result<Ending> {
    check_outputs(std::slice::from_ref(&file), &plot)?;
    let (result, mut summary) = if kind_of(&file)? == Kind::Sketch {
        let sketch = load_sketch(&file, context.backend.clone(), context.memory)?;
        let summary = in_precision!(&sketch, |sketch| Summary::of_sketch(
            sketch,
            smln_core::TensorOps::<f64>::name(&*context.backend)
        ));
        let is_empty = in_precision!(&sketch, |sketch| sketch.shape().lens().contains(&0));
        ((!is_empty).then(|| recover_any(Cow::Owned(sketch), None, None)).transpose()?, summary)
    } else {
        let result = load_result(&file)?;
        let summary = in_precision!(&result, |result| Summary::of_result(result));
        (Some(result), summary)
    };

    summary.object["format_version"] = version_of(&file)?.into();
    if summary.object["kind"] == "result" {
        summary.result_file(&file)
    } else {
        summary.file(&file)
    }
    if let Some(result) = result {
        let (spectra, report) = in_precision!(&result, |result| (Spectra::of(context, result)?, result.report()));
        let recipe = &report.recipe;
        summary.object["estimated_error"] = json!(report.estimated_error);
        summary.object["settings"] = json!(recipe);
        let published = if recipe.paper { " as published" } else { "" };
        if report.passes > 0 {
            let Recipe { method, maps, seed, backend, .. } = recipe;
            summary.row(
                "method",
                format!("{method}{published}, with {maps} random maps from seed {seed}, computed by {backend}"),
            );
        }
        spectra.describe(&mut summary);
        if let Some(path) = &plot {
            spectra.plot(path)?;
        }
    }
    summary.object["seconds"] = context.console.seconds().into();
    context.console.answer(&summary.object, &summary.rows, plot.as_deref());
    Ok(Ending::Done)
}

pub fn reconstruct(context: &Context, args: args::Reconstruct) -> Result<Ending> {
    check_export(&args)?;
    if !args.var.is_empty() {
        return Err(invalid("a result has one variable, so it takes no --var").into());
    }
    let options = export_options(&args, context.memory);
    let (shape, mut summary) = in_precision!(load_result(&args.result)?, |result| {
        let result = &if args.filled { result.filled() } else { result };
        (
            export(&args.output, result, &*Scalar::ops(&context.backend), &options, &context.console)?,
            Summary::of_result(result),
        )
    });
    summary.written(&shape, &args.output);
    summary.print(&context.console, Some(&args.output));
    Ok(Ending::Done)
}

/// Puts a measurement in place of the errors that a result came with.
pub fn add_measurement(summary: &mut Summary, measured: &Measurement, labels: &Labels) {
    summary.object["exact_error"] = measured.error.into();
    summary.object["error_units"] = "original".into();
    summary.object["normalized_error"] = json!(measured.normalized_error);
    summary.object["frame_psnr"] = json!(measured.frame_psnr);
    let units = if measured.normalized_error.is_some() { ", in its own units" } else { "" };
    summary.row("error", format!("{}, exact{units}", relative_error(measured.error)));
    if let Some(error) = measured.normalized_error {
        summary.row("", format!("{}, exact, after normalising", relative_error(error)));
    }
    summary.largest_error(measured.max_error, labels);
    summary.psnr(measured.psnr, measured.peak);
}

/// Lists a video's PSNR frame by frame.
pub fn add_frames(summary: &mut Summary, frames: Option<&Vec<f64>>) {
    summary.object["frame_psnr"] = json!(frames);
    for (line, frames) in frames.iter().flat_map(|frames| frames.chunks(10).enumerate()) {
        let values: Vec<_> = frames.iter().map(|psnr| format!("{psnr:5.2}")).collect();
        summary.row(format!("  frames {}-{}", 10 * line, 10 * line + frames.len() - 1), values.join(" "));
    }
}

/// The chart of a video's PSNR by frame, or of any other array's errors along its first axis.
pub fn chart_of_steps(labels: &Labels, errors: &[f64], frames: Option<&Vec<f64>>) -> Result<Panel> {
    let numbered = |values: &[f64]| values.iter().enumerate().map(|(step, &value)| (step as f64, value)).collect();
    if let Some(frames) = frames {
        let lines = vec![("PSNR".into(), numbered(frames))];
        return Ok(Panel { title: "PSNR by frame".into(), x: Axis::linear("frame"), y: Axis::linear("dB"), lines });
    }
    if errors.is_empty() {
        return Err(invalid(
            "--plot draws the error of each step, and the zeros of a large sparse array are not visited",
        )
        .into());
    }
    let x = Axis::linear(labels.axis_names.first().map_or("step".into(), |name| format!("step along {name}")));
    let lines = vec![(labels.variable.clone().unwrap_or("error".into()), numbered(errors))];
    Ok(Panel { title: "Error by step".into(), x, y: Axis::linear("relative error"), lines })
}

pub fn error(context: &Context, args: args::Measure) -> Result<Ending> {
    let (saved, inputs) = split_data(&args.files);
    check_outputs(&args.files, &args.plot)?;
    let result = load_result(saved)?;
    let (mut summary, made_from) =
        in_precision!(&result, |result| (Summary::of_result(result), result.report().labels.clone()));
    let mut input = open_as_before(inputs, read_options(args.reading), &made_from, &open)?;
    let mut driver = Driver::with_backend(context.backend.clone()).monitor(&context.console);
    let measured = in_precision!(&result, |result| driver.measure(&mut input, result, context.memory))?;
    let read = input.info().labels.clone();
    let mut notes = input.take_notes();
    if let Some((read, own)) = read.variable.as_ref().zip(made_from.variable).filter(|(read, own)| *read != own) {
        notes.push(format!("the array that was read is {read}, but the result was made from {own}"));
    }
    context.console.notes(&notes);
    summary.rows.retain(|row| ["shape", "ranks"].contains(&row.0.as_str()));
    summary.rows.splice(0..0, read.variable.clone().map(|name| ("array".into(), name)));
    summary.object["variable"] = json!(read.variable);
    summary.object["notes"] = json!(notes);
    add_measurement(&mut summary, &measured, &read);
    add_frames(&mut summary, measured.frame_psnr.as_ref());
    if let Some(path) = &args.plot {
        summary.object["step_errors"] = json!(measured.step_errors);
        save_plot(path, &[chart_of_steps(&read, &measured.step_errors, measured.frame_psnr.as_ref())?])?;
    }
    summary.print(&context.console, args.plot.as_deref());
    Ok(Ending::Done)
}
