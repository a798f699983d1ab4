//! From a result or a store to a data set.

use std::path::Path;

use smln_stream::Monitor;
use smln_stream::internal::memory_limit;

use super::selected::Selected;
use super::zarr;
use crate::error::{At, Result, bad};
use crate::read::sets::data_set::DataSet;
use crate::read::sets::labelled::Labelled;
use crate::write::format::Format;
use crate::write::options::ExportOptions;
use crate::write::part::BoxReadable;

fn write(path: &Path, format: Format, selected: &Selected<'_>) -> Result<()> {
    match format {
        #[cfg(feature = "hdf5")]
        Format::NetCdf => super::netcdf::file::write(path, selected),
        Format::Zarr => zarr::write(path, selected),
        _ => Err(bad("writing it needs the cargo feature `hdf5`, which this build lacks")).at(path),
    }
}

/// Writes a result with its coordinates and attributes, and returns its shape there.
pub fn export_labelled(
    path: &Path,
    format: Format,
    values: &dyn BoxReadable,
    shape: &[usize],
    options: &ExportOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    let dtype = options.dtype.unwrap_or(values.dtype());
    if !dtype.is_float() {
        return Err(bad("a result is written to a data set as floats, since missing values are NaN")).at(path);
    }
    let set = Labelled::of(values.labels(), shape, dtype)?;
    let own = [set.outline().variables[0].name.clone()];
    let mut selected = Selected::new(&set, &own, &options.selection, memory_limit(options.memory), monitor)?;
    selected.computed = Some(values);
    write(path, format, &selected).map(|()| selected.outline.variables[0].shape.clone())
}

/// Writes a store's variables, or only the `wanted` ones with their coordinates. It returns the shape of the largest.
pub fn export_set(
    path: &Path,
    format: Format,
    set: &dyn DataSet,
    wanted: &[String],
    options: &ExportOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    if options.dtype.is_some() {
        return Err(bad("the variables of a data set keep their types, so it takes no --dtype")).at(path);
    }
    let selected = Selected::new(set, wanted, &options.selection, memory_limit(options.memory), monitor)?;
    write(path, format, &selected)?;
    Ok(selected.outline.largest().map(|largest| largest.shape.clone()).unwrap_or_default())
}
