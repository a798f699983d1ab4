//! The entrywise product of two Tucker tensors, contracted with vectors through their factors.
//!
//! On an axis with the factors U and V, a vector q gives the *coupling* M = Uᵀ diag(q) V. The product of the tensors
//! with the cores A and B, contracted with a vector on every axis, is then ⟨A, B ×ₖ Mₖ⟩.

use std::borrow::Cow;
use std::ops::Range;

use super::unformed::{entries, or_identity};
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::backend::products::{add_product, multiply, times_transposed};
use crate::backend::unfolding::Unfolding;
use crate::base::buffer::zeros;
use crate::base::grid::{Grid, spans};
use crate::base::real::Real;
use crate::base::threads::Parallel;
use crate::tucker::form::Tucker;

/// The numbers in the rows of products of two factors that are formed at a time.
const ROW_NUMBERS: usize = 1 << 19;
/// The probes whose couplings are held at a time.
const PROBES_AT_ONCE: usize = 96;
/// The numbers in the coupled cores that are held: of the second core, and of the first on all threads together.
const HELD_NUMBERS: usize = 1 << 23;
/// More coupled cores than this make a product no faster.
const MOST_AT_ONCE: usize = 96;

/// The two operands of an entrywise product, with a factor on every axis.
pub struct FactorPair<'a, T: Real> {
    first: &'a Tensor<T>,
    second: &'a Tensor<T>,
    first_factors: Vec<Cow<'a, Matrix<T>>>,
    second_factors: Vec<Cow<'a, Matrix<T>>>,
}

/// The sizes that decide the work of a [`FactorPair`].
pub struct PairSizes<'a> {
    pub lens: &'a [usize],
    pub first: &'a [usize],
    pub second: &'a [usize],
}

impl PairSizes<'_> {
    /// The shape of the first core coupled on the axes before `split`, and of the second coupled on the rest.
    fn coupled_shape(&self, split: usize) -> Vec<usize> {
        [&self.second[..split], &self.first[split..]].concat()
    }

    fn larger_ranks(&self) -> Vec<usize> {
        self.first.iter().zip(self.second).map(|(&first, &second)| first.max(second)).collect()
    }

    /// The multiply-adds that give the couplings of so many vectors on an axis.
    pub fn coupling_work(&self, axis: usize, vectors: usize) -> f64 {
        entries(&[self.lens[axis], self.first[axis], self.second[axis], vectors])
    }

    /// About the multiply-adds of [`FactorPair::mixtures`].
    pub fn mixture_work(&self, probes: usize) -> f64 {
        let ranks = self.larger_ranks();
        let of_axis = |axis: usize| 2.0 * self.coupling_work(axis, 1) + 3.0 * entries(&ranks) * ranks[axis] as f64;
        probes as f64 * (0..ranks.len()).map(of_axis).sum::<f64>()
    }

    fn work_with_split(&self, widths: &[usize], split: usize) -> f64 {
        let coupled = entries(&self.coupled_shape(split));
        let rows = entries(&widths[..split]);
        let columns = entries(&widths[split..]);
        let rounds = (columns * coupled / HELD_NUMBERS as f64).min(columns).ceil();
        let ranks = self.larger_ranks();
        coupled * (rows * columns + rows * rounds * ranks[split - 1] as f64 + columns * ranks[ranks.len() - 1] as f64)
    }

    fn best_split(&self, widths: &[usize]) -> usize {
        let work = |split: &usize| self.work_with_split(widths, *split);
        (1..widths.len()).min_by(|a, b| work(a).total_cmp(&work(b))).expect("there are two axes")
    }

    /// About the multiply-adds of [`FactorPair::core`], with those of its couplings.
    pub fn core_work(&self, widths: &[usize]) -> f64 {
        let couplings = widths.iter().enumerate().map(|(axis, &width)| self.coupling_work(axis, width));
        self.work_with_split(widths, self.best_split(widths)) + couplings.sum::<f64>()
    }
}

fn factors_of<T: Real>(tucker: &Tucker<T>) -> Vec<Cow<'_, Matrix<T>>> {
    tucker.factors().iter().zip(tucker.ranks()).map(|(factor, &rank)| or_identity(factor, rank)).collect()
}

impl<'a, T: Real> FactorPair<'a, T> {
    pub fn new(first: &'a Tucker<T>, second: &'a Tucker<T>) -> Self {
        Self {
            first: first.core(),
            second: second.core(),
            first_factors: factors_of(first),
            second_factors: factors_of(second),
        }
    }

