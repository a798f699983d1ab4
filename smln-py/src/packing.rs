//! Packing and coding.

use std::path::{Path, PathBuf};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Deserialize;
use serde_json::json;
use smln_codec::internal::Frame;
use smln_codec::{Array, Target};
use smln_core::internal::Grid;
use smln_io::internal::{check_store_output, describe, open_with_any_axes, pack_elsewhere};
use smln_io::{PackOptions, Packed};
use smln_stream::internal::{invalid, memory_limit};
use smln_stream::{Dtype, Input};

use crate::errors::Fault;
use crate::request::Request;
use crate::runtime::{Caller, backend, detached, new_pool, supervise};
use crate::sources::{Data, Held};

/// The bytes for each entry that encoding and decoding take at the least, beside the values.
const WORKING_BYTES: (usize, usize) = (16, 8);

#[derive(Deserialize)]
struct Packing {
    target: Target,
    append: bool,
    chunks: Vec<usize>,
}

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
    options: &PackOptions,
    request: &Request,
    caller: &Caller,
) -> Result<Packed, Fault> {
    let mut input = match held {
        Held::Files(paths) => open_with_any_axes(paths, &request.read_options()?)?,
        other => other.open(request, caller)?,
    };
    let Input::Cluster(cluster) = &mut input else {
        return Ok(smln_io::pack(path, &mut input, &*backend(), options, caller)?);
    };
    Ok(pack_elsewhere(path, &cluster.info().clone(), options, |writer| {
        let unreadable = |error: serde_json::Error| invalid(error.to_string());
        let accuracies = cluster.run(serde_json::to_vec(writer).map_err(unreadable)?)?;
        Ok(serde_json::from_slice(&accuracies).map_err(unreadable)?)
    })?)
}

/// Packs `data`, which `smln._sources` made, and describes the store in JSON.
#[pyfunction]
pub fn pack(
    py: Python<'_>,
    data: Data<'_>,
    path: PathBuf,
    packing: &str,
    request: &str,
    progress: Option<Py<PyAny>>,
) -> Result<String, Fault> {
    let (Packing { target, append, chunks }, request) = (serde_json::from_str(packing)?, Request::parse(request)?);
    let mut options = PackOptions::new(target);
    (options.append, options.chunks, options.memory) = (append, chunks, request.choices.memory);
    let held = data.hold()?;
    supervise(py, request.threads, progress, |caller| {
        check_store_output(&path, held.paths())?;
        let packed = pack_held(&held, &path, &options, &request, caller)?;
        Ok(json!({"store": describe(&packed.path)?, "path": packed.path.to_string_lossy(), "notes": packed.notes})
            .to_string())
    })
}

/// What a Dask worker does with a chunk. It gives the chunk's accuracy in JSON.
#[pyfunction]
pub fn write_chunk(py: Python<'_>, writer: &[u8], chunk: Data<'_>, at: Vec<usize>) -> Result<String, Fault> {
    let writer = serde_json::from_slice(writer)?;
    let Held::Buffer(info, bytes) = chunk.hold()? else {
        return Err(invalid("a chunk must be a contiguous array").into());
    };
    // Dask runs a chunk on each of its own threads, so this one needs a pool that it shares with no other.
    let pool = new_pool(Some(1))?;
    let accuracy =
        py.detach(|| pool.install(|| smln_io::internal::write_chunk(&writer, &*backend(), &info, bytes, &at)))?;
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
