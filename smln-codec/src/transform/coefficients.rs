//! What is stored of a transformed tensor: a basis for each axis, and the step between its core's levels.

use smln_core::Matrix;
use smln_core::internal::{CHUNK, Grid, Parallel};

use super::dense::{Dense, Resize};
use super::factor::Factor;
use super::product::RowProduct;
use super::wavelet;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Error, Result, require};
use crate::base::work::{Work, vectorised};
use crate::entropy::levels::{self, CodedEntries};

/// The most columns that a learnt factor of an array may have. It bounds a decoder's work for each entry.
pub const MAX_RANK: usize = 512;

#[derive(Debug, Clone)]
pub enum Basis<F> {
    Identity,
    Wavelet,
    Learnt(F),
}

/// A factor with its columns worked out.
pub struct Learnt {
    pub factor: Factor,
    pub matrix: Matrix<f64>,
}

/// A level k other than 0 stands for (|k| + offset / 256) · step, with its sign.
#[derive(Debug, Clone, Copy)]
pub struct Spacing {
    pub step: f64,
    pub offset: i8,
}

impl Spacing {
    /// Turns levels into the values that they stand for.
    pub fn restore<T: Work>(self, levels: &mut [T]) {
        levels.chunks_mut(CHUNK).for_each_parallel(|levels| {
            vectorised!({
                let step = T::of(self.step);
                let offset = T::of(f64::from(self.offset) / 256.0);
                for level in levels {
                    let value = ((level.abs() + offset) * step).copysign(*level);
                    *level = if level.is_zero() { T::zero() } else { value };
                }
            });
        });
    }
}

/// The order in which to expand the axes of a core, so that dear transforms run while the tensor is small.
fn cheapest_order(bases: &[Basis<Learnt>], core: &[usize], shape: &[usize]) -> Vec<usize> {
    let lateness = |axis: usize| {
        let cost = match bases[axis] {
            Basis::Identity => 1.0,
            Basis::Wavelet => 3.0,
            Basis::Learnt(_) => 1.5 + core[axis] as f64 / 12.0,
        };
        (1.01 - core[axis] as f64 / shape[axis] as f64) / cost
    };
    let mut order: Vec<usize> = (0..shape.len()).collect();
    order.sort_by(|&a, &b| lateness(a).total_cmp(&lateness(b)));
    order
}

/// The bases of a tensor, and a quantised core's shape and spacing.
pub struct Expansion<'a> {
    bases: &'a [Basis<Learnt>],
    shape: &'a [usize],
    spacing: Spacing,
    order: Vec<usize>,
}

impl<'a> Expansion<'a> {
    pub fn new(bases: &'a [Basis<Learnt>], core: &[usize], shape: &'a [usize], spacing: Spacing) -> Self {
        Self { bases, shape, spacing, order: cheapest_order(bases, core, shape) }
    }

    /// Turns a core's levels into the tensor that they stand for.
    pub fn expand<T: Work>(&self, levels: &mut Dense<T>) {
        self.expand_axes(levels, |_| true);
    }

    /// [`expand`](Self::expand) along some axes alone.
    pub fn expand_axes<T: Work>(&self, levels: &mut Dense<T>, expands: impl Fn(usize) -> bool) {
        self.spacing.restore(levels.values_mut());
        for &axis in self.order.iter().filter(|&&axis| expands(axis)) {
            let kept = levels.shape()[axis];
            let len = self.shape[axis];
            match &self.bases[axis] {
                Basis::Identity if kept == len => {}
                Basis::Identity => levels.map(axis, &Resize(len)),
                Basis::Wavelet => levels.map(axis, &wavelet::Synthesis(len)),
                Basis::Learnt(learnt) => levels.map(axis, &RowProduct::new(learnt.matrix.view().part(0..len, 0..kept))),
            }
        }
    }

    /// Appends itself and a core's levels.
    pub fn write<T: Work>(&self, levels: &mut Dense<T>, out: &mut Vec<u8>) {
        let core = levels.shape().to_vec();
        out.put_float(self.spacing.step);
        out.push(self.spacing.offset as u8);
        for &axis in &self.order {
            out.put_count(axis);
        }
        for (basis, &kept) in self.bases.iter().zip(&core) {
            out.put_count(kept);
            match basis {
                Basis::Identity => out.push(0),
                Basis::Wavelet => out.push(1),
                Basis::Learnt(learnt) => {
                    out.push(2);
                    learnt.factor.write(kept, out);
                }
            }
        }
        levels::encode(levels.values_mut(), &core, CodedEntries::Whole, out);
    }
}

/// What a reader allows on one axis.
pub struct Limits {
    /// The most slices of the core.
    slices: usize,
    /// The most columns of a factor.
    columns: usize,
    /// A factor with fewer is completed to this many.
    least_columns: usize,
}

impl Limits {
    /// For an axis of an array. Its factor is never larger than the array.
    pub fn of_array(shape: &[usize], axis: usize) -> Self {
        Self { slices: shape[axis], columns: MAX_RANK.min(shape.around(axis).fibres()), least_columns: 0 }
    }

    /// For an axis on which a Tucker form has a factor.
    pub fn of_rank(rank: usize) -> Self {
        Self { slices: rank, columns: rank, least_columns: rank }
    }
}

/// What [`Expansion::write`] wrote.
pub struct Stored {
    pub bases: Vec<Basis<Learnt>>,
    pub spacing: Spacing,
    order: Vec<usize>,
}

impl Stored {
    /// Reads it for a tensor of this shape, and puts the core's levels in `levels`.
    pub fn read<T: Work>(
        reader: &mut Reader<'_>,
        shape: &[usize],
        limits: &dyn Fn(usize) -> Limits,
        levels: &mut Dense<T>,
    ) -> Result<Self> {
        let spacing = Spacing { step: reader.finite()?, offset: reader.byte()? as i8 };
        let order = shape.iter().map(|_| reader.count(0..=shape.len() - 1)).collect::<Result<Vec<_>>>()?;
        require((0..shape.len()).all(|axis| order.contains(&axis)), "their order lacks an axis")?;
        let mut bases = Vec::new();
        let mut core = Vec::new();
        for (axis, &len) in shape.iter().enumerate() {
            let limits = limits(axis);
            let kept = reader.count(1..=limits.slices)?;
            core.push(kept);
            bases.push(match reader.byte()? {
                0 => Basis::Identity,
                1 => Basis::Wavelet,
                2 => {
                    require(kept <= limits.columns, "a factor has too many columns")?;
                    let factor = Factor::read(reader, len, kept)?;
                    Basis::Learnt(Learnt { matrix: factor.matrix(kept.max(limits.least_columns)), factor })
                }
                _ => return Err(Error::Damaged("a basis is of no known kind")),
            });
        }
        levels::decode(reader, levels.reset(&core), &core, CodedEntries::Whole)?;
        Ok(Self { bases, spacing, order })
    }

    pub fn expansion<'a>(&'a self, shape: &'a [usize]) -> Expansion<'a> {
        Expansion { bases: &self.bases, shape, spacing: self.spacing, order: self.order.clone() }
    }
}
