//! The result file.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use serde::{Deserialize, Serialize};
use smln_core::{Layout, Matrix, Shape, Tensor, Tucker};
use smln_stream::{AnyCompressed, ByPrecision, Compressed, Precision, Report, Scalar};

use super::atomic::write_file;
use super::container::{Kind, Meta, Origin, Reader, Writer};
use super::target::Target;
use crate::error::{At, Result, bad, guarded};

#[derive(Serialize, Deserialize)]
struct Rest {
    ranks: Vec<usize>,
    /// The axes that have a factor.
    factors: Vec<usize>,
    #[serde(flatten)]
    report: Report,
}

/// Writes a result to anything that can seek.
pub fn write_result<T: Scalar>(target: &mut dyn Target, result: &Compressed<T>) -> io::Result<()> {
    let (tucker, dtype) = (result.tucker(), T::PRECISION.into());
    let factors: Vec<_> =
        tucker.factors().iter().enumerate().filter_map(|(axis, factor)| Some((axis, factor.as_ref()?))).collect();
    let rest = Rest {
        ranks: tucker.ranks().to_vec(),
        factors: factors.iter().map(|pair| pair.0).collect(),
        report: result.report().clone(),
    };
    let mut writer = Writer::start(
        target,
        (Kind::Result, T::PRECISION, &tucker.shape()),
        result.mask(),
        result.normalization(),
        rest,
    )?;
    writer.array("core", dtype, tucker.ranks(), Layout::C, [tucker.core().data()])?;
    for (axis, factor) in factors {
        writer.array(&format!("factor_{axis}"), dtype, &[factor.rows(), factor.cols()], Layout::C, [factor.data()])?;
    }
    writer.finish()
}

/// Saves a result as an ordinary `.npz`, whole or not at all.
pub fn save_result<T: Scalar>(path: impl AsRef<Path>, result: &Compressed<T>) -> Result<()> {
    write_file(path.as_ref(), |file| write_result(file, result).at(path.as_ref()))
}

fn read_as<T: Scalar>(mut reader: Reader<'_>, meta: Meta<Rest>) -> io::Result<Compressed<T>> {
    let (shape, ranks, dtype) = (&meta.shape, &meta.rest.ranks, T::PRECISION.into());
    let corrupt = |error| bad(format!("the file is corrupt: {error}"));
    Shape::new(shape).check().map_err(corrupt)?;
    let core = Tensor::new(ranks, reader.array("core", dtype, ranks)?).map_err(corrupt)?;
    let mut factors = Vec::new();
    for (axis, (&len, &rank)) in shape.iter().zip(ranks).enumerate() {
        let values = meta
            .rest
            .factors
            .contains(&axis)
            .then(|| reader.array(&format!("factor_{axis}"), dtype, &[len, rank]))
            .transpose()?;
        factors.push(values.map(|values| Matrix::new(len, rank, values)).transpose().map_err(corrupt)?);
    }
    let tucker = Tucker::from_orthonormal(core, factors).map_err(corrupt)?;
    if tucker.shape() != *shape || ranks.iter().zip(shape).any(|(rank, len)| rank > len) {
        return Err(bad("the file is corrupt: its arrays do not fit its shape"));
    }
    let (mask, normalization) = reader.extras(&meta)?;
    Ok(Compressed::from_parts(tucker, normalization, mask, meta.rest.report))
}

/// Reads a result from anything that can seek.
pub fn read_result(source: &mut dyn Origin) -> io::Result<AnyCompressed> {
    let reader = Reader::new(source)?;
    let meta: Meta<Rest> = reader.meta(Kind::Result)?;
    match meta.precision {
        Precision::F32 => read_as(reader, meta).map(ByPrecision::F32),
        Precision::F64 => read_as(reader, meta).map(ByPrecision::F64),
    }
}

/// Loads a result, verifying every checksum.
pub fn load_result(path: impl AsRef<Path>) -> Result<AnyCompressed> {
    guarded(|| read_result(&mut BufReader::new(File::open(&path)?))).at(path.as_ref())
}

/// Tells a result from a sketch.
pub fn kind_of(path: impl AsRef<Path>) -> Result<Kind> {
    guarded(|| Reader::new(&mut BufReader::new(File::open(&path)?))?.kind()).at(path.as_ref())
}
