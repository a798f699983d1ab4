//! `smln error` for a store.

use std::path::{Path, PathBuf};

use serde_json::json;
use smln_io::internal::{Contents, DataSet, Panel, compare, open_with_any_axes, save_plot};
use smln_io::{Accuracy, ReadOptions, Result};
use smln_stream::internal::invalid;
use smln_stream::{Dtype, Labels};

use super::read::{check_outside, open_array};
use super::summaries::{add_errors, errors_in_brief, open_data_set};
use crate::args;
use crate::context::{Context, Ending};
use crate::files::{check_outputs, listed, open_as_before, read_options, split_data};
use crate::inspect::{add_frames, chart_of_steps};
use crate::signals::with_nothing_to_save;
use crate::summary::Summary;
use crate::wording::count;

/// One array, measured.
struct Measured {
    summary: Summary,
    accuracy: Accuracy,
    labels: Labels,
    notes: Vec<String>,
    chart: Option<Panel>,
}

/// An array of a store, and the data that it was made from.
struct Pair<'a> {
    store: &'a Path,
    name: Option<String>,
    inputs: &'a [PathBuf],
    options: ReadOptions,
}

fn measure(context: &Context, pair: Pair<'_>, draws: bool) -> Result<Measured> {
    let mut store = open_array(pair.store, pair.name)?;
    let (shape, made_from) = (store.info().shape.lens().to_vec(), store.info().labels.clone());
    let open = |inputs: &[PathBuf], options: &ReadOptions| with_nothing_to_save(|| open_with_any_axes(inputs, options));
    let mut input = open_as_before(pair.inputs, pair.options, &made_from, &open)?;
    let labels = input.info().labels.clone();
    let is_video = labels.frame_rate.or(made_from.frame_rate).is_some();
    let found = compare(&mut input, &mut *store, is_video || draws, context.memory, &context.console)?;
    if found.unmatched > 0 {
        let entries = count(found.unmatched);
        return Err(invalid(format!(
            "{entries} entries are missing or infinite in the data or in the store, and not in both"
        ))
        .into());
    }

    let mut summary = Summary::new(json!({"kind": "store", "shape": shape, "variable": labels.variable}));
    summary.shape(&shape, &labels);
    let mut accuracy = Accuracy::default();
    let per_entry = 1.0 / (found.count.max(1) as f64).sqrt();
    (accuracy.count, accuracy.max_error) = (found.count, found.max_error);
    (accuracy.rms, accuracy.rmse) = (found.norm * per_entry, found.error * per_entry);
    add_errors(&mut summary, accuracy, &shape, &labels);

    let range = (found.range.1 - found.range.0).max(0.0);
    let peak = labels.peak.unwrap_or(if labels.dtype == Some(Dtype::Uint8) { 255.0 } else { range });
    let psnr = |rmse: f64| if rmse == 0.0 { f64::INFINITY } else { 20.0 * (peak / rmse).log10() };
    summary.psnr(psnr(accuracy.rmse), peak);
    let per_frame = per_entry * (shape[0] as f64).sqrt();
    let frames = is_video.then(|| found.steps.iter().map(|step| psnr(step.0 * per_frame)).collect());
    add_frames(&mut summary, frames.as_ref());
    let errors: Vec<f64> =
        found.steps.iter().map(|&(error, norm)| if error == 0.0 { 0.0 } else { error / norm }).collect();
    if draws {
        summary.object["step_errors"] = json!(errors);
    }
    let chart = draws.then(|| chart_of_steps(&labels, &errors, frames.as_ref())).transpose()?;
    Ok(Measured { summary, accuracy, labels, notes: [input.take_notes(), store.take_notes()].concat(), chart })
}

/// The variables that are named, or those that were packed with an error, or else the store's one array.
fn pairs<'a>(store: &'a Path, inputs: &'a [PathBuf], args: &args::Measure) -> Result<Vec<Pair<'a>>> {
    let (options, set) = (read_options(args.reading.clone()), open_data_set(store)?);
    let contents = Contents::read(store).ok().flatten();
    let mut names = listed(&args.reading.var);
    names.extend(
        contents
            .iter()
            .filter(|_| args.reading.var.is_empty())
            .flat_map(Contents::lossy)
            .map(|variable| variable.name.clone()),
    );
    if names.is_empty() || set.outline().is_array {
        return Ok(vec![Pair { store, name: None, inputs, options }]);
    }
    let pair = |name: String| {
        let along = contents.as_ref().and_then(Contents::along);
        let is_static = along.is_some_and(|along| {
            set.outline().find(&name).is_ok_and(|own| own.dimensions.iter().all(|axis| axis != along))
        });
        let mut options = options.clone();
        (options.variable, options.join, options.unpack) = (Some(name.clone()), true, true);
        Pair { store, name: Some(name), inputs: if is_static { &inputs[..1] } else { inputs }, options }
    };
    Ok(names.into_iter().map(pair).collect())
}

/// A row for each variable, and the worst of their errors.
fn of_several(all: &[Measured]) -> Summary {
    let worst = |error: fn(&Accuracy) -> f64| all.iter().map(|one| error(&one.accuracy)).fold(0.0, f64::max);
    let mut summary = Summary::new(json!({
        "kind": "store",
        "shape": all[0].summary.object["shape"],
        "exact_error": worst(Accuracy::relative_error),
        "max_error": worst(|accuracy| accuracy.max_error),
        "variables": all.iter().map(|one| &one.summary.object).collect::<Vec<_>>(),
    }));
    for Measured { accuracy, labels, .. } in all {
        summary.row(labels.variable.clone().unwrap_or_default(), errors_in_brief(*accuracy, labels));
    }
    summary
}

pub fn error(context: &Context, args: args::Measure) -> Result<Ending> {
    let ((path, inputs), plot) = (split_data(&args.files), args.plot.as_ref());
    check_outputs(&args.files, plot)?;
    plot.iter().try_for_each(|plot| check_outside(path, plot))?;
    let all = pairs(path, inputs, &args)?.into_iter().map(|pair| measure(context, pair, plot.is_some()));
    let mut all = all.collect::<Result<Vec<_>>>()?;
    let charts: Vec<Panel> = all.iter_mut().filter_map(|one| one.chart.take()).collect();
    plot.iter().try_for_each(|plot| save_plot(plot, &charts))?;
    let notes: Vec<String> = all.iter().flat_map(|one| one.notes.clone()).collect();
    context.console.notes(&notes);
    let mut summary = if all.len() == 1 { all.remove(0).summary } else { of_several(&all) };
    summary.object["notes"] = json!(notes);
    summary.print(&context.console, plot.map(PathBuf::as_path));
    Ok(Ending::Done)
}
