//! MATLAB 7.3: HDF5 data sets with their axes in reverse, and groups for all that is not a plain array.

use std::io;
use std::path::Path;

use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{DataLayout, DataLayoutMessage};
use hdf5_reader::{Attribute, Dataset, Hdf5File};
use smln_core::Layout;
use smln_core::internal::Grid;
use smln_stream::Input;

use crate::error::bad;
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::compressed_sparse::{
    check_list_size, from_compressed, from_coordinates, indices, read_numbers,
};
use crate::read::hdf5::dataset::{DatasetSource, broken, encoding, lens, numbers, open_file, walk};
use crate::read::sources::raw::RawFile;

enum Location {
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
fn list(members: &[Dataset], name: &str) -> io::Result<Vec<f64>> {
    let Some(dataset) =
        members.iter().find(|dataset| dataset.name() == name && dataset.attribute("MATLAB_empty").is_err())
    else {
        return Ok(Vec::new());
    };
    let (encoding, count) =
        (encoding(dataset.dtype()).map_err(|kind| bad(format!("the sparse array is {kind}")))?, lens(dataset).volume());
    check_list_size(count)?;
    read_numbers(&mut &dataset.read_raw_bytes().map_err(broken)?[..], &encoding, count)
}

fn plain(name: String, dataset: Dataset) -> Entry<Location> {
    let shape = Layout::Fortran.arrange(&lens(&dataset));
    let kind = match class(dataset.attribute("MATLAB_class")).as_str() {
        _ if dataset.attribute("MATLAB_empty").is_ok() => Err("empty".into()),
        _ if dataset.attribute("MATLAB_object_decode").is_ok() => Err("an object".into()),
        "char" => Err("text".into()),
        "cell" => Err("a cell array".into()),
        _ => encoding(dataset.dtype()),
    };
    Entry::new(name, shape, kind.map(|_| Location::Dense(Box::new(dataset))))
}

/// Where a contiguous data set lies, if it has the layout message of version 2 that MATLAB wrote until
/// about 2008. hdf5-reader starts on its fields two bytes early, which multiplies each by 2¹⁶.
fn misread_offset(file: &Hdf5File, dataset: &Dataset) -> Option<u64> {
    let expected = (dataset.raw_byte_len().ok()? as u64).checked_shl(16 * (dataset.ndim() as u32 + 1)).unwrap_or(0);
    file.get_or_parse_header(dataset.address()).ok()?.messages.iter().find_map(|message| match message {
        HdfMessage::DataLayout(DataLayoutMessage { layout: DataLayout::Contiguous { address, size }, .. }) => {
            (*size == expected && address.trailing_zeros() >= 16)
                .then(|| file.superblock().base_address + (address >> 16))
        }
        _ => None,
    })
}

pub fn open(path: &Path, variable: Option<&str>) -> io::Result<Input<'static>> {
    let file = open_file(path)?;
    let root = file.root_group().map_err(broken)?;
    let mut entries = Vec::new();
    walk(root, |prefix, group, mut datasets| {
        let (prefix, class) = (prefix.replace('/', "."), class(group.attribute("MATLAB_class")));
        let (name, data) = (prefix.trim_end_matches('.'), datasets.iter().position(|dataset| dataset.name() == "data"));
        let rows = group.attribute("MATLAB_sparse").ok().and_then(|rows| numbers(&rows)?.0.first().copied());
        match (class.as_str(), data, rows) {
            _ if name.starts_with('#') => {}
            (_, _, Some(rows)) => {
                let starts =
                    datasets.iter().find(|dataset| dataset.name() == "jc").map_or(1, |starts| lens(starts).volume());
                entries.push(Entry::new(
                    name,
                    vec![rows as usize, starts.saturating_sub(1)],
                    Ok(Location::Sparse(datasets)),
                ));
            }
            ("tensor", Some(data), _) => entries.push(plain(name.into(), datasets.swap_remove(data))),
            ("sptensor", ..) => entries.push(Entry::new(
                name,
                indices(&list(&datasets, "size")?, 0)?,
                Ok(Location::SparseTensor(datasets)),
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
        (name, _, Location::Dense(dataset)) => {
            let (offset, source) =
                (misread_offset(&file, &dataset), DatasetSource::new(path, name, *dataset, Layout::Fortran)?);
            Ok(match offset {
                Some(offset) => Input::dense(RawFile::open(path, source.info, offset, None)?),
                None => Input::dense(source),
            })
        }
        (_, shape, Location::Sparse(members)) => from_compressed(
            &shape,
            1,
            &indices(&list(&members, "jc")?, 0)?,
            &indices(&list(&members, "ir")?, 0)?,
            list(&members, "data")?,
        ),
        (_, shape, Location::SparseTensor(members)) => {
            from_coordinates(&shape, &indices(&list(&members, "subs")?, 1)?, list(&members, "vals")?)
        }
    }
}
