//! The chunks of an array that zarr-python reads or writes.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use smln_io::internal::{ChunkCodec, PartialWrite, parse_json};

use crate::errors::Fault;
use crate::runtime::{backend, new_pool};

#[pyclass(frozen, module = "smln._native")]
pub struct Chunks(ChunkCodec);

/// zarr-python and Dask run a chunk on each of their own threads, so one needs a pool that it shares with no other.
pub fn on_own_thread<R: Send>(py: Python<'_>, work: impl FnOnce() -> Result<R, Fault> + Send) -> Result<R, Fault> {
    let pool = new_pool(Some(1))?;
    py.detach(|| pool.install(work))
}

#[pymethods]
impl Chunks {
    #[new]
    fn new(settings: &str) -> Result<Self, Fault> {
        Ok(Self(serde_json::from_str(settings)?))
    }

    fn decode<'py>(&self, py: Python<'py>, bytes: &[u8]) -> Result<Bound<'py, PyArray1<u8>>, Fault> {
        Ok(PyArray1::from_vec(py, on_own_thread(py, || Ok(self.0.decode(bytes)?))?))
    }

    fn covers(&self, bytes: &[u8], ends: Vec<usize>) -> Result<bool, Fault> {
        Ok(self.0.covers(bytes, &ends)?)
    }

    /// `noted` and `array` are JSON.
    #[staticmethod]
    fn required(noted: &str, array: &str, index: Vec<usize>) -> Result<Option<Vec<usize>>, Fault> {
        Ok(ChunkCodec::required(&parse_json(noted.as_bytes())?, &parse_json(array.as_bytes())?, &index))
    }

    fn encode(&self, py: Python<'_>, values: PyReadonlyArray1<'_, u8>) -> Result<Vec<u8>, Fault> {
        let values = values.as_slice().map_err(PyErr::from)?;
        on_own_thread(py, || Ok(self.0.encode(&*backend(), values)?))
    }

    fn rewrite(
        &self,
        py: Python<'_>,
        values: PyReadonlyArray1<'_, u8>,
        earlier: &[u8],
        is_box: Option<bool>,
        may_be_filtered: bool,
    ) -> Result<(Vec<u8>, bool), Fault> {
        let values = values.as_slice().map_err(PyErr::from)?;
        on_own_thread(py, || {
            Ok(self.0.rewrite(&*backend(), values, earlier, PartialWrite { is_box, may_be_filtered })?)
        })
    }
}
