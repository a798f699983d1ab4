//! A window's own basis along its slices. Neighbouring slices are often much alike, and a product with so few of them
//! costs little beside those that it saves along the other axes.

use super::basis::{Allowance, Fibres, GrowingBasis, Projected};
use crate::array::matrix::Matrix;
use crate::backend::ops::TensorOps;
use crate::backend::products::add_product;
use crate::base::buffer::Buffer;
use crate::base::error::Result;
use crate::base::grid::Dims;
use crate::base::real::Real;
use crate::simd::norm::{Norm, Values};
use crate::simd::samples::Samples;

/// The basis is tried on so many stretches of each slice, of so many entries. Smaller slices are not worth it.
const STRETCHES: usize = 509;
const STRETCH: usize = 64;
const LEAST_SLICE: usize = 1 << 17;
/// It is taken if it keeps this share of the slices at most.
const WORTH_IT: f64 = 0.8;

/// What became of one window's slices.
enum Kept<T> {
    Whole(usize),
    Basis(Matrix<T>),
}

/// The bases of the windows so far.
pub struct Shortening<T> {
    windows: Vec<Kept<T>>,
}

/// The same stretches of each slice, spread evenly.
fn sample<T: Real>(window: Fibres<'_, T>) -> Matrix<T> {
    let Dims { n, right, .. } = window.dims;
    let mut sample = Matrix::zeros(n, STRETCHES * STRETCH);
    for (at, stretch) in sample.data_mut().chunks_mut(STRETCH).enumerate() {
        let start = at / STRETCHES * right + at % STRETCHES * (right / STRETCHES);
        window.values.part(start..start + STRETCH).convert(stretch);
    }
    sample
}

impl<T: Real> Shortening<T> {
    pub fn new() -> Self {
        Self { windows: Vec::new() }
    }

    /// Projects a window along its slices into `product`, for a loss of `most`, if that makes it much shorter. Returns
    /// its new length too.
    pub fn shorten(
        &mut self,
        ops: &dyn TensorOps<T>,
        window: Fibres<'_, T>,
        most: f64,
        product: &mut Buffer<T>,
    ) -> Result<Option<(usize, Projected)>> {
        let slices = window.dims.n;
        let mut basis = GrowingBasis::new(slices, slices, self.windows.len() as u64);
        let is_tried = window.dims.right >= LEAST_SLICE && slices > 1;
        if is_tried {
            let sample = sample(window);
            let norm = sample.data().norm();
            let dims = Dims { right: sample.cols(), ..window.dims };
            let fibres = Fibres { values: Samples::Native(sample.data()), dims, norm };
            basis.fit(ops, fibres, Allowance::once(most.relative_to(window.norm) * norm), product)?;
        }
        if !is_tried || basis.width() as f64 > WORTH_IT * slices as f64 {
            self.windows.push(Kept::Whole(slices));
            return Ok(None);
        }
        let projected = basis.fit(ops, window, Allowance::once(most), product)?;
        let len = basis.width();
        self.windows.push(Kept::Basis(basis.vectors));
        Ok(Some((len, projected)))
    }

    /// The factor for so many `slices`, from that for what the windows were shortened to.
    pub fn expand(&self, ops: &dyn TensorOps<T>, factor: Matrix<T>, slices: usize) -> Matrix<T> {
        let cols = factor.cols();
        let mut expanded = Matrix::zeros(slices, cols);
        let mut target = expanded.data_mut();
        let mut first = 0;
        for window in &self.windows {
            let rows = match window {
                Kept::Whole(slices) => {
                    target[..slices * cols].copy_from_slice(&factor.data()[first * cols..][..slices * cols]);
                    first += slices;
                    *slices
                }
                Kept::Basis(basis) => {
                    let inner = factor.view().part(first..first + basis.cols(), 0..cols);
                    add_product(ops, &mut target[..basis.rows() * cols], T::one(), basis.view(), inner);
                    first += basis.cols();
                    basis.rows()
                }
            };
            target = &mut target[rows * cols..];
        }
        expanded
    }
}
