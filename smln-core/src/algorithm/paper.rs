//! The paper's three algorithms, line by line, with its symbols as names.
//!
//! They serve [`Options::paper`](crate::Options::paper) for a tensor in memory, and are the oracle of
//! the streaming pipeline in `sketch`. The tensor is in C order, and k runs over the paper's order p
//! without its skip modes.

use super::random::RandomMatrices;
use crate::array::matrix::Matrix;
use crate::array::tensor::{Reduced, Tensor, TensorView};
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::error::Result;
use crate::base::real::Real;
use crate::simd::norm::{Values, check_in_range};

/// A core and, for each mode that is not skipped, a factor. The factors are not orthonormal.
pub struct Approximant<T> {
    /// 𝒞.
    pub c: Tensor<T>,
    /// Each Fₖ.
    pub f: Vec<Option<Matrix<T>>>,
}

/// What Algorithm 2 leaves for one mode.
pub struct ModeSketch<T> {
    /// The mode.
    pub k: usize,
    /// Ωₖ.
    pub omega: Matrix<T>,
    /// Ψₖ.
    pub psi: Matrix<T>,
}

/// Algorithm 1: sequential multilinear Nyström.
pub fn sequential_multilinear_nystrom<T: Real>(
    ops: &dyn TensorOps<T>,
    a: &TensorView<'_, T>,
    random: &RandomMatrices<'_>,
) -> Result<Approximant<T>> {
    let mut f = vec![None; a.shape().len()];
    let mut qs = Vec::new();
    let mut b = Reduced::from(a);
    for k in random.order() {
        let (x, y) = (random.x(k), random.y(k));
        let mut bx = ops.contract(&b.view(), x.view(), k);
        bx.data_mut().rescale(); // F is the same for any multiple of BX.
        let ybx = multiply(ops, y.view().t(), bx.view());
        let (q, r) = ops.qr(ybx.view());
        f[k] = Some(times_pseudoinverse(ops, &bx, &r)?);
        b = ops.mode_product(&b.view(), y.view().t(), k).into();
        qs.push((k, q));
    }
    let mut c = b.into_tensor();
    for (k, q) in qs {
        ops.mode_product_in_place(&mut c, q.view().t(), k);
    }
    Ok(Approximant { c, f })
}

/// Algorithm 2: SMLN_Sketch.
pub fn smln_sketch<T: Real>(
    ops: &dyn TensorOps<T>,
    a: &TensorView<'_, T>,
    random: &RandomMatrices<'_>,
) -> (Tensor<T>, Vec<ModeSketch<T>>) {
    let mut modes = Vec::new();
    let mut b = Reduced::from(a);
    for k in random.order() {
        let y = random.y(k);
        let omega = ops.contract(&b.view(), random.x(k).view(), k);
        let psi = multiply(ops, y.view().t(), omega.view());
        b = ops.mode_product(&b.view(), y.view().t(), k).into();
        modes.push(ModeSketch { k, omega, psi });
    }
    (b.into_tensor(), modes)
}

/// Algorithm 3: SMLN_Recovery.
pub fn smln_recovery<T: Real>(
    ops: &dyn TensorOps<T>,
    b: Tensor<T>,
    modes: Vec<ModeSketch<T>>,
) -> Result<Approximant<T>> {
    let mut f = vec![None; b.shape().len()];
    let mut c = b;
    for ModeSketch { k, omega, psi } in modes.into_iter().map(ModeSketch::rescaled) {
        let (q, r) = ops.qr(psi.view());
        f[k] = Some(times_pseudoinverse(ops, &omega, &r)?);
        ops.mode_product_in_place(&mut c, q.view().t(), k);
    }
    Ok(Approximant { c, f })
}

/// The sketch of MLN, the paper's baseline: Algorithm 2, but that every X meets A itself.
pub fn mln_sketch<T: Real>(
    ops: &dyn TensorOps<T>,
    a: &TensorView<'_, T>,
    random: &RandomMatrices<'_>,
) -> (Tensor<T>, Vec<ModeSketch<T>>) {
    let mut modes = Vec::new();
    let mut b = Reduced::from(a);
    for k in random.order() {
        let y = random.y(k);
        let omega = ops.contract(a, random.x(k).view(), k);
        let psi = multiply(ops, y.view().t(), omega.view());
        b = ops.mode_product(&b.view(), y.view().t(), k).into();
        modes.push(ModeSketch { k, omega, psi });
    }
    (b.into_tensor(), modes)
}

impl<T: Real> ModeSketch<T> {
    /// Ω and Ψ at a size whose squares stay in range. F is the same for any multiple of the two.
    fn rescaled(mut self) -> Self {
        let unit = self.psi.data_mut().rescale();
        self.omega.data_mut().scale(1.0 / unit);
        self
    }
}

/// `ΩR⁺`, without the singular values of R that are at the level of rounding. Algorithm 1's R⁻¹ would
/// divide by zero for a tensor of lower rank than was asked for.
fn times_pseudoinverse<T: Real>(ops: &dyn TensorOps<T>, omega: &Matrix<T>, r: &Matrix<T>) -> Result<Matrix<T>> {
    check_in_range(r.data())?;
    let svd = ops.svd(r.view())?;
    let inverse = svd.scaled_right_vectors(svd.numerical_rank(), r.cols());
    // R⁺ itself is never formed: its rounding would swamp the directions that matter most.
    let scaled = multiply(ops, omega.view(), inverse.view());
    Ok(multiply(ops, scaled.view(), svd.u.view().t()))
}
