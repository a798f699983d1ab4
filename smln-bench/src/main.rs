//! The paper's experiments, and the measurements behind `docs/benchmarks.md`.

mod backends;
mod figure1;
mod rates;
mod report;
mod setup;
mod streaming;
mod terms;
mod unfolded;
mod video;

use std::path::PathBuf;
use std::sync::Arc;

use clap::{Parser, Subcommand};
use smln_stream::{Backend, Precision};

use crate::setup::{Result, Setup};

/// Each experiment prints a table, and writes it as CSV with its charts as SVG.
#[derive(Parser)]
#[command(name = "smln-bench")]
struct Cli {
    #[command(subcommand)]
    experiment: Experiment,
    /// The full size; the default is a quick one
    #[arg(long, global = true)]
    full: bool,
    /// faer, or openblas with that cargo feature
    #[arg(long, global = true, default_value = "faer")]
    backend: String,
    /// f32 or f64
    #[arg(long, global = true, default_value = "f64")]
    precision: Precision,
    /// Threads to use [default: all cores]
    #[arg(long, global = true, default_value_t = 0, hide_default_value = true)]
    threads: usize,
    /// The folder for the output
    #[arg(long, global = true, default_value = "target/bench")]
    out: PathBuf,
}

#[derive(Subcommand)]
enum Experiment {
    /// The paper's Figure 1: error and time for a streamed sum of 15 terms, rank by rank
    Figure1 {
        /// Only these ranks, with commas between them [default: every fifth from 10]
        #[arg(long, value_delimiter = ',', value_parser = clap::value_parser!(u8).range(2..=66))]
        ranks: Vec<u8>,
    },
    /// The paper's video: time, memory and PSNR at its two ranks
    Video {
        /// Any clip that ffmpeg decodes; it is scaled and looped to size
        clip: PathBuf,
    },
    /// Factored terms, sparse entries, slices, long streams and small updates
    Streaming,
    /// Mode products against GEMM, and the sketch against the read bandwidth
    Rates,
    /// The backend against one with only the four methods that are required
    Backends,
}

fn backend(name: &str) -> Result<Arc<dyn Backend>> {
    match name {
        "faer" => Ok(Arc::new(smln_faer::Faer)),
        #[cfg(feature = "openblas")]
        "openblas" => {
            let backend = smln_blas::OpenBlas::new();
            println!("OpenBLAS kernels: {}", backend.core_name());
            Ok(Arc::new(backend))
        }
        _ => Err(format!("this build has no backend {name:?}; openblas needs --features openblas").into()),
    }
}

fn run(cli: Cli) -> Result<()> {
    std::fs::create_dir_all(&cli.out)?;
    let setup = Setup { full: cli.full, backend: backend(&cli.backend)?, out: cli.out };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(cli.threads).build()?;
    println!(
        "{}, {}, {} threads, {}",
        cli.backend,
        cli.precision,
        pool.current_num_threads(),
        smln_core::instruction_set()
    );
    pool.install(|| match (cli.experiment, cli.precision) {
        (Experiment::Figure1 { ranks }, Precision::F32) => figure1::run::<f32>(&setup, &ranks),
        (Experiment::Figure1 { ranks }, Precision::F64) => figure1::run::<f64>(&setup, &ranks),
        (Experiment::Video { clip }, precision) => video::run(&setup, &clip, precision),
        (Experiment::Backends, Precision::F32) => backends::run::<f32>(&setup),
        (Experiment::Backends, Precision::F64) => backends::run::<f64>(&setup),
        (Experiment::Streaming, _) => streaming::run(&setup),
        (Experiment::Rates, Precision::F32) => rates::run::<f32>(&setup),
        (Experiment::Rates, Precision::F64) => rates::run::<f64>(&setup),
    })
}

fn main() -> std::process::ExitCode {
    run(Cli::parse()).map_or_else(
        |error| {
            eprintln!("error: {error}");
            std::process::ExitCode::FAILURE
        },
        |()| std::process::ExitCode::SUCCESS,
    )
}
