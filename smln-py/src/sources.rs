//! Python's data as the driver's inputs.

use std::path::PathBuf;
use std::sync::Arc;

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Deserialize;
use smln_core::{Layout, Shape};
use smln_stream::internal::{Cluster, invalid};
use smln_stream::{Filled, InMemory, Info, Input, Labels, Precision, Region, Source};

use crate::errors::Fault;
use crate::request::Request;
use crate::runtime::Caller;

/// What `smln._sources` makes of an argument. Each `about` is an [`About`].
#[derive(FromPyObject)]
pub enum Data<'py> {
    Files { paths: Vec<PathBuf> },
    Buffer { about: String, buffer: PyReadonlyArray1<'py, u8> },
    Reader { about: String, read: Py<PyAny> },
    Cluster { about: String, run: Py<PyAny> },
    Entries { about: String, indices: PyReadonlyArray1<'py, usize>, values: PyReadonlyArray1<'py, f64> },
}

#[derive(Deserialize)]
struct About {
    shape: Vec<usize>,
    dtype: String,
    layout: Layout,
    chunk: Option<Vec<usize>>,
    /// An iterator: its first axis grows, and it is read once.
    once: bool,
    labels: Labels,
    fill_value: Option<f64>,
}

fn info(about: &str) -> Result<Info, Fault> {
    let About { shape, dtype, layout, chunk, once, labels, fill_value } = serde_json::from_str(about)?;
    let shape = Shape::new(shape).with_layout(layout);
    let mut info = Info::new(if once { shape.growing(0) } else { shape }, smln_io::internal::parse_encoding(&dtype)?);
    let dtype = labels.dtype.or(info.labels.dtype);
    info.chunk = chunk;
    info.rereadable = !once;
    info.labels = labels;
    info.labels.dtype = dtype;
    fill_value.map_or(Ok(()), |value| info.add_fill_value(value))?;
    Ok(info)
}

/// [`Data`] in a form that other threads can use.
pub enum Held<'a> {
    Files(&'a [PathBuf]),
    Buffer(Info, &'a [u8]),
    Reader(Info, Arc<Py<PyAny>>),
    Cluster(Info, Arc<Py<PyAny>>),
    Entries(Info, &'a [usize], &'a [f64]),
}

impl Data<'_> {
    pub fn hold(&self) -> Result<Held<'_>, Fault> {
        let share = |function: &Py<PyAny>| Arc::new(Python::attach(|py| function.clone_ref(py)));
        Ok(match self {
            Self::Files { paths } => Held::Files(paths),
            Self::Buffer { about, buffer } => Held::Buffer(info(about)?, buffer.as_slice().map_err(PyErr::from)?),
            Self::Reader { about, read } => Held::Reader(info(about)?, share(read)),
            Self::Cluster { about, run } => Held::Cluster(info(about)?, share(run)),
            Self::Entries { about, indices, values } => Held::Entries(
                info(about)?,
                indices.as_slice().map_err(PyErr::from)?,
                values.as_slice().map_err(PyErr::from)?,
            ),
        })
    }
}

impl Held<'_> {
    pub fn paths(&self) -> &[PathBuf] {
        if let Self::Files(paths) = self { paths } else { &[] }
    }

    pub fn open<'a>(&'a self, request: &Request, caller: &'a Caller) -> Result<Input<'a>, Fault> {
        Ok(match self {
            Self::Files(paths) => smln_io::open(paths, &request.read_options()?)?,
            Self::Buffer(info, bytes) => Input::dense(InMemory::new(info.clone(), *bytes)),
            Self::Reader(info, function) => Input::dense(Callback { info, function, caller }),
            Self::Cluster(info, function) => Input::Cluster(Box::new(Callback { info, function, caller })),
            Self::Entries(info, indices, values) if info.encoding.precision() == Precision::F32 => Input::entries(
                info.shape.lens(),
                indices.to_vec(),
                values.iter().map(|&value| value as f32).collect::<Vec<_>>(),
            )?,
            Self::Entries(info, indices, values) => {
                Input::entries(info.shape.lens(), indices.to_vec(), values.to_vec())?
            }
        })
    }
}

/// An array that a Python function stands for.
struct Callback<'a> {
    info: &'a Info,
    function: &'a Arc<Py<PyAny>>,
    caller: &'a Caller,
}

impl Source for Callback<'_> {
    fn info(&self) -> &Info {
        self.info
    }

    /// The function takes a corner and a shape in storage order, and gives bytes. An iterator's gives fewer before
    /// it raises or ends, and none once it has ended.
    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let function = self.function.clone();
        let arguments = (region.start().to_vec(), region.shape().to_vec());
        let array =
            self.caller.ask(move |py| Ok(function.bind(py).call1(arguments)?.cast_into::<PyArray1<u8>>()?.unbind()))?;
        Python::attach(|py| {
            let array = array.into_bound(py).readonly();
            match array.as_slice() {
                Ok(given) if given.len() <= bytes.len() => {
                    py.detach(|| bytes[..given.len()].copy_from_slice(given));
                    Ok(match given.len() {
                        len if len == bytes.len() => Filled::All,
                        0 => Filled::Ended(0),
                        len => Filled::SoFar(len),
                    })
                }
                _ => Err(invalid("indexing the array gave more values than were asked for")),
            }
        })
    }
}

impl Cluster for Callback<'_> {
    fn info(&self) -> &Info {
        self.info
    }

    fn run(&mut self, task: Vec<u8>) -> smln_stream::Result<Vec<u8>> {
        let function = self.function.clone();
        self.caller.ask(move |py| {
            Ok(function.bind(py).call1((PyBytes::new(py, &task),))?.cast::<PyBytes>()?.as_bytes().to_vec())
        })
    }
}
