//! The commands that make a result or a sketch.

use std::borrow::Cow;
use std::ops::Range;
use std::path::{Path, PathBuf};

use smln_core::{Method, Shape};
use smln_io::internal::save_coded;
use smln_io::{CheckpointFile, Error, Format, Result, load_sketch, save_result, save_sketch};
use smln_stream::internal::{
    Axes, AxisChoices, Choices, SHARE_FOR_RANKS, code_result, format_bytes, invalid, recover_any, restore_tolerance,
};
use smln_stream::{AnyCompressed, AnySketch, Compressed, Driver, Info, Input, Placement, Scalar, in_precision};

use crate::args::{Aim, Reading, Sketching};
use crate::console::complain;
use crate::context::{Context, Ending};
use crate::files::{bytes_on_disk, check_outputs, open, read_options};
use crate::signals::was_interrupted;
use crate::summary::Summary;
use crate::values::{ByAxis, Length, Oversampling};
use crate::{args, inspect};

fn choices(context: &Context, ranks: Option<&ByAxis<usize>>, args: &Sketching) -> (Choices, AxisChoices) {
    let by_axis = AxisChoices {
        rank: ranks.and_then(ByAxis::named),
        oversample: args.oversample.as_ref().and_then(Oversampling::named),
        skip: args.skip.clone().map(|axes| axes.0),
        order: args.order.clone().map(|axes| axes.0),
        normalize: args.normalize.clone(),
    };
    let choices = Choices {
        rank: ranks.and_then(ByAxis::in_order),
        seed: args.seed,
        oversample: args.oversample.as_ref().and_then(Oversampling::in_order),
        maps: args.maps,
        method: Some(args.method),
        paper: args.paper,
        precision: args.precision,
        memory: context.memory,
        missing: Some(args.missing),
        ..Choices::default()
    };
    (choices, by_axis)
}

