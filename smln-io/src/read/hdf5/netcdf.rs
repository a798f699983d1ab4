//! NetCDF, classic (CDF-1, 2 and 5) and NetCDF-4, with scale, offset and fill values.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bytemuck::cast_slice;
use hdf5_reader::FileStorage;
use netcdf_reader::classic::data::compute_record_stride;
use netcdf_reader::{NcAttrValue, NcAttribute, NcFile, NcGroup, NcMetadataMode, NcOpenOptions, NcType, NcVariable};
use smln_core::Layout;
use smln_stream::{Dtype, Encoding, Info, Input, Source};

use super::classic_header;
use super::dataset::DatasetSource;
use super::file::{OpenFile, broken};
use super::types::StoredType;
use crate::read::common::attributes::{Attribute, Attributes};
use crate::read::common::catalog::{Entry, choose};
use crate::read::meaning::cf;
use crate::read::options::ReadOptions;
use crate::read::sources::amended::Amended;
use crate::read::sources::raw::RawFile;

/// A variable that shares its name with a dimension, and is not its coordinate, is stored with this before it.
pub const NOT_A_COORDINATE: &str = "_nc4_non_coord_";

/// Or else what kind of type it is.
pub fn stored_type(kind: &NcType) -> Result<Dtype, String> {
    Ok(match kind {
        NcType::Byte => Dtype::Int8,
        NcType::UByte => Dtype::Uint8,
        NcType::Short => Dtype::Int16,
        NcType::UShort => Dtype::Uint16,
        NcType::Int => Dtype::Int32,
        NcType::UInt => Dtype::Uint32,
        NcType::Int64 => Dtype::Int64,
        NcType::UInt64 => Dtype::Uint64,
        NcType::Float => Dtype::Float32,
        NcType::Double => Dtype::Float64,
        NcType::Enum { base, .. } => return stored_type(base),
        NcType::Char | NcType::String => return Err("text".into()),
        _ => return Err("structured".into()),
    })
}

fn attribute(value: &NcAttrValue) -> Option<Attribute> {
    let (bytes, dtype): (&[u8], _) = match value {
        NcAttrValue::Bytes(values) => (cast_slice(values), Dtype::Int8),
        NcAttrValue::UBytes(values) => (values, Dtype::Uint8),
        NcAttrValue::Shorts(values) => (cast_slice(values), Dtype::Int16),
        NcAttrValue::UShorts(values) => (cast_slice(values), Dtype::Uint16),
        NcAttrValue::Ints(values) => (cast_slice(values), Dtype::Int32),
        NcAttrValue::UInts(values) => (cast_slice(values), Dtype::Uint32),
        NcAttrValue::Int64s(values) => (cast_slice(values), Dtype::Int64),
        NcAttrValue::UInt64s(values) => (cast_slice(values), Dtype::Uint64),
        NcAttrValue::Floats(values) => (cast_slice(values), Dtype::Float32),
        NcAttrValue::Doubles(values) => (cast_slice(values), Dtype::Float64),
        NcAttrValue::Strings(texts) if texts.len() != 1 => return Some(Attribute::Texts(texts.clone())),
        _ => return value.as_string().map(Attribute::Text),
    };
    Some(Attribute::Numbers(bytes.to_vec(), dtype))
}

/// Those that are numbers or text.
pub fn plain_attributes(stored: &[NcAttribute]) -> Attributes {
    Attributes(stored.iter().filter_map(|one| Some((one.name.clone(), attribute(&one.value)?))).collect())
}

fn attributes(variable: &NcVariable) -> Attributes {
    plain_attributes(&variable.attributes)
}

pub fn shape(variable: &NcVariable) -> Vec<usize> {
    variable.shape().iter().map(|&len| len as usize).collect()
}

fn list<'a>(group: &'a NcGroup, prefix: &str, entries: &mut Vec<Entry<(&'a NcVariable, &'a NcGroup)>>) {
    let all: Vec<Attributes> = group.variables.iter().map(attributes).collect();
    let references: HashSet<&str> = all.iter().flat_map(cf::references).collect();
    for variable in &group.variables {
        let location = stored_type(&variable.dtype).map(|_| (variable, group));
        let mut entry = Entry::new(
            format!("{prefix}{}", variable.name.trim_start_matches(NOT_A_COORDINATE)),
            shape(variable),
            location,
        );
        entry.auxiliary = references.contains(variable.name.as_str());
        entries.push(entry);
    }
    for inner in &group.groups {
        list(inner, &format!("{prefix}{}/", inner.name), entries);
    }
}

