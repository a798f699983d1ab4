//! From a sketch to a Tucker tensor.

use std::borrow::Cow;

use super::factored::reduce_into;
use super::state::SketchState;
use super::sums::Sums;
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::array::tensor::Tensor;
use crate::backend::basis::{resize_columns, thin_svd};
use crate::backend::ops::{Svd, TensorOps};
use crate::backend::products::multiply;
use crate::base::buffer::zeros;
use crate::base::error::{Error, Result};
use crate::base::grid::spans;
use crate::base::real::Real;
use crate::base::threads::{CHUNK, Parallel};
use crate::simd::isa::LINE;
use crate::simd::norm::{Values, check_in_range};
use crate::tucker::form::Tucker;
use crate::tucker::products::multi_product;

/// `ΩΨ⁺ = factor · to_core` for one axis. There is no factor if the axis is recovered whole.
struct ModeRecovery<T> {
    factor: Option<Matrix<T>>,
    to_core: Matrix<T>,
}

/// An axis is cut by Ω's spectrum to this many columns above its rank, and the rest is left to the
/// ST-HOSVD of the core. From `SETTLED_RANK` on, Ω alone chooses as well.
const SPARE_COLUMNS: usize = 8;
const SETTLED_RANK: usize = 128;

/// The columns that an axis is cut to on its way to this rank.
pub fn columns_for(rank: usize) -> usize {
    if rank < SETTLED_RANK { rank + SPARE_COLUMNS } else { rank }
}

/// The rows of Ω that are copied out at a time: enough for GEMM to run at speed.
pub fn band_rows(width: usize) -> usize {
    ((1 << 16) / width).max(128).next_multiple_of(LINE)
}

impl<T: Real> SketchState<T> {
    /// `Ψ / unit`, where `Ψ = YᵀΩ`, and the unit.
    pub(super) fn psi(&self, ops: &dyn TensorOps<T>, axis: usize) -> Result<(Matrix<T>, f64)> {
        let y = &self.main.step(self.scheme.place(axis)).expect("the axis is sketched").y;
        let range = self.range(axis);
        let mut psi = Matrix::zeros(y.width(), range.x.width());
        for rows in spans(self.scheme.modes[axis].len, band_rows(range.x.width())) {
            reduce_into(ops, y, rows.start, &range.rows(rows.clone()), psi.data_mut(), rows.start > 0);
        }
        check_in_range(psi.data())?;
        let unit = psi.data_mut().rescale();
        Ok((psi, unit))
    }

    /// `(Ω / unit) · right`.
    fn omega_times(&self, ops: &dyn TensorOps<T>, axis: usize, unit: f64, right: MatRef<'_, T>) -> Matrix<T> {
        let range = self.range(axis);
        let cols = right.cols();
        let mut product = Matrix::zeros(self.scheme.modes[axis].len, cols);
        let rows = band_rows(range.x.width());
        product.data_mut().chunks_mut(rows * cols).enumerate().map_parallel(|(at, target)| {
            let mut band = range.rows(at * rows..at * rows + target.len() / cols);
            band.data_mut().scale(1.0 / unit);
            ops.gemm(MatMut::new(target, band.rows(), cols), false, T::one(), band.view(), right);
        });
        product
    }

    /// ΩQ and the SVD of ΨQ, in one unit, for orthonormal columns Q that span Ψ's rows. They have the same
    /// ΩΨ⁺ as Ω and Ψ, and one thread can take the SVD while the others multiply.
    fn range_and_psi(&self, ops: &dyn TensorOps<T>, axis: usize) -> Result<(Matrix<T>, Svd<T>)> {
        let (psi, unit) = self.psi(ops, axis)?;
        if psi.cols() < psi.rows() {
            let whole = Matrix::identity(psi.cols(), psi.cols());
            return Ok((self.omega_times(ops, axis, unit, whole.view()), thin_svd(ops, psi.view())?));
        }
        let (q, r) = ops.qr(psi.view().t());
        drop(psi);
        let (svd, range) = rayon::join(|| ops.svd(r.view().t()), || self.omega_times(ops, axis, unit, q.view()));
        Ok((range, svd?))
    }

    /// The singular values of Ψ that the pseudoinverse keeps.
    ///
    /// With a wide X, Ψ⁺ inverts a nearly square YᵀU, whose smallest singular values magnify the
    /// later modes' errors a hundredfold where the spectrum steps down at s. So a few are dropped.
    fn kept(&self, axis: usize, width: usize) -> usize {
        let spare = if self.scheme.paper { 0 } else { (width / 16).max(2) };
        width.saturating_sub(spare).max(self.scheme.modes[axis].rank)
    }

