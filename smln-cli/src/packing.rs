//! The commands that write or read a packed store.

use std::path::{Path, PathBuf};

use serde_json::json;
use smln_core::internal::Grid;
use smln_io::internal::{Description, check_store_output, compare, describe, export_store, open_with_any_axes};
use smln_io::{Accuracy, PackOptions, ReadOptions, Result, Target};
use smln_stream::internal::{format_bytes, invalid};
use smln_stream::{Dtype, Input, Labels, Source};

use crate::args;
use crate::console::complain;
use crate::context::{Context, Ending};
use crate::files::{bytes_on_disk, check_outputs, export_options, open_as_before, read_options, split_data};
use crate::inspect::add_frames;
use crate::signals::{was_interrupted, with_nothing_to_save};
use crate::summary::Summary;
use crate::wording::{by, count, relative_error, short};

fn open(inputs: &[PathBuf], options: &ReadOptions) -> Result<Input<'static>> {
    with_nothing_to_save(|| open_with_any_axes(inputs, options))
}

fn open_store(path: &Path) -> Result<Box<dyn Source>> {
    match open(&[path.into()], &ReadOptions::default())? {
        Input::Dense(store) if !store.info().shape.lens().is_empty() => Ok(store),
        _ => Err(invalid(format!("{} holds no array with an axis", path.display())).into()),
    }
}

fn units(labels: &Labels) -> String {
    labels.units.as_ref().map_or(String::new(), |units| format!(" {units}"))
}

fn add_errors(summary: &mut Summary, accuracy: Accuracy, shape: &[usize], labels: &Labels) {
    let missing = (shape.volume() as u64).saturating_sub(accuracy.count);
    (summary.object["exact_error"], summary.object["rmse"]) = (accuracy.relative_error().into(), accuracy.rmse.into());
    summary.object["missing"] = missing.into();
    summary.row("error", format!("{}, exact", relative_error(accuracy.relative_error())));
    summary.row("typical error", format!("{}{}, as a root mean square", short(accuracy.rmse), units(labels)));
    summary.largest_error(Some(accuracy.max_error), labels);
    if missing > 0 {
        summary.row(
            "missing",
            format!("{} entries are NaN, infinite or fill values, and keep their places", count(missing)),
        );
    }
}

fn summary_of(path: &Path, store: &Description) -> Summary {
    let Description { shape, chunks, dtype, labels, .. } = store;
    let input_bytes = (shape.volume() as u64).saturating_mul(labels.dtype.unwrap_or(*dtype).size() as u64);
    let mut summary = Summary::new(json!({
        "kind": "store",
        "shape": shape,
        "dtype": dtype,
        "chunks": chunks,
        "targets": store.targets,
        "input_bytes": input_bytes,
        "source": labels,
        "incomplete": store.incomplete,
    }));
    summary.shape(shape, labels);
    if labels.dtype.is_some_and(|stored| stored != *dtype) {
        summary.row("type", format!("values come back as {dtype}"));
    }
    let stated = |target: &Target| match *target {
        Target::Relative(share) => format!("a relative error of {share:e}"),
        Target::Rmse(error) => format!("a root mean square of {error}{}", units(labels)),
        Target::MaxError(bound) => format!("{bound}{} in every entry", units(labels)),
        _ => "another".into(),
    };
    let targets: Vec<String> = store.targets.iter().map(stated).collect();
    summary.row("target", format!("{}, met in each chunk of {}", targets.join(" or "), by(chunks)));
    add_errors(&mut summary, store.accuracy, shape, labels);
    store.incomplete.iter().for_each(|reason| summary.row("incomplete", reason));
    let bytes = bytes_on_disk(path);
    let ratio = bytes.map(|bytes| input_bytes as f64 / bytes as f64);
    (summary.object["file_bytes"], summary.object["byte_ratio"]) = (json!(bytes), json!(ratio));
    let size = bytes.zip(ratio).map_or(String::new(), |(bytes, ratio)| {
        format!(
            ", {}, {} times fewer bytes than the data's {}",
            format_bytes(bytes),
            short(ratio),
            format_bytes(input_bytes)
        )
    });
    summary.row("store", format!("{}{size}", path.display()));
    summary
}

