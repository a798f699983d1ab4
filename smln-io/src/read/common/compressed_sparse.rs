//! Sparse arrays that a file holds as whole lists of numbers, as MATLAB and SciPy save them.

use std::io::{self, Read};

use smln_stream::internal::{format_bytes, memory_limit};
use smln_stream::{Encoding, Input};

use crate::error::bad;

/// Checks that a list of this many numbers may be held in memory, beside the few others like it.
pub fn check_list_size(count: usize) -> io::Result<()> {
    let limit = memory_limit(None) / 8;
    if count as u64 <= limit / 8 {
        Ok(())
    } else {
        Err(bad(format!("a list of {count} numbers is past the limit of {}", format_bytes(limit))))
    }
}

/// Reads `count` numbers. Memory grows with what is really there, whatever a header claims.
pub fn read_numbers(reader: &mut dyn Read, encoding: &Encoding, count: usize) -> io::Result<Vec<f64>> {
    check_list_size(count)?;
    let size = count * encoding.dtype.size();
    let mut bytes = Vec::new();
    if reader.take(size as u64).read_to_end(&mut bytes)? < size {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let mut numbers = vec![0.0; count];
    encoding.decode(&bytes, &mut numbers);
    Ok(numbers)
}

/// Numbers as indices counted from 0, given that they count from `base`.
pub fn indices(numbers: &[f64], base: usize) -> io::Result<Vec<usize>> {
    let index = |&number: &f64| (number.fract() == 0.0 && number >= base as f64).then(|| number as usize - base);
    numbers.iter().map(|number| index(number).ok_or_else(|| bad(format!("{number} is no index")))).collect()
}

fn entries(shape: &[usize], indices: Vec<usize>, values: Vec<f64>) -> io::Result<Input<'static>> {
    Input::entries(shape, indices, values).map_err(bad)
}

/// From one list of indices for each axis, laid end to end.
pub fn from_coordinates(shape: &[usize], by_axis: &[usize], values: Vec<f64>) -> io::Result<Input<'static>> {
    let count = values.len();
    if by_axis.len() != count * shape.len() {
        return Err(bad("the sparse array's indices and values differ in number"));
    }
    entries(shape, (0..by_axis.len()).map(|at| by_axis[at % shape.len() * count + at / shape.len()]).collect(), values)
}

/// From compressed rows (`major` 0) or columns (`major` 1).
pub fn from_compressed(
    shape: &[usize],
    major: usize,
    starts: &[usize],
    minor: &[usize],
    values: Vec<f64>,
) -> io::Result<Input<'static>> {
    if shape.len() != 2 {
        return Err(bad(format!("a sparse matrix has 2 axes, and this one has {}", shape.len())));
    }
    from_compressed_axes(shape, &[major], starts, minor, values)
}

/// From compressed rows, where a row is an index on the `major` axes and a column one on all the others.
pub fn from_compressed_axes(
    shape: &[usize],
    major: &[usize],
    starts: &[usize],
    minor: &[usize],
    mut values: Vec<f64>,
) -> io::Result<Input<'static>> {
    let count = starts.last().copied().unwrap_or(0);
    let others: Vec<usize> = (0..shape.len()).filter(|axis| !major.contains(axis)).collect();
    let axes_fit = major.len() + others.len() == shape.len() && !major.is_empty() && !others.is_empty();
    if !axes_fit || starts.first() != Some(&0) || !starts.is_sorted() || count > minor.len().min(values.len()) {
        return Err(bad("the sparse matrix's index lists contradict each other"));
    }
    values.truncate(count);
    check_list_size(count.saturating_mul(shape.len()) / 2)?;
    let mut indices = vec![0; count * shape.len()];
    // The slowest axis takes all that is left, so that a number too large is seen to be out of range.
    let unravel = |mut number: usize, axes: &[usize], index: &mut [usize]| {
        for &axis in axes[1..].iter().rev() {
            index[axis] = number % shape[axis].max(1);
            number /= shape[axis].max(1);
        }
        index[axes[0]] = number;
    };
    for (row, span) in starts.windows(2).enumerate() {
        for entry in span[0]..span[1] {
            let index = &mut indices[entry * shape.len()..][..shape.len()];
            unravel(row, major, index);
            unravel(minor[entry], &others, index);
        }
    }
    entries(shape, indices, values)
}
