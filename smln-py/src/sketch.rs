//! The accumulator.

use std::borrow::Cow;
use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use serde_json::json;
use smln_core::internal::zeros;
use smln_core::{Matrix, Shape};
use smln_io::internal::{read_sketch, write_sketch};
use smln_stream::internal::{Axes, invalid, recover_any};
use smln_stream::{AnySketch, ByPrecision, FINGERPRINT_LEN, Plan, Precision, Scalar, in_precision};

use crate::arrays::{Number, array, borrow, matrix, view};
use crate::errors::Fault;
use crate::request::Request;
use crate::result::Tucker;
use crate::runtime::{backend, detached, detached_with, lock_attached};

#[pyclass(frozen, module = "smln._native")]
pub struct Sketch {
    sketch: Mutex<AnySketch>,
    precision: Precision,
    threads: Option<usize>,
}

/// What `smln.Sketch` asks for, with arrays in the sketch's precision.
#[derive(FromPyObject)]
enum Update<'py> {
    Block {
        #[pyo3(item)]
        block: Bound<'py, PyAny>,
        #[pyo3(item)]
        at: Option<Vec<usize>>,
    },
    Slice {
        #[pyo3(item)]
        slice: Bound<'py, PyAny>,
        #[pyo3(item)]
        place: Option<(usize, usize)>,
    },
    Entries {
        #[pyo3(item)]
        indices: PyReadonlyArray1<'py, usize>,
        #[pyo3(item)]
        values: Bound<'py, PyAny>,
    },
    Tucker {
        #[pyo3(item)]
        core: Bound<'py, PyAny>,
        #[pyo3(item)]
        factors: Vec<Option<Bound<'py, PyAny>>>,
    },
    Cp {
        #[pyo3(item)]
        weights: Bound<'py, PyAny>,
        #[pyo3(item)]
        factors: Vec<Bound<'py, PyAny>>,
    },
}

impl Sketch {
    fn wrap(sketch: AnySketch, threads: Option<usize>) -> Self {
        Self { precision: sketch.precision(), sketch: Mutex::new(sketch), threads }
    }

    fn with<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut AnySketch) -> Result<R, Fault> + Send,
    ) -> Result<R, Fault> {
        detached_with(py, self.threads, &self.sketch, work)
    }

    /// One of the sketch's matrices, if it has it, as a new array.
    fn matrix<'py>(
        &self,
        py: Python<'py>,
        single: impl FnOnce(&smln_stream::Sketch<f32>) -> Option<Matrix<f32>> + Send,
        double: impl FnOnce(&smln_stream::Sketch<f64>) -> Option<Matrix<f64>> + Send,
    ) -> Result<Option<Bound<'py, PyAny>>, Fault> {
        let found = self.with(py, |sketch| match sketch {
            ByPrecision::F32(sketch) => Ok(single(sketch).map(ByPrecision::F32)),
            ByPrecision::F64(sketch) => Ok(double(sketch).map(ByPrecision::F64)),
        });
        let Some(found) = found? else { return Ok(None) };
        in_precision!(found, |found| Ok(Some(array(py, &[found.rows(), found.cols()], found.into_data())?)))
    }

    fn take_flat_as<T: Number>(&self, py: Python<'_>, flat: &Bound<'_, PyAny>) -> Result<(), Fault> {
        let flat = borrow::<T>(flat)?;
        let flat = view(&flat)?.data();
        self.with(py, |sketch| Ok(in_precision!(sketch, |sketch| sketch.set_flat(flat))?))
    }

    fn update_as<T: Number>(&self, py: Python<'_>, update: Update<'_>, weight: f64) -> Result<(), Fault> {
        let apply = |work: &(dyn Fn(&mut smln_stream::Sketch<T>) -> smln_stream::Result<()> + Sync)| {
            self.with(py, |sketch| Ok(work(sketch.downcast_mut().expect("the precision was looked up"))?))
        };
        let (Update::Block { block: first, .. }
        | Update::Slice { slice: first, .. }
        | Update::Entries { values: first, .. }
        | Update::Tucker { core: first, .. }
        | Update::Cp { weights: first, .. }) = &update;
        let array = borrow::<T>(first)?;
        let first = view(&array)?;
        match &update {
            Update::Block { at: None, .. } => apply(&|sketch| sketch.add(&first, weight)),
            Update::Block { at: Some(at), .. } => apply(&|sketch| sketch.add_block(&first, at, weight)),
            Update::Slice { place: None, .. } => apply(&|sketch| sketch.append(&first, weight)),
            &Update::Slice { place: Some((axis, index)), .. } => {
                apply(&|sketch| sketch.add_slice(&first, axis, index, weight))
            }
            Update::Entries { indices, .. } => {
                let indices = indices.as_slice().map_err(PyErr::from)?;
                apply(&|sketch| sketch.add_entries(indices, first.data(), weight))
            }
            Update::Tucker { factors, .. } => {
                let factors = factors
                    .iter()
                    .map(|factor| factor.as_ref().map(matrix).transpose())
                    .collect::<Result<Vec<_>, _>>()?;
                apply(&|sketch| sketch.add_tucker(&first, &factors, weight))
            }
            Update::Cp { factors, .. } => {
                let factors = factors.iter().map(matrix).collect::<Result<Vec<_>, _>>()?;
                apply(&|sketch| sketch.add_cp(first.data(), &factors, weight))
            }
        }
    }
}