    /// The numbers in one coupling.
    fn coupling_len(&self, axis: usize) -> usize {
        self.first.shape()[axis] * self.second.shape()[axis]
    }

    /// Some rows of the product's own factor, which has the product of every two columns.
    pub fn product_rows(&self, axis: usize, rows: Range<usize>) -> Matrix<T> {
        let mut products = Matrix::zeros(rows.len(), self.coupling_len(axis));
        for (row, products) in rows.zip(products.data_mut().chunks_mut(self.coupling_len(axis))) {
            let second = self.second_factors[axis].row(row);
            for (&first, products) in self.first_factors[axis].row(row).iter().zip(products.chunks_mut(second.len())) {
                for (product, &second) in products.iter_mut().zip(second) {
                    *product = first * second;
                }
            }
        }
        products
    }

    fn row_spans(&self, axis: usize) -> impl Iterator<Item = Range<usize>> {
        spans(self.first_factors[axis].rows(), ROW_NUMBERS.div_ceil(self.coupling_len(axis)))
    }

    /// The coupling of each column of `vectors`, as a row.
    pub fn couplings(&self, ops: &dyn TensorOps<T>, axis: usize, vectors: MatRef<'_, T>) -> Matrix<T> {
        let mut couplings = Matrix::zeros(vectors.cols(), self.coupling_len(axis));
        for rows in self.row_spans(axis) {
            let part = vectors.part(rows.clone(), 0..vectors.cols());
            add_product(ops, couplings.data_mut(), T::one(), part.t(), self.product_rows(axis, rows).view());
        }
        couplings
    }

