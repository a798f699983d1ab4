//! The extension module under the `smln` Python package. The package's own code turns Python's many
//! kinds of argument into the few that this takes.

mod arithmetic;
mod arrays;
mod chunks;
mod cluster;
mod data_set;
mod errors;
mod packing;
mod request;
mod result;
mod runtime;
mod sketch;
mod sources;

use pyo3::prelude::*;
use smln_io::CheckpointFile;
use smln_stream::{Driver, Placement, in_precision};

use errors::Fault;
use request::Request;
use result::Tucker;
use sources::Data;

/// Compresses `data`, which `smln._sources` made. `members` has the labels of data that is no file.
#[pyfunction]
fn compress(
    py: Python<'_>,
    data: Data<'_>,
    request: &str,
    members: Option<Vec<(String, Vec<u8>)>>,
    progress: Option<Py<PyAny>>,
) -> Result<Tucker, Fault> {
    let request = Request::parse(request)?;
    let held = data.hold()?;
    let mut result = runtime::supervise(py, request.threads, progress, |caller| {
        let mut input = held.open(&request, caller)?;
        let settings = request.choices_for(input.info().axes())?.settings();
        let checkpoint = request.checkpoint.as_ref().map(|path| {
            smln_io::internal::check_output(path, held.paths())?;
            Ok::<_, Fault>(CheckpointFile::new(path, held.paths(), &request.read_options()?, runtime::backend())?)
        });
        let mut checkpoint = checkpoint.transpose()?;
        let mut driver = Driver::with_backend(runtime::backend()).monitor(caller);
        if let Some(file) = &mut checkpoint {
            driver = driver.checkpoints(file);
        }
        let result = driver.compress(&mut input, settings.clone()).map_err(|error| {
            Fault::advised(driver.advice(&error, &mut input, &settings, Placement::default()), error)
        })?;
        checkpoint.map_or(Ok(()), CheckpointFile::remove)?;
        Ok(result)
    })?;
    if let Some(members) = members {
        in_precision!(&mut result, |result| result.labels_mut().members = Some(members.into()));
    }
    Ok(Tucker(result))
}

#[pymodule(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Tucker>()?;
    module.add_class::<sketch::Sketch>()?;
    module.add_class::<cluster::Worker>()?;
    module.add_class::<chunks::Chunks>()?;
    module.add_function(wrap_pyfunction!(compress, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::from_factors, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::norm, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::inner, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::scale, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::combine, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::truncate, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::mode_product, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::add, module)?)?;
    module.add_function(wrap_pyfunction!(arithmetic::multiply, module)?)?;
    module.add_function(wrap_pyfunction!(packing::pack, module)?)?;
    module.add_function(wrap_pyfunction!(packing::pack_data_set, module)?)?;
    module.add_function(wrap_pyfunction!(packing::write_chunk, module)?)?;
    module.add_function(wrap_pyfunction!(packing::encode, module)?)?;
    module.add_function(wrap_pyfunction!(packing::decode, module)?)?;
    module.add_function(wrap_pyfunction!(result::is_sketch, module)?)?;
    module.add_function(wrap_pyfunction!(cluster::merge_outcomes, module)?)
}
