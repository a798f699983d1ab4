//! Writing a result or a store out as data, a block at a time.

use std::io::Write;
use std::path::Path;

use smln_core::{Layout, TensorOps};
use smln_stream::{Compressed, Monitor, Scalar};

use super::format::Format;
use super::from_result::ResultValues;
use super::options::ExportOptions;
use super::part::{BoxReadable, Part};
use super::selection::Selection;
use super::{mat, video};
use crate::error::{At, Result, bad};
use crate::files::atomic::{is_stream, write_file, write_in_order};
use crate::read::numpy::npy::header_bytes;

/// Reconstructs a result into a file, in bounded memory, and returns the shape written. `-` is standard output.
///
/// # Errors
/// If the options do not suit the result or the format, if writing fails, or if the monitor interrupts it. A file that
/// was at `path` is then as it was.
pub fn export<T: Scalar>(
    path: impl AsRef<Path>,
    result: &Compressed<T>,
    ops: &dyn TensorOps<T>,
    options: &ExportOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    let path = path.as_ref();
    let format = options.format.map_or_else(|| Format::of(path), Ok).at(path)?;
    let shape = result.tucker().shape();
    let values = ResultValues::new(result, ops, options.memory);
    if format.is_data_set() {
        #[cfg(feature = "zarr")]
        return super::set::export_labelled(path, format, &values, &shape, options, monitor);
        #[cfg(not(feature = "zarr"))]
        return Err(bad("writing it needs the cargo feature `zarr`, which this build lacks")).at(path);
    }
    if format != Format::Mat {
        return write_values(path, format, &values, &shape, options, monitor);
    }
    if options.selection != Selection::default() || options.dtype.is_some() {
        return Err(bad("a .mat file holds the core and the factors as they are, so it takes no slice or type"))
            .at(path);
    }
    write_in_order(path, |target| mat::write(target, result).at(path)).map(|()| shape)
}

/// [`export`] for one array of a chunked store, whose values keep their type unless they are scaled.
#[cfg(feature = "zarr")]
pub fn export_array(
    path: &Path,
    format: Format,
    store: &mut dyn smln_stream::Source,
    options: &ExportOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    if format == Format::Mat {
        return Err(bad("a .mat file holds Tucker factors, and a store has none; `smln compress` finds them")).at(path);
    }
    let shape = store.info().shape.lens().to_vec();
    let mut store = crate::read::sources::converted::Converted::new(store);
    let values = super::from_store::StoreValues::new(&mut store, smln_stream::internal::memory_limit(options.memory))?;
    write_values(path, format, &values, &shape, options, monitor)
}

fn write_values(
    path: &Path,
    format: Format,
    values: &dyn BoxReadable,
    shape: &[usize],
    options: &ExportOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    let part = Part { values, picks: options.selection.picks(shape, &values.labels().axis_names)?, monitor };
    if !matches!(format, Format::Npy | Format::Raw) {
        return video::write(path, format, &part).map(|()| part.shape(false));
    }
    let dtype = options.dtype.unwrap_or(values.dtype());
    let header = if format == Format::Npy { header_bytes(dtype, &part.shape(false), Layout::C) } else { Vec::new() };
    match values.out_of_order(&part.picks).filter(|_| !is_stream(path)) {
        Some(boxes) => write_file(path, |file| {
            file.write_all(&header).at(path)?;
            part.write_by_runs(path, dtype, boxes, file)
        })?,
        None => write_in_order(path, |target| {
            target.write_all(&header).at(path)?;
            part.write_in_order(path, dtype, target)
        })?,
    }
    Ok(part.shape(false))
}
