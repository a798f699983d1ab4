//! The entrywise product of two Tucker tensors: through their factors, or a block at a time where that is cheaper.

use super::blocks::{Blocks, widths_of};
use super::couplings::{FactorPair, PairSizes};
use super::unformed::{Demand, Unformed, check_shape, entries, in_coordinates, or_identity};
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::base::axes::check_lens;
use crate::base::error::{Error, Result};
use crate::base::grid::{Grid, Region};
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Values, binary_scale};
use crate::tucker::form::Tucker;
use crate::tucker::products::product_work;
use crate::tucker::projection::Bases;

/// The entries of the product's own core that are formed at a time.
const CORE_BLOCK: usize = 1 << 21;

/// `first ∘ second`.
pub struct Product<T> {
    lens: Vec<usize>,
    first: Tucker<T>,
    second: Tucker<T>,
    unit: f64,
}

/// A copy with about this norm, and what it was divided by.
fn with_norm<T: Real>(tucker: &Tucker<T>, norm: f64) -> (Tucker<T>, f64) {
    let mut copy = tucker.clone();
    let unit = binary_scale::<T>(tucker.norm());
    let gain = binary_scale::<T>(norm);
    copy.core.data_mut().scale(1.0 / unit);
    copy.core.data_mut().scale(gain);
    (copy, unit / gain)
}

impl<T: Real> Product<T> {
    pub fn new(first: &Tucker<T>, second: &Tucker<T>) -> Result<Self> {
        let lens = first.shape();
        check_lens(&lens, None)?;
        check_shape(&lens, second)?;
        // The second's entries are then about 1, and so the product's norm is too.
        let root_of_entries = entries(&lens).sqrt().min(T::max_value().as_f64().sqrt());
        let (first, first_unit) = with_norm(first, 1.0);
        let (second, second_unit) = with_norm(second, root_of_entries);
        let unit = first_unit * second_unit;
        if !unit.is_finite() {
            return Err(Error::Overflow { size: unit });
        }
        Ok(Self { lens, first, second, unit })
    }

    fn sizes(&self) -> PairSizes<'_> {
        PairSizes { lens: &self.lens, first: self.first.ranks(), second: self.second.ranks() }
    }

    fn factor_pair(&self) -> FactorPair<'_, T> {
        FactorPair::new(&self.first, &self.second)
    }

    /// The multiply-adds that give every entry.
    fn forming_work(&self) -> f64 {
        (self.first.work_per_entry(&self.lens) + self.second.work_per_entry(&self.lens) + 1.0)
            * self.lens.volume() as f64
    }

    fn block_projection_work(&self, widths: &[usize]) -> f64 {
        let rows: Vec<_> = widths.iter().zip(&self.lens).map(|(&width, &len)| (width < len).then_some(width)).collect();
        self.or_infinite(self.forming_work() + product_work(&self.lens, &rows))
    }

    /// The work of going through the entries, if they can be counted.
    fn or_infinite(&self, work: f64) -> f64 {
        if self.lens.checked_volume().is_some() { work } else { f64::INFINITY }
    }

    fn with_blocks<R>(&self, ops: &dyn TensorOps<T>, work: impl FnOnce(&Blocks<'_, T>) -> R) -> R {
        let fill = |region: &Region, values: &mut [T], scratch: &mut [T]| {
            self.first.write_region(ops, region, values)?;
            self.second.write_region(ops, region, scratch)?;
            for (value, &other) in values.iter_mut().zip(&*scratch) {
                *value = *value * other;
            }
            Ok(())
        };
        let overhead = self.first.core().data().len().max(self.second.core().data().len());
        work(&Blocks { lens: &self.lens, overhead, fill: &fill })
    }

    /// The distance to a projection, from blocks of the product's own core.
    fn distance_in_core(&self, ops: &dyn TensorOps<T>, projection: &Tucker<T>) -> Result<f64> {
        let pair = self.factor_pair();
        let mut bases = Vec::new();
        let mut couplings = Vec::new();
        for (axis, &len) in self.lens.iter().enumerate() {
            let factor = pair.product_rows(axis, 0..len);
            if factor.cols() < len {
                let (basis, triangle) = ops.qr(factor.view());
                bases.push(Some(basis));
                couplings.push(triangle);
            } else {
                bases.push(None);
                couplings.push(factor);
            }
        }
        let fill = |region: &Region, values: &mut [T], _: &mut [T]| {
            let within = |axis: usize| couplings[axis].view().part(region.range(axis), 0..couplings[axis].cols());
            values.copy_from_slice(pair.core(ops, &(0..couplings.len()).map(within).collect::<Vec<_>>()).data());
            Ok(())
        };
        let blocks = Blocks { lens: &self.rank_bounds(), overhead: CORE_BLOCK, fill: &fill };
        blocks.distance(ops, &in_coordinates(ops, projection, &bases))
    }
}

impl<T: Real> Unformed<T> for Product<T> {
    fn lens(&self) -> &[usize] {
        &self.lens
    }

    fn unit(&self) -> f64 {
        self.unit
    }

    fn operand_norm(&self) -> f64 {
        self.first.norm() * self.second.norm() / entries(&self.lens).sqrt()
    }

    fn operand_rank(&self, axis: usize) -> usize {
        self.first.ranks()[axis].max(self.second.ranks()[axis])
    }

    fn rank_bound(&self, axis: usize) -> usize {
        self.first.ranks()[axis].saturating_mul(self.second.ranks()[axis]).min(self.lens[axis])
    }

    fn mixtures(&self, ops: &dyn TensorOps<T>, probes: &[Matrix<T>], axes: &[usize]) -> Result<Vec<Matrix<T>>> {
        let width = probes[0].cols();
        let by_blocks = self.or_infinite(self.forming_work() + entries(&self.lens) * (axes.len() * width) as f64);
        if by_blocks < self.sizes().mixture_work(width) {
            return self.with_blocks(ops, |blocks| blocks.mixtures(ops, probes, axes));
        }
        Ok(self.factor_pair().mixtures(ops, probes, axes))
    }

    fn project(&self, ops: &dyn TensorOps<T>, bases: &Bases<T>) -> Result<Tensor<T>> {
        let widths = widths_of(bases, &self.lens);
        if self.block_projection_work(&widths) < self.sizes().core_work(&widths) {
            return self.with_blocks(ops, |blocks| blocks.project(ops, bases));
        }
        let pair = self.factor_pair();
        let of_axis = |axis: usize| pair.couplings(ops, axis, or_identity(&bases[axis], self.lens[axis]).view());
        let couplings: Vec<_> = (0..bases.len()).map(of_axis).collect();
        Ok(pair.core(ops, &couplings.iter().map(Matrix::view).collect::<Vec<_>>()))
    }

    fn projection_work(&self, widths: &[usize]) -> f64 {
        self.block_projection_work(widths).min(self.sizes().core_work(widths))
    }

    fn distance(&self, ops: &dyn TensorOps<T>, projection: &Tucker<T>, demand: Demand) -> Result<Option<f64>> {
        let by_entries = self.block_projection_work(projection.ranks());
        let in_core = self.sizes().core_work(&self.rank_bounds());
        if by_entries.min(in_core) > demand.work {
            return Ok(None);
        }
        if in_core < by_entries {
            return self.distance_in_core(ops, projection).map(Some);
        }
        self.with_blocks(ops, |blocks| blocks.distance(ops, projection)).map(Some)
    }
}
