//! The result file.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smln_codec::internal::{TuckerHeader, decode_tucker};
use smln_core::{Layout, Matrix, Shape, Tensor, Tucker};
use smln_stream::internal::{Coded, code_result, format_bytes, memory_limit};
use smln_stream::{AnyCompressed, Backend, ByPrecision, Compressed, Dtype, Precision, Report, Scalar};

use super::atomic::write_file;
use super::container::{CODED_VERSION, Heading, Kind, Meta, PLAIN_VERSION, ReadSeek, Reader, Writer};
use super::target::Target;
use crate::error::{At, Result, bad, bad_code, guarded};

#[derive(Serialize, Deserialize)]
struct ResultMeta {
    ranks: Vec<usize>,
    /// The axes that have a factor.
    factors: Vec<usize>,
    /// The length of the member `coded`, which then takes the place of the core and the factors.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    coded_bytes: Option<usize>,
    #[serde(flatten)]
    report: Report,
}

/// Writes a result to anything that can seek.
pub fn write_result<T: Scalar>(target: &mut dyn Target, result: &Compressed<T>) -> io::Result<()> {
    write_members(target, result, None)
}

fn write_members<T: Scalar>(target: &mut dyn Target, result: &Compressed<T>, coded: Option<&[u8]>) -> io::Result<()> {
    let tucker = result.tucker();
    let dtype = T::PRECISION.into();
    let factors: Vec<_> =
        tucker.factors().iter().enumerate().filter_map(|(axis, factor)| Some((axis, factor.as_ref()?))).collect();
    let rest = ResultMeta {
        ranks: tucker.ranks().to_vec(),
        factors: factors.iter().map(|pair| pair.0).collect(),
        coded_bytes: coded.map(<[u8]>::len),
        report: result.report().clone(),
    };
    let format_version = if coded.is_some() { CODED_VERSION } else { PLAIN_VERSION };
    let heading = Heading { format: Kind::Result, format_version, precision: T::PRECISION, shape: &tucker.shape() };
    let mut writer = Writer::start(target, heading, result.mask(), result.normalization(), rest)?;
    if let Some(members) = &result.report().labels.members {
        writer.labels(members)?;
    }
    if let Some(bytes) = coded {
        writer.array("coded", Dtype::Uint8, &[bytes.len()], Layout::C, [bytes])?;
        return writer.finish();
    }
    writer.array("core", dtype, tucker.ranks(), Layout::C, [tucker.core().data()])?;
    for (axis, factor) in factors {
        writer.array(&format!("factor_{axis}"), dtype, &[factor.rows(), factor.cols()], Layout::C, [factor.data()])?;
    }
    writer.finish()
}

/// Saves a result as an ordinary `.npz`, whole or not at all.
///
/// # Errors
/// If the file cannot be written. One that was there is then as it was.
pub fn save_result<T: Scalar>(path: impl AsRef<Path>, result: &Compressed<T>) -> Result<()> {
    write_file(path.as_ref(), |file| write_result(file, result).at(path.as_ref()))
}

/// Saves what [`code_result`] made.
pub fn save_coded<T: Scalar>(path: &Path, coded: &Coded<T>) -> Result<()> {
    write_file(path, |file| write_members(file, &coded.result, coded.bytes.as_deref()).at(path))
}

/// Saves a result with its core and factors coded, and returns it as [`load_result`] will, with the error that it
/// then has.
///
/// The file is usually 10 to 40 times smaller, for 4% more error. A result stays within a tolerance that it met, and
/// its file shrinks less if that leaves little room.
///
/// # Errors
/// If coding needs more memory than the machine allows, or as for [`save_result`].
pub fn save_coded_result<T: Scalar>(
    path: impl AsRef<Path>,
    result: &Compressed<T>,
    backend: Arc<dyn Backend>,
) -> Result<Compressed<T>> {
    let coded = code_result(&backend, result, None, None)?;
    save_coded(path.as_ref(), &coded).map(|()| coded.result)
}

fn corrupt(error: impl std::fmt::Display) -> io::Error {
    bad(format!("the file is corrupt: {error}"))
}