/// Runs the driver on the inputs, and removes the checkpoint once `finish` has saved what it made.
fn drive<Made>(
    context: &Context,
    inputs: &[PathBuf],
    reading: Reading,
    sketching: &Sketching,
    make: impl FnOnce(&mut Driver<'_>, &mut Input<'_>) -> smln_stream::Result<Made>,
    finish: impl FnOnce(Made, &mut Input<'_>) -> Result<Ending>,
) -> Result<Ending> {
    let options = read_options(reading);
    let mut input = open(inputs, &options)?;
    let mut driver = Driver::with_backend(context.backend.clone()).monitor(&context.console);
    let mut checkpoint = None;
    if let Some(path) = &sketching.checkpoint {
        let mut file = CheckpointFile::new(path, inputs, &options, context.backend.clone())?;
        if let Some(interval) = sketching.checkpoint_every {
            file = file.every(interval);
        }
        driver = driver.checkpoints(checkpoint.insert(file));
    }
    let made = make(&mut driver, &mut input)?;
    let ending = finish(made, &mut input)?;
    if !matches!(ending, Ending::Incomplete) && !was_interrupted() {
        checkpoint.map_or(Ok(()), CheckpointFile::remove)?;
    }
    Ok(ending)
}

/// A signal is the usual way to end an endless stream, and so no failure.
fn incomplete(reason: Option<&String>, output: &Path) -> Option<Ending> {
    let kind = if was_interrupted() { "note" } else { "error" };
    complain(&format!("{kind}: {}; {} holds them", reason?, output.display()));
    (!was_interrupted()).then_some(Ending::Incomplete)
}

/// A note if the result takes more room than files that were compressed already.
fn larger_than_files(inputs: &[PathBuf], output: &Path, unpacked: Option<u64>) -> Option<String> {
    let held = inputs.iter().map(|input| bytes_on_disk(input)).sum::<Option<u64>>()?;
    let written = bytes_on_disk(output)?;
    let written_text = format_bytes(written);
    let held_text = format_bytes(held);
    (written > held && Some(written) <= unpacked)
        .then(|| format!("the result is larger than its input as that is stored, {written_text} against {held_text}"))
}

/// A note if a result's name suggests a data set.
fn misleading_name(output: &Path) -> Option<String> {
    Format::of(output).is_ok_and(Format::is_data_set).then(|| {
        format!(
            "{} is a Tucker result in NumPy's .npz format, whatever its name; `smln pack` makes a compressed Zarr store, \
             and `smln reconstruct` turns a result into NetCDF or Zarr",
            output.display()
        )
    })
}

/// The tolerance that the ranks are chosen for. Coding takes the rest.
fn tolerance_for_ranks(aim: &Aim) -> Option<f64> {
    aim.tol.map(|tolerance| if aim.coded { SHARE_FOR_RANKS * tolerance } else { tolerance })
}

/// Saves a result, and returns it as it will load. With its `data` at hand, an error stays exact through coding.
fn save<T: Scalar>(
    context: &Context,
    mut result: Compressed<T>,
    data: Option<&mut Input<'_>>,
    output: &Path,
    aim: &Aim,
) -> Result<Compressed<T>> {
    if !aim.coded {
        return save_result(output, &result).map(|()| result);
    }
    if let Some(tolerance) = aim.tol {
        restore_tolerance(&mut result, tolerance);
    }
    let mut driver = Driver::with_backend(context.backend.clone()).monitor(&context.console);
    let mut measure = data.map(|data| move |coded: &Compressed<T>| driver.measure(data, coded, context.memory));
    let coded = code_result(&context.backend, &result, measure.as_mut().map(|measure| measure as _), context.memory)?;
    save_coded(output, &coded).map(|()| coded.result)
}

fn finish_result(
    context: &Context,
    result: AnyCompressed,
    inputs: &[PathBuf],
    data: Option<&mut Input<'_>>,
    output: &Path,
    aim: &Aim,
    could_adapt: bool,
) -> Result<Ending> {
    in_precision!(result, |result| {
        let result = &save(context, result, data, output, aim)?;
        if let Some(path) = &aim.plot {
            inspect::Spectra::of(context, result)?.plot(path)?;
        }
        let report = result.report();
        let mut summary = Summary::of_result(result);
        let mut notes = report.notes.clone();
        notes.extend(larger_than_files(inputs, output, result.input_bytes()).filter(|_| !inputs.is_empty()));
        notes.extend(misleading_name(output));
        context.console.notes(&notes);
        summary.object["notes"] = notes.into();
        summary.result_file(output);
        if could_adapt && !report.recipe.order.is_empty() {
            summary.row("hint", "--maps adaptive gives a smaller error at these ranks, in one pass too");
        }
        summary.print(&context.console, Some(output));
        let missed = if report.tolerance_reached == Some(false) { Ending::ToleranceMissed } else { Ending::Done };
        Ok(incomplete(report.incomplete.as_ref(), output).unwrap_or(missed))
    })
}

fn finish_sketch(context: &Context, sketch: &AnySketch, output: &Path, notes: &[String]) -> Result<()> {
    in_precision!(sketch, |sketch| save_sketch(output, sketch))?;
    let backend = smln_core::TensorOps::<f64>::name(&*context.backend);
    let mut summary = in_precision!(sketch, |sketch| Summary::of_sketch(sketch, backend));
    summary.object["notes"] = notes.into();
    context.console.notes(notes);
    summary.file(output);
    summary.print(&context.console, Some(output));
    Ok(())
}

/// Whether no maps are named, and no other option needs fixed ones.
fn leaves_maps_open(args: &Sketching) -> bool {
    args.maps.is_none() && args.method == Method::Smln && !args.paper && args.checkpoint.is_none()
}

pub fn compress(context: &Context, args: args::Compress) -> Result<Ending> {
    let args::Compress { inputs, output, aim, passes, sketching, reading } = args;
    check_outputs(&inputs, [&output].into_iter().chain(&aim.plot).chain(&sketching.checkpoint))?;
    let ranks = aim.rank.as_ref().or(aim.max_rank.as_ref());
    let (choices, by_axis) = choices(context, ranks, &sketching);
    let choices = Choices { tol: tolerance_for_ranks(&aim), passes: passes.map(usize::from), ..choices };
    let make = |driver: &mut Driver<'_>, input: &mut Input<'_>| {
        let settings = by_axis.added_to(choices, input.info().axes())?.settings();
        driver
            .compress(input, settings.clone())
            .map_err(|error| driver.advice(&error, input, &settings, Placement::default()).map_or(error, invalid))
    };
    let is_default_pass = aim.tol.is_none() && passes.is_none_or(|passes| passes == 1) && leaves_maps_open(&sketching);
    let finish = |result, data: &mut Input<'_>| {
        let could_adapt = is_default_pass && matches!(data, Input::Dense(_));
        finish_result(context, result, &inputs, Some(data), &output, &aim, could_adapt)
    };
    drive(context, &inputs, reading, &sketching, make, finish)
}

