//! The paper's own set-up for a stream of terms. The maps are drawn once and stored, there is no error sketch,
//! and each unfolding is a copy, as in MATLAB's `tensorprod`. So MLN copies the whole tensor four times, and SMLN once.

use smln_core::internal::{Approximant, Grid, ModeSketch, Parallel, RandomMatrices, Scheme, Values, smln_recovery};
use smln_core::{Layout, Matrix, Method, Options, Tensor, TensorOps, TensorView, Tucker};
use smln_stream::Scalar;

use crate::setup::Result;

/// The entries that a thread copies at a time.
const COPIED_ENTRIES: usize = 1 << 16;

struct UnfoldedMode<T> {
    k: usize,
    x: Matrix<T>,
    y: Matrix<T>,
    omega: Matrix<T>,
}

/// A sketch under the same maps as a `Sketch` with the same options.
pub struct UnfoldedSketch<T> {
    method: Method,
    modes: Vec<UnfoldedMode<T>>,
    b: Tensor<T>,
}

/// A copy of a tensor seen as (first, second, run), with its first two axes exchanged.
fn exchanged<T: Scalar>(values: &[T], [first, second, run]: [usize; 3], shape: &[usize]) -> Result<Tensor<T>> {
    if run == 1 {
        let transposed = TensorView::new(values, &[first, second], Layout::C)?.t().to_tensor();
        return Ok(Tensor::new(shape, transposed.into_data())?);
    }
    let mut copy = Tensor::zeros(shape);
    let runs_at_once = COPIED_ENTRIES.div_ceil(run);
    copy.data_mut().chunks_mut(runs_at_once * run).enumerate().for_each_parallel(|(band, targets)| {
        for (at, target) in (band * runs_at_once..).zip(targets.chunks_mut(run)) {
            target.copy_from_slice(&values[(at % first * second + at / first) * run..][..run]);
        }
    });
    Ok(copy)
}

fn unfold<T: Scalar>(tensor: &Tensor<T>, k: usize) -> Result<Tensor<T>> {
    let dims = tensor.shape().around(k);
    exchanged(tensor.data(), dims.lens(), &[dims.n, dims.fibres()])
}

/// A tensor of this shape times Yᵀ along the mode, from its unfolding.
fn reduce<T: Scalar>(
    ops: &dyn TensorOps<T>,
    unfolding: &Tensor<T>,
    shape: &[usize],
    mode: &UnfoldedMode<T>,
) -> Result<Tensor<T>> {
    let product = ops.mode_product(&unfolding.view(), mode.y.view().t(), 0);
    let mut shape = shape.to_vec();
    shape[mode.k] = mode.y.cols();
    let dims = shape.around(mode.k);
    exchanged(product.data(), [dims.n, dims.left, dims.right], &shape)
}

impl<T: Scalar> UnfoldedSketch<T> {
    /// The sketch of zeros. The options must be the paper's.
    pub fn new(shape: &[usize], options: &Options) -> Result<Self> {
        let scheme = Scheme::new(&shape.into(), options)?;
        let random = RandomMatrices(&scheme);
        let mode = |k: usize| {
            let x = random.x(k);
            UnfoldedMode { k, omega: Matrix::zeros(shape[k], x.cols()), x, y: random.y(k) }
        };
        let modes = random.order().map(mode).collect();
        Ok(Self { method: scheme.method, modes, b: Tensor::zeros(&scheme.core_shape()) })
    }

    /// Algorithm 2 for one more term.
    pub fn add(&mut self, ops: &dyn TensorOps<T>, term: &Tensor<T>) -> Result<()> {
        let mut reduced = None;
        for mode in &mut self.modes {
            let b = reduced.as_ref().unwrap_or(term);
            let unfolding = unfold(b, mode.k)?;
            let whole = (self.method == Method::Mln && reduced.is_some()).then(|| unfold(term, mode.k)).transpose()?;
            let omega = ops.contract(&whole.as_ref().unwrap_or(&unfolding).view(), mode.x.view(), 0);
            mode.omega.data_mut().add_scaled(omega.data(), T::one());
            reduced = Some(reduce(ops, &unfolding, b.shape(), mode)?);
        }
        self.b.data_mut().add_scaled(reduced.as_ref().unwrap_or(term).data(), T::one());
        Ok(())
    }

    /// Algorithm 3.
    pub fn recover(self, ops: &dyn TensorOps<T>) -> Result<Tucker<T>> {
        let with_psi = |UnfoldedMode { k, y, omega, .. }: UnfoldedMode<T>| {
            let mut psi = Matrix::zeros(y.cols(), omega.cols());
            ops.gemm(psi.view_mut(), false, T::one(), y.view().t(), omega.view());
            ModeSketch { k, omega, psi }
        };
        let Approximant { c, f } = smln_recovery(ops, self.b, self.modes.into_iter().map(with_psi).collect())?;
        Ok(Tucker::new(ops, c, f)?)
    }
}
