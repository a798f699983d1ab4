//! NetCDF, classic (CDF-1, 2 and 5) and NetCDF-4, with scale, offset and fill values.

use std::io;
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::FileStorage;
use netcdf_reader::classic::data::compute_record_stride;
use netcdf_reader::{NcAttrValue, NcFile, NcGroup, NcMetadataMode, NcOpenOptions, NcType, NcVariable};
use smln_core::Layout;
use smln_stream::{Dtype, Encoding, Info, Input};

use super::dataset::DatasetSource;
use super::file::{OpenFile, broken};
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::cf;
use crate::read::options::ReadOptions;
use crate::read::sources::amended::Amended;
use crate::read::sources::raw::RawFile;

/// A type, and the value that unwritten entries have by default.
fn stored_type(kind: &NcType) -> Result<(Dtype, f64), String> {
    Ok(match kind {
        NcType::Byte => (Dtype::Int8, -127.0),
        NcType::UByte => (Dtype::Uint8, 255.0),
        NcType::Short => (Dtype::Int16, -32_767.0),
        NcType::UShort => (Dtype::Uint16, 65_535.0),
        NcType::Int => (Dtype::Int32, -2_147_483_647.0),
        NcType::UInt => (Dtype::Uint32, 4_294_967_295.0),
        NcType::Int64 => (Dtype::Int64, i64::MIN as f64),
        NcType::UInt64 => (Dtype::Uint64, u64::MAX as f64),
        NcType::Float => (Dtype::Float32, 9.969_209_968_386_869e36),
        NcType::Double => (Dtype::Float64, 9.969_209_968_386_869e36),
        NcType::Enum { base, .. } => return stored_type(base),
        NcType::Char | NcType::String => return Err("text".into()),
        _ => return Err("structured".into()),
    })
}

fn attributes(variable: &NcVariable) -> Attributes {
    let plain = |value: &NcAttrValue| {
        let dtype = match value {
            NcAttrValue::Floats(_) => Dtype::Float32,
            NcAttrValue::Doubles(_) => Dtype::Float64,
            _ => Dtype::Int64,
        };
        let numbers = value.as_f64_vec().map(|numbers| Attribute::Numbers(numbers, dtype));
        numbers.or_else(|| value.as_string().map(Attribute::Text))
    };
    Attributes(variable.attributes.iter().filter_map(|one| Some((one.name.clone(), plain(&one.value)?))).collect())
}

fn shape(variable: &NcVariable) -> Vec<usize> {
    variable.shape().iter().map(|&len| len as usize).collect()
}

fn list<'a>(group: &'a NcGroup, prefix: &str, entries: &mut Vec<Entry<(&'a NcVariable, &'a NcGroup)>>) {
    let all: Vec<Attributes> = group.variables.iter().map(attributes).collect();
    let references: Vec<&str> = all.iter().flat_map(cf::references).collect();
    for variable in &group.variables {
        let location = stored_type(&variable.dtype).map(|_| (variable, group));
        let mut entry = Entry::new(format!("{prefix}{}", variable.name), shape(variable), location);
        entry.auxiliary = references.contains(&variable.name.as_str());
        entries.push(entry);
    }
    group.groups.iter().for_each(|inner| list(inner, &format!("{prefix}{}/", inner.name), entries));
}

fn add_labels(info: &mut Info, variable: &NcVariable, groups: [&NcGroup; 2]) {
    let units =
        |name: &str| attributes(groups.iter().find_map(|group| group.variable(name))?).text("units").map(String::from);
    cf::add_units(&mut info.labels, &attributes(variable));
    info.labels.axis_names = variable.dimensions.iter().map(|dimension| dimension.name.clone()).collect();
    info.labels.axis_units = variable.dimensions.iter().map(|dimension| units(&dimension.name)).collect();
}

/// Every byte is a valid value, so bytes have a default fill value only if some are known to be `unwritten`.
fn unpack(info: &mut Info, variable: &NcVariable, unwritten: bool, options: &ReadOptions) -> Vec<String> {
    let default = stored_type(&variable.dtype).ok().filter(|(dtype, _)| dtype.size() > 1 || unwritten);
    if options.no_unpack {
        return Vec::new();
    }
    cf::apply(&mut info.encoding, &attributes(variable), default.map(|(_, fill)| fill))
}

fn open(path: &Path) -> io::Result<NcFile> {
    let options = NcOpenOptions { metadata_mode: NcMetadataMode::Lossy, ..NcOpenOptions::default() };
    NcFile::from_storage_with_options(Arc::new(FileStorage::open(path).map_err(broken)?), options).map_err(broken)
}

pub fn open_classic(path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
    let (file, mut entries) = (open(path)?, Vec::new());
    let root = file.root_group().map_err(broken)?;
    list(root, "", &mut entries);
    let (name, shape, (variable, group)) = choose(entries, options.variable.as_deref())?;
    let mut info = Info::new(shape, Encoding::new(stored_type(&variable.dtype).map_err(broken)?.0, true));
    info.labels.variable = Some(name);
    add_labels(&mut info, variable, [group, root]);
    let notes = unpack(&mut info, variable, false, options);
    let stride = variable.is_record_var.then(|| compute_record_stride(&root.variables)).transpose().map_err(broken)?;
    Ok(Amended::noting(Input::dense(RawFile::open(path, info, variable.data_offset, stride)?), notes))
}

pub fn open_modern(container: &Arc<OpenFile>, options: &ReadOptions) -> io::Result<Input<'static>> {
    let (file, mut entries) = (open(&container.path)?, Vec::new());
    let root = file.root_group().map_err(broken)?;
    list(root, "", &mut entries);
    let (name, shape, (variable, group)) = choose(entries, options.variable.as_deref())?;
    // A variable that shares its name with a dimension, and is not its coordinate, is stored under another.
    let renamed = format!("{}_nc4_non_coord_{}", &name[..name.len() - variable.name.len()], variable.name);
    let dataset = container.contents.dataset(&renamed).or_else(|_| container.contents.dataset(&name));
    let mut source = DatasetSource::new(container, name, &dataset.map_err(broken)?, Layout::C)?;
    // A variable may have fewer records than its unlimited dimension.
    let is_short = source.info.shape.lens() != shape;
    if is_short {
        let default = stored_type(&variable.dtype).map_err(broken)?.1;
        source.pad(&shape, attributes(variable).number("_FillValue").unwrap_or(default))?;
    }
    add_labels(&mut source.info, variable, [group, root]);
    source.notes = unpack(&mut source.info, variable, is_short, options);
    Ok(Input::dense(source))
}
