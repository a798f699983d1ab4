//! The commands that make a result or a sketch.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use smln_core::{Options, Shape};
use smln_io::{CheckpointFile, Error, Result, load_sketch, save_result, save_sketch};
use smln_stream::internal::recover_any;
use smln_stream::{AnyCompressed, AnySketch, Driver, Input, Placement, Settings, in_precision};

use crate::args::{List, Reading, Sketching};
use crate::console::{complain, was_interrupted};
use crate::context::{Context, Ending};
use crate::files::{check_outputs, read_options};
use crate::summary::Summary;
use crate::{args, inspect};

/// Applies a builder's method if there is a value for it.
fn with<B, V>(builder: B, value: Option<V>, set: impl FnOnce(B, V) -> B) -> B {
    match value {
        Some(value) => set(builder, value),
        None => builder,
    }
}

fn settings(context: &Context, ranks: Option<&List<usize>>, args: &Sketching) -> Settings {
    let mut options =
        ranks.map_or_else(Options::default, |ranks| Options::new(&ranks.0)).method(args.method).seed(args.seed);
    options = with(options, args.oversample.as_ref(), |options, list| options.oversample(&list.0));
    options = with(options, args.skip.as_ref(), |options, list| options.skip(&list.0));
    options = with(options, args.order.as_ref(), |options, list| options.order(&list.0));
    options = with(options, args.maps, Options::maps);
    let settings = Settings::new(if args.paper { options.paper() } else { options }).missing(args.missing);
    with(
        with(with(settings, args.precision, Settings::precision), args.normalize, Settings::normalize),
        context.memory,
        Settings::memory,
    )
}

/// Runs the driver on the inputs, and removes the checkpoint once `finish` has saved what it made.
fn drive<Made>(
    context: &Context,
    (inputs, reading, sketching): (&[PathBuf], Reading, &Sketching),
    make: impl FnOnce(&mut Driver<'_>, &mut Input<'_>) -> smln_stream::Result<Made>,
    finish: impl FnOnce(Made) -> Result<Ending>,
) -> Result<Ending> {
    let options = read_options(context, reading);
    let mut input = smln_io::open(inputs, &options)?;
    let checkpoint =
        sketching.checkpoint.as_ref().map(|path| CheckpointFile::new(path, inputs, &options, context.backend.clone()));
    let mut checkpoint =
        checkpoint.transpose()?.map(|file| with(file, sketching.checkpoint_every, CheckpointFile::every));
    let driver = Driver::with_backend(context.backend.clone()).monitor(&context.console);
    let made = make(&mut with(driver, checkpoint.as_mut(), |driver, file| driver.checkpoints(file)), &mut input)?;
    let ending = finish(made)?;
    if !matches!(ending, Ending::Incomplete) && !was_interrupted() {
        checkpoint.map_or(Ok(()), CheckpointFile::remove)?;
    }
    Ok(ending)
}

fn incomplete(reason: Option<&String>, output: &Path) -> Option<Ending> {
    complain(&format!("error: {}; {} holds them", reason?, output.display()));
    Some(Ending::Incomplete)
}

fn finish_result(context: &Context, result: AnyCompressed, output: &Path, plot: Option<&PathBuf>) -> Result<Ending> {
    in_precision!(&result, |result| {
        save_result(output, result)?;
        if let Some(path) = plot {
            inspect::Spectra::of(context, result)?.plot(path)?;
        }
        let (report, mut summary) = (result.report(), Summary::of_result(result));
        context.console.notes(&report.notes);
        summary.file(output);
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

pub fn compress(context: &Context, args: args::Compress) -> Result<Ending> {
    let args::Compress { inputs, output, aim, passes, sketching, reading } = args;
    check_outputs(&inputs, [&output].into_iter().chain(&aim.plot).chain(&sketching.checkpoint))?;
    let settings = settings(context, aim.rank.as_ref().or(aim.max_rank.as_ref()), &sketching);
    let settings = with(with(settings, aim.tol, Settings::tolerance), passes.map(usize::from), Settings::passes);
    let finish = |result| finish_result(context, result, &output, aim.plot.as_ref());
    drive(context, (&inputs, reading, &sketching), |driver, input| driver.compress(input, settings), finish)
}

pub fn sketch(context: &Context, args: args::Sketch) -> Result<Ending> {
    let args::Sketch { inputs, output, rank, within, at, weight, sketching, reading } = args;
    check_outputs(&inputs, [&output].into_iter().chain(&sketching.checkpoint))?;
    let placement = within
        .zip(at)
        .map(|(within, at)| Shape::open_ended(&within.lens()).map(|shape| Placement::within(shape, at.0)));
    let (placement, settings) =
        (placement.transpose()?.unwrap_or_default().weight(weight), settings(context, Some(&rank), &sketching));
    drive(
        context,
        (&inputs, reading, &sketching),
        |driver, input| driver.sketch(input, settings, placement),
        |shard| {
            finish_sketch(context, &shard.sketch, &output, &shard.notes)?;
            Ok(incomplete(shard.incomplete.as_ref(), &output).unwrap_or(Ending::Done))
        },
    )
}

pub fn merge(context: &Context, args::Merge { parts, output }: args::Merge) -> Result<Ending> {
    check_outputs(&parts, [&output])?;
    let load = |path| load_sketch(path, context.backend.clone(), context.memory);
    let mut sum = load(&parts[0])?;
    for path in &parts[1..] {
        let unlike = |error| Error::Format {
            path: path.clone(),
            message: format!("cannot be added to {}: {error}", parts[0].display()),
        };
        sum.merge(&load(path)?).map_err(unlike)?;
    }
    finish_sketch(context, &sum, &output, &[]).map(|()| Ending::Done)
}

pub fn recover(context: &Context, args::Recover { sketch, output, aim }: args::Recover) -> Result<Ending> {
    check_outputs(std::slice::from_ref(&sketch), [&output].into_iter().chain(&aim.plot))?;
    let ranks = aim.rank.or(aim.max_rank).map(|ranks| ranks.0);
    let result = recover_any(
        Cow::Owned(load_sketch(&sketch, context.backend.clone(), context.memory)?),
        ranks.as_deref(),
        aim.tol,
    )?;
    finish_result(context, result, &output, aim.plot.as_ref())
}
