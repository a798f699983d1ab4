//! Reads a store back, and writes it out in another format.

use std::path::Path;

use smln_stream::internal::invalid;
use smln_stream::{Input, Monitor, Source};

use super::set::contents::Contents;
use crate::error::{At, Result};
use crate::files::claim::check_store_output;
use crate::read::open::open_with_any_axes;
use crate::read::options::ReadOptions;
use crate::read::sets::files::FileSet;
use crate::write::export::export_array;
use crate::write::format::Format;
use crate::write::options::ExportOptions;
use crate::write::set::export_set;

/// One array of a store: the one that is named, the only one that was packed with an error, or the obvious one.
pub fn open_array(store: &Path, name: Option<String>) -> Result<Box<dyn Source>> {
    let only_lossy = || match Contents::read(store).ok()??.lossy()[..] {
        [only] => Some(only.name.clone()),
        _ => None,
    };
    let options = ReadOptions { variable: name.or_else(only_lossy), ..ReadOptions::default() };
    match open_with_any_axes(&[store], &options)? {
        Input::Dense(array) => Ok(array),
        _ => Err(invalid(format!("{} holds no dense array", store.display())).into()),
    }
}

/// A store with all its variables.
pub fn open_data_set(store: &Path) -> Result<FileSet> {
    Ok(FileSet::open(store)?.ok_or_else(|| invalid(format!("{} is not a Zarr store", store.display())))?)
}

/// Refuses an output within a store, which would be taken for a part of it.
pub fn check_outside(store: &Path, output: &Path) -> Result<()> {
    let is_no_file = output == "-" || output.metadata().is_ok_and(|kind| !kind.is_file());
    if is_no_file { Ok(()) } else { check_store_output(output, &[store]) }
}

/// Writes a store out to `path`, in bounded memory, and returns the shape of the largest array written.
///
/// NetCDF and Zarr take a whole data set, or only the `variables` with their coordinates. Any other format takes one
/// array, which need not be named if it is the only one that was packed with an error. Values keep their type.
///
/// ```
/// use smln_core::Tensor;
/// use smln_faer::Faer;
/// use smln_io::{ExportOptions, PackOptions, Target, export_store, pack};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let [store, file] = ["waves.zarr", "waves.npy"].map(|name| folder.path().join(name));
/// let waves = Tensor::from_fn(&[40, 50], |i| ((i[0] + i[1]) as f64 / 9.0).sin());
/// pack(&store, &mut waves.view().into(), &Faer, &PackOptions::new(Target::MaxError(1e-3)), &())?;
/// let shape = export_store(&file, &store, &[], &ExportOptions::default(), &())?;
/// assert_eq!(shape, [40, 50]);
/// # Ok::<(), smln_io::Error>(())
/// ```
///
/// # Errors
///
/// If the store cannot be read or lacks a variable, if the options do not suit it or the format, if `path` is the
/// store or lies in it, or if writing fails. What was at `path` is then as it was.
pub fn export_store(
    path: impl AsRef<Path>,
    store: impl AsRef<Path>,
    variables: &[&str],
    options: &ExportOptions,
    monitor: &dyn Monitor,
) -> Result<Vec<usize>> {
    let path = path.as_ref();
    let store = store.as_ref();
    let format = options.format.map_or_else(|| Format::of(path), Ok).at(path)?;
    if format == Format::Zarr {
        check_store_output(path, &[store])?;
    } else {
        check_outside(store, path)?;
    }
    if format.is_data_set() {
        let wanted: Vec<String> = variables.iter().map(|&name| name.into()).collect();
        return export_set(path, format, &open_data_set(store)?, &wanted, options, monitor);
    }
    let mut array = open_array(store, (!variables.is_empty()).then(|| variables.join(",")))?;
    for note in array.take_notes() {
        monitor.note(&note);
    }
    export_array(path, format, &mut *array, options, monitor)
}
