//! NetCDF, classic (CDF-1, 2 and 5) and NetCDF-4, with scale, offset and fill values.

use std::io;
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::{FileStorage, Hdf5File};
use netcdf_reader::classic::data::compute_record_stride;
use netcdf_reader::{NcAttrValue, NcFile, NcGroup, NcMetadataMode, NcOpenOptions, NcType, NcVariable};
use smln_core::Layout;
use smln_stream::{Dtype, Encoding, Info, Input};

use super::dataset::{DatasetSource, broken};
use crate::read::common::catalog::{Entry, choose};
use crate::read::common::cf;
use crate::read::sources::raw::RawFile;

/// A type, and the value that unwritten entries have. Every byte is a valid value, so bytes have none.
fn stored_type(kind: &NcType) -> Result<(Dtype, Option<f64>), String> {
    Ok(match kind {
        NcType::Byte => (Dtype::Int8, None),
        NcType::UByte => (Dtype::Uint8, None),
        NcType::Short => (Dtype::Int16, Some(-32_767.0)),
        NcType::UShort => (Dtype::Uint16, Some(65_535.0)),
        NcType::Int => (Dtype::Int32, Some(-2_147_483_647.0)),
        NcType::UInt => (Dtype::Uint32, Some(4_294_967_295.0)),
        NcType::Int64 => (Dtype::Int64, Some(i64::MIN as f64)),
        NcType::UInt64 => (Dtype::Uint64, Some(u64::MAX as f64)),
        NcType::Float => (Dtype::Float32, Some(9.969_209_968_386_869e36)),
        NcType::Double => (Dtype::Float64, Some(9.969_209_968_386_869e36)),
        NcType::Enum { base, .. } => return stored_type(base),
        NcType::Char | NcType::String => return Err("text".into()),
        _ => return Err("structured".into()),
    })
}

fn text(variable: &NcVariable, name: &str) -> Option<String> {
    variable.attribute(name)?.value.as_string().map(|text| text.trim_end_matches('\0').into())
}

fn list<'a>(group: &'a NcGroup, prefix: &str, entries: &mut Vec<Entry<(&'a NcVariable, &'a NcGroup)>>) {
    let references = group
        .variables
        .iter()
        .flat_map(|variable| ["bounds", "coordinates", "climatology"].map(|name| text(variable, name)));
    let references = references.flatten().collect::<Vec<_>>().join(" ");
    for variable in &group.variables {
        let shape = variable.shape().iter().map(|&len| len as usize).collect();
        let mut entry = Entry::new(
            format!("{prefix}{}", variable.name),
            shape,
            stored_type(&variable.dtype).map(|_| (variable, group)),
        );
        entry.auxiliary = references.split_whitespace().any(|name| name == variable.name);
        entries.push(entry);
    }
    group.groups.iter().for_each(|inner| list(inner, &format!("{prefix}{}/", inner.name), entries));
}

/// Adds what the attributes say.
fn describe(info: &mut Info, variable: &NcVariable, groups: [&NcGroup; 2]) {
    let numbers = |name: &str| {
        let value = &variable.attribute(name)?.value;
        Some((value.as_f64_vec()?, matches!(value, NcAttrValue::Floats(_))))
    };
    let unsigned = text(variable, "_Unsigned").is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
    cf::apply(&mut info.encoding, numbers, stored_type(&variable.dtype).ok().and_then(|stored| stored.1), unsigned);
    let units = |name: &str| text(groups.iter().find_map(|group| group.variable(name))?, "units");
    info.labels.units = text(variable, "units");
    info.labels.axis_names = variable.dimensions.iter().map(|dimension| dimension.name.clone()).collect();
    info.labels.axis_units = variable.dimensions.iter().map(|dimension| units(&dimension.name)).collect();
}

fn open(path: &Path) -> io::Result<NcFile> {
    let options = NcOpenOptions { metadata_mode: NcMetadataMode::Lossy, ..NcOpenOptions::default() };
    NcFile::from_storage_with_options(Arc::new(FileStorage::open(path).map_err(broken)?), options).map_err(broken)
}

pub fn open_classic(path: &Path, wanted: Option<&str>) -> io::Result<Input<'static>> {
    let (file, mut entries) = (open(path)?, Vec::new());
    let root = file.root_group().map_err(broken)?;
    list(root, "", &mut entries);
    let (name, shape, (variable, group)) = choose(entries, wanted)?;
    let mut info = Info::new(shape, Encoding::new(stored_type(&variable.dtype).map_err(broken)?.0, true));
    describe(&mut info, variable, [group, root]);
    info.labels.variable = Some(name);
    let stride = variable.is_record_var.then(|| compute_record_stride(&root.variables)).transpose().map_err(broken)?;
    Ok(Input::dense(RawFile::open(path, info, variable.data_offset, stride)?))
}

pub fn open_modern(path: &Path, container: &Hdf5File, wanted: Option<&str>) -> io::Result<Input<'static>> {
    let (file, mut entries) = (open(path)?, Vec::new());
    let root = file.root_group().map_err(broken)?;
    list(root, "", &mut entries);
    let (name, _, (variable, group)) = choose(entries, wanted)?;
    // A variable that shares its name with a dimension, and is not its coordinate, is stored under another.
    let renamed = format!("{}_nc4_non_coord_{}", &name[..name.len() - variable.name.len()], variable.name);
    let dataset = container.dataset(&renamed).or_else(|_| container.dataset(&name)).map_err(broken)?;
    // A variable may have fewer records than its unlimited dimension.
    let dataset = dataset.with_padded_shape(&variable.shape()).map_err(broken)?;
    let mut source = DatasetSource::new(path, name, dataset, Layout::C)?;
    describe(&mut source.info, variable, [group, root]);
    Ok(Input::dense(source))
}
