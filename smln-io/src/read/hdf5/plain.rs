//! An HDF5 file's own data sets, unless it turns out to be NetCDF-4.

use std::io;
use std::path::Path;

use smln_core::Layout;
use smln_stream::Input;

use super::dataset::{DatasetSource, broken, encoding, lens, numbers, open_file, walk};
use super::netcdf;
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::cf;
use crate::read::options::ReadOptions;

pub fn open(path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
    let file = open_file(path)?;
    let (root, variable) = (file.root_group().map_err(broken)?, options.variable.as_deref());
    let (mut entries, mut is_netcdf) =
        (Vec::new(), ["_NCProperties", "_nc3_strict"].iter().any(|name| root.attribute(name).is_ok()));
    walk(root, |prefix, _, datasets| {
        for dataset in datasets {
            is_netcdf |= dataset.attribute("_Netcdf4Dimid").is_ok();
            entries.push(Entry::new(
                format!("{prefix}{}", dataset.name()),
                lens(&dataset),
                encoding(dataset.dtype()).map(|_| dataset),
            ));
        }
        Ok(true)
    })?;
    if is_netcdf {
        return netcdf::open_modern(path, &file, variable);
    }
    let (name, _, dataset) = choose(entries, variable)?;
    let attributes = dataset.attributes();
    let attribute = |name: &str| attributes.iter().find(|attribute| attribute.name == name);
    let mut source = DatasetSource::new(path, name, dataset, Layout::C)?;
    source.info.labels.units = attribute("units").and_then(|units| units.read_string().ok());
    let names = attribute("DIMENSION_LABELS").and_then(|names| names.read_strings().ok());
    source.info.labels.axis_names =
        names.filter(|names| names.len() == source.info.shape.lens().len()).unwrap_or_default();
    if options.unpack {
        cf::apply(&mut source.info.encoding, |name| numbers(attribute(name)?), None, false);
    } else {
        source.notes.extend(cf::unapplied_note(|name| numbers(attribute(name)?)));
    }
    Ok(Input::dense(source))
}