    /// One row of some couplings, as the matrix that takes the second core's index to the first's.
    fn coupling<'m>(&self, axis: usize, couplings: MatRef<'m, T>, row: usize) -> MatRef<'m, T> {
        let cols = self.second.shape()[axis];
        MatRef::new(&couplings.data()[row * couplings.stride()..], self.first.shape()[axis], cols, cols)
    }

    /// For each of the `axes`, the two cores contracted through one probe's couplings on all other axes.
    fn contractions(&self, ops: &dyn TensorOps<T>, couplings: &[MatRef<'_, T>], axes: &[usize]) -> Vec<Matrix<T>> {
        let count = couplings.len();
        // The second core coupled on the last axis, on the last two, and so on.
        let mut seconds = vec![Cow::Borrowed(self.second)];
        for axis in (axes[0] + 1..count).rev() {
            let coupled = ops.mode_product(&seconds[count - 1 - axis].view(), couplings[axis], axis);
            seconds.push(Cow::Owned(coupled));
        }
        let mut first = Cow::Borrowed(self.first);
        let mut contractions = Vec::new();
        for axis in 0..count {
            if axes.contains(&axis) {
                let second = Unfolding::of(&seconds[count - 1 - axis].view(), axis);
                contractions.push(times_transposed(ops, Unfolding::of(&first.view(), axis), second));
            }
            if contractions.len() == axes.len() {
                break;
            }
            first = Cow::Owned(ops.mode_product(&first.view(), couplings[axis].t(), axis));
        }
        contractions
    }

    /// For each of the `axes`, which ascend, the unfolding times the Khatri-Rao product of the other axes' `probes`.
    pub fn mixtures(&self, ops: &dyn TensorOps<T>, probes: &[Matrix<T>], axes: &[usize]) -> Vec<Matrix<T>> {
        let width = probes[0].cols();
        let mut mixtures: Vec<_> = axes.iter().map(|&axis| Matrix::zeros(probes[axis].rows(), width)).collect();
        for columns in spans(width, width.div_ceil(width.div_ceil(PROBES_AT_ONCE))) {
            let of_axis = |(axis, probes): (usize, &Matrix<T>)| {
                self.couplings(ops, axis, probes.view().part(0..probes.rows(), columns.clone()))
            };
            let couplings: Vec<_> = probes.iter().enumerate().map(of_axis).collect();
            let by_probe = (0..columns.len()).map_parallel(|probe| {
                let own = |axis: usize| self.coupling(axis, couplings[axis].view(), probe);
                self.contractions(ops, &(0..couplings.len()).map(own).collect::<Vec<_>>(), axes)
            });
            for (at, (&axis, mixture)) in axes.iter().zip(&mut mixtures).enumerate() {
                let stacked: Vec<T> = by_probe.iter().flat_map(|of_probe| of_probe[at].data()).copied().collect();
                let stacked = MatRef::new(&stacked, columns.len(), self.coupling_len(axis), self.coupling_len(axis));
                for rows in self.row_spans(axis) {
                    let part = multiply(ops, self.product_rows(axis, rows.clone()).view(), stacked.t());
                    for (within, row) in rows.enumerate() {
                        mixture.view_mut().row_mut(row)[columns.clone()].copy_from_slice(part.row(within));
                    }
                }
            }
        }
        mixtures
    }

    /// Writes one of the cores, coupled on some axes, for a run of the combinations of their couplings.
    fn write_coupled(
        &self,
        ops: &dyn TensorOps<T>,
        couplings: &[MatRef<'_, T>],
        axes: Range<usize>,
        combinations: Range<usize>,
        target: &mut [T],
    ) {
        let is_first = axes.start == 0;
        let matrix = |axis: usize, row: usize| {
            let coupling = self.coupling(axis, couplings[axis], row);
            if is_first { coupling.t() } else { coupling }
        };
        let widths: Vec<usize> = couplings[axes.clone()].iter().map(MatRef::rows).collect();
        let last = axes.end - 1;
        let core = if is_first { self.first } else { self.second };
        let mut but_last = Cow::Borrowed(core);
        let targets = target.chunks_mut(target.len() / combinations.len());
        for (combination, target) in combinations.clone().zip(targets) {
            let rows = widths.unravel(combination);
            let last_row = rows[rows.len() - 1];
            if last_row == 0 || combination == combinations.start {
                but_last = Cow::Borrowed(core);
                for (axis, &row) in (axes.start..last).zip(&rows) {
                    but_last = Cow::Owned(ops.mode_product(&but_last.view(), matrix(axis, row), axis));
                }
            }
            ops.mode_product_into(target, false, T::one(), &but_last.view(), matrix(last, last_row), last);
        }
    }

    /// The product contracted with every combination of vectors, which are given by the rows of their couplings.
    ///
    /// The first core takes the couplings of the first axes, and the second those of the rest. Each entry is then
    /// the inner product of two coupled cores, and all of them together are one product of matrices.
    pub fn core(&self, ops: &dyn TensorOps<T>, couplings: &[MatRef<'_, T>]) -> Tensor<T> {
        let widths: Vec<usize> = couplings.iter().map(MatRef::rows).collect();
        let lens: Vec<usize> = self.first_factors.iter().map(|factor| factor.rows()).collect();
        let sizes = PairSizes { lens: &lens, first: self.first.shape(), second: self.second.shape() };
        let split = sizes.best_split(&widths);
        let coupled_len = sizes.coupled_shape(split).volume();
        let (rows, columns) = (widths[..split].volume(), widths[split..].volume());

        let threads = rayon::current_num_threads().min(rows);
        let held = (HELD_NUMBERS / coupled_len).clamp(1, columns);
        let rows_at_once = (HELD_NUMBERS / coupled_len / threads).clamp(1, MOST_AT_ONCE);
        let mut core = Tensor::zeros(&widths);
        let mut seconds = zeros(held * coupled_len);
        for columns_held in spans(columns, held) {
            let seconds = &mut seconds[..columns_held.len() * coupled_len];
            let share = columns_held.len().div_ceil(threads);
            seconds.chunks_mut(share * coupled_len).enumerate().map_parallel(|(at, target)| {
                let start = columns_held.start + at * share;
                self.write_coupled(
                    ops,
                    couplings,
                    split..widths.len(),
                    start..start + target.len() / coupled_len,
                    target,
                );
            });
            let seconds = MatRef::new(seconds, columns_held.len(), coupled_len, coupled_len);

            let band_rows = rows.div_ceil(threads);
            let bands = MatMut::new(core.data_mut(), rows, columns).into_tiles(band_rows, columns);
            bands.into_iter().enumerate().map_parallel(|(at, mut band)| {
                let mut firsts = zeros(rows_at_once.min(band.rows()) * coupled_len);
                for within in spans(band.rows(), rows_at_once) {
                    let firsts = &mut firsts[..within.len() * coupled_len];
                    let start = at * band_rows + within.start;
                    self.write_coupled(ops, couplings, 0..split, start..start + within.len(), firsts);
                    let firsts = MatRef::new(firsts, within.len(), coupled_len, coupled_len);
                    ops.gemm(band.part(within, columns_held.clone()), false, T::one(), firsts, seconds.t());
                }
            });
        }
        core
    }
}
