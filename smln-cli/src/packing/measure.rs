//! `smln error` for a store.

use std::path::{Path, PathBuf};

use serde_json::json;
use smln_io::internal::{
    Checked, Comparer, Comparison, Contents, DataSet, FileSet, Panel, Verdict, check_outside, check_store, describe,
    open_array, open_data_set, open_with_any_axes, save_plot, verify,
};
use smln_io::{Accuracy, ReadOptions, Result};
use smln_stream::internal::invalid;
use smln_stream::{Dtype, Labels};

use super::summaries::{add_errors, errors_in_brief, units};
use crate::args;
use crate::console::complain;
use crate::context::{Context, Ending};
use crate::files::{check_outputs, listed, open_as_before, read_options, split_data};
use crate::inspect::{add_frames, chart_of_steps};
use crate::signals::with_nothing_to_save;
use crate::summary::Summary;
use crate::wording::{count, short};

/// The exact variables that a summary names.
const NAMED: usize = 12;

/// One array, measured.
struct Measured {
    summary: Summary,
    accuracy: Accuracy,
    bias: f64,
    labels: Labels,
    chart: Option<Panel>,
}

/// All that is found.
#[derive(Default)]
struct StoreFindings {
    measured: Vec<Measured>,
    /// The variables that are to be exact, each with the entries that differ.
    exact: Vec<(String, u64)>,
    /// What should be exact and is not.
    faults: Vec<String>,
    notes: Vec<String>,
}

impl Measured {
    fn new(found: &Comparison, shape: &[usize], labels: Labels, is_video: bool, draws: bool) -> Result<Self> {
        let mut summary = Summary::new(json!({"kind": "store", "shape": shape, "variable": labels.variable}));
        summary.shape(shape, &labels);
        let per_entry = 1.0 / (found.count.max(1) as f64).sqrt();
        let mut accuracy = Accuracy::default();
        accuracy.count = found.count;
        accuracy.max_error = found.max_error;
        accuracy.rms = found.norm * per_entry;
        accuracy.rmse = found.error * per_entry;
        add_errors(&mut summary, accuracy, shape, &labels);
        summary.object["max_relative_error"] = found.max_relative_error.into();
        // Past 1, it only shows that some entry is near zero.
        if found.max_relative_error < 1.0 {
            summary.row("", format!("no entry is off by more than {} of itself", short(found.max_relative_error)));
        }
        summary.object["bias"] = found.bias().into();
        summary.row("bias", format!("{}{}, the store's mean less the data's", short(found.bias()), units(&labels)));

        let range = (found.range.1 - found.range.0).max(0.0);
        let peak = labels.peak.unwrap_or(if labels.dtype == Some(Dtype::Uint8) { 255.0 } else { range });
        let psnr = |rmse: f64| if rmse == 0.0 { f64::INFINITY } else { 20.0 * (peak / rmse).log10() };
        summary.psnr(psnr(accuracy.rmse), peak);
        let per_frame = per_entry * (shape.first().copied().unwrap_or(1) as f64).sqrt();
        let frames = is_video.then(|| found.steps.iter().map(|step| psnr(step.0 * per_frame)).collect());
        add_frames(&mut summary, frames.as_ref());
        let errors: Vec<f64> =
            found.steps.iter().map(|&(error, norm)| if error == 0.0 { 0.0 } else { error / norm }).collect();
        if draws {
            summary.object["step_errors"] = json!(errors);
        }
        let chart = draws.then(|| chart_of_steps(&labels, &errors, frames.as_ref())).transpose()?;
        Ok(Self { summary, accuracy, bias: found.bias(), labels, chart })
    }
}

fn on_unmatched(found: &Comparison, labels: &Labels) -> Option<String> {
    let of_variable = labels.variable.as_ref().map_or(String::new(), |name| format!(" of {name}"));
    let entries = count(found.unmatched);
    (found.unmatched > 0).then(|| {
        format!("{entries} entries{of_variable} are missing or infinite in the data or in the store, and not in both")
    })
}

impl StoreFindings {
    /// Measures one array of a store against any inputs.
    fn add_array(
        &mut self,
        comparer: Comparer<'_>,
        path: &Path,
        inputs: &[PathBuf],
        options: ReadOptions,
        name: Option<String>,
    ) -> Result<()> {
        let is_exact = name.is_none() && describe(path).is_ok_and(|array| !array.is_lossy());
        let mut store = with_nothing_to_save(|| open_array(path, name))?;
        let made_from = store.info().labels.clone();
        let open =
            |inputs: &[PathBuf], options: &ReadOptions| with_nothing_to_save(|| open_with_any_axes(inputs, options));
        let mut input = open_as_before(inputs, options, &made_from, &open)?;
        let labels = input.info().labels.clone();
        let is_video = labels.frame_rate.or(made_from.frame_rate).is_some();
        let found = Comparer { by_step: is_video || comparer.by_step, ..comparer }.compare(&mut input, &mut *store)?;
        if let Some(fault) = on_unmatched(&found, &labels) {
            return Err(invalid(fault).into());
        }
        // Floats hide a small difference between large integers.
        let are_integers = !store.info().encoding.dtype.is_float();
        if is_exact && (found.max_error > 0.0 || (are_integers && found.differing > 0)) {
            self.faults.push("the store was packed without loss, and its values differ from the data's".into());
        }
        self.notes.extend([input.take_notes(), store.take_notes()].concat());
        self.measured.push(Measured::new(&found, store.info().shape.lens(), labels, is_video, comparer.by_step)?);
        Ok(())
    }

