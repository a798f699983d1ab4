//! Packing and coding.

use std::path::{Path, PathBuf};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Deserialize;
use serde_json::{Value, json};
use smln_codec::internal::Frame;
use smln_codec::{Array, Target};
use smln_core::internal::Grid;
use smln_io::internal::{
    Contents, Outline, SetRequest, check_store_output, describe, open_data_sets, open_with_any_axes, parse_json,
};
use smln_io::{Packed, StoreWriter};
use smln_stream::internal::{invalid, memory_limit};
use smln_stream::{Dtype, Input};

use crate::chunks::on_own_thread;
use crate::data_set::{PythonSet, SetData};
use crate::errors::Fault;
use crate::request::Request;
use crate::runtime::{Caller, backend, detached, supervise};
use crate::sources::{Data, Held};

/// The bytes for each entry that encoding and decoding take at the least, beside the values.
const WORKING_BYTES: (usize, usize) = (16, 8);

/// A failed allocation would end the interpreter, where NumPy's raises MemoryError.
fn check_memory(shape: &[usize], bytes_per_entry: usize) -> Result<(), Fault> {
    if (shape.volume() as u64).saturating_mul(bytes_per_entry as u64) <= 2 * memory_limit(None) {
        return Ok(());
    }
    Err(PyMemoryError::new_err(format!("shape {shape:?} is too large to code in this machine's memory; use smln.pack"))
        .into())
}

fn pack_held(
    held: &Held<'_>,
    path: &Path,
    packing: &SetRequest,
    request: &Request,
    caller: &Caller,
) -> Result<Packed, Fault> {
    let mut input = match held {
        Held::Files(paths) => open_with_any_axes(paths, &request.read_options()?)?,
        other => other.open(request, caller)?,
    };
    let options = &packing.for_array(input.info())?;
    let Input::Cluster(cluster) = &mut input else {
        return Ok(smln_io::pack(path, &mut input, &*backend(), options, caller)?);
    };
    Ok(StoreWriter::new(path, options.append)?.pack_elsewhere(&cluster.info().clone(), options, |writer| {
        let unreadable = |error: serde_json::Error| invalid(error.to_string());
        let accuracies = cluster.run(serde_json::to_vec(writer).map_err(unreadable)?)?;
        Ok(serde_json::from_slice(&accuracies).map_err(unreadable)?)
    })?)
}

/// What is at `path` now, in JSON.
fn outcome(path: &Path, notes: Vec<String>) -> Result<String, Fault> {
    let arrays: Vec<Value> = match Contents::read(path)? {
        Some(contents) => {
            let (lossy, largest) = (contents.lossy(), contents.outline.largest());
            let described = |variable| {
                contents
                    .packed(variable)
                    .map_or_else(|| json!({"shape": variable.shape, "dtype": variable.dtype()}), |packed| json!(packed))
            };
            lossy.iter().copied().chain(largest.filter(|_| lossy.is_empty())).map(described).collect()
        }
        None => vec![json!(describe(path)?)],
    };
    Ok(json!({"arrays": arrays, "path": path.to_string_lossy(), "notes": notes}).to_string())
}

/// Packs `data`, which `smln._sources` made.
#[pyfunction]
pub fn pack(
    py: Python<'_>,
    data: Data<'_>,
    path: PathBuf,
    packing: &str,
    request: &str,
    progress: Option<Py<PyAny>>,
) -> Result<String, Fault> {
    let (request, held) = (Request::parse(request)?, data.hold()?);
    let packing = SetRequest { memory: request.choices.memory, ..serde_json::from_str(packing)? };
    supervise(py, request.threads, progress, |caller| {
        check_store_output(&path, held.paths())?;
        let parts = open_data_sets(held.paths(), &request.read_options()?, packing.append.then_some(&path))?;
        match parts.filter(|parts| !parts.is_empty()) {
            Some(parts) => {
                let writer = StoreWriter::new(&path, packing.append)?;
                outcome(&path, writer.pack_data_set(parts, &*backend(), &packing, caller)?)
            }
            None => pack_held(&held, &path, &packing, &request, caller)
                .and_then(|packed| outcome(&packed.path, packed.notes)),
        }
    })
}

/// The same for an xarray data set.
#[pyfunction]
pub fn pack_data_set(
    py: Python<'_>,
    data: SetData<'_>,
    path: PathBuf,
    packing: &str,
    request: &str,
    progress: Option<Py<PyAny>>,
) -> Result<String, Fault> {
    let (request, outline) = (Request::parse(request)?, Outline::deserialize(parse_json(data.outline.as_bytes())?)?);
    let packing = SetRequest { memory: request.choices.memory, ..serde_json::from_str(packing)? };
    let numbers =
        data.numbers.iter().map(|(name, data)| Ok((name.as_str(), data.hold()?))).collect::<Result<Vec<_>, Fault>>()?;
    let strings = &data.strings;
    supervise(py, request.threads, progress, |caller| {
        let set = PythonSet { outline, numbers: &numbers, strings, caller };
        let writer = StoreWriter::new(&path, packing.append)?;
        outcome(
            &path,
            writer.pack_data_set(vec![("the Dataset".into(), Box::new(set))], &*backend(), &packing, caller)?,
        )
    })
}

/// What a Dask worker does with a chunk. It gives the chunk's accuracy in JSON.
#[pyfunction]
pub fn write_chunk(py: Python<'_>, writer: &[u8], chunk: Data<'_>, at: Vec<usize>) -> Result<String, Fault> {
    let writer = serde_json::from_slice(writer)?;
    let Held::Buffer(info, bytes) = chunk.hold()? else {
        return Err(invalid("a chunk must be a contiguous array").into());
    };
    let accuracy = on_own_thread(py, || Ok(smln_io::internal::write_chunk(&writer, &*backend(), &info, bytes, &at)?))?;
    Ok(json!(accuracy).to_string())
}

#[pyfunction]
pub fn encode<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<'py, u8>,
    layout: (String, Vec<usize>),
    fill_values: Vec<f64>,
    target: &str,
    threads: Option<usize>,
) -> Result<Bound<'py, PyBytes>, Fault> {
    let (dtype, shape): (Dtype, _) = (layout.0.parse()?, layout.1);
    let target: Target = serde_json::from_str(target)?;
    let array = Array::new(dtype, &shape, values.as_slice().map_err(PyErr::from)?)?.with_fill_values(&fill_values)?;
    check_memory(&shape, WORKING_BYTES.0 + dtype.size())?;
    let encoded = detached(py, threads, || Ok(smln_codec::encode(&*backend(), &array, target)?))?;
    Ok(PyBytes::new(py, &encoded.bytes))
}

type Decoded<'py> = (Bound<'py, PyArray1<u8>>, &'static str, Vec<usize>);

/// The bytes of the values, their type and their shape.
#[pyfunction]
pub fn decode<'py>(py: Python<'py>, bytes: &[u8], threads: Option<usize>) -> Result<Decoded<'py>, Fault> {
    let array = detached(py, threads, || {
        let frame = Frame::split(bytes)?.0;
        check_memory(frame.shape(), WORKING_BYTES.1 + frame.dtype().size())?;
        Ok(smln_codec::decode(bytes)?)
    })?;
    let (dtype, shape) = (array.dtype().code(), array.shape().to_vec());
    Ok((PyArray1::from_vec(py, array.into_bytes()), dtype, shape))
}
