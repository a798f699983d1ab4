//! `smln info` and `smln reconstruct` for a store.

use smln_io::internal::check_store;
use smln_io::{Result, export_store};
use smln_stream::internal::invalid;

use super::summaries::of_store;
use crate::args;
use crate::context::{Context, Ending};
use crate::files::{check_export, export_options, listed};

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

pub fn reconstruct(context: &Context, args: args::Reconstruct) -> Result<Ending> {
    let path = &args.result;
    let output = &args.output;
    let options = &export_options(&args, context.memory);
    check_export(&args)?;
    if args.filled {
        return Err(invalid("a store has no values for its gaps; --filled takes a result from `smln compress`").into());
    }
    let variables = listed(&args.var);
    let variables: Vec<&str> = variables.iter().map(String::as_str).collect();
    let shape = export_store(output, path, &variables, options, &context.console)?;
    let mut summary = of_store(path)?;
    summary.written(&shape, output);
    summary.print(&context.console, Some(output));
    Ok(Ending::Done)
}
