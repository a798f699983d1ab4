//! `smln pack`.

use std::path::Path;

use serde_json::json;
use smln_io::internal::{check_store_output, open_data_sets, open_with_any_axes};
use smln_io::{DataSetOptions, Format, ReadOptions, Result, StoreWriter, Target};

use super::summaries::of_packed;
use crate::args;
use crate::console::complain;
use crate::context::{Context, Ending};
use crate::files::{listed, read_options, wrong_usage};
use crate::signals::{was_interrupted, with_nothing_to_save};
use crate::values::{ByAxis, Targets};

/// Each target with the name that it was given for. Both bounds on every entry make one, if their names are the same.
fn targets(args: &args::Pack) -> Vec<(Option<String>, Target)> {
    let flat = |given: &[Targets]| given.iter().flat_map(|targets| targets.0.clone()).collect::<Vec<_>>();
    let mut targets = Vec::new();
    targets.extend(flat(&args.tol).into_iter().map(|(name, share)| (name, Target::Relative(share))));
    targets.extend(flat(&args.rmse).into_iter().map(|(name, error)| (name, Target::Rmse(error))));
    let mut bounds = flat(&args.max_error);
    for (name, relative) in flat(&args.max_relative_error) {
        let partner = bounds.iter().position(|bound| bound.0 == name);
        let absolute = partner.map_or(0.0, |at| bounds.remove(at).1);
        targets.push((name, Target::of_every_entry(relative, absolute)));
    }
    targets.extend(bounds.into_iter().map(|(name, bound)| (name, Target::MaxError(bound))));
    targets
}

fn request(context: &Context, args: &args::Pack) -> DataSetOptions {
    let mut request = DataSetOptions::default();
    request.variables = listed(&args.reading.var);
    request.excluded = listed(&args.exclude);
    request.allow_gap = args.allow_gap;
    request.chunks = args.chunks.as_ref().and_then(ByAxis::in_order).unwrap_or_default();
    request.chunks_by_axis = args.chunks.as_ref().and_then(ByAxis::named).unwrap_or_default();
    request.memory = context.memory;
    request.unpack = args.reading.unpack;
    request.no_unpack = args.reading.no_unpack;
    request.fill_value = args.reading.fill_value;
    for (name, target) in targets(args) {
        match name {
            Some(name) => request.targets.push((name, target)),
            None if request.target.replace(target).is_none() => {}
            None => wrong_usage("one target cannot be used with another, unless they name variables as in tas=0.05"),
        }
    }
    request
}

fn report(context: &Context, path: &Path, mut notes: Vec<String>) -> Result<()> {
    if Format::of(path).is_ok_and(|format| format == Format::NetCdf) {
        notes.push(format!(
            "{} is a Zarr store, whatever its name; `smln reconstruct` turns it into NetCDF",
            path.display()
        ));
    }
    let mut summary = of_packed(path)?;
    context.console.notes(&notes);
    summary.object["notes"] = json!(notes);
    summary.print(&context.console, None);
    Ok(())
}

fn pack_array(context: &Context, args: &args::Pack, request: &DataSetOptions, reading: &ReadOptions) -> Result<Ending> {
    let mut input = with_nothing_to_save(|| open_with_any_axes(&args.inputs, reading))?;
    let options = request.for_array(input.info(), args.append)?;
    let is_endless = !input.info().rereadable && input.info().shape.growing_axis().is_some();
    let labels = input.info().labels.clone();
    let mut packed = smln_io::pack(&args.output, &mut input, &*context.backend, &options, &context.console)?;
    if let Some(name) = labels.variable.filter(|_| !labels.axis_names.is_empty()) {
        packed.notes.push(format!("only the values of {name} were packed, without coordinates or other variables"));
    }
    report(context, &packed.path, packed.notes)?;
    let Some(reason) = packed.incomplete else { return Ok(Ending::Done) };
    let untouched = if packed.path == args.output {
        String::new()
    } else {
        format!(", and {} is as it was", args.output.display())
    };
    let kind = if was_interrupted() { "note" } else { "error" };
    complain(&format!("{kind}: {reason}; {} holds them{untouched}", packed.path.display()));
    if !was_interrupted() {
        return Ok(Ending::Incomplete);
    }
    // A signal is the usual way to end an endless stream.
    Ok(if is_endless { Ending::Done } else { Ending::Interrupted })
}

pub fn pack(context: &Context, args: args::Pack) -> Result<Ending> {
    let request = request(context, &args);
    let reading = read_options(args.reading.clone());
    check_store_output(&args.output, &args.inputs)?;
    let appended_to = args.append.then_some(&*args.output);
    let Some(parts) = with_nothing_to_save(|| open_data_sets(&args.inputs, &reading, appended_to))? else {
        return pack_array(context, &args, &request, &reading);
    };
    let writer = StoreWriter::new(&args.output, args.append)?;
    let packed = writer.pack_data_set(parts, &*context.backend, &request, &context.console)?;
    report(context, &args.output, packed.notes).map(|()| Ending::Done)
}
