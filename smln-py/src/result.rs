//! A result.

use std::io::Cursor;
use std::path::PathBuf;

use pyo3::prelude::*;
use serde_json::json;
use smln_core::Layout;
use smln_core::internal::Grid;
use smln_io::internal::{read_result, write_result};
use smln_stream::internal::memory_limit;
use smln_stream::{AnyCompressed, ByPrecision, Scalar, in_precision};

use crate::arrays::array;
use crate::errors::Fault;
use crate::runtime::{backend, detached};

#[pyclass(frozen, module = "smln._native")]
pub struct Tucker(pub AnyCompressed);

#[pyfunction]
pub fn is_sketch(path: PathBuf) -> Result<bool, Fault> {
    Ok(smln_io::kind_of(path)? == smln_io::Kind::Sketch)
}

#[pymethods]
impl Tucker {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> Result<Self, Fault> {
        detached(py, None, || Ok(Self(smln_io::load_result(path)?)))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> Result<(), Fault> {
        detached(py, None, || Ok(in_precision!(&self.0, |result| smln_io::save_result(path, result))?))
    }

    /// It gives the notes on doing so.
    fn save_coded(&self, py: Python<'_>, path: PathBuf) -> Result<Vec<String>, Fault> {
        detached(py, None, || {
            in_precision!(&self.0, |result| {
                let notes = smln_io::save_coded_result(path, result, backend())?.report().notes.clone();
                Ok(notes.into_iter().filter(|note| !result.report().notes.contains(note)).collect())
            })
        })
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8]) -> Result<Self, Fault> {
        detached(py, None, || Ok(Self(read_result(&mut Cursor::new(bytes))?)))
    }

    fn to_bytes(&self, py: Python<'_>) -> Result<Vec<u8>, Fault> {
        detached(py, None, || {
            let mut bytes = Cursor::new(Vec::new());
            in_precision!(&self.0, |result| write_result(&mut bytes, result))?;
            Ok(bytes.into_inner())
        })
    }

    /// All that is not an array, as JSON.
    fn describe(&self) -> String {
        let description = in_precision!(&self.0, |result| json!({
            "shape": result.tucker().shape(),
            "ranks": result.tucker().ranks(),
            "precision": self.0.precision(),
            "compression_ratio": result.compression_ratio(),
            "missing": result.missing_entries(),
            "normalization": result.normalization(),
            "notes": result.report().notes,
            "report": result.report(),
        }));
        description.to_string()
    }

    fn core<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        in_precision!(&self.0, |result| array(py, result.tucker().ranks(), result.tucker().core().data().to_vec()))
    }

    fn factor<'py>(&self, py: Python<'py>, axis: usize) -> PyResult<Option<Bound<'py, PyAny>>> {
        in_precision!(&self.0, |result| {
            let factor = result.tucker().factors().get(axis).and_then(Option::as_ref);
            factor.map(|factor| array(py, &[factor.rows(), factor.cols()], factor.data().to_vec())).transpose()
        })
    }

    fn filled(&self) -> Self {
        Self(match &self.0 {
            ByPrecision::F32(result) => ByPrecision::F32(result.clone().filled()),
            ByPrecision::F64(result) => ByPrecision::F64(result.clone().filled()),
        })
    }

    fn singular_values(&self, py: Python<'_>) -> Result<Vec<Vec<f64>>, Fault> {
        detached(py, None, || {
            Ok(in_precision!(&self.0, |result| result.tucker().singular_values(&*Scalar::ops(&backend())))?)
        })
    }

    /// The ranks, the numbers stored and the error of ever smaller truncations.
    fn error_against_size(&self, py: Python<'_>) -> Result<Vec<(Vec<usize>, usize, f64)>, Fault> {
        detached(py, None, || {
            let sizes = in_precision!(&self.0, |result| result.error_against_size(&*Scalar::ops(&backend())))?;
            Ok(sizes.into_iter().map(|size| (size.ranks, size.stored_numbers, size.error)).collect())
        })
    }

    /// The members of its file that hold coordinates and attributes.
    fn members(&self) -> Vec<(String, Vec<u8>)> {
        in_precision!(&self.0, |result| result.report().labels.members.as_deref().unwrap_or_default().to_vec())
    }

    /// Whether the slices that the mask is for are along the last axis, their patterns as bits, and that of each.
    fn mask(&self) -> Option<(bool, Vec<u8>, Vec<i64>)> {
        let (mask, shape) = in_precision!(&self.0, |result| (result.mask()?, result.tucker().shape()));
        let (patterns, index) = mask.to_arrays(mask.layout().arrange(&shape)[0]);
        Some((mask.layout() != Layout::C, patterns, index))
    }

    /// The entries at every combination of the listed indices.
    fn at<'py>(
        &self,
        py: Python<'py>,
        indices: Vec<Vec<usize>>,
        threads: Option<usize>,
    ) -> Result<Bound<'py, PyAny>, Fault> {
        let shape: Vec<usize> = indices.iter().map(Vec::len).collect();
        let needed = (shape.volume() as u64).saturating_mul(self.0.precision().size() as u64);
        // A failed allocation would end the interpreter, where NumPy's raises MemoryError.
        if needed > 2 * memory_limit(None) {
            let message =
                format!("shape {shape:?} does not fit in this machine's memory; take a part of it, or use to_dask()");
            return Err(pyo3::exceptions::PyMemoryError::new_err(message).into());
        }
        in_precision!(&self.0, |result| {
            let part = detached(py, threads, || Ok(result.reconstruct_at(&*Scalar::ops(&backend()), &indices)?))?;
            Ok(array(py, &shape, part.into_data())?)
        })
    }
}
