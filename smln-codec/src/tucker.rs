//! Codes a Tucker form's own core and factors, without expanding it.

use smln_core::internal::{Grid, KeepSubnormals, MAX_LENGTH, MAX_ORDER, Values, mode_basis, multiply, transpose};
use smln_core::{Matrix, Tensor, TensorOps, Tucker};

use crate::analysis::bases::Decomposition;
use crate::analysis::quantiser::Quantiser;
use crate::analysis::search::widest_step;
use crate::base::array::MAX_ENTRIES;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Error, Result, require};
use crate::base::work::{LANES, Work, power_of_two};
use crate::frame::envelope;
use crate::transform::coefficients::{Basis, Expansion, Learnt, Limits, Stored};
use crate::transform::dense::{Dense, Resize};
use crate::transform::product::RowProduct;

/// The first byte of the frame's body. It follows those of arrays.
const KIND: u8 = 4;

/// The lengths of a coded Tucker form.
#[derive(Debug, Clone)]
pub struct TuckerHeader {
    /// Of the tensor.
    shape: Vec<usize>,
    /// For each axis, the columns of its factor if it has one.
    ranks: Vec<Option<usize>>,
    /// So many of the last axes were moved to the front, since the coder wants long rows. The lengths are after that.
    moved: usize,
    /// The coded core is the true one over this.
    unit: f64,
}

impl TuckerHeader {
    /// The shape of the core.
    fn core(&self) -> Vec<usize> {
        self.shape.iter().zip(&self.ranks).map(|(&len, rank)| rank.unwrap_or(len)).collect()
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push(KIND);
        out.put_count(self.shape.len());
        for (&len, rank) in self.shape.iter().zip(&self.ranks) {
            out.put_count(len);
            out.put_count(rank.unwrap_or(0));
        }
        out.put_count(self.moved);
        out.put_float(self.unit);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self> {
        require(reader.byte()? == KIND, "they hold no Tucker form")?;
        let mut shape = Vec::new();
        let mut ranks = Vec::new();
        for _ in 0..reader.count(1..=MAX_ORDER)? {
            let len = reader.count(1..=MAX_LENGTH)?;
            shape.push(len);
            ranks.push(Some(reader.count(0..=len)?).filter(|&rank| rank > 0));
        }
        let moved = reader.count(0..=shape.len() - 1)?;
        let outline = Self { shape, ranks, moved, unit: reader.finite()? };
        require(outline.fits(), "their shape is too large").map(|()| outline)
    }

    fn factor_entries(&self) -> usize {
        let factors = self.shape.iter().zip(&self.ranks).map(|(len, rank)| len.saturating_mul(rank.unwrap_or(0)));
        factors.fold(0, usize::saturating_add)
    }

    fn fits(&self) -> bool {
        self.factor_entries().max(self.core().volume()) <= MAX_ENTRIES
    }

    /// The most memory that decoding takes, for numbers of `size` bytes.
    pub fn decoding_bytes(&self, size: usize) -> u64 {
        (3 * size * self.core().volume() + 56 * self.factor_entries()) as u64
    }

    /// The outline of coded bytes.
    pub fn of(bytes: &[u8]) -> Result<Self> {
        Self::read(&mut envelope::open(&mut Reader(bytes))?)
    }

    /// Turns levels into the core: it expands the axes that have no factor, and pads the others to their ranks.
    fn expand<T: Work>(&self, expansion: &Expansion<'_>, levels: &mut Dense<T>) {
        expansion.expand_axes(levels, |axis| self.ranks[axis].is_none());
        for (axis, rank) in self.core().into_iter().enumerate() {
            if levels.shape()[axis] < rank {
                levels.map(axis, &Resize(rank));
            }
        }
    }
}

fn in_double<T: Work>(matrix: &Matrix<T>) -> Matrix<f64> {
    Matrix::from_fn(matrix.rows(), matrix.cols(), |i, j| matrix[(i, j)].double())
}

/// With its last `count` axes moved to the front.
fn rotated<T: Work>(tucker: Tucker<T>, count: usize) -> Result<Tucker<T>> {
    if count == 0 {
        return Ok(tucker);
    }
    let (core, mut factors) = tucker.into_parts();
    let mut shape = core.shape().to_vec();
    shape.rotate_right(count);
    factors.rotate_right(count);
    let (rows, cols) = (shape[count..].volume(), shape[..count].volume());
    let mut turned = Tensor::zeros(&shape);
    transpose(core.data(), cols, rows, cols, turned.data_mut(), rows);
    Ok(Tucker::from_orthonormal(turned, factors)?)
}

fn squared_distance<T: Work>(a: &[T], b: &[T]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| (a - b).double().powi(2)).sum()
}

/// Turns the core so that its slices along each factor's axis are orthogonal and fall in size.
fn principal_axes<T: Work>(
    ops: &dyn TensorOps<T>,
    double: &dyn TensorOps<f64>,
    tucker: &Tucker<T>,
    core: Dense<T>,
) -> Result<Decomposition<T>> {
    let mut turned = Decomposition::new(core);
    for (axis, factor) in tucker.factors().iter().enumerate() {
        let Some(factor) = factor else { continue };
        let dims = turned.core.shape().around(axis);
        let turn = in_double(&mode_basis(ops, turned.core.values(), dims, dims.n)?.vectors);
        turned.core.map(axis, &RowProduct::new(turn.view().t()));
        turned.bases[axis] = Basis::Learnt(multiply(double, in_double(factor).view(), turn.view()));
    }
    Ok(turned)
}

