//! The command line.

use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use smln_core::{Layout, Maps, Method};
use smln_io::{Format, Selection};
use smln_stream::internal::Axis;
use smln_stream::{Dtype, Encoding, Missing, Precision};

use crate::values::{ByAxis, Length, List, Oversampling, oversample, ranks, seconds, tolerance};
#[cfg(feature = "zarr")]
use crate::values::{Targets, absolute_targets, chunk_lengths, entrywise_targets, relative_targets};

/// Compresses a large array in one pass, as it streams by: into Tucker form, or into few bytes.
///
/// Tucker form keeps a few patterns along each axis, and a small array of weights for their
/// combinations. An axis's rank is the number of its patterns. Axes count from 0 in NumPy's order, or go by
/// their names, as in --rank time=20,lat=40. Video is (time, height, width, channel).
/// An error of 0.01 means that the differences from the data
/// are 1% of it, in root mean square. Exit status: 0 done, 1 bad input, I/O or a store that differs, 2 usage, 3 tolerance not met.
#[derive(Parser)]
#[command(name = "smln", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: Global,
}

#[derive(Args)]
#[command(next_help_heading = "General")]
pub struct Global {
    /// Print one JSON object in place of the summary
    #[arg(long, global = true)]
    pub json: bool,
    /// Print no progress, notes or summary
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// The linear algebra library
    #[arg(long, global = true, value_enum, default_value_t)]
    pub backend: BackendName,
    /// Threads to use [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
    /// The memory limit, such as 500M or 2G [default: half of what the machine allows]
    #[arg(long, global = true, value_name = "SIZE", value_parser = smln_stream::internal::parse_bytes)]
    pub memory: Option<u64>,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum BackendName {
    #[default]
    Faer,
    Openblas,
}

#[derive(Subcommand)]
pub enum Command {
    /// Simulate waves, compress and pack them as they stream by, and measure the error
    Demo(Demo),
    /// Compress an array or a video at given ranks, or within a tolerance
    Compress(Compress),
    /// Store an array or a whole data set in few bytes with a guaranteed error, in one pass
    #[cfg(feature = "zarr")]
    Pack(Pack),
    /// Write a result or a store out as .npy, NetCDF, Zarr, raw values, video or PNG frames, or a result as .mat factors
    Reconstruct(Reconstruct),
    /// Describe a store, or a result or a sketch with its singular values and error against size
    Info(Info),
    /// Measure the exact error and PSNR of a result or a store against its data, and check all that a store keeps exactly
    Error(Measure),
    /// Summarise an array or one part of it as a sketch, to merge and recover later
    Sketch(Sketch),
    /// Add sketches that were made with the same settings
    Merge(Merge),
    /// Turn a sketch into a result, without the data
    Recover(Recover),
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Input")]
pub struct Reading {
    /// The array to take from a file that holds several
    #[arg(long, value_name = "NAME")]
    pub var: Vec<String>,
    /// Join several inputs along their first axis; by default they are stacked along a new one
    #[arg(long)]
    pub join: bool,
    /// The shape of raw data (-1: as long as the data), or of sparse text
    #[arg(long, allow_hyphen_values = true, value_name = "N,N...")]
    pub shape: Option<List<Length>>,
    /// The type of raw data as NumPy names it: f4, f8, u1, '>i2', ...
    #[arg(long, requires = "shape", value_name = "TYPE", value_parser = smln_io::internal::parse_encoding)]
    pub dtype: Option<Encoding>,
    /// The layout of raw data: c, or f for Fortran's and TuckerMPI's [default: c]
    #[arg(long, requires = "dtype", value_name = "c|f", value_parser = |text: &str| text.to_lowercase().parse::<Layout>())]
    pub layout: Option<Layout>,
    /// Bytes to pass over at the start of raw data
    #[arg(long, requires = "dtype", value_name = "BYTES")]
    pub offset: Option<u64>,
    /// What sparse text's indices count from [default: told from the file]
    #[arg(long, value_name = "0|1", value_parser = clap::value_parser!(u8).range(0..=1))]
    pub index_base: Option<u8>,
    /// Apply plain HDF5's scale, offset and fill attributes, as is done for NetCDF and Zarr
    #[arg(long)]
    pub unpack: bool,
    /// Apply no scale, offset or fill attributes: read the values as they are stored
    #[arg(long, conflicts_with = "unpack")]
    pub no_unpack: bool,
    /// A stored value that stands for a missing one, such as 1e20 or -9999
    #[arg(long, allow_hyphen_values = true, value_name = "VALUE")]
    pub fill_value: Option<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "Method")]
pub struct Sketching {
    /// How much wider than the rank to sketch: numbers, or a multiple of each rank. 2x gives a smaller error,
    /// and takes more time and memory [default: 0.5x, and at least 8]
    #[arg(long, value_name = "L[,L...]|Nx", value_parser = oversample)]
    pub oversample: Option<Oversampling>,
    /// Axes to keep whole
    #[arg(long, value_name = "AXES")]
    pub skip: Option<List<Axis>>,
    /// The order in which axes are processed [default: the cheapest]
    #[arg(long, value_name = "AXES")]
    pub order: Option<List<Axis>>,
    /// The maps. Adaptive ones are learnt from the data, and make one pass nearly as accurate as two [default: sparse]
    #[arg(long, value_name = "sparse|adaptive|gaussian|khatri-rao")]
    pub maps: Option<Maps>,
    /// The sequential method, or the non-sequential baseline
    #[arg(long, value_name = "smln|mln", default_value_t)]
    pub method: Method,
    /// Run the method exactly as the paper gives it, which is slower and less accurate
    #[arg(long)]
    pub paper: bool,
    /// The seed of the random maps
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// The working precision [default: f32 if it holds the input exactly, else f64]
    #[arg(long, value_name = "f32|f64")]
    pub precision: Option<Precision>,
    /// Centre and scale each slice along this axis; reconstruction undoes it
    #[arg(long, value_name = "AXIS")]
    pub normalize: Option<Axis>,
    /// What to do with NaN and fill values
    #[arg(long, value_name = "mask|error", default_value_t)]
    pub missing: Missing,
    /// Save progress here at intervals; the same command goes on from it
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// Seconds between checkpoints [default: 1, or more to keep saving under 5% of the time]
    #[arg(long, value_name = "SECONDS", requires = "checkpoint", value_parser = seconds)]
    pub checkpoint_every: Option<std::time::Duration>,
}

#[derive(Args)]
pub struct Aim {
    /// The rank of each axis, one for all, or some by name as in time=20,lat=40, with the rest kept whole
    #[arg(long, value_name = "R[,R...]", value_parser = ranks, conflicts_with = "tol")]
    pub rank: Option<ByAxis<usize>>,
    /// Choose the ranks for this relative error. It is guaranteed, also for a pipe or with --passes 1
    #[arg(long, value_name = "EPS", value_parser = tolerance)]
    pub tol: Option<f64>,
    /// The largest ranks that a tolerance may choose
    #[arg(long, value_name = "R[,R...]", value_parser = ranks, requires = "tol", conflicts_with = "rank")]
    pub max_rank: Option<ByAxis<usize>>,
    /// Round and code the core and the factors: a file 10 to 40 times smaller, for 4% more error or within --tol
    #[arg(long)]
    pub coded: bool,
    /// Draw singular values and error against size
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
}

#[derive(Args)]
pub struct Demo {
    /// Keep the result here
    #[arg(long, short, value_name = "OUT.npz")]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true).args(["rank", "tol"])))]
pub struct Compress {
    /// Files, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// The result
    #[arg(long, short, value_name = "OUT.npz")]
    pub output: PathBuf,
    #[command(flatten)]
    pub aim: Aim,
    /// How often to read the data: a second pass gives a smaller and exact error. With --tol, the most
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub passes: Option<u16>,
    #[command(flatten)]
    pub sketching: Sketching,
    #[command(flatten)]
    pub reading: Reading,
}

#[cfg(feature = "zarr")]
#[derive(Args)]
#[command(
    group(ArgGroup::new("target").required(true).multiple(true).args(["tol", "rmse", "max_error", "max_relative_error", "append"])),
    mut_arg("var", |var| var.value_name("NAME[,NAME...]").help("The variables to take, with their coordinates [default: all]")),
    mut_arg("join", |join| join.help("Join inputs along their first axis. Data sets are joined along time without it")),
    mut_arg("unpack", |unpack| unpack.help("Store scaled integers as floats and drop valid ranges, so that an append may have others")),
    after_help = "Each target may name variables, as in --tol 1e-3 --max-error tas=0.05,pr=1e-7. A name may be a \
                  group, or a pattern such as '*/u'."
)]
pub struct Pack {
    /// Files, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// The Zarr store: a folder, or one file if the name ends in .zip
    #[arg(long, short, value_name = "OUT.zarr")]
    pub output: PathBuf,
    /// The most error relative to the data, in root mean square: 0.01 is 1%
    #[arg(long, value_name = "EPS", value_parser = relative_targets)]
    pub tol: Vec<Targets>,
    /// The most error in root mean square, in the data's units
    #[arg(long, value_name = "E", value_parser = absolute_targets, allow_hyphen_values = true)]
    pub rmse: Vec<Targets>,
    /// The most error of any one entry, in the data's units; 0 keeps every value exactly
    #[arg(long, value_name = "E", value_parser = absolute_targets, allow_hyphen_values = true)]
    pub max_error: Vec<Targets>,
    /// The most error of any one entry, as a share of itself. With --max-error, an entry may have the larger of the two
    #[arg(long, value_name = "R", value_parser = entrywise_targets, allow_hyphen_values = true)]
    pub max_relative_error: Vec<Targets>,
    /// Add the input to the store: along an array's first axis, or a data set's time. With no target, it takes the store's
    #[arg(long)]
    pub append: bool,
    /// Append a data set even if time steps are missing before it
    #[arg(long, requires = "append")]
    pub allow_gap: bool,
    /// The variables of a data set to leave out
    #[arg(long, value_name = "NAME[,NAME...]")]
    pub exclude: Vec<String>,
    /// The shape of a chunk, its first lengths, or some by name [default: about 128 slices of an array, or a million entries of a variable]
    #[arg(long, value_name = "N[,N...]", value_parser = chunk_lengths)]
    pub chunks: Option<ByAxis<usize>>,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Reconstruct {
    /// A result from `smln compress` or `smln recover`, or a store from `smln pack`
    #[arg(value_name = "RESULT.npz|STORE.zarr")]
    pub result: PathBuf,
    /// .npy, .nc, .zarr, .raw, .y4m, a video such as .mp4, frame-%04d.png or .mat; - for standard output
    #[arg(long, short, value_name = "FILE")]
    pub output: PathBuf,
    /// The variables to write, of a store that has several
    #[arg(long, value_name = "NAME[,NAME...]")]
    pub var: Vec<String>,
    /// The part to write, in NumPy's syntax as in 0:10,:,5, or by name as in time=0:10
    #[arg(long, allow_hyphen_values = true)]
    pub slice: Option<Selection>,
    /// The type of .npy or raw values; integers are rounded and clamped [default: a result's floats, or a store's type]
    #[arg(long, value_name = "TYPE")]
    pub dtype: Option<Dtype>,
    /// The format, if the name does not tell it
    #[arg(long, value_name = "npy|netcdf|zarr|raw|y4m|video|png|mat")]
    pub format: Option<Format>,
    /// Write a result's own values where the data was missing, in place of NaN
    #[arg(long)]
    pub filled: bool,
}

#[derive(Args)]
pub struct Info {
    /// A result, a sketch or a store
    pub file: PathBuf,
    /// Draw singular values and error against size
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
}

#[derive(Args)]
#[command(override_usage = "smln error [OPTIONS] <INPUT>... <RESULT.npz|STORE.zarr>")]
pub struct Measure {
    /// The data as for compress, and last the result or the store
    // One list, so that options may stand anywhere in it.
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Draw the error of each step along the first axis, or a video's PSNR frame by frame
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Sketch {
    /// Files, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// The sketch
    #[arg(long, short, value_name = "PART.npz")]
    pub output: PathBuf,
    /// The rank of each axis, one for all, or some by name as in time=20,lat=40, with the rest kept whole
    #[arg(long, value_name = "R[,R...]", value_parser = ranks)]
    pub rank: ByAxis<usize>,
    /// The shape of the whole tensor that the input is a shard of (-1: it grows)
    #[arg(long, value_name = "SHAPE", allow_hyphen_values = true, requires = "at")]
    pub within: Option<ByAxis<Length>>,
    /// The index of the shard's first corner
    #[arg(long, value_name = "OFFSETS", requires = "within")]
    pub at: Option<ByAxis<usize>>,
    /// Multiply the input by this; a negative weight retracts it
    #[arg(long, value_name = "W", allow_hyphen_values = true, default_value_t = 1.0)]
    pub weight: f64,
    #[command(flatten)]
    pub sketching: Sketching,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Merge {
    /// Sketches, from `smln sketch`
    #[arg(required = true, value_name = "PART.npz")]
    pub parts: Vec<PathBuf>,
    /// Their sum
    #[arg(long, short, value_name = "ALL.npz")]
    pub output: PathBuf,
}

#[derive(Args)]
#[command(
    mut_arg("rank", |rank| rank.help("The rank of each axis, or one for all [default: the sketch's, which are the most]")),
    mut_arg("tol", |tol| tol.help(
        "Choose the ranks whose estimated relative error is within this. Without the data, nothing can guarantee it"
    ))
)]
pub struct Recover {
    /// A sketch, from `smln sketch` or `smln merge`
    #[arg(value_name = "ALL.npz")]
    pub sketch: PathBuf,
    /// The result
    #[arg(long, short, value_name = "OUT.npz")]
    pub output: PathBuf,
    #[command(flatten)]
    pub aim: Aim,
}
