//! The values of a data set, in HDF5 and in NetCDF-4 and MATLAB 7.3, which it carries.

use std::io;
use std::sync::Arc;

use hdf5_reader::Dataset;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::DataLayout;
use smln_core::internal::Grid;
use smln_core::{Layout, Shape};
use smln_stream::internal::encode_as;
use smln_stream::{Filled, InMemory, Info, Region, Source};

use super::chunks::Chunks;
use super::file::{OpenFile, broken};
use super::types::{StoredType, lens};
use crate::boxes::fill_overlap;
use crate::error::{At, bad, guarded};
use crate::read::common::chunk_size::check_chunk;
use crate::read::sources::raw::{RawFile, data_bytes};

enum StoredValues {
    /// In one piece, in the file or in the data set's header.
    Whole(Box<dyn Source>),
    Chunked(Chunks),
    /// The fill value of a data set that was never written.
    Unwritten(Vec<u8>),
}

pub struct DatasetSource {
    file: Arc<OpenFile>,
    stored: StoredType,
    storage: StoredValues,
    /// The value of the entries that [`pad`](Self::pad) added.
    padding: Option<Vec<u8>>,
    pub info: Info,
    pub notes: Vec<String>,
}

/// Where contiguous values start. Until about 2008 they had a layout message of version 2, on whose
/// fields hdf5-reader starts two bytes early. That multiplies each of them by 2¹⁶.
fn contiguous_address(address: u64, size: u64, needed: u64, axes: usize) -> io::Result<u64> {
    let misread_size = needed.checked_shl(16 * (axes as u32 + 1)).unwrap_or(0);
    if size != needed && size == misread_size && address.trailing_zeros() >= 16 {
        Ok(address >> 16)
    } else if size >= needed {
        Ok(address)
    } else {
        Err(broken(format!("a data set holds {size} bytes, and its shape needs {needed}")))
    }
}

/// All the bytes of a data set whose entries have this size, whatever their type.
#[cfg(feature = "zarr")]
pub fn raw_bytes(file: &OpenFile, dataset: &Dataset, size: usize) -> io::Result<Vec<u8>> {
    let needed = lens(dataset).volume().saturating_mul(size);
    let header = file.contents.get_or_parse_header(dataset.address()).map_err(broken)?;
    for message in &header.messages {
        if let HdfMessage::DataLayout(message) = message
            && let DataLayout::Contiguous { address, size } = message.layout
            && size != needed as u64
            && file.is_defined(address)
        {
            let address = contiguous_address(address, size, needed as u64, dataset.ndim())?;
            return Ok(file.contents.storage().read_range(address, needed).map_err(broken)?.as_ref().to_vec());
        }
    }
    dataset.read_raw_bytes().map_err(broken)
}

impl StoredValues {
    fn of(file: &Arc<OpenFile>, dataset: &Dataset, info: &Info) -> io::Result<Self> {
        let size = info.encoding.dtype.size();
        let needed = data_bytes(info)?;
        let mut layout = None;
        let mut filters = Vec::new();
        let mut fill = vec![0; size];
        for message in &file.contents.get_or_parse_header(dataset.address()).map_err(broken)?.messages {
            match message {
                HdfMessage::DataLayout(message) => layout = Some(message.layout.clone()),
                HdfMessage::FilterPipeline(message) => filters.clone_from(&message.filters),
                HdfMessage::FillValue(message) => fill = message.value.clone().unwrap_or(fill),
                HdfMessage::ExternalFiles(_) => {
                    return Err(bad(
                        "its values lie in external raw files; read those with --shape and --dtype, or copy the \
                         data set with `h5repack -l CONTI`",
                    ));
                }
                _ => {}
            }
        }
        if fill.len() != size {
            return Err(broken("a fill value is not of its data set's type"));
        }
        Ok(match layout.ok_or_else(|| broken("a data set has no layout"))? {
            DataLayout::Compact { data } if data.len() as u64 == needed => {
                Self::Whole(Box::new(InMemory::new(info.clone(), data)))
            }
            DataLayout::Compact { .. } => return Err(broken("a compact data set has the wrong size")),
            DataLayout::Contiguous { address, .. } if !file.is_defined(address) => Self::Unwritten(fill),
            DataLayout::Contiguous { address, size } => {
                let address = contiguous_address(address, size, needed, dataset.ndim())?;
                let offset = file.contents.superblock().base_address.saturating_add(address);
                Self::Whole(Box::new(RawFile::open(&file.path, info.clone(), offset, None)?))
            }
            DataLayout::Chunked { address, dims, chunk_indexing: index, .. } => {
                let chunk: Vec<usize> = dims.iter().take(dataset.ndim()).map(|&len| len as usize).collect();
                check_chunk(if chunk.len() == dataset.ndim() { &chunk } else { &[0] }, size)?;
                let shape = dataset.shape().to_vec();
                let max_shape = dataset.max_dims().unwrap_or(&shape).to_vec();
                Self::Chunked(Chunks { file: file.clone(), address, index, filters, chunk, shape, max_shape, fill })
            }
        })
    }
}

