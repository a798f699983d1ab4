//! Bases for a tensor that is not formed, from random mixtures of its fibres.
//!
//! Each mixture contracts all other axes with one random vector each, a *probe*. That is a Khatri-Rao map, which
//! can be applied through the factors.

use super::sum::Sum;
use super::unformed::Unformed;
use crate::array::matrix::Matrix;
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::error::Result;
use crate::base::real::{Convert, Real};
use crate::base::threads::Parallel;
use crate::maps::probes;
use crate::simd::norm::Values;
use crate::sketch::mixtures::{Mixtures, RangeBasis};
use crate::tucker::form::Tucker;
use crate::tucker::projection::Bases;

const MIXTURES_PER_VECTOR: usize = 3;
const EXTRA_MIXTURES: usize = 16;
/// The mixtures that an error is estimated from.
const ESTIMATING_MIXTURES: usize = 96;

/// The mixtures that bases of these widths are found from.
pub fn mixture_count(widths: &[usize], lens: &[usize]) -> usize {
    let sought = widths.iter().zip(lens).filter(|(width, len)| width < len);
    MIXTURES_PER_VECTOR * sought.map(|(&width, _)| width).max().unwrap_or(0) + EXTRA_MIXTURES
}

/// Shortens the columns that are longer than the median. With many axes a few would outweigh all others, since
/// each is a product of random numbers.
fn level_columns<T: Real>(mixtures: Matrix<T>) -> Matrix<T> {
    let mut columns = mixtures.view().t().to_matrix();
    let lengths: Vec<f64> = (0..columns.rows()).map(|column| columns.row(column).norm()).collect();
    let mut sorted = lengths.clone();
    sorted.sort_by(f64::total_cmp);
    let median = sorted[sorted.len() / 2];
    for (column, length) in columns.data_mut().chunks_mut(mixtures.rows()).zip(lengths) {
        if length > median && median > 0.0 {
            column.scale(median / length);
        }
    }
    columns.view().t().to_matrix()
}

/// Draws probes that are new each time.
pub struct Prober<'a, T> {
    ops: &'a dyn TensorOps<T>,
    tensor: &'a dyn Unformed<T>,
    seed: u64,
}

impl<'a, T: Real> Prober<'a, T> {
    pub fn new(ops: &'a dyn TensorOps<T>, tensor: &'a dyn Unformed<T>) -> Self {
        // The operands may be earlier results, whose bases fit the probes that they came from too well.
        let seed = (tensor.rank_bounds().iter().sum::<usize>() as u64) << 16;
        Self { ops, tensor, seed }
    }

    /// So many probes for each axis, within its basis if it has one.
    fn draw(&mut self, count: usize, within: &[Option<Matrix<T>>]) -> Vec<Matrix<T>> {
        self.seed += 1;
        let of_axis = |(axis, &len): (usize, &usize)| match within.get(axis) {
            Some(Some(basis)) => multiply(self.ops, basis.view(), probes(self.seed, axis, basis.cols(), count).view()),
            _ => probes(self.seed, axis, len, count),
        };
        self.tensor.lens().iter().enumerate().map_parallel(of_axis)
    }

    /// The leading vectors of each axis whose width is below its length.
    ///
    /// Probes `within` earlier bases leave out what lies outside those, which is a step of orthogonal iteration.
    pub fn leading_vectors(
        &mut self,
        widths: &[usize],
        within: &[Option<Matrix<T>>],
    ) -> Result<Vec<Option<RangeBasis<T>>>> {
        let lens = self.tensor.lens();
        let mut ranges: Vec<_> = lens.iter().map(|_| None).collect();
        let axes: Vec<usize> = (0..lens.len()).filter(|&axis| widths[axis] < lens[axis]).collect();
        if axes.is_empty() {
            return Ok(ranges);
        }
        let probes = self.draw(mixture_count(widths, lens), within);
        let mixtures = self.tensor.mixtures(self.ops, &probes, &axes)?;
        drop(probes);
        let found = axes.iter().zip(mixtures).map_parallel(|(&axis, mixtures)| {
            Mixtures::unchecked(level_columns(mixtures), widths[axis])?.basis(self.ops, widths[axis], 0.0)
        });
        for (axis, range) in axes.into_iter().zip(found) {
            ranges[axis] = Some(range?);
        }
        Ok(ranges)
    }

    /// Better vectors for the bases of these axes.
    pub fn refine(&mut self, bases: &mut Bases<T>, axes: &[usize]) -> Result<()> {
        let mut widths = self.tensor.lens().to_vec();
        for &axis in axes {
            widths[axis] = bases[axis].as_ref().map_or(widths[axis], Matrix::cols);
        }
        for (axis, range) in self.leading_vectors(&widths, bases)?.into_iter().enumerate() {
            if let Some(range) = range {
                bases[axis] = Some(range.leading(widths[axis]));
            }
        }
        Ok(())
    }

    /// An estimate of the distance to another tensor. Its square is unbiased.
    pub fn estimate_distance(&mut self, other: &Tucker<T>) -> Result<f64> {
        let lens = self.tensor.lens();
        let longest = (0..lens.len()).max_by_key(|&axis| lens[axis]).unwrap_or(0);
        let probes = self.draw(ESTIMATING_MIXTURES, &[]);
        let mut difference = self.tensor.mixtures(self.ops, &probes, &[longest])?.remove(0);
        let other = Sum::new(&[(1.0, other)])?;
        let of_other = other.mixtures(self.ops, &probes, &[longest])?.remove(0);
        difference.data_mut().add_scaled(of_other.data(), T::nearest(-other.unit()));
        Ok(difference.data().norm() / (ESTIMATING_MIXTURES as f64).sqrt())
    }
}
