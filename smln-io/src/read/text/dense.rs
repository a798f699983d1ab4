//! Tensors as text: tells plain lists from the headers of the Tensor Toolbox and Matrix Market, and reads the dense kinds.

use std::io::{self, Read};
use std::path::Path;

use smln_core::internal::{Grid, TermCore};
use smln_core::{Layout, Matrix, Reference, Shape};
use smln_stream::{Dtype, Filled, Info, Input, Region, Source};

use super::entries::EntryFormat;
use super::lines::{Lines, decoded};
use super::market::Market;
use super::sparse;
use crate::error::bad;
use crate::read::common::compressed_sparse::check_list_size;
use crate::read::options::ReadOptions;
use crate::read::sources::sequential::Sequential;

/// Whether a file starts as text does.
pub fn is_text(head: &[u8]) -> bool {
    let mut text = Vec::new();
    let readable = decoded(head).and_then(|mut head| head.read_to_end(&mut text)).is_ok();
    let printable = text.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace() || byte == 0x1a);
    readable && printable && text.iter().filter(|byte| !byte.is_ascii()).count() * 2 <= text.len()
}

/// Appends the numbers of further lines until there are `count`.
fn read_values(lines: &mut Lines, values: &mut Vec<f64>, count: usize) -> io::Result<()> {
    while values.len() < count {
        if !lines.advance()? {
            return Err(lines.fault("the file ends before all the values that its header promises"));
        }
        for field in lines.fields() {
            values.push(lines.number(field)?);
        }
    }
    Ok(())
}

/// A dense tensor's values, as bytes.
struct DenseValues {
    lines: Lines,
    left: usize,
    pending: io::Cursor<Vec<u8>>,
}

impl Read for DenseValues {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending.position() == self.pending.get_ref().len() as u64 {
            let mut values = Vec::new();
            read_values(&mut self.lines, &mut values, self.left.min(4096))?;
            if values.len() > self.left || (self.left == 0 && self.lines.advance()?) {
                return Err(self.lines.fault("there are more values than the header's shape holds"));
            }
            self.left -= values.len();
            self.pending = io::Cursor::new(bytemuck::cast_slice(&values).to_vec());
        }
        self.pending.read(buffer)
    }
}

/// A `ktensor`, expanded a block at a time.
struct Kruskal {
    info: Info,
    weights: Vec<f64>,
    factors: Vec<Matrix<f64>>,
}

impl Kruskal {
    fn read(mut lines: Lines) -> io::Result<Self> {
        let shape = lines.shape()?;
        let rank = lines.counts(1, "the number of components")?[0];
        let exactly = |lines: &mut Lines, count: usize| {
            let mut values = Vec::new();
            check_list_size(count)?;
            read_values(lines, &mut values, count)?;
            if values.len() == count {
                Ok(values)
            } else {
                Err(lines.fault("there are more values than the header promises"))
            }
        };
        let weights = exactly(&mut lines, rank)?;
        let mut factors = Vec::new();
        for &len in &shape {
            if !lines.advance()? || !lines.fields().eq([b"matrix"]) || lines.shape()? != [len, rank] {
                return Err(lines.fault(format!("a matrix of {len} rows and {rank} columns should be here")));
            }
            factors.push(Matrix::new(len, rank, exactly(&mut lines, len.saturating_mul(rank))?).map_err(bad)?);
        }
        Ok(Self { info: Info::new(shape, Dtype::Float64), weights, factors })
    }
}

impl Source for Kruskal {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let rows: Vec<_> = self
            .factors
            .iter()
            .enumerate()
            .map(|(axis, factor)| factor.view().part(region.range(axis), 0..factor.cols()))
            .collect();
        let mut values = vec![0.0; region.entries()];
        TermCore::Cp(&self.weights).add_expanded(&Reference, &mut values, 1.0, &rows);
        bytes.copy_from_slice(bytemuck::cast_slice(&values));
        Ok(Filled::All)
    }
}

/// A dense tensor, whose values follow a header that gives its shape.
fn open_values(
    path: &Path,
    layout: Layout,
    read_header: impl Fn(&mut Lines) -> io::Result<Vec<usize>> + Send + 'static,
) -> io::Result<Input<'static>> {
    let shape = Shape::new(read_header(&mut Lines::open(path)?)?).with_layout(layout);
    let own = path.to_owned();
    Ok(Input::dense(Sequential::new(path, Info::new(shape, Dtype::Float64), move || {
        let mut lines = Lines::open(&own)?;
        Ok(Box::new(DenseValues { left: read_header(&mut lines)?.volume(), lines, pending: io::Cursor::default() }))
    })))
}

pub fn open(path: &Path, options: &ReadOptions) -> io::Result<Input<'static>> {
    match Market::of(path)? {
        Some(market) if market.is_dense && market.mirror.is_none() => {
            return open_values(path, Layout::Fortran, move |lines| Ok(market.sizes(lines)?.0));
        }
        Some(market) => return sparse::open(path, EntryFormat::Market(market), options),
        None => {}
    }
    let mut lines = Lines::open(path)?;
    if !lines.advance()? {
        return Err(bad("the file is empty, or has only comments"));
    }
    let keyword = lines.fields().next().unwrap_or_default().to_ascii_lowercase();
    let layout = match &keyword[..] {
        b"tensor" => Layout::Fortran,
        b"matrix" => Layout::C,
        b"ktensor" => return Ok(Input::dense(Kruskal::read(lines)?)),
        b"sptensor" => return sparse::open(path, EntryFormat::Sptensor, options),
        _ => return sparse::open(path, EntryFormat::List, options),
    };
    open_values(path, layout, |lines| lines.advance().and_then(|_| lines.shape()))
}
