//! The files that a command reads and writes.

use std::path::{Path, PathBuf};

use smln_io::internal::check_output;
use smln_io::{ReadOptions, Result};
use smln_stream::Input;

use crate::args::{List, Reading};
use crate::signals;

pub fn read_options(reading: Reading) -> ReadOptions {
    let mut options = ReadOptions::default();
    (options.variable, options.join, options.unpack) = (reading.var, reading.join, reading.unpack);
    (options.encoding, options.layout, options.offset) =
        (reading.dtype, reading.layout.unwrap_or_default(), reading.offset.unwrap_or(0));
    (options.no_unpack, options.fill_value) = (reading.no_unpack, reading.fill_value);
    options.shape = reading.shape.as_ref().map(List::lens);
    (options.index_base, options.stop) = (reading.index_base.map(usize::from), Some(signals::stop()));
    options
}

pub fn open(inputs: &[PathBuf], options: &ReadOptions) -> Result<Input<'static>> {
    signals::with_nothing_to_save(|| smln_io::open(inputs, options))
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
    outputs.into_iter().try_for_each(|output| check_output(output, &taken).map(|()| taken.push(output.clone())))
}
