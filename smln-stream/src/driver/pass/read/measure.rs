//! The exact error of a result, summed block by block in f64.

use serde::{Deserialize, Serialize};
use smln_core::internal::{Buffer, Convert, Grid, Norm, Parallel, Values};
use smln_core::{TensorOps, Tucker};

use super::block::{Block, Preparation};
use crate::error::Result;
use crate::input::dtype::CHUNK;
use crate::input::precision::Scalar;

/// The norms of an error and of the data that it is an error in.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Norms {
    pub error: f64,
    pub data: f64,
}

impl Norms {
    pub fn add(&mut self, other: Self) {
        *self = Self { error: self.error.hypot(other.error), data: self.data.hypot(other.data) };
    }

    pub fn relative(self) -> f64 {
        self.error.relative_to(self.data)
    }
}

/// Sums over the observed entries of some blocks.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Differences {
    /// In the units that the result is stored in.
    pub stored: Norms,
    /// In the data's own units.
    pub original: Norms,
    /// The largest error of one entry in the data's units, unless some were not visited.
    pub largest: Option<f64>,
    pub observed: f64,
    pub least: f64,
    pub most: f64,
    /// For each slice of the slowest axis, in the data's units.
    pub slices: Vec<Norms>,
    /// The same for the fastest axis, if that is the array's first.
    pub columns: Vec<Norms>,
    /// For sparse data, the norm of the result at the listed entries.
    listed_fit: f64,
}

impl Default for Differences {
    fn default() -> Self {
        let none = Norms::default();
        Self {
            stored: none,
            original: none,
            largest: Some(0.0),
            observed: 0.0,
            least: f64::INFINITY,
            most: f64::NEG_INFINITY,
            slices: Vec::new(),
            columns: Vec::new(),
            listed_fit: 0.0,
        }
    }
}

fn add_from(sums: &mut Vec<Norms>, first: usize, norms: &[Norms]) {
    sums.resize(sums.len().max(first + norms.len()), Norms::default());
    for (sum, norms) in sums[first..].iter_mut().zip(norms) {
        sum.add(*norms);
    }
}

/// The norm of each column of a matrix.
fn column_norms<T: Scalar>(values: &[T], columns: usize) -> impl Iterator<Item = f64> {
    let unit = values.max_abs().max(f64::MIN_POSITIVE);
    let mut squares = vec![0.0; columns];
    for row in values.chunks(columns) {
        for (sum, value) in squares.iter_mut().zip(row) {
            *sum += (value.as_f64() / unit).powi(2);
        }
    }
    squares.into_iter().map(move |sum| sum.sqrt() * unit)
}

impl Differences {
    #[cfg(feature = "cluster")]
    pub fn merge(&mut self, other: &Self) {
        self.stored.add(other.stored);
        self.original.add(other.original);
        self.largest = self.largest.zip(other.largest).map(|(ours, theirs)| ours.max(theirs));
        self.observed += other.observed;
        self.least = self.least.min(other.least);
        self.most = self.most.max(other.most);
        add_from(&mut self.slices, 0, &other.slices);
        add_from(&mut self.columns, 0, &other.columns);
    }

    fn widen_range<T: Scalar>(&mut self, values: &[T]) {
        let widen = |(least, most): (f64, f64), (low, high): (f64, f64)| {
            (if low < least { low } else { least }, if high > most { high } else { most })
        };
        let of_chunk = |chunk: &[T]| {
            chunk.iter().map(|&value| (value.as_f64(), value.as_f64())).fold((self.least, self.most), widen)
        };
        (self.least, self.most) =
            values.chunks(CHUNK).map_parallel(of_chunk).into_iter().fold((self.least, self.most), widen);
    }

    /// Adds a block that is normalised as the result is, with NaN where it is missing.
    pub fn add_block<T: Scalar>(
        &mut self,
        ops: &dyn TensorOps<T>,
        tucker: &Tucker<T>,
        block: &Block<T>,
        how: &Preparation,
        scratch: &mut Buffer<T>,
    ) -> Result<()> {
        let region = &block.region;
        let data = block.copy_into(scratch);
        let mut error = tucker.reconstruct_region(ops, region)?.into_data();
        error.add_scaled(data, -T::one());
        block.clear(&mut error, true);
        if let Some(normalization) = &how.normalization {
            let place = how.layout.place(normalization.axis(), region.shape().len());
            let right = region.shape().around(place).right;
            let indices = region.range(place).collect::<Vec<_>>();
            block.clear(data, true);
            self.stored.add(Norms { error: error.norm(), data: data.norm() });
            normalization.map(&mut error, right, &indices, |error, _, scale| error * scale);
            normalization.map(data, right, &indices, |value, mean, scale| value * scale + mean);
            for (value, _) in data.iter_mut().zip(&block.missing).filter(|pair| *pair.1) {
                *value = T::nan();
            }
        }
        self.widen_range(data);
        block.clear(data, true);
        let slice = error.len() / region.shape()[0];
        let norms = |(error, data): (&[T], &[T])| Norms { error: error.norm(), data: data.norm() };
        let slices: Vec<Norms> = error.chunks(slice).zip(data.chunks(slice)).map(norms).collect();
        for &slice in &slices {
            self.original.add(slice);
        }
        add_from(&mut self.slices, region.start()[0], &slices);
        if let first @ 1.. = how.layout.place(0, region.shape().len()) {
            let pairs = column_norms(&error, region.shape()[first]).zip(column_norms(data, region.shape()[first]));
            let columns: Vec<Norms> = pairs.map(|(error, data)| Norms { error, data }).collect();
            add_from(&mut self.columns, region.start()[first], &columns);
        }
        self.largest = self.largest.map(|largest| largest.max(error.max_abs()));
        self.observed += (data.len() - block.missing.iter().filter(|&&missing| missing).count()) as f64;
        if how.normalization.is_none() {
            self.stored = self.original;
        }
        Ok(())
    }

    /// Adds distinct sparse entries.
    pub fn add_entries<T: Scalar>(
        &mut self,
        ops: &dyn TensorOps<T>,
        tucker: &Tucker<T>,
        indices: &[usize],
        values: &[T],
    ) {
        let mut fit = tucker.values_at(ops, indices);
        self.listed_fit = self.listed_fit.hypot(fit.norm());
        fit.add_scaled(values, -T::one());
        self.original.add(Norms { error: fit.norm(), data: values.norm() });
        self.widen_range(values);
    }

    /// Adds all the entries that a sparse list left out, which are zero.
    pub fn add_unlisted<T: Scalar>(&mut self, tucker: &Tucker<T>) {
        self.original.add(Norms { error: tucker.norm().minus_orthogonal(self.listed_fit), data: 0.0 });
        self.stored = self.original;
        self.largest = None;
        self.observed = tucker.shape().iter().map(|&len| len as f64).product();
        self.widen_range(&[T::zero()]);
    }
}
