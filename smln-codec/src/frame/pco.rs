//! Exact storage by pcodec, for floats and large integers that prediction does not suit.

use pco::ChunkConfig;
use pco::data_types::Number;
use pco::standalone::{simple_compress, simple_decompress_into};
use smln_core::internal::{Dtype, Parallel};

use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Error, Result, require};

/// The most values in one of its files. That is its own default for a chunk.
const MOST_VALUES: usize = 1 << 18;
/// Its highest level, 12, takes ten times as long for 0.05% fewer bytes. The other serves for an estimate.
const LEVEL: usize = 10;
const QUICK_LEVEL: usize = 6;

pub fn takes(dtype: Dtype) -> bool {
    dtype == Dtype::Float32 || dtype.size() == 8
}

/// The bytes of the values in each file but the last, which has the rest.
fn file_len(bytes: &[u8], dtype: Dtype) -> usize {
    let entries = bytes.len() / dtype.size();
    entries.div_ceil(entries.div_ceil(MOST_VALUES)) * dtype.size()
}

fn compress_as<T: Number + bytemuck::Pod>(bytes: &[u8], level: usize) -> Vec<u8> {
    let values: Vec<T> = bytemuck::pod_collect_to_vec(bytes);
    simple_compress(&values, &ChunkConfig::default().with_compression_level(level)).expect("the settings are valid")
}

fn compress_file(dtype: Dtype, bytes: &[u8], level: usize) -> Vec<u8> {
    match dtype {
        Dtype::Float32 => compress_as::<f32>(bytes, level),
        Dtype::Float64 => compress_as::<f64>(bytes, level),
        _ => compress_as::<i64>(bytes, level),
    }
}

/// For a type that it [`takes`], and at least one value.
pub fn compress(dtype: Dtype, bytes: &[u8]) -> Vec<u8> {
    let mut fields = Vec::new();
    for file in bytes.chunks(file_len(bytes, dtype)).map_parallel(|bytes| compress_file(dtype, bytes, LEVEL)) {
        fields.put_block(&file);
    }
    fields
}

/// About the length of [`compress`] for some values.
pub fn quick_len(dtype: Dtype, bytes: &[u8]) -> usize {
    compress_file(dtype, bytes, QUICK_LEVEL).len()
}

fn decompress_as<T: Number + bytemuck::Pod>(file: &[u8], bytes: &mut [u8]) -> Result<()> {
    let mut values = vec![T::zeroed(); bytes.len() / size_of::<T>()];
    let progress = simple_decompress_into(file, &mut values).map_err(|_| Error::Damaged("pcodec refuses them"))?;
    require(progress.finished && progress.n_processed == values.len(), "they hold another number of values")?;
    bytes.copy_from_slice(bytemuck::cast_slice(&values));
    Ok(())
}

pub fn decompress(reader: &mut Reader<'_>, dtype: Dtype, bytes: &mut [u8]) -> Result<()> {
    require(takes(dtype) && !bytes.is_empty(), "their kind does not suit their type or shape")?;
    let len = file_len(bytes, dtype);
    let files = bytes.chunks(len).map(|_| reader.block()).collect::<Result<Vec<_>>>()?;
    let outcomes = bytes.chunks_mut(len).zip(files).map_parallel(|(bytes, file)| match dtype {
        Dtype::Float32 => decompress_as::<f32>(file, bytes),
        Dtype::Float64 => decompress_as::<f64>(file, bytes),
        _ => decompress_as::<i64>(file, bytes),
    });
    outcomes.into_iter().collect()
}