fn blank<T: Scalar>(request: &Request) -> Result<smln_stream::Sketch<T>, Fault> {
    let shape = Shape::open_ended(request.shape.as_deref().ok_or_else(|| invalid("a sketch needs a shape"))?)?;
    let choices = request.choices_for(Axes { count: shape.lens().len(), names: &[] })?;
    let shape = shape.with_layout(request.layout()?);
    let options = choices.options();
    let plan = Plan::new::<T>(shape.clone(), &options, choices.memory)
        .map_err(|error| Fault::advised(Plan::advice::<T>(&error, &shape, &options), error))?;
    Ok(smln_stream::Sketch::with_plan(T::ops(&backend()), plan))
}

#[pymethods]
impl Sketch {
    #[new]
    fn new(py: Python<'_>, request: &str) -> Result<Self, Fault> {
        let request = Request::parse(request)?;
        let sketch = detached(py, request.threads, || match request.choices.precision {
            Some(Precision::F32) => blank(&request).map(ByPrecision::F32),
            _ => blank(&request).map(ByPrecision::F64),
        });
        Ok(Self::wrap(sketch?, request.threads))
    }

    fn update(&self, py: Python<'_>, update: Update<'_>, weight: f64) -> Result<(), Fault> {
        match self.precision {
            Precision::F32 => self.update_as::<f32>(py, update, weight),
            Precision::F64 => self.update_as::<f64>(py, update, weight),
        }
    }

    fn scale(&self, py: Python<'_>, factor: f64) -> Result<(), Fault> {
        self.with(py, |sketch| Ok(in_precision!(sketch, |sketch| sketch.scale(factor))?))
    }

    fn copy(&self, py: Python<'_>) -> Result<Self, Fault> {
        self.with(py, |sketch| Ok(Self::wrap(sketch.clone(), self.threads)))
    }

    fn merge(&self, py: Python<'_>, other: &Self) -> Result<(), Fault> {
        if std::ptr::eq(self, other) {
            return self.with(py, |sketch| Ok(sketch.merge(&sketch.clone())?));
        }
        // Locks are taken in one order, so that crossing merges cannot deadlock.
        let (mut ours, theirs) = if std::ptr::from_ref(self) < other {
            (lock_attached(py, &self.sketch), lock_attached(py, &other.sketch))
        } else {
            let theirs = lock_attached(py, &other.sketch);
            (lock_attached(py, &self.sketch), theirs)
        };
        let (ours, theirs) = (&mut *ours, &*theirs);
        detached(py, self.threads, || Ok(ours.merge(theirs)?))
    }

