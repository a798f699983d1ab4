//! Packing and coding.

use std::path::{Path, PathBuf};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Deserialize;
use serde_json::{Value, json};
use smln_codec::internal::{Frame, decoding_bytes, encoding_bytes};
use smln_codec::{Array, Target};
use smln_core::internal::Grid;
use smln_io::internal::{
    Contents, SetOutline, check_store_output, describe, open_data_sets, open_with_any_axes, parse_json,
};
use smln_io::{Packed, StoreWriter};
use smln_stream::internal::{check_free_memory, invalid};
use smln_stream::{Dtype, Input};

use crate::chunks::on_own_thread;
use crate::data_set::{PythonSet, SetData};
use crate::errors::Fault;
use crate::request::{Packing, Request};
use crate::runtime::{Caller, backend, detached, supervise};
use crate::sources::{Data, Held};

fn pack_held(
    held: &Held<'_>,
    path: &Path,
    packing: &Packing,
    request: &Request,
    caller: &Caller,
) -> Result<Packed, Fault> {
    let mut input = match held {
        Held::Files(paths) => open_with_any_axes(paths, &request.read_options()?)?,
        other => other.open(request, caller)?,
    };
    let options = &packing.options.for_array(input.info(), packing.append)?;
    let Input::Cluster(cluster) = &mut input else {
        return Ok(smln_io::pack(path, &mut input, &*backend(), options, caller)?);
    };
    Ok(StoreWriter::new(path, options.append)?.pack_elsewhere(&cluster.info().clone(), options, |writer| {
        let unreadable = |error: serde_json::Error| invalid(error.to_string());
        let findings = cluster.run(serde_json::to_vec(writer).map_err(unreadable)?)?;
        Ok(serde_json::from_slice(&findings).map_err(unreadable)?)
    })?)
}

/// What is at `path` now, in JSON.
fn outcome(path: &Path, notes: Vec<String>) -> Result<String, Fault> {
    let arrays: Vec<Value> = match Contents::read(path)? {
        Some(contents) => {
            let lossy = contents.lossy();
            let largest = contents.outline.largest();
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

/// Packs `data`, which `smln._sources` made. `members` has the labels of an xarray array.
#[pyfunction]
pub fn pack(
    py: Python<'_>,
    data: Data<'_>,
    path: PathBuf,
    request: &str,
    members: Option<Vec<(String, Vec<u8>)>>,
    progress: Option<Py<PyAny>>,
) -> Result<String, Fault> {
    let request = Request::parse(request)?;
    let packing = request.packing();
    let mut held = data.hold()?;
    if let Held::Buffer(info, _) | Held::Reader(info, _) | Held::Cluster(info, _) = &mut held {
        info.labels.members = members.map(Into::into);
    }
    supervise(py, request.threads, progress, |caller| {
        check_store_output(&path, held.paths())?;
        let parts = open_data_sets(held.paths(), &request.read_options()?, packing.append.then_some(&path))?;
        match parts.filter(|parts| !parts.is_empty()) {
            Some(parts) => {
                let writer = StoreWriter::new(&path, packing.append)?;
                outcome(&path, writer.pack_data_set(parts, &*backend(), &packing.options, caller)?.notes)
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
    request: &str,
    progress: Option<Py<PyAny>>,
) -> Result<String, Fault> {
    let request = Request::parse(request)?;
    let outline = SetOutline::deserialize(parse_json(data.outline.as_bytes())?)?;
    let packing = request.packing();
    let numbers =
        data.numbers.iter().map(|(name, data)| Ok((name.as_str(), data.hold()?))).collect::<Result<_, Fault>>()?;
    let strings = &data.strings;
    supervise(py, request.threads, progress, |caller| {
        let set = PythonSet { outline, numbers: &numbers, strings, caller };
        let writer = StoreWriter::new(&path, packing.append)?;
        let packed =
            writer.pack_data_set(vec![("the Dataset".into(), Box::new(set))], &*backend(), &packing.options, caller)?;
        outcome(&path, packed.notes)
    })
}

/// What a Dask worker does with a chunk. It gives what it found of the chunk, in JSON.
#[pyfunction]
pub fn write_chunk(py: Python<'_>, writer: &[u8], chunk: Data<'_>, at: Vec<usize>) -> Result<String, Fault> {
    let writer = serde_json::from_slice(writer)?;
    let Held::Buffer(info, bytes) = chunk.hold()? else {
        return Err(invalid("a chunk must be a contiguous array").into());
    };
    let findings = on_own_thread(py, || Ok(smln_io::internal::write_chunk(&writer, &*backend(), &info, bytes, &at)?))?;
    Ok(json!(findings).to_string())
}

#[pyfunction]
pub fn encode<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<'py, u8>,
    dtype: &str,
    shape: Vec<usize>,
    fill_values: Vec<f64>,
    target: &str,
    threads: Option<usize>,
) -> Result<Bound<'py, PyBytes>, Fault> {
    let dtype: Dtype = dtype.parse()?;
    let target: Target = serde_json::from_str(target)?;
    let array = Array::new(dtype, &shape, values.as_slice().map_err(PyErr::from)?)?.with_fill_values(&fill_values)?;
    let encoded = detached(py, threads, || {
        check_free_memory(encoding_bytes(dtype, shape.volume()))?;
        Ok(smln_codec::encode(&*backend(), &array, target)?)
    })?;
    Ok(PyBytes::new(py, &encoded.bytes))
}

type Decoded<'py> = (Bound<'py, PyArray1<u8>>, &'static str, Vec<usize>);

/// The bytes of the values, their type and their shape.
#[pyfunction]
pub fn decode<'py>(py: Python<'py>, bytes: &[u8], threads: Option<usize>) -> Result<Decoded<'py>, Fault> {
    let array = detached(py, threads, || {
        let frame = Frame::split(bytes)?.0;
        check_free_memory(decoding_bytes(frame.dtype(), frame.shape().volume()))?;
        Ok(smln_codec::decode(bytes)?)
    })?;
    let dtype = array.dtype().code();
    let shape = array.shape().to_vec();
    Ok((PyArray1::from_vec(py, array.into_bytes()), dtype, shape))
}