impl DatasetSource {
    /// In Fortran layout the data set's axes are the array's in reverse.
    pub fn new(file: &Arc<OpenFile>, name: String, dataset: &Dataset, layout: Layout) -> io::Result<Self> {
        let stored = StoredType::of(dataset).map_err(|kind| bad(format!("{name} is {kind}")))?;
        Self::of_type(file, name, dataset, layout, stored)
    }

    /// [`new`](Self::new), where the type is known. A scalar gets one axis.
    pub fn of_type(
        file: &Arc<OpenFile>,
        name: String,
        dataset: &Dataset,
        layout: Layout,
        stored: StoredType,
    ) -> io::Result<Self> {
        let lens = if dataset.ndim() == 0 { vec![1] } else { lens(dataset) };
        let shape = Shape::new(layout.arrange(&lens)).with_layout(layout);
        let mut info = Info::new(shape, stored.encoding.clone());
        let storage = StoredValues::of(file, dataset, &info)?;
        match &storage {
            StoredValues::Chunked(chunks) => {
                info.chunk = Some(chunks.chunk.clone());
                info.decodes_chunks = true;
            }
            _ => info.random_access = true,
        }
        info.labels.variable = Some(name);
        Ok(Self { file: file.clone(), stored, storage, padding: None, info, notes: Vec::new() })
    }

    /// Lengthens the axes of a data set in C layout, with one value for all the new entries.
    pub fn pad(&mut self, lens: &[usize], value: f64) -> io::Result<()> {
        let own = self.info.shape.lens();
        let grows = own.len() == lens.len() && own.iter().zip(lens).all(|(own, len)| own <= len);
        if !grows || !matches!(self.storage, StoredValues::Chunked(_)) || lens.checked_volume().is_none() {
            return Err(broken("a variable's shape contradicts its dimensions"));
        }
        let mut padding = Vec::new();
        encode_as(self.stored.encoding.dtype, &[value], &mut padding);
        if self.stored.encoding.big_endian {
            padding.reverse();
        }
        self.info.shape = Shape::new(lens);
        self.padding = Some(padding);
        Ok(())
    }
}

impl Source for DatasetSource {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        if let Some(padding) = &self.padding {
            fill_overlap(padding, region, region, bytes);
        }
        match &mut self.storage {
            StoredValues::Whole(source) => source.read(region, bytes).map(drop)?,
            StoredValues::Chunked(chunks) => guarded(|| chunks.read(region, bytes)).at(&self.file.path)?,
            StoredValues::Unwritten(fill) => fill_overlap(fill, region, region, bytes),
        }
        self.stored.widen(bytes);
        Ok(Filled::All)
    }

    fn is_in_memory(&self) -> bool {
        matches!(&self.storage, StoredValues::Whole(source) if source.is_in_memory())
    }

    fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }
}
