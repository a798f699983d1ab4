//! The `smln` command: argument handling and presentation, and no numerics.

mod args;
mod compress;
mod console;
mod context;
mod demo;
mod files;
mod inspect;
#[cfg(feature = "zarr")]
mod packing;
mod signals;
mod summary;
mod values;
mod wording;

use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;

use args::{BackendName, Cli, Command};
use console::Console;
#[cfg(feature = "zarr")]
use smln_io::internal::is_store;
use smln_io::{Error, Result};
use smln_stream::Backend;
use smln_stream::internal::invalid;

use crate::context::{Context, Ending};

fn backend(name: BackendName) -> Result<Arc<dyn Backend>> {
    #[cfg(feature = "openblas")]
    let openblas = smln_blas::OpenBlas::new();
    // SAFETY: no work has started yet.
    #[cfg(feature = "openblas")]
    unsafe {
        openblas.end_idle_threads()
    };
    match name {
        BackendName::Faer => Ok(Arc::new(smln_faer::Faer)),
        #[cfg(feature = "openblas")]
        BackendName::Openblas => Ok(Arc::new(openblas)),
        #[cfg(not(feature = "openblas"))]
        BackendName::Openblas => {
            Err(invalid("this build lacks the openblas backend; build it with --features openblas").into())
        }
    }
}

fn run(Cli { command, global }: Cli) -> Result<Ending> {
    let _ = signals::listen();
    let context = Context { backend: backend(global.backend)?, memory: global.memory, console: Console::new(&global) };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(global.threads.map_or(0, usize::from)).build();
    pool.map_err(|error| invalid(format!("cannot start threads: {error}")))?.install(|| match command {
        Command::Demo(args) => demo::run(&context, args),
        Command::Compress(args) => compress::compress(&context, args),
        Command::Sketch(args) => compress::sketch(&context, args),
        Command::Merge(args) => compress::merge(&context, args),
        Command::Recover(args) => compress::recover(&context, args),
        #[cfg(feature = "zarr")]
        Command::Pack(args) => packing::write::pack(&context, args),
        #[cfg(feature = "zarr")]
        Command::Reconstruct(args) if is_store(&args.result) => packing::read::reconstruct(&context, args),
        #[cfg(feature = "zarr")]
        Command::Info(args) if is_store(&args.file) => packing::read::info(&context, args),
        #[cfg(feature = "zarr")]
        Command::Error(args) if args.files.last().is_some_and(is_store) => packing::measure::error(&context, args),
        Command::Reconstruct(args) => inspect::reconstruct(&context, args),
        Command::Info(args) => inspect::info(&context, args),
        Command::Error(args) => inspect::error(&context, args),
    })
}

/// The flag for a way out that the library can only describe.
fn flag_for(error: &Error) -> &'static str {
    let is_overflow = matches!(error, Error::Stream(smln_stream::Error::Core(smln_core::Error::Overflow { .. })));
    if is_overflow { ", with --fill-value" } else { "" }
}

fn main() -> ExitCode {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !smln_io::internal::is_guarded() {
            report_panic(panic);
        }
    }));
    match run(Cli::parse()) {
        Ok(ending) => ExitCode::from(ending.status()),
        Err(error) => {
            // ffmpeg gets the same signal, and its failure is then not the cause.
            let interrupted =
                signals::was_interrupted() || matches!(error, Error::Stream(smln_stream::Error::Interrupted));
            console::complain(&if interrupted {
                "interrupted".into()
            } else {
                format!("error: {error}{}", flag_for(&error))
            });
            ExitCode::from(if interrupted { signals::interrupted_status() } else { 1 })
        }
    }
}