pub fn pack(context: &Context, args: args::Pack) -> Result<Ending> {
    check_store_output(&args.output, &args.inputs)?;
    let targets = [args.tol.map(Target::Relative), args.rmse.map(Target::Rmse), args.max_error.map(Target::MaxError)];
    let mut options =
        PackOptions::new(targets.into_iter().flatten().next().ok_or_else(|| invalid("there is no target"))?);
    (options.append, options.memory) = (args.append, context.memory);
    options.chunks = args.chunks.map(|chunks| chunks.0).unwrap_or_default();
    let mut input = open(&args.inputs, &read_options(args.reading))?;
    let is_endless = !input.info().rereadable && input.info().shape.growing_axis().is_some();
    let packed = smln_io::pack(&args.output, &mut input, &*context.backend, &options, &context.console)?;

    let mut summary = summary_of(&packed.path, &describe(&packed.path)?);
    context.console.notes(&packed.notes);
    summary.object["notes"] = json!(packed.notes);
    summary.print(&context.console, None);
    let Some(reason) = packed.incomplete else { return Ok(Ending::Done) };
    let untouched = if packed.path == args.output {
        String::new()
    } else {
        format!(", and {} is as it was", args.output.display())
    };
    let kind = if was_interrupted() { "note" } else { "error" };
    complain(&format!("{kind}: {reason}; {} holds them{untouched}", packed.path.display()));
    Ok(match was_interrupted() {
        // A signal is the usual way to end an endless stream.
        true if is_endless => Ending::Done,
        true => Ending::Interrupted,
        false => Ending::Incomplete,
    })
}

pub fn info(context: &Context, args: args::Info) -> Result<Ending> {
    if args.plot.is_some() {
        return Err(invalid("--plot draws singular values, and a store has none; `smln compress` finds them").into());
    }
    let mut summary = summary_of(&args.file, &describe(&args.file)?);
    summary.object["seconds"] = context.console.seconds().into();
    context.console.answer(&summary.object, &summary.rows, None);
    Ok(Ending::Done)
}

/// A file within a store would be taken for a part of it.
fn check_outside(store: &Path, output: &Path) -> Result<()> {
    if output == "-" || output.metadata().is_ok_and(|kind| !kind.is_file()) {
        Ok(())
    } else {
        check_store_output(output, &[store])
    }
}

pub fn reconstruct(context: &Context, args: args::Reconstruct) -> Result<Ending> {
    let (path, output, options) = (&args.result, &args.output, &export_options(&args, context.memory));
    check_outputs(std::slice::from_ref(path), [output])?;
    check_outside(path, output)?;
    let mut store = open_store(path)?;
    let shape = export_store(output, &mut *store, options, &context.console)?;
    context.console.notes(&store.take_notes());
    let mut summary = match describe(path) {
        Ok(description) => summary_of(path, &description),
        Err(_) => Summary::new(json!({"kind": "store", "shape": store.info().shape.lens()})),
    };
    summary.written(&shape, output);
    summary.print(&context.console, Some(output));
    Ok(Ending::Done)
}

pub fn error(context: &Context, args: args::Measure) -> Result<Ending> {
    let ((path, inputs), plot) = (split_data(&args.files), args.plot.as_ref());
    check_outputs(&args.files, plot)?;
    plot.iter().try_for_each(|plot| check_outside(path, plot))?;
    let mut store = open_store(path)?;
    let (shape, made_from) = (store.info().shape.lens().to_vec(), store.info().labels.clone());
    let mut input = open_as_before(inputs, read_options(args.reading), &made_from, &open)?;
    let found = compare(&mut input, &mut *store, context.memory, &context.console)?;
    if found.unmatched > 0 {
        let entries = count(found.unmatched);
        return Err(invalid(format!(
            "{entries} entries are missing or infinite in the data or in the store, and not in both"
        ))
        .into());
    }

    let labels = input.info().labels.clone();
    let notes = [input.take_notes(), store.take_notes()].concat();
    context.console.notes(&notes);
    let mut summary =
        Summary::new(json!({"kind": "store", "shape": shape, "variable": labels.variable, "notes": notes}));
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
    let frames: Vec<f64> =
        found.frames.iter().map(|error| psnr(error * per_entry * (shape[0] as f64).sqrt())).collect();
    add_frames(&mut summary, (!frames.is_empty()).then_some(&frames), plot)?;
    summary.print(&context.console, plot.map(PathBuf::as_path));
    Ok(Ending::Done)
}
