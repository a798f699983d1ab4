//! The patterns that matter most along an axis, from a sparse sketch of its fibres.

use smln_core::internal::{Dims, Parallel, Wide, with_tile};
use smln_core::{Matrix, TensorOps};

use crate::base::error::Result;
use crate::base::work::{LANES, Work, scramble, sum_of, vectorised};
use crate::transform::coefficients::MAX_RANK;
use crate::transform::panels::Panels;

/// Each share of the panels has its own columns of the sketch, so threads need no copies of it.
const SHARES: usize = 4;
/// Columns of the sketch for each pattern. Its noise then costs about a hundredth of a bit an entry.
const SKETCHED: usize = 24;
/// The multiply-adds for each entry that the sketch's Gram matrix may take.
const GRAM_WORK: usize = 24;

pub struct Principal {
    /// Orthonormal columns.
    pub vectors: Matrix<f64>,
    /// For each number of them from 0 on, an estimate of the squared norm that they leave out.
    pub tails: Vec<f64>,
}

/// Adds the columns of a panel to those of a sketch, a stretch at a time, at random places and with random signs.
#[inline(always)]
fn add_to_sketch<T: Work>(sketch: &mut [T], cols: usize, panel: &[T], width: usize, seed: usize) {
    const LONGEST: usize = 64;
    let stretch = LONGEST.min(cols / 2);
    for first in (0..width).step_by(stretch) {
        let len = stretch.min(width - first);
        let place = scramble(2 * (seed + first)) as usize % (cols - len + 1);
        let draw = scramble(2 * (seed + first) + 1);
        let signs: [T; LONGEST] = std::array::from_fn(|at| if draw >> at & 1 == 0 { T::one() } else { -T::one() });
        for (sums, row) in sketch.chunks_exact_mut(cols).zip(panel.chunks_exact(width)) {
            for ((sum, &value), &sign) in sums[place..].iter_mut().zip(&row[first..first + len]).zip(&signs) {
                *sum += sign * value;
            }
        }
    }
}

/// About `wanted` sums of fibres with random signs, as columns. Its Gram matrix stands in for that of all the fibres.
fn sketch<T: Work>(tensor: &[T], dims: Dims, wanted: usize) -> Matrix<f64> {
    let n = dims.n;
    if dims.fibres() <= wanted {
        return Matrix::from_fn(n, dims.fibres(), |i, j| {
            tensor[(j / dims.right * n + i) * dims.right + j % dims.right].double()
        });
    }
    let cols = (wanted / SHARES).max(2 * LANES);
    let panels = Panels::new(dims, n).all();
    let shares = panels.chunks(panels.len().div_ceil(SHARES)).map_parallel(|panels| {
        let mut sketch = vec![T::zero(); n * cols];
        // A fresh page that is read first is faulted twice, and interrupts every core.
        std::hint::black_box(&mut sketch).fill(T::zero());
        for panel in panels {
            let width = panel.fibres().next_multiple_of(LANES);
            with_tile(n * width, |rows: &mut [T]| {
                panel.gather(tensor, n, rows, width);
                vectorised!(add_to_sketch(&mut sketch, cols, rows, width, panel.fibre_start(0, n) << 20));
            });
        }
        sketch
    });
    let mut joined = Matrix::zeros(n, cols * shares.len());
    for (at, target) in joined.data_mut().chunks_mut(cols).enumerate() {
        let row = &shares[at % shares.len()][at / shares.len() * cols..];
        for (entry, value) in target.iter_mut().zip(row) {
            *entry = value.double();
        }
    }
    joined
}

impl Principal {
    /// Finds as many patterns as are worth their time, which may be none. Errors within `budget` are resolved.
    pub fn find<T: Work>(ops: &dyn TensorOps<f64>, tensor: &[T], dims: Dims, budget: f64) -> Result<Option<Self>> {
        // Finding them takes n · count² operations.
        let count = dims.n.min(MAX_RANK).min(dims.fibres() / 2).min((2 * dims.fibres()).isqrt());
        if count == 0 || dims.n == 1 {
            return Ok(None);
        }
        let affordable = (GRAM_WORK * dims.fibres() / dims.n).max(4 * count);
        let sketch = sketch(tensor, dims, (SKETCHED * count).max(1024).min(affordable));
        let energy = vectorised!(sum_of(sketch.data(), |value| value * value));
        // A Gram matrix loses all that lies below the square root of the rounding error.
        let basis = Wide::new(sketch, false).leading_basis(ops, count, budget > 1e-12 * energy)?;
        let found: f64 = basis.sigma.iter().map(|sigma| sigma * sigma).sum();
        let mut tails = vec![if count < dims.n { (energy - found - 1e-14 * energy).max(0.0) } else { 0.0 }; count + 1];
        for rank in (0..count).rev() {
            tails[rank] = tails[rank + 1] + basis.sigma[rank].powi(2);
        }
        Ok(Some(Self { vectors: basis.vectors, tails }))
    }

    pub fn leading(&self, rank: usize) -> Matrix<f64> {
        self.vectors.view().part(0..self.vectors.rows(), 0..rank).to_matrix()
    }

    /// The first few, for a tensor that has already lost the rest.
    pub fn truncated(&self, rank: usize) -> Self {
        Self {
            vectors: self.leading(rank),
            tails: self.tails[..=rank].iter().map(|tail| tail - self.tails[rank]).collect(),
        }
    }
}
