//! `smln info` and `smln reconstruct` for a store.

use std::path::Path;

use smln_io::internal::{Contents, check_store, check_store_output, export_set, export_store, open_with_any_axes};
use smln_io::{Error, Format, ReadOptions, Result};
use smln_stream::internal::invalid;
use smln_stream::{Input, Source};

use super::summaries::{of_store, open_data_set};
use crate::args;
use crate::context::{Context, Ending};
use crate::files::{check_export, export_options, listed};
use crate::signals::with_nothing_to_save;

/// One array of a store: the one that is named, the only one that was packed with an error, or the obvious one.
pub fn open_array(path: &Path, name: Option<String>) -> Result<Box<dyn Source>> {
    let only_lossy = || match Contents::read(path).ok()??.lossy()[..] {
        [only] => Some(only.name.clone()),
        _ => None,
    };
    let mut options = ReadOptions::default();
    options.variable = name.or_else(only_lossy);
    match with_nothing_to_save(|| open_with_any_axes(&[path], &options))? {
        Input::Dense(store) => Ok(store),
        _ => Err(invalid(format!("{} holds no dense array", path.display())).into()),
    }
}

pub fn info(context: &Context, args: args::Info) -> Result<Ending> {
    if args.plot.is_some() {
        return Err(invalid("--plot draws singular values, and a store has none; `smln compress` finds them").into());
    }
    check_store(&args.file)?;
    let mut summary = of_store(&args.file)?;
    summary.object["seconds"] = context.console.seconds().into();
    context.console.answer(&summary.object, &summary.rows, None);
    Ok(Ending::Done)
}

/// A file within a store would be taken for a part of it.
pub fn check_outside(store: &Path, output: &Path) -> Result<()> {
    if output == "-" || output.metadata().is_ok_and(|kind| !kind.is_file()) {
        Ok(())
    } else {
        check_store_output(output, &[store])
    }
}

pub fn reconstruct(context: &Context, args: args::Reconstruct) -> Result<Ending> {
    let path = &args.result;
    let output = &args.output;
    let options = &export_options(&args, context.memory);
    check_export(&args)?;
    if args.filled {
        return Err(invalid("a store has no values for its gaps; --filled takes a result from `smln compress`").into());
    }
    check_outside(path, output)?;
    let unknown = |error: std::io::Error| Error::Format { path: output.clone(), message: error.to_string() };
    let format = args.format.map_or_else(|| Format::of(output).map_err(unknown), Ok)?;
    let shape = if format.is_data_set() {
        export_set(output, format, &open_data_set(path)?, &listed(&args.var), options, &context.console)?
    } else {
        let mut store = open_array(path, (!args.var.is_empty()).then(|| args.var.join(",")))?;
        context.console.notes(&store.take_notes());
        export_store(output, &mut *store, options, &context.console)?
    };
    let mut summary = of_store(path)?;
    summary.written(&shape, output);
    summary.print(&context.console, Some(output));
    Ok(Ending::Done)
}