/// On an axis that is not named, the shard is the whole.
fn placement(info: &Info, within: &ByAxis<Length>, at: &ByAxis<usize>) -> smln_stream::Result<Placement> {
    let own = |axis: usize| Length(Some(info.shape.lens()[axis]).filter(|_| info.shape.growing_axis() != Some(axis)));
    let lens: Vec<_> = within.or("within", info.axes(), own)?.into_iter().map(|len| len.0).collect();
    Ok(Placement::within(Shape::open_ended(&lens)?, at.or("at", info.axes(), |_| 0)?))
}

pub fn sketch(context: &Context, args: args::Sketch) -> Result<Ending> {
    let args::Sketch { inputs, output, rank, within, at, weight, sketching, reading } = args;
    check_outputs(&inputs, [&output].into_iter().chain(&sketching.checkpoint))?;
    let (choices, by_axis) = choices(context, Some(&rank), &sketching);
    let make = |driver: &mut Driver<'_>, input: &mut Input<'_>| {
        let settings = by_axis.added_to(choices, input.info().axes())?.settings();
        let placement = within.zip(at).map(|(within, at)| placement(input.info(), &within, &at)).transpose()?;
        let placement = placement.unwrap_or_default().weight(weight);
        driver
            .sketch(input, settings.clone(), placement.clone())
            .map_err(|error| driver.advice(&error, input, &settings, placement).map_or(error, invalid))
    };
    drive(context, &inputs, reading, &sketching, make, |shard, _| {
        finish_sketch(context, &shard.sketch, &output, &shard.notes)?;
        Ok(incomplete(shard.incomplete.as_ref(), &output).unwrap_or(Ending::Done))
    })
}

/// Streams that were sketched without their positions all start at 0, and are then summed and not joined.
fn overlap_note(mut spans: Vec<(Range<usize>, &PathBuf)>) -> Option<String> {
    spans.sort_unstable_by_key(|(span, _)| span.start);
    let pair = spans.windows(2).find(|pair| pair[1].0.start < pair[0].0.end)?;
    Some(format!(
        "{} and {} both have slices from {} on, which were added up; to put one after the other, sketch each with \
         --within and --at",
        pair[0].1.display(),
        pair[1].1.display(),
        pair[1].0.start
    ))
}

pub fn merge(context: &Context, args::Merge { parts, output }: args::Merge) -> Result<Ending> {
    check_outputs(&parts, [&output])?;
    let load = |path| load_sketch(path, context.backend.clone(), context.memory);
    let occupied = |sketch: &AnySketch| in_precision!(sketch, |sketch| sketch.occupied());
    let mut sum = load(&parts[0])?;
    let mut spans: Vec<_> = occupied(&sum).map(|span| (span, &parts[0])).into_iter().collect();
    for path in &parts[1..] {
        let unlike = |error| Error::Format {
            path: path.clone(),
            message: format!("cannot be added to {}: {error}", parts[0].display()),
        };
        let part = load(path)?;
        sum.merge(&part).map_err(unlike)?;
        spans.extend(occupied(&part).map(|span| (span, path)));
    }
    finish_sketch(context, &sum, &output, overlap_note(spans).as_slice()).map(|()| Ending::Done)
}

pub fn recover(context: &Context, args::Recover { sketch, output, aim }: args::Recover) -> Result<Ending> {
    check_outputs(std::slice::from_ref(&sketch), [&output].into_iter().chain(&aim.plot))?;
    let sketch = load_sketch(&sketch, context.backend.clone(), context.memory)?;
    let (own, names) = in_precision!(&sketch, |sketch| (sketch.ranks(), sketch.labels().axis_names.clone()));
    let axes = Axes { count: own.len(), names: &names };
    let ranks = aim.rank.as_ref().or(aim.max_rank.as_ref()).map(|ranks| ranks.or("rank", axes, |axis| own[axis]));
    let result = recover_any(Cow::Owned(sketch), ranks.transpose()?.as_deref(), tolerance_for_ranks(&aim))?;
    finish_result(context, result, &[], None, &output, &aim, false)
}
