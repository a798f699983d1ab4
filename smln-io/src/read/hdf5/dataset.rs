//! The data sets of HDF5, which also carries NetCDF-4 and MATLAB 7.3.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hdf5_reader::group::Group;
use hdf5_reader::{
    Attribute, ByteOrder, Dataset, Datatype, FileStorage, FilterRegistry, H5Type, Hdf5File, OpenOptions, SliceInfo,
    SliceInfoElem,
};
use smln_core::{Layout, Shape};
use smln_stream::{Dtype, Encoding, Filled, Info, Region, Source};

use crate::error::{At, bad, guarded};
use crate::read::common::codecs::{LARGEST_CHUNK, check_chunk};
use crate::read::common::{cf, codecs};

/// Limits on groups within groups, which links can make endless, and on data sets in a file.
const DEEPEST: usize = 16;
const MOST_OBJECTS: usize = 100_000;

pub fn broken(error: impl std::fmt::Display) -> io::Error {
    bad(format!("the file is cut off, corrupt or uses a feature that is not read: {error}"))
}

/// A value's bytes as they are stored, whatever its type. They are decoded with the rest of the block.
#[derive(Clone, Copy)]
struct Stored<const N: usize>([u8; N]);

impl<const N: usize> H5Type for Stored<N> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: N as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> hdf5_reader::error::Result<Self> {
        bytes
            .first_chunk()
            .map(|bytes| Self(*bytes))
            .ok_or_else(|| hdf5_reader::error::Error::InvalidData("a value is cut off".into()))
    }

    fn element_size(_: &Datatype) -> usize {
        N
    }

    fn native_copy_compatible(_: &Datatype) -> bool {
        true
    }
}

/// The encoding of a real type, or else what kind of type it is.
pub fn encoding(datatype: &Datatype) -> Result<Encoding, String> {
    let (code, order) = match datatype {
        Datatype::FixedPoint { size, signed, byte_order } => {
            (format!("{}{size}", if *signed { 'i' } else { 'u' }), byte_order)
        }
        Datatype::FloatingPoint { size: size @ ..=8, byte_order } => (format!("f{size}"), byte_order),
        Datatype::Enum { base, .. } => return encoding(base),
        Datatype::Compound { fields, .. }
            if fields.len() == 2 && ["r", "re", "real"].contains(&fields[0].name.as_str()) =>
        {
            return Err("complex".into());
        }
        Datatype::Compound { .. } | Datatype::Array { .. } => return Err("structured".into()),
        Datatype::String { .. } | Datatype::VarLen { .. } => return Err("text or of varying length".into()),
        _ => return Err("not of a plain numeric type".into()),
    };
    let dtype = code.parse::<Dtype>().map_err(|_| format!("of the unusual type {code}"))?;
    Ok(Encoding::new(dtype, *order == ByteOrder::BigEndian))
}

pub fn lens(dataset: &Dataset) -> Vec<usize> {
    dataset.shape().iter().map(|&len| len as usize).collect()
}

pub fn numbers(attribute: &Attribute) -> Option<cf::Numbers> {
    let encoding = encoding(&attribute.datatype).ok()?;
    let mut values = vec![0.0; attribute.raw_data.len() / encoding.dtype.size()];
    encoding.decode(&attribute.raw_data[..values.len() * encoding.dtype.size()], &mut values);
    Some((values, encoding.dtype == Dtype::Float32))
}

pub struct DatasetSource {
    path: PathBuf,
    dataset: Dataset,
    pub info: Info,
    pub notes: Vec<String>,
}

impl DatasetSource {
    /// In Fortran layout the data set's axes are the array's in reverse.
    pub fn new(path: &Path, name: String, dataset: Dataset, layout: Layout) -> io::Result<Self> {
        let encoding = encoding(dataset.dtype()).map_err(|kind| bad(format!("{name} is {kind}")))?;
        let mut info = Info::new(Shape::new(layout.arrange(&lens(&dataset))).with_layout(layout), encoding);
        info.chunk = dataset.chunks().map(|chunk| chunk.iter().take(dataset.ndim()).map(|&len| len as usize).collect());
        if let Some(chunk) = &info.chunk {
            check_chunk(if chunk.len() == dataset.ndim() { chunk } else { &[0] }, info.encoding.dtype.size())?;
        }
        info.labels.variable = Some(name);
        Ok(Self { path: path.into(), dataset, info, notes: Vec::new() })
    }

    fn read_as<const N: usize>(&self, region: &Region, bytes: &mut [u8]) -> io::Result<()> {
        let range = |axis| SliceInfoElem::Slice {
            start: region.range(axis).start as u64,
            end: region.range(axis).end as u64,
            step: 1,
        };
        let selection = SliceInfo { selections: (0..region.shape().len()).map(range).collect() };
        let values = self.dataset.read_slice_parallel::<Stored<N>>(&selection).map_err(broken)?;
        let values = values
            .as_slice()
            .filter(|values| values.len() * N == bytes.len())
            .ok_or_else(|| broken("a part has the wrong size"))?;
        bytes.as_chunks_mut::<N>().0.iter_mut().zip(values).for_each(|(bytes, value)| *bytes = value.0);
        Ok(())
    }
}

impl Source for DatasetSource {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let read = || match self.info.encoding.dtype.size() {
            1 => self.read_as::<1>(region, bytes),
            2 => self.read_as::<2>(region, bytes),
            4 => self.read_as::<4>(region, bytes),
            _ => self.read_as::<8>(region, bytes),
        };
        Ok(guarded(read).map(|()| Filled::All).at(&self.path)?)
    }

    fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }
}

/// Calls `visit` with each group's path prefix and data sets, for as long as it asks to go deeper.
pub fn walk(root: Group, mut visit: impl FnMut(&str, &Group, Vec<Dataset>) -> io::Result<bool>) -> io::Result<()> {
    let (mut pending, mut seen) = (vec![(String::new(), root, 0)], std::collections::HashSet::new());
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

/// The filters that h5py and its plug-ins write, by their registered numbers.
fn filters() -> FilterRegistry {
    let mut registry = FilterRegistry::new();
    let failed = |error: io::Error| hdf5_reader::error::Error::InvalidData(error.to_string());
    registry.register(32001, Box::new(move |_, encoded, _| codecs::blosc(encoded, LARGEST_CHUNK).map_err(failed)));
    registry.register(32015, Box::new(move |_, encoded, _| codecs::zstd(encoded, LARGEST_CHUNK).map_err(failed)));
    registry.register(
        32000,
        Box::new(move |filter, encoded, _| {
            // LZF expands a byte to 88 at most; its third setting is the chunk's size.
            let size = filter.client_data.get(2).map_or(usize::MAX, |&size| size as usize + 4).min(88 * encoded.len());
            lzf::decompress(encoded, size).map_err(|error| failed(bad(format!("an LZF chunk is corrupt: {error}"))))
        }),
    );
    registry
}

pub fn open_file(path: &Path) -> io::Result<Hdf5File> {
    // Blocks are whole chunks and are read once, so a cache would only take memory, as a mapping would.
    let settings = OpenOptions {
        chunk_cache_bytes: 0,
        filter_registry: Some(filters()),
        max_chunk_bytes: LARGEST_CHUNK,
        ..OpenOptions::default()
    };
    Hdf5File::from_storage_with_options(Arc::new(FileStorage::open(path).map_err(broken)?), settings).map_err(broken)
}