    /// Takes in every variable of a data set. If none was packed with an error, the largest stands for all.
    fn add_verdict(&mut self, verdict: Verdict, draws: bool) -> Result<()> {
        self.notes.extend(verdict.notes);
        self.faults.extend(verdict.losses);
        let numbers = verdict.variables.iter().filter(|variable| variable.labels.dtype.is_some());
        let largest =
            numbers.max_by_key(|variable| variable.found.count).map(|largest| largest.labels.variable.clone());
        let stand_in = largest.filter(|_| verdict.variables.iter().all(|variable| !variable.is_lossy));
        for Checked { labels, shape, is_lossy, found } in verdict.variables {
            let name = labels.variable.clone().unwrap_or_default();
            if is_lossy {
                self.faults.extend(on_unmatched(&found, &labels));
            } else {
                if found.differing > 0 {
                    self.faults
                        .push(format!("{name} is to be exact, and {} of its entries differ", count(found.differing)));
                }
                self.exact.push((name, found.differing));
            }
            if is_lossy || stand_in.as_ref() == Some(&labels.variable) {
                self.measured.push(Measured::new(&found, &shape, labels, false, draws)?);
            }
        }
        Ok(())
    }

    /// That of the one array, or else a row for each variable and the worst of their errors.
    fn summary(mut self) -> Summary {
        let worst =
            |error: fn(&Accuracy) -> f64| self.measured.iter().map(|one| error(&one.accuracy)).fold(0.0, f64::max);
        let mut summary = Summary::new(json!({
            "kind": "store",
            "shape": self.measured.first().map(|first| &first.summary.object["shape"]),
            "exact_error": worst(Accuracy::relative_error),
            "max_error": worst(|accuracy| accuracy.max_error),
            "variables": self.measured.iter().map(|one| &one.summary.object).collect::<Vec<_>>(),
        }));
        for Measured { accuracy, bias, labels, .. } in &self.measured {
            let text = format!("{}, bias {}{}", errors_in_brief(*accuracy, labels), short(*bias), units(labels));
            summary.row(labels.variable.clone().unwrap_or_default(), text);
        }
        if self.measured.len() == 1 {
            summary = self.measured.remove(0).summary;
        }
        let same: Vec<&str> =
            self.exact.iter().filter(|(_, differing)| *differing == 0).map(|(name, _)| name.as_str()).collect();
        if !same.is_empty() {
            let more =
                same.len().checked_sub(NAMED + 1).map_or(String::new(), |more| format!(" and {} more", more + 1));
            summary.row("exact", format!("{}{more}", same[..same.len().min(NAMED)].join(", ")));
        }
        let of_exact = |(name, differing): &(String, u64)| json!({"variable": name, "differing": differing});
        summary.object["exact_variables"] = self.exact.iter().map(of_exact).collect();
        summary.object["faults"] = json!(self.faults);
        summary.object["notes"] = json!(self.notes);
        summary
    }
}

/// Every variable if both sides are data sets, and otherwise the arrays that are named or the store's one array.
fn find(comparer: Comparer<'_>, path: &Path, inputs: &[PathBuf], args: &args::Measure) -> Result<StoreFindings> {
    let options = read_options(args.reading.clone());
    let mut names = listed(&args.reading.var);
    let mut findings = StoreFindings::default();
    if open_data_set(path)?.outline().is_array {
        return findings.add_array(comparer, path, inputs, options, None).map(|()| findings);
    }
    // One that `pack` did not write has only its arrays to measure, but one that has lost a variable is damaged.
    let contents = Contents::read(path).map_or_else(|_| check_store(path).map(|()| None), Ok)?;
    let is_raw = options.encoding.is_some() || options.shape.is_some();
    let sets = if is_raw { None } else { with_nothing_to_save(|| FileSet::open_all(inputs))? };
    if let Some((contents, sets)) =
        contents.as_ref().zip(sets.filter(|sets| sets.iter().all(|set| !set.1.outline().is_array)))
    {
        let verdict = verify(path, contents, sets, &names, &comparer)?;
        return findings.add_verdict(verdict, comparer.by_step).map(|()| findings);
    }
    if let Some(contents) = contents.filter(|_| names.is_empty()) {
        names.extend(contents.lossy().into_iter().map(|variable| variable.name.clone()));
    }
    if names.is_empty() {
        findings.add_array(comparer, path, inputs, options.clone(), None)?;
    }
    for name in names {
        let mut options = options.clone();
        options.variable = Some(name.clone());
        options.join = true;
        options.unpack = true;
        findings.add_array(comparer, path, inputs, options, Some(name))?;
    }
    Ok(findings)
}

pub fn error(context: &Context, args: args::Measure) -> Result<Ending> {
    let (path, inputs) = split_data(&args.files);
    let plot = args.plot.as_ref();
    check_outputs(&args.files, plot)?;
    if let Some(plot) = plot {
        check_outside(path, plot)?;
    }
    let comparer = Comparer { by_step: plot.is_some(), memory: context.memory, monitor: &context.console };
    let mut findings = find(comparer, path, inputs, &args)?;
    let charts: Vec<Panel> = findings.measured.iter_mut().filter_map(|one| one.chart.take()).collect();
    if let Some(plot) = plot {
        save_plot(plot, &charts)?;
    }
    context.console.notes(&findings.notes);
    let faults = findings.faults.clone();
    findings.summary().print(&context.console, plot.map(PathBuf::as_path));
    for fault in &faults {
        complain(&format!("error: {fault}"));
    }
    Ok(if faults.is_empty() { Ending::Done } else { Ending::Differs })
}
