//! From a sketch to a Tucker tensor.

use rayon::prelude::*;

use super::factored::reduce;
use super::state::{Part, State};
use super::sums::Sums;
use crate::basis::{Basis, thin_svd};
use crate::dense::{add_product, multiply};
use crate::error::{Error, Result};
use crate::matrix::{MatRef, Matrix};
use crate::norm::{add_scaled, max_abs, norm, scale, tame};
use crate::ops::{Svd, TensorOps};
use crate::real::{Real, epsilon, real, wide};
use crate::tensor::{Layout, Tensor, TensorView};
use crate::tucker::{Tucker, multi_product};

/// `ΩΨ⁺ = factor · to_core` for one axis. There is no factor if the axis is recovered whole.
pub struct ModeRecovery<T> {
    factor: Option<Matrix<T>>,
    to_core: Matrix<T>,
}

/// The leading left singular vectors of one Ω.
pub struct RangeBasis<T> {
    /// As many as Y has columns, at most.
    pub basis: Basis<T>,
    /// The norm of what they leave out, in the units of the singular values.
    pub rest: f64,
}

fn overflow<T: Real>() -> Error {
    Error::Overflow { size: wide(T::max_value()) }
}

impl<T: Real> State<T> {
    /// Calls `visit` with the first row of each band of Ω, and the band.
    fn for_each_band(&self, axis: usize, mut visit: impl FnMut(usize, Matrix<T>)) {
        let range = self.range(axis);
        for entries in self.chunks(Part::Range(axis)) {
            let rows = entries.start / range.x.width()..entries.end / range.x.width();
            visit(rows.start, range.rows(rows));
        }
    }

    /// The SVD of `Ψ / unit`, where `Ψ = YᵀΩ`, and the unit.
    fn psi(&self, ops: &dyn TensorOps<T>, axis: usize) -> Result<(Svd<T>, f64)> {
        let y = &self.main.level(self.place(axis)).expect("the axis is sketched").y;
        let mut psi = Matrix::zeros(y.width(), self.range(axis).x.width());
        self.for_each_band(axis, |first, band| {
            add_scaled(psi.data_mut(), reduce(ops, y, first, &band).data(), T::one())
        });
        if !max_abs(psi.data()).is_finite() {
            return Err(overflow::<T>());
        }
        let unit = tame(psi.data_mut());
        Ok((thin_svd(ops, psi.view())?, unit))
    }

    /// `(Ω / unit) · right`.
    fn omega_times(&self, ops: &dyn TensorOps<T>, axis: usize, unit: f64, right: MatRef<'_, T>) -> Matrix<T> {
        let mut product = Matrix::zeros(self.scheme.modes[axis].len, right.cols());
        self.for_each_band(axis, |first, mut band| {
            scale(band.data_mut(), 1.0 / unit);
            let rows = &mut product.data_mut()[first * right.cols()..][..band.rows() * right.cols()];
            add_product(ops, rows, T::one(), band.view(), right);
        });
        product
    }

    /// The singular values of Ψ that the pseudoinverse keeps.
    ///
    /// With a wide X, Ψ⁺ inverts a nearly square YᵀU, whose smallest singular values magnify the
    /// later modes' errors a hundredfold where the spectrum steps down at s. So a few are dropped.
    fn kept(&self, axis: usize, width: usize) -> usize {
        let spare = if self.scheme.paper { 0 } else { (width / 16).max(2) };
        width.saturating_sub(spare).max(self.scheme.modes[axis].rank)
    }

    fn recover_mode(&self, ops: &dyn TensorOps<T>, axis: usize) -> Result<Option<ModeRecovery<T>>> {
        let (mode, Some(level)) = (&self.scheme.modes[axis], self.main.level(self.place(axis))) else {
            return Ok(None);
        };
        let width = level.y.width();
        if mode.len <= width {
            // A growing axis that ended early lost nothing to Y, which is simply undone.
            let Svd { u, sigma, v } = level.y.with_rows(0..mode.len, |y| thin_svd(ops, y))?;
            let scaled = Matrix::from_fn(mode.len, mode.len, |i, j| u[(i, j)] / sigma[j]);
            return Ok(Some(ModeRecovery { factor: None, to_core: multiply(ops, scaled.view(), v.view().t()) }));
        }
        let (Svd { u, sigma, v }, unit) = self.psi(ops, axis)?;
        let floor = sigma[0] * real(4.0 * epsilon::<T>());
        let rank = sigma.iter().take(self.kept(axis, width)).take_while(|&&sigma| sigma > floor).count();
        // Zero columns bring a deficient Ψ up to the rank asked for, and QR completes the basis.
        let columns = rank.max(mode.rank);
        let inverse =
            Matrix::from_fn(v.rows(), columns, |i, j| if j < rank { v[(i, j)] / sigma[j] } else { T::zero() });
        let (q, r) = ops.qr(self.omega_times(ops, axis, unit, inverse.view()).view());
        let left = crate::basis::resize_columns(&u, columns);
        Ok(Some(ModeRecovery { factor: Some(q), to_core: multiply(ops, r.view(), left.view().t()) }))
    }