    /// The sketch's numbers after a fingerprint, or that alone.
    fn flat<'py>(&self, py: Python<'py>, whole: bool) -> Result<Bound<'py, PyAny>, Fault> {
        fn flat<T: Scalar>(sketch: &smln_stream::Sketch<T>, whole: bool) -> smln_stream::Result<Vec<T>> {
            let mut flat = zeros(if whole { sketch.flat_len() } else { FINGERPRINT_LEN });
            sketch.to_flat(&mut flat).map(|()| flat)
        }
        let flat = self.with(py, |sketch| match sketch {
            ByPrecision::F32(sketch) => Ok(ByPrecision::F32(flat(sketch, whole)?)),
            ByPrecision::F64(sketch) => Ok(ByPrecision::F64(flat(sketch, whole)?)),
        });
        in_precision!(flat?, |flat| Ok(array(py, &[flat.len()], flat)?))
    }

    fn take_flat(&self, py: Python<'_>, flat: Bound<'_, PyAny>) -> Result<(), Fault> {
        match self.precision {
            Precision::F32 => self.take_flat_as::<f32>(py, &flat),
            Precision::F64 => self.take_flat_as::<f64>(py, &flat),
        }
    }

    fn recover(&self, py: Python<'_>, ranks: Option<Vec<usize>>, tolerance: Option<f64>) -> Result<Tucker, Fault> {
        self.with(py, |sketch| Ok(Tucker(recover_any(Cow::Borrowed(sketch), ranks.as_deref(), tolerance)?)))
    }

    /// The shape, the ranks and the plan, as JSON.
    fn describe(&self, py: Python<'_>) -> Result<String, Fault> {
        self.with(py, |sketch| {
            let (shape, ranks, plan, labels) =
                in_precision!(&*sketch, |sketch| (sketch.shape(), sketch.ranks(), sketch.plan(), sketch.labels()));
            let lens = shape.lens();
            let names = &labels.axis_names;
            let plan = plan.outline();
            let facts =
                json!({"shape": lens, "ranks": ranks, "names": names, "precision": self.precision, "plan": plan});
            Ok(facts.to_string())
        })
    }

    fn core<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyAny>, Fault> {
        let core = self.with(py, |sketch| match sketch {
            ByPrecision::F32(sketch) => Ok(ByPrecision::F32(sketch.core())),
            ByPrecision::F64(sketch) => Ok(ByPrecision::F64(sketch.core())),
        });
        in_precision!(core?, |core| {
            let shape = core.shape().to_vec();
            Ok(array(py, &shape, core.into_data())?)
        })
    }

    fn omega<'py>(&self, py: Python<'py>, axis: usize) -> Result<Option<Bound<'py, PyAny>>, Fault> {
        self.matrix(py, |sketch| sketch.omega(axis), |sketch| sketch.omega(axis))
    }

    fn y<'py>(&self, py: Python<'py>, axis: usize) -> Result<Option<Bound<'py, PyAny>>, Fault> {
        self.matrix(py, |sketch| sketch.y(axis), |sketch| sketch.y(axis))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> Result<Self, Fault> {
        detached(py, None, || Ok(Self::wrap(smln_io::load_sketch(path, backend(), None)?, None)))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> Result<(), Fault> {
        self.with(py, |sketch| Ok(in_precision!(&*sketch, |sketch| smln_io::save_sketch(path, sketch))?))
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8]) -> Result<Self, Fault> {
        detached(py, None, || {
            Ok(Self::wrap(read_sketch(Path::new("the pickle"), &mut Cursor::new(bytes), &backend(), None)?.0, None))
        })
    }

    fn to_bytes(&self, py: Python<'_>) -> Result<Vec<u8>, Fault> {
        self.with(py, |sketch| {
            in_precision!(&*sketch, |sketch| sketch.check_fixed_maps("pickling a sketch"))?;
            let mut bytes = Cursor::new(Vec::new());
            in_precision!(&*sketch, |sketch| write_sketch(&mut bytes, sketch, None))?;
            Ok(bytes.into_inner())
        })
    }
}