    fn recover_mode(&self, ops: &dyn TensorOps<T>, axis: usize, aim: Option<usize>) -> Result<Option<ModeRecovery<T>>> {
        let mode = &self.scheme.modes[axis];
        let Some(step) = self.main.step(self.scheme.place(axis)) else {
            return Ok(None);
        };
        let width = step.y.width();
        if mode.len <= width {
            // A growing axis that ended early lost nothing to Y, which is simply undone.
            let Svd { u, sigma, v } = step.y.with_rows(0..mode.len, |y| thin_svd(ops, y))?;
            let scaled = Matrix::from_fn(mode.len, mode.len, |i, j| u[(i, j)] / sigma[j]);
            return Ok(Some(ModeRecovery { factor: None, to_core: multiply(ops, scaled.view(), v.view().t()) }));
        }
        let (range, svd) = self.range_and_psi(ops, axis)?;
        let rank = svd.numerical_rank().min(self.kept(axis, width));
        // Zero columns bring a deficient Ψ up to the rank asked for, and QR completes the basis.
        let columns = rank.max(mode.rank);
        let inverse = svd.scaled_right_vectors(rank, columns);
        let (mut q, mut r) = ops.qr(multiply(ops, range.view(), inverse.view()).view());
        drop(range);
        let wanted = aim.map_or(columns, columns_for);
        if wanted < columns {
            // QRΣ is ΩV, which has nearly the spectrum of the recovered tensor's unfolding.
            // An axis with few fibres has fewer singular values than the rank asked for.
            let sigma = |j: usize| svd.sigma.get(j).copied().unwrap_or(T::zero());
            let weighted = Matrix::from_fn(columns, columns, |i, j| r[(i, j)] * sigma(j));
            let leading = resize_columns(&ops.svd(weighted.view())?.u, wanted);
            q = multiply(ops, q.view(), leading.view());
            r = multiply(ops, leading.view().t(), r.view());
        }
        let left = resize_columns(&svd.u, columns);
        Ok(Some(ModeRecovery { factor: Some(q), to_core: multiply(ops, r.view(), left.view().t()) }))
    }

    /// Algorithm 3's loop over the modes and its last line, for B in storage order.
    #[inline(never)]
    fn assemble(&self, ops: &dyn TensorOps<T>, core: Vec<T>, ranks: Option<&[usize]>) -> Result<Tucker<T>> {
        self.scheme.check_filled()?;
        let core = Tensor::new(&self.main.total.shape, core)?;
        let axes = self.scheme.modes.len();
        let of_place = |place| {
            self.recover_mode(ops, self.scheme.place(place), ranks.map(|ranks| ranks[self.scheme.place(place)]))
        };
        // The widest mode takes longest and is multiplied last, so the others need not wait for it.
        let last = (0..axes).max_by_key(|&place| self.main.step(place).map(|step| step.y.width())).unwrap_or(0);
        let others = || {
            let modes = (0..axes).map_parallel(|place| if place == last { Ok(None) } else { of_place(place) });
            let modes: Vec<_> = modes.into_iter().collect::<Result<_>>()?;
            let matrices: Vec<_> = modes.iter().map(|mode| mode.as_ref().map(|mode| mode.to_core.view())).collect();
            Ok::<_, Error>((multi_product(ops, Cow::Owned(core), &matrices), modes))
        };
        let (widest, others) = rayon::join(|| of_place(last), others);
        let (mut core, mut modes) = others?;
        modes[last] = widest?;
        if let Some(mode) = &modes[last] {
            ops.mode_product_in_place(&mut core, mode.to_core.view(), last);
        }
        check_in_range(core.data())?;
        Ok(Tucker { core, factors: modes.into_iter().map(|mode| mode?.factor).collect() })
    }

    /// Algorithm 3, in storage order. The result is wide enough to be truncated to `ranks`, which are
    /// by axis, or else as wide as the sketch.
    pub fn recover(&self, ops: &dyn TensorOps<T>, ranks: Option<&[usize]>) -> Result<Tucker<T>> {
        let sums = &self.main.total.sums;
        let mut core = zeros(sums.len());
        core.chunks_mut(CHUNK)
            .zip(spans(sums.len(), CHUNK))
            .for_each_parallel(|(to, from)| to.copy_from_slice(&sums.read(from)));
        self.assemble(ops, core, ranks)
    }

    /// [`recover`](Self::recover) in the sketch's own memory. Only the error sketch is left.
    pub fn recover_and_free(&mut self, ops: &dyn TensorOps<T>, ranks: Option<&[usize]>) -> Result<Tucker<T>> {
        self.release_scratch();
        let core = std::mem::replace(&mut self.main.total.sums, Sums::zeros(0));
        let tucker = self.assemble(ops, core.into_buffer().into_vec(), ranks);
        self.free();
        tucker
    }

    /// Frees all but the error sketch.
    pub fn free(&mut self) {
        self.main.steps.clear();
        self.main.total.sums = Sums::zeros(0);
    }
}
