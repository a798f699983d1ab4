//! Operations on results, in the precision that their operands and their goal call for.

use std::borrow::Cow;

use pyo3::prelude::*;
use smln_stream::internal::{FINEST_SINGLE_TOLERANCE, Goal};
use smln_stream::{AnyCompressed, ByPrecision, Compressed, Scalar, in_precision};

use crate::arrays::{Number, borrow, matrix, view};
use crate::errors::Fault;
use crate::result::Tucker;
use crate::runtime::{backend, detached};

/// Ranks as a list, or a tolerance.
#[derive(FromPyObject)]
pub enum GivenGoal {
    Ranks(Vec<usize>),
    Tolerance(f64),
}

impl From<GivenGoal> for Goal {
    fn from(given: GivenGoal) -> Self {
        match given {
            GivenGoal::Ranks(ranks) => Self::Ranks(ranks),
            GivenGoal::Tolerance(tolerance) => Self::Tolerance(tolerance),
        }
    }
}

type Operands<'a> = ByPrecision<Vec<Cow<'a, Compressed<f32>>>, Vec<Cow<'a, Compressed<f64>>>>;

/// The results in f32 if all are and that is fine enough for the goal, and otherwise in f64.
fn in_one_precision<'a>(results: &[&'a AnyCompressed], goal: Option<&Goal>) -> smln_stream::Result<Operands<'a>> {
    let single = |result: &&'a AnyCompressed| match result {
        ByPrecision::F32(result) => Some(Cow::Borrowed(result)),
        ByPrecision::F64(_) => None,
    };
    let double = |result: &&'a AnyCompressed| match result {
        ByPrecision::F32(result) => result.widened(&*f64::ops(&backend())).map(Cow::Owned),
        ByPrecision::F64(result) => Ok(Cow::Borrowed(result)),
    };
    let is_fine = matches!(goal, Some(&Goal::Tolerance(tolerance)) if tolerance < FINEST_SINGLE_TOLERANCE);
    match results.iter().map(single).collect::<Option<Vec<_>>>() {
        Some(singles) if !is_fine => Ok(ByPrecision::F32(singles)),
        _ => results.iter().map(double).collect::<smln_stream::Result<_>>().map(ByPrecision::F64),
    }
}

/// Computes a result from `operands` in their common precision, without the GIL.
macro_rules! compute {
    ($py:expr, $results:expr, $goal:expr, |$ops:ident, $operands:ident| $body:expr) => {{
        let results: &[&AnyCompressed] = $results;
        detached($py, None, || {
            Ok(Tucker(match in_one_precision(results, $goal)? {
                ByPrecision::F32($operands) => {
                    let $ops = &*f32::ops(&backend());
                    ByPrecision::F32($body?)
                }
                ByPrecision::F64($operands) => {
                    let $ops = &*f64::ops(&backend());
                    ByPrecision::F64($body?)
                }
            }))
        })
    }};
}

fn of_parts<T: Number>(core: &Bound<'_, PyAny>, factors: &[Option<Bound<'_, PyAny>>]) -> Result<Compressed<T>, Fault> {
    let py = core.py();
    let core = view(&borrow::<T>(core)?)?.to_tensor();
    let factors = factors.iter().map(|factor| factor.as_ref().map(matrix::<T>).transpose());
    let factors = factors.collect::<Result<Vec<_>, _>>()?;
    detached(py, None, || {
        let ops = &*T::ops(&backend());
        Ok(Compressed::of_tucker(ops, smln_core::Tucker::new(ops, core, factors)?)?)
    })
}

/// A result from arrays that are all in f32 or all in f64.
#[pyfunction]
pub fn from_factors(core: Bound<'_, PyAny>, factors: Vec<Option<Bound<'_, PyAny>>>) -> Result<Tucker, Fault> {
    if borrow::<f32>(&core).is_ok() {
        return Ok(Tucker(ByPrecision::F32(of_parts(&core, &factors)?)));
    }
    Ok(Tucker(ByPrecision::F64(of_parts(&core, &factors)?)))
}

#[pyfunction]
pub fn norm(py: Python<'_>, result: &Tucker) -> Result<f64, Fault> {
    detached(py, None, || Ok(in_precision!(&result.0, |result| result.norm(&*Scalar::ops(&backend())))?))
}

#[pyfunction]
pub fn inner(py: Python<'_>, first: &Tucker, second: &Tucker) -> Result<f64, Fault> {
    detached(py, None, || {
        let pair = in_one_precision(&[&first.0, &second.0], None)?;
        Ok(in_precision!(pair, |pair| pair[0].inner(&*Scalar::ops(&backend()), &pair[1]))?)
    })
}

#[pyfunction]
pub fn scale(py: Python<'_>, result: &Tucker, factor: f64) -> Result<Tucker, Fault> {
    compute!(py, &[&result.0], None, |ops, one| one[0].scaled(ops, factor))
}

#[pyfunction]
pub fn combine(py: Python<'_>, first: &Tucker, second: &Tucker, subtracts: bool) -> Result<Tucker, Fault> {
    compute!(py, &[&first.0, &second.0], None, |ops, pair| pair[0].combined(ops, &pair[1], subtracts))
}

#[pyfunction]
pub fn truncate(py: Python<'_>, result: &Tucker, goal: GivenGoal) -> Result<Tucker, Fault> {
    let goal = Goal::from(goal);
    compute!(py, &[&result.0], Some(&goal), |ops, one| one[0].truncated(ops, &goal))
}

fn times_matrix<T: Number>(
    result: &Compressed<T>,
    given: &Bound<'_, PyAny>,
    axis: usize,
) -> Result<Compressed<T>, Fault> {
    let matrix = matrix::<T>(given)?;
    detached(given.py(), None, || Ok(result.mode_product(&*T::ops(&backend()), matrix.view(), axis)?))
}

/// The product with a matrix in the result's precision.
#[pyfunction]
pub fn mode_product(result: &Tucker, matrix: Bound<'_, PyAny>, axis: usize) -> Result<Tucker, Fault> {
    Ok(Tucker(match &result.0 {
        ByPrecision::F32(result) => ByPrecision::F32(times_matrix(result, &matrix, axis)?),
        ByPrecision::F64(result) => ByPrecision::F64(times_matrix(result, &matrix, axis)?),
    }))
}

#[pyfunction]
pub fn add(py: Python<'_>, terms: Vec<Py<Tucker>>, weights: Vec<f64>, goal: GivenGoal) -> Result<Tucker, Fault> {
    let goal = Goal::from(goal);
    let results: Vec<_> = terms.iter().map(|term| &term.get().0).collect();
    compute!(py, &results, Some(&goal), |ops, terms| {
        Compressed::sum_of(ops, &terms.iter().map(|term| &**term).collect::<Vec<_>>(), &weights, &goal)
    })
}

#[pyfunction]
pub fn multiply(py: Python<'_>, first: &Tucker, second: &Tucker, goal: GivenGoal) -> Result<Tucker, Fault> {
    let goal = Goal::from(goal);
    compute!(py, &[&first.0, &second.0], Some(&goal), |ops, pair| pair[0].product_with(ops, &pair[1], &goal))
}