fn add_labels(info: &mut Info, variable: &NcVariable, groups: [&NcGroup; 2]) {
    let units =
        |name: &str| attributes(groups.iter().find_map(|group| group.variable(name))?).text("units").map(String::from);
    cf::add_units(&mut info.labels, &attributes(variable));
    info.labels.axis_names = variable.dimensions.iter().map(|dimension| dimension.name.clone()).collect();
    info.labels.axis_units = variable.dimensions.iter().map(|dimension| units(&dimension.name)).collect();
}

/// An open NetCDF file.
pub struct NetCdf {
    path: PathBuf,
    pub file: NcFile,
    /// The HDF5 file that carries NetCDF-4.
    pub container: Option<Arc<OpenFile>>,
    record_stride: OnceLock<u64>,
}

impl NetCdf {
    pub fn new(path: &Path, container: Option<Arc<OpenFile>>) -> io::Result<Self> {
        let file = if container.is_some() {
            let options = NcOpenOptions { metadata_mode: NcMetadataMode::Lossy, ..NcOpenOptions::default() };
            NcFile::from_storage_with_options(Arc::new(FileStorage::open(path).map_err(broken)?), options)
        } else {
            classic_header::open(path)
        };
        Ok(Self { path: path.into(), file: file.map_err(broken)?, container, record_stride: OnceLock::new() })
    }

    pub fn root(&self) -> io::Result<&NcGroup> {
        self.file.root_group().map_err(broken)
    }

    /// The bytes from one record of a classic file to the next.
    fn record_stride(&self) -> io::Result<u64> {
        if let Some(&stride) = self.record_stride.get() {
            return Ok(stride);
        }
        let stride = compute_record_stride(&self.root()?.variables).map_err(broken)?;
        Ok(*self.record_stride.get_or_init(|| stride))
    }

    /// A variable's stored values, and whether some are known to be unwritten. Characters are bytes, and a scalar
    /// gets one axis.
    pub fn source(&self, name: &str, variable: &NcVariable) -> io::Result<(Box<dyn Source>, bool)> {
        let is_characters = variable.dtype == NcType::Char;
        let dtype = if is_characters { Dtype::Uint8 } else { stored_type(&variable.dtype).map_err(broken)? };
        let shape = if variable.dimensions.is_empty() { vec![1] } else { shape(variable) };
        let Some(container) = &self.container else {
            let stride = variable.is_record_var.then(|| self.record_stride());
            let info = Info::new(shape, Encoding::new(dtype, true));
            return Ok((Box::new(RawFile::open(&self.path, info, variable.data_offset, stride.transpose()?)?), false));
        };
        let group = &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
        let dataset = container.contents.dataset(&format!("{group}{}", variable.name)).map_err(broken)?;
        let mut source = if is_characters {
            DatasetSource::of_type(container, name.into(), &dataset, Layout::C, StoredType::characters())?
        } else {
            DatasetSource::new(container, name.into(), &dataset, Layout::C)?
        };
        // A variable may have fewer records than its unlimited dimension.
        let is_short = source.info.shape.lens() != shape;
        if is_short {
            let attributes = attributes(variable);
            let letter = || attributes.text("_FillValue").and_then(|fill| fill.bytes().next()).unwrap_or(0).into();
            let number = || attributes.number("_FillValue").unwrap_or(cf::default_fill(dtype));
            source.pad(&shape, if is_characters { letter() } else { number() })?;
        }
        Ok((Box::new(source), is_short))
    }

    /// The variable that the options name, or the obvious one.
    pub fn open(&self, options: &ReadOptions) -> io::Result<Input<'static>> {
        let root = self.root()?;
        let mut entries = Vec::new();
        list(root, "", &mut entries);
        let wanted = options.variable.as_ref().map(|name| name.replace(NOT_A_COORDINATE, ""));
        let (name, _, (variable, group)) = choose(entries, wanted.as_deref())?;
        let (source, has_unwritten) = self.source(&name, variable)?;
        let mut info = source.info().clone();
        info.labels.variable = Some(name);
        add_labels(&mut info, variable, [group, root]);
        // Every byte is a valid value, so bytes have a default fill value only if some are known to be unwritten.
        let dtype = info.encoding.dtype;
        let default = (dtype.size() > 1 || has_unwritten).then(|| cf::default_fill(dtype));
        let notes =
            if options.no_unpack { Vec::new() } else { cf::apply(&mut info.encoding, &attributes(variable), default) };
        Ok(Amended::noting(Amended::described(Input::Dense(source), info), notes))
    }
}
