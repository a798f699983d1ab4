//! The files that a command reads and writes.

use std::path::{Path, PathBuf};

use smln_io::internal::check_output;
use smln_io::{ExportOptions, ReadOptions, Result};
use smln_stream::{Input, Labels};

use crate::args::{Reading, Reconstruct};
use crate::signals;
use crate::values::List;

pub fn read_options(reading: Reading) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.variable = (!reading.var.is_empty()).then(|| reading.var.join(","));
    options.join = reading.join;
    options.unpack = reading.unpack;
    options.encoding = reading.dtype;
    options.layout = reading.layout.unwrap_or_default();
    options.offset = reading.offset.unwrap_or(0);
    options.no_unpack = reading.no_unpack;
    options.fill_value = reading.fill_value;
    options.shape = reading.shape.as_ref().map(List::lens);
    options.index_base = reading.index_base.map(usize::from);
    options.stop = Some(signals::stop());
    options
}

pub fn open(inputs: &[PathBuf], options: &ReadOptions) -> Result<Input<'static>> {
    signals::with_nothing_to_save(|| smln_io::open(inputs, options))
}

/// Opens the data of a result or a store. That remembers its fill value, and its array if a file has several.
pub fn open_as_before(
    inputs: &[PathBuf],
    mut options: ReadOptions,
    made_from: &Labels,
    open: &dyn Fn(&[PathBuf], &ReadOptions) -> Result<Input<'static>>,
) -> Result<Input<'static>> {
    options.fill_value = options.fill_value.or(made_from.fill_value);
    open(inputs, &options).or_else(|error| {
        options.variable = options.variable.take().or(made_from.variable.clone());
        open(inputs, &options).map_err(|_| error)
    })
}

/// Ends as a command line does that cannot be parsed.
pub fn wrong_usage(message: &str) -> ! {
    clap::Error::raw(clap::error::ErrorKind::InvalidValue, format!("{message}\n")).exit()
}

/// The names that an option lists.
#[cfg(feature = "zarr")]
pub fn listed(names: &[String]) -> Vec<String> {
    names.iter().flat_map(|names| names.split(',')).map(|name| name.trim().into()).collect()
}

/// The last of some files, and the data before it.
pub fn split_data(files: &[PathBuf]) -> (&PathBuf, &[PathBuf]) {
    let Some((saved, inputs @ [_, ..])) = files.split_last() else {
        wrong_usage("give the data and then the result: smln error INPUT... RESULT.npz")
    };
    (saved, inputs)
}

/// Checks that the output can be written, and would spoil neither the result nor the store.
pub fn check_export(args: &Reconstruct) -> Result<()> {
    #[cfg(feature = "zarr")]
    if args.format.or(smln_io::Format::of(&args.output).ok()) == Some(smln_io::Format::Zarr) {
        return smln_io::internal::check_store_output(&args.output, &[&args.result]);
    }
    check_outputs(std::slice::from_ref(&args.result), [&args.output])
}

pub fn export_options(args: &Reconstruct, memory: Option<u64>) -> ExportOptions {
    let mut options = ExportOptions::default();
    options.selection = args.slice.clone().unwrap_or_default();
    options.format = args.format;
    options.dtype = args.dtype;
    options.memory = memory;
    options
}

/// The size of a file, or of all those in a folder. A pipe has none.
pub fn bytes_on_disk(path: &Path) -> Option<u64> {
    let kind = std::fs::metadata(path).ok().filter(|_| path != Path::new("-"))?;
    if !kind.is_dir() {
        return kind.is_file().then_some(kind.len());
    }
    // Links within a folder are not followed, since they may go round in a circle.
    let size = |entry: std::fs::DirEntry| {
        if entry.file_type().ok()?.is_symlink() { None } else { bytes_on_disk(&entry.path()) }
    };
    std::fs::read_dir(path).ok()?.map(|entry| size(entry.ok()?)).sum()
}

/// Checks that each output can be written, and is neither an input nor another output.
pub fn check_outputs<'a>(inputs: &[PathBuf], outputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let mut taken = inputs.to_vec();
    for output in outputs {
        check_output(output, &taken)?;
        taken.push(output.clone());
    }
    Ok(())
}
