//! What runs on a Dask worker.

use std::sync::Mutex;

use pyo3::prelude::*;
use smln_stream::InMemory;
use smln_stream::internal::{self, invalid};

use crate::errors::Fault;
use crate::runtime::{backend, detached, detached_with};
use crate::sources::{Data, Held};

/// One process's share of a pass.
#[pyclass(frozen, module = "smln._native")]
pub struct Worker {
    /// Gone once it is finished, or a chunk has failed halfway.
    share: Mutex<Option<internal::Worker>>,
    threads: Option<usize>,
}

fn spent() -> Fault {
    invalid("this share of the pass has ended").into()
}

#[pymethods]
impl Worker {
    #[new]
    fn new(py: Python<'_>, task: &[u8], threads: Option<usize>) -> Result<Self, Fault> {
        detached(py, threads, || {
            Ok(Self { share: Mutex::new(Some(internal::Worker::new(&backend(), task)?)), threads })
        })
    }

    fn add(&self, py: Python<'_>, chunk: Data<'_>, at: Vec<usize>) -> Result<(), Fault> {
        let Held::Buffer(info, bytes) = chunk.hold()? else {
            return Err(invalid("a chunk must be a contiguous array").into());
        };
        detached_with(py, self.threads, &self.share, |slot| {
            let mut share = slot.take().ok_or_else(spent)?;
            share.add(&mut InMemory::new(info, bytes), &at)?;
            *slot = Some(share);
            Ok(())
        })
    }

    fn finish(&self, py: Python<'_>) -> Result<Vec<u8>, Fault> {
        detached_with(py, self.threads, &self.share, |slot| Ok(slot.take().ok_or_else(spent)?.finish()?))
    }
}

/// The sum of two workers' outcomes.
#[pyfunction]
pub fn merge_outcomes(py: Python<'_>, ours: &[u8], theirs: &[u8]) -> Result<Vec<u8>, Fault> {
    detached(py, Some(1), || Ok(internal::merge_outcomes(&backend(), ours, theirs)?))
}