    /// Algorithm 3's loop over the modes, by place.
    pub fn recover_modes(&self, ops: &dyn TensorOps<T>) -> Result<Vec<Option<ModeRecovery<T>>>> {
        if let Some(axis) = self.scheme.modes.iter().position(|mode| mode.len == 0) {
            return Err(Error::Empty { axis });
        }
        let places = (0..self.scheme.modes.len()).into_par_iter().with_max_len(1);
        places.map(|place| self.recover_mode(ops, self.place(place))).collect()
    }

    /// Algorithm 3, in storage order and at the full width of the sketch.
    pub fn recover(&self, ops: &dyn TensorOps<T>) -> Result<Tucker<T>> {
        let (modes, total) = (self.recover_modes(ops)?, &self.main.total);
        assemble(
            ops,
            TensorView::new(&total.sums.read(0..total.sums.len()), &total.shape, Layout::C)?.to_tensor(),
            modes,
        )
    }

    /// [`recover`](Self::recover), freeing the sketch as it goes. Only the error sketch is left.
    pub fn recover_and_free(&mut self, ops: &dyn TensorOps<T>) -> Result<Tucker<T>> {
        self.release_scratch();
        let modes = self.recover_modes(ops)?;
        let core = std::mem::replace(&mut self.main.total.sums, Sums::zeros(0));
        self.free();
        assemble(ops, Tensor::new(&self.main.total.shape, core.into_buffer().into_vec())?, modes)
    }

    /// Frees all but the error sketch.
    pub fn free(&mut self) {
        self.main.levels.clear();
        self.main.total.sums = Sums::zeros(0);
    }

    /// A basis for a second pass, or `None` if the axis is short enough to keep whole.
    ///
    /// Ψ's row space nearly holds Ω's leading right singular vectors, so one power step from it does
    /// as well as the SVD of Ω, at a fraction of the cost.
    pub fn range_basis(&self, ops: &dyn TensorOps<T>, axis: usize) -> Result<Option<RangeBasis<T>>> {
        let mode = &self.scheme.modes[axis];
        let Some(widths) = mode.widths.filter(|widths| widths.y < mode.len) else { return Ok(None) };
        let (psi, unit) = self.psi(ops, axis)?;
        let mut omega = self.range(axis).rows(0..mode.len);
        scale(omega.data_mut(), 1.0 / unit);
        let first = ops.qr(multiply(ops, omega.view(), psi.v.view()).view()).0;
        let right = ops.qr(multiply(ops, omega.view().t(), first.view()).view()).0;
        let Svd { u, sigma, v } = thin_svd(ops, multiply(ops, omega.view(), right.view()).view())?;
        let scaled = Matrix::from_fn(sigma.len(), sigma.len(), |i, j| sigma[i] * v[(j, i)]);
        let rows = multiply(ops, scaled.view(), right.view().t());
        add_product(ops, omega.data_mut(), -T::one(), u.view(), rows.view());
        let mut basis = Basis { vectors: u, sigma: sigma.into_iter().map(wide).collect() };
        basis.complete(ops, mode.rank.min(widths.y));
        Ok(Some(RangeBasis { basis, rest: norm(omega.data()) }))
    }
}

/// Algorithm 3's last line.
fn assemble<T: Real>(
    ops: &dyn TensorOps<T>,
    core: Tensor<T>,
    modes: Vec<Option<ModeRecovery<T>>>,
) -> Result<Tucker<T>> {
    let matrices: Vec<_> = modes.iter().map(|mode| mode.as_ref().map(|mode| mode.to_core.view())).collect();
    let core = multi_product(ops, std::borrow::Cow::Owned(core), &matrices);
    if !max_abs(core.data()).is_finite() {
        return Err(overflow::<T>());
    }
    Ok(Tucker { core, factors: modes.into_iter().map(|mode| mode?.factor).collect() })
}