/// Takes a core to the span of the quantised factors. It returns the squared norm that falls outside.
fn project<T: Work>(ops: &dyn TensorOps<f64>, tucker: &Tucker<T>, bases: &[Basis<Learnt>], core: &mut Dense<T>) -> f64 {
    let mut lost = 0.0;
    for (axis, (exact, basis)) in tucker.factors().iter().zip(bases).enumerate() {
        let (Some(exact), Basis::Learnt(Learnt { matrix, .. })) = (exact, basis) else { continue };
        let mut outside = in_double(exact);
        let rotation = multiply(ops, matrix.view().t(), outside.view());
        ops.gemm(outside.view_mut(), true, -1.0, matrix.view(), rotation.view());
        let mut left_out = Dense::new(core.shape(), core.values());
        left_out.map(axis, &RowProduct::new(ops.qr_triangle(outside.view()).view()));
        lost += left_out.values().iter().map(|value| value.double().powi(2)).sum::<f64>();
        core.map(axis, &RowProduct::new(rotation.view()));
    }
    for (axis, &rank) in tucker.ranks().iter().enumerate() {
        if core.shape()[axis] < rank {
            core.map(axis, &Resize(rank));
        }
    }
    lost
}

/// The most memory that [`encode_tucker`] takes, beside the Tucker form itself.
pub fn tucker_encoding_bytes<T: Work>(tucker: &Tucker<T>) -> u64 {
    const CORE_COPIES: usize = 9;
    const BYTES_OF_FACTOR_ENTRY: usize = 96;
    let core = tucker.core().data().len();
    (CORE_COPIES * size_of::<T>() * core + BYTES_OF_FACTOR_ENTRY * (tucker.stored_numbers() - core)) as u64
}

/// Codes a Tucker form so that the tensor it stands for moves by at most `allowed`, in norm. It returns the bytes
/// and the distance, or nothing if the precision cannot come that near.
pub fn encode_tucker<T: Work>(
    ops: &dyn TensorOps<T>,
    double: &dyn TensorOps<f64>,
    tucker: &Tucker<T>,
    allowed: f64,
) -> Result<Option<(Vec<u8>, f64)>> {
    let _subnormals = KeepSubnormals::begin();
    let moved = tucker.ranks().iter().rev().position(|&rank| rank >= LANES).unwrap_or(0);
    let tucker = &rotated(tucker.clone(), moved)?;
    let unit = power_of_two(tucker.core().data().max_abs());
    let scaled: Vec<T> = tucker.core().data().iter().map(|value| T::of(value.double() / unit)).collect();
    let ranks = tucker.factors().iter().map(|factor| factor.as_ref().map(Matrix::cols)).collect();
    let outline = TuckerHeader { shape: tucker.shape(), ranks, moved, unit };
    let budget = (allowed / unit).powi(2);
    if !outline.fits() || allowed <= 16.0 * T::epsilon().double().max(1e-14) * tucker.norm() {
        return Ok(None);
    }

    let mut decomposition = principal_axes(ops, double, tucker, Dense::new(tucker.ranks(), &scaled))?;
    decomposition.choose_bases(double, budget, true)?;
    let Decomposition { core, bases, lost } = decomposition;
    let mut quantiser = Quantiser::new(double, core, &bases, &outline.shape, lost, budget);
    let mut room = quantiser.room(scaled.len());

    let mut projected = Dense::new(tucker.ranks(), &scaled);
    drop(scaled);
    let outside = project(double, tucker, quantiser.bases(), &mut projected);
    let found = widest_step(&quantiser, budget, budget, |step| {
        outline.expand(&quantiser.quantise(step, &mut room), &mut room);
        let error = outside + squared_distance(room.values(), projected.values());
        (error, error)
    });
    Ok(found.map(|(step, error)| {
        let mut body = Vec::new();
        outline.write(&mut body);
        body.push(size_of::<T>() as u8);
        quantiser.quantise(step, &mut room).write(&mut room, &mut body);
        (envelope::seal(&[&body]), error.sqrt() * unit)
    }))
}

/// The Tucker form that [`encode_tucker`] coded in this precision, at its own ranks and with orthonormal factors.
pub fn decode_tucker<T: Work>(bytes: &[u8]) -> Result<Tucker<T>> {
    let _subnormals = KeepSubnormals::begin();
    let mut all = Reader(bytes);
    let mut reader = envelope::open(&mut all)?;
    all.finish()?;
    let outline = TuckerHeader::read(&mut reader)?;
    require(usize::from(reader.byte()?) == size_of::<T>(), "they have another precision")?;
    let core = outline.core();
    let mut levels = Dense::<T>::with_room(core.volume());
    let limits = |axis: usize| outline.ranks[axis].map_or(Limits::of_array(&core, axis), Limits::of_rank);
    let stored = Stored::read(&mut reader, &outline.shape, &limits, &mut levels)?;
    reader.finish()?;
    outline.expand(&stored.expansion(&outline.shape), &mut levels);

    let factor = |(rank, basis): (&Option<usize>, &Basis<Learnt>)| match (rank, basis) {
        (None, _) => Ok(None),
        (Some(_), Basis::Learnt(Learnt { matrix, .. })) => {
            Ok(Some(Matrix::from_fn(matrix.rows(), matrix.cols(), |i, j| T::of(matrix[(i, j)]))))
        }
        _ => Err(Error::Damaged("a factor is missing")),
    };
    let factors = outline.ranks.iter().zip(&stored.bases).map(factor).collect::<Result<_>>()?;
    let values = levels.values().iter().map(|value| T::of(value.double() * outline.unit)).collect();
    drop(levels);
    rotated(Tucker::from_orthonormal(Tensor::new(&core, values)?, factors)?, (core.len() - outline.moved) % core.len())
}
