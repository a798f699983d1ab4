//! MATLAB 7.3: HDF5 data sets with their axes in reverse, and groups for all that is not a plain array.

use std::io;
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::group::Group;
use hdf5_reader::{Attribute, Dataset};
use smln_core::Layout;
use smln_core::internal::Grid;
use smln_stream::{Input, Region, Source};

use crate::error::bad;
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::compressed_sparse::{
    check_list_size, from_compressed, from_coordinates, indices, read_numbers,
};
use crate::read::hdf5::dataset::DatasetSource;
use crate::read::hdf5::file::{DEEPEST, MOST_OBJECTS, OpenFile, broken};
use crate::read::hdf5::types::{StoredType, attributes, lens};

enum DatasetLocation {
    Dense(Box<Dataset>),
    /// The members `data`, `ir` and `jc`.
    Sparse(Vec<Dataset>),
    /// The Tensor Toolbox's `subs` and `vals`.
    SparseTensor(Vec<Dataset>),
}

fn class(attribute: hdf5_reader::error::Result<Attribute>) -> String {
    attribute.and_then(|class| class.read_string()).unwrap_or_default()
}

/// A member's numbers. An empty array is left out, or holds its own shape.
fn list(file: &Arc<OpenFile>, members: &[Dataset], name: &str) -> io::Result<Vec<f64>> {
    let Some(dataset) =
        members.iter().find(|dataset| dataset.name() == name && dataset.attribute("MATLAB_empty").is_err())
    else {
        return Ok(Vec::new());
    };
    let mut source = DatasetSource::new(file, name.into(), dataset, Layout::C)?;
    let shape = lens(dataset);
    let encoding = source.info.encoding.clone();
    check_list_size(shape.volume())?;
    let mut bytes = vec![0; shape.volume() * encoding.dtype.size()];
    if !bytes.is_empty() {
        source.read(&Region::new(vec![0; shape.len()], shape.clone()), &mut bytes).map_err(bad)?;
    }
    read_numbers(&mut &bytes[..], &encoding, shape.volume())
}

fn plain(name: String, dataset: Dataset) -> Entry<DatasetLocation> {
    let shape = Layout::Fortran.arrange(&lens(&dataset));
    let kind = match class(dataset.attribute("MATLAB_class")).as_str() {
        _ if dataset.attribute("MATLAB_empty").is_ok() => Err("empty".into()),
        _ if dataset.attribute("MATLAB_object_decode").is_ok() => Err("an object".into()),
        "char" => Err("text".into()),
        "cell" => Err("a cell array".into()),
        _ => StoredType::of(&dataset).map(drop),
    };
    Entry::new(name, shape, kind.map(|()| DatasetLocation::Dense(Box::new(dataset))))
}

/// Calls `visit` with each group's path prefix and data sets, for as long as it asks to go deeper.
fn walk(root: Group, mut visit: impl FnMut(&str, &Group, Vec<Dataset>) -> io::Result<bool>) -> io::Result<()> {
    let mut pending = vec![(String::new(), root, 0)];
    let mut seen = std::collections::HashSet::new();
    while let Some((prefix, group, depth)) = pending.pop() {
        if !seen.insert(group.address()) || depth > DEEPEST {
            continue;
        }
        if seen.len() > MOST_OBJECTS {
            return Err(bad(format!("it has more than {MOST_OBJECTS} groups")));
        }
        let (groups, datasets) = group.members().map_err(broken)?;
        if visit(&prefix, &group, datasets)? {
            pending
                .extend(groups.into_iter().rev().map(|group| (format!("{prefix}{}/", group.name()), group, depth + 1)));
        }
    }
    Ok(())
}

pub fn open(path: &Path, variable: Option<&str>) -> io::Result<Input<'static>> {
    let file = OpenFile::new(path)?;
    let root = file.contents.root_group().map_err(broken)?;
    let mut entries = Vec::new();
    walk(root, |prefix, group, mut datasets| {
        let prefix = prefix.replace('/', ".");
        let class = class(group.attribute("MATLAB_class"));
        let name = prefix.trim_end_matches('.');
        let data = datasets.iter().position(|dataset| dataset.name() == "data");
        let rows = attributes(group.attribute("MATLAB_sparse").ok().as_slice(), &|_| None).number("MATLAB_sparse");
        match (class.as_str(), data, rows) {
            _ if name.starts_with('#') => {}
            (_, _, Some(rows)) => {
                let starts =
                    datasets.iter().find(|dataset| dataset.name() == "jc").map_or(1, |starts| lens(starts).volume());
                entries.push(Entry::new(
                    name,
                    vec![rows as usize, starts.saturating_sub(1)],
                    Ok(DatasetLocation::Sparse(datasets)),
                ));
            }
            ("tensor", Some(data), _) => entries.push(plain(name.into(), datasets.swap_remove(data))),
            ("sptensor", ..) => entries.push(Entry::new(
                name,
                indices(&list(&file, &datasets, "size")?, 0)?,
                Ok(DatasetLocation::SparseTensor(datasets)),
            )),
            _ => {
                entries
                    .extend(datasets.into_iter().map(|dataset| plain(format!("{prefix}{}", dataset.name()), dataset)));
                return Ok(true);
            }
        }
        Ok(false)
    })?;
    match choose(entries, variable)? {
        (name, _, DatasetLocation::Dense(dataset)) => {
            Ok(Input::dense(DatasetSource::new(&file, name, &dataset, Layout::Fortran)?))
        }
        (_, shape, DatasetLocation::Sparse(members)) => from_compressed(
            &shape,
            1,
            &indices(&list(&file, &members, "jc")?, 0)?,
            &indices(&list(&file, &members, "ir")?, 0)?,
            list(&file, &members, "data")?,
        ),
        (_, shape, DatasetLocation::SparseTensor(members)) => {
            from_coordinates(&shape, &indices(&list(&file, &members, "subs")?, 1)?, list(&file, &members, "vals")?)
        }
    }
}
