//! The core and the factors as a MATLAB version 5 file. `ttensor(tensor(core), factors)` is the
//! Tensor Toolbox's form of it, so an axis that is kept whole gets an identity matrix.

use std::io::{self, Write};

use smln_core::{Layout, TensorView};
use smln_stream::{Compressed, Scalar};

use crate::error::bad;
use crate::read::matlab::mat5::HEADER_LEN;

/// The format's limit on one variable.
const LARGEST_VARIABLE: usize = (1 << 31) - (1 << 20);

fn element(code: u32, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&code.to_le_bytes(), &(data.len() as u32).to_le_bytes(), data].concat();
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes
}

fn matrix(name: &str, class: u32, shape: &[usize], body: &[u8]) -> Vec<u8> {
    let lens: Vec<u32> = shape.iter().map(|&len| len as u32).collect();
    let header = [
        element(6, bytemuck::cast_slice(&[class, 0])),
        element(5, bytemuck::cast_slice(&lens)),
        element(1, name.as_bytes()),
    ];
    element(14, &[&header.concat(), body].concat())
}

/// A numeric array, from values in C order.
fn numeric<T: Scalar>(name: &str, shape: &[usize], values: &[T]) -> io::Result<Vec<u8>> {
    let (class, code) = if size_of::<T>() == 4 { (7, 7) } else { (6, 9) };
    let columns = TensorView::new(values, shape, Layout::C).map_err(bad)?.t().to_tensor();
    Ok(matrix(name, class, shape, &element(code, bytemuck::cast_slice(columns.data()))))
}

pub fn write<T: Scalar>(target: &mut dyn Write, result: &Compressed<T>) -> io::Result<()> {
    let tucker = result.tucker();
    let shape = result.tucker().shape();
    let factor_entries =
        shape.iter().zip(tucker.ranks()).map(|(len, rank)| len.saturating_mul(*rank)).fold(0, usize::saturating_add);
    if factor_entries.max(tucker.core().data().len()) > LARGEST_VARIABLE / size_of::<T>() {
        return Err(bad("the core or the factors are past the 2 GiB that a version 5 .mat variable holds"));
    }
    target.write_all(format!("{:<1$}", "MATLAB 5.0 MAT-file, written by smln", HEADER_LEN - 12).as_bytes())?;
    target.write_all(b"\0\0\0\0\0\0\0\0\x00\x01IM")?;
    target.write_all(&numeric("core", tucker.ranks(), tucker.core().data())?)?;
    let mut cells = Vec::new();
    for (factor, &len) in tucker.factors().iter().zip(&shape) {
        let factor = factor.clone().unwrap_or_else(|| smln_core::Matrix::identity(len, len));
        cells.extend(numeric("", &[len, factor.cols()], factor.data())?);
    }
    target.write_all(&matrix("factors", 1, &[1, shape.len()], &cells))?;
    if let Some(normalization) = result.normalization() {
        // Shaped to broadcast: the data is `full(ttensor) .* normalize_scale + normalize_mean`.
        let along: Vec<usize> =
            (0..shape.len()).map(|axis| if axis == normalization.axis() { shape[axis] } else { 1 }).collect();
        target.write_all(&numeric("normalize_mean", &along, normalization.means())?)?;
        target.write_all(&numeric("normalize_scale", &along, normalization.scales())?)?;
    }
    Ok(())
}
