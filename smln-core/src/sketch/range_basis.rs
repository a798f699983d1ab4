//! Bases for a later pass, from each Ω.

use super::state::SketchState;
use crate::array::matrix::Matrix;
use crate::backend::basis::{Basis, resize_columns, thin_svd};
use crate::backend::ops::{Svd, TensorOps};
use crate::backend::products::{add_product, multiply};
use crate::base::error::Result;
use crate::base::real::{Convert, Real};
use crate::base::threads::Parallel;
use crate::simd::norm::{Norm, Values};

/// The leading left singular vectors of one Ω.
pub struct RangeBasis<T> {
    /// As many as Y has columns, at most.
    basis: Basis<T>,
    /// The norm of what they leave out, in the units of the singular values.
    rest: f64,
}

impl<T: Real> RangeBasis<T> {
    /// The number of vectors.
    pub fn width(&self) -> usize {
        self.basis.sigma.len()
    }

    /// The first `width` vectors, as columns.
    pub fn leading(&self, width: usize) -> Matrix<T> {
        resize_columns(&self.basis.vectors, width)
    }

    /// The share of Ω's norm that the first `rank` vectors leave out: about the error of cutting this
    /// axis alone to that rank.
    pub fn tail(&self, rank: usize) -> f64 {
        let from = |rank: usize| self.basis.sigma.iter().skip(rank).copied().fold(self.rest, f64::hypot);
        from(rank).relative_to(from(0))
    }

    /// The rank at which this axis's tail is within `share`. Past the basis it is a guess, from the
    /// power law that the tail follows over the basis's second half.
    pub fn rank_for(&self, share: f64) -> usize {
        let width = self.width();
        (1..=width).find(|&rank| self.tail(rank) <= share).unwrap_or_else(|| {
            let power = (self.tail(width / 2) / self.tail(width)).log2().max(0.1);
            (width as f64 * (self.tail(width) / share).powf(1.0 / power).min(4.0)).ceil() as usize
        })
    }
}

impl<T: Real> SketchState<T> {
    /// For each place a basis for a later pass, or `None` if the axis is short enough to keep whole.
    pub fn range_bases(&self, ops: &dyn TensorOps<T>) -> Result<Vec<Option<RangeBasis<T>>>> {
        self.scheme.check_filled()?;
        let of_place = |place| self.range_basis(ops, self.scheme.place(place));
        (0..self.scheme.modes.len()).map_parallel(of_place).into_iter().collect()
    }

    /// Ψ's row space nearly holds Ω's leading right singular vectors, so one power step from it does
    /// as well as the SVD of Ω, at a fraction of the cost.
    fn range_basis(&self, ops: &dyn TensorOps<T>, axis: usize) -> Result<Option<RangeBasis<T>>> {
        let mode = &self.scheme.modes[axis];
        let Some(widths) = mode.widths.filter(|widths| widths.y < mode.len) else { return Ok(None) };
        let (psi, unit) = self.psi(ops, axis)?;
        let mut omega = self.range(axis).rows(0..mode.len);
        omega.data_mut().scale(1.0 / unit);
        let rows =
            if psi.rows() < psi.cols() { ops.qr(psi.view().t()).0 } else { Matrix::identity(psi.cols(), psi.cols()) };
        drop(psi);
        let first = ops.qr(multiply(ops, omega.view(), rows.view()).view()).0;
        drop(rows);
        let right = ops.qr(multiply(ops, omega.view().t(), first.view()).view()).0;
        let Svd { u, sigma, v } = thin_svd(ops, multiply(ops, omega.view(), right.view()).view())?;
        let scaled = Matrix::from_fn(sigma.len(), sigma.len(), |i, j| sigma[i] * v[(j, i)]);
        let rows = multiply(ops, scaled.view(), right.view().t());
        add_product(ops, omega.data_mut(), -T::one(), u.view(), rows.view());
        let mut basis = Basis { vectors: u, sigma: sigma.into_iter().map(T::as_f64).collect() };
        basis.complete(ops, mode.rank.min(widths.y));
        Ok(Some(RangeBasis { basis, rest: omega.data().norm() }))
    }
}