fn read_coded<T: Scalar>(reader: &mut Reader<'_>, len: usize) -> io::Result<Tucker<T>> {
    let bytes: Vec<u8> = reader.array("coded", Dtype::Uint8, &[len])?;
    let needed = TuckerHeader::of(&bytes).map_err(bad_code)?.decoding_bytes(size_of::<T>());
    if needed > 2 * memory_limit(None) {
        return Err(bad(format!("decoding it needs {} of memory, which is more than there is", format_bytes(needed))));
    }
    decode_tucker(&bytes).map_err(bad_code)
}

fn read_plain<T: Scalar>(reader: &mut Reader<'_>, meta: &Meta<ResultMeta>) -> io::Result<Tucker<T>> {
    let shape = &meta.shape;
    let ranks = &meta.rest.ranks;
    let dtype = T::PRECISION.into();
    let core = Tensor::new(ranks, reader.array("core", dtype, ranks)?).map_err(corrupt)?;
    let mut factors = Vec::new();
    for (axis, (&len, &rank)) in shape.iter().zip(ranks).enumerate() {
        let values = meta
            .rest
            .factors
            .contains(&axis)
            .then(|| reader.array(&format!("factor_{axis}"), dtype, &[len, rank]))
            .transpose()?;
        factors.push(values.map(|values| Matrix::new(len, rank, values)).transpose().map_err(corrupt)?);
    }
    Tucker::from_orthonormal(core, factors).map_err(corrupt)
}

fn read_as<T: Scalar>(mut reader: Reader<'_>, meta: Meta<ResultMeta>) -> io::Result<Compressed<T>> {
    let shape = &meta.shape;
    let ranks = &meta.rest.ranks;
    Shape::new(shape).check().map_err(corrupt)?;
    let tucker = match meta.rest.coded_bytes {
        Some(len) => read_coded(&mut reader, len)?,
        None => read_plain(&mut reader, &meta)?,
    };
    if tucker.shape() != *shape || tucker.ranks() != ranks || ranks.iter().zip(shape).any(|(rank, len)| rank > len) {
        return Err(bad("the file is corrupt: its arrays do not fit its shape"));
    }
    let (mask, normalization) = reader.extras(&meta)?;
    let mut result = Compressed::from_parts(tucker, normalization, mask, meta.rest.report);
    result.labels_mut().members = reader.labels()?;
    Ok(result)
}

/// Reads a result from anything that can seek.
pub fn read_result(source: &mut dyn ReadSeek) -> io::Result<AnyCompressed> {
    let reader = Reader::new(source)?;
    let meta: Meta<ResultMeta> = reader.meta(Kind::Result)?;
    match meta.precision {
        Precision::F32 => read_as(reader, meta).map(ByPrecision::F32),
        Precision::F64 => read_as(reader, meta).map(ByPrecision::F64),
    }
}

/// Opens a file of ours that is to be a result or a sketch.
fn open_own(path: &Path) -> io::Result<BufReader<File>> {
    if path.is_dir() {
        return Err(bad("it is a folder, and a result is one .npz file; a packed store opens with zarr or xarray"));
    }
    File::open(path).map(BufReader::new)
}

/// Loads a result, verifying every checksum.
///
/// # Errors
/// If the file cannot be read, is damaged, is no result, or has the format of a later smln.
pub fn load_result(path: impl AsRef<Path>) -> Result<AnyCompressed> {
    guarded(|| read_result(&mut open_own(path.as_ref())?)).at(path.as_ref())
}

/// Tells a result from a sketch.
///
/// # Errors
/// If the file cannot be read, or is neither.
pub fn kind_of(path: impl AsRef<Path>) -> Result<Kind> {
    guarded(|| Reader::new(&mut open_own(path.as_ref())?)?.kind()).at(path.as_ref())
}

/// The format version of a result or a sketch.
pub fn version_of(path: &Path) -> Result<u64> {
    guarded(|| Ok(Reader::new(&mut open_own(path)?)?.version())).at(path)
}
