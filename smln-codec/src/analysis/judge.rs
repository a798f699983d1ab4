//! What the fibres along an axis would cost in each basis, by a sample of them.

use smln_core::internal::multiply;
use smln_core::{Matrix, TensorOps};

use super::bits::Prices;
use super::principal::Principal;
use super::quantiser::FACTOR_STEP;
use crate::base::work::{sum_of, vectorised};
use crate::transform::dense::Dense;
use crate::transform::factor::ROUNDING;
use crate::transform::{cosine, wavelet};

/// The last columns of a factor are left out if together they save less than this share of the bits.
const NEGLIGIBLE: f64 = 0.002;

pub struct Judge<'a> {
    pub ops: &'a dyn TensorOps<f64>,
    pub step: f64,
    /// As columns, in the identity basis.
    pub fibres: Matrix<f64>,
    pub weights: Vec<f64>,
}

/// A factor's rank, with what it costs in all and what it leaves out.
#[derive(Clone, Copy)]
pub struct Truncation {
    pub rank: usize,
    pub bits: f64,
    pub lost: f64,
}

impl Judge<'_> {
    /// For each row of the sample in some basis, the weighted sum of `term` of its entries.
    fn row_sums(&self, sample: &[f64], term: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut terms = vec![0.0; self.weights.len()];
        let sum = |row: &[f64]| {
            vectorised!({
                for ((weighted, &value), weight) in terms.iter_mut().zip(row).zip(&self.weights) {
                    *weighted = weight * term(value);
                }
                sum_of(&terms, |term| term)
            })
        };
        sample.chunks(self.weights.len()).map(sum).collect()
    }

    fn bits_by_row(&self, sample: &[f64]) -> Vec<f64> {
        let prices = Prices::new(self.step);
        self.row_sums(sample, move |value| prices.of(value).into())
    }

    pub fn in_identity(&self) -> f64 {
        self.bits_by_row(self.fibres.data()).iter().sum()
    }

    pub fn in_wavelets(&self) -> f64 {
        let mut dense = Dense::new(&[self.fibres.rows(), self.fibres.cols()], self.fibres.data());
        dense.map(0, &wavelet::Analysis(self.fibres.rows()));
        self.bits_by_row(dense.values()).iter().sum()
    }

    /// The bits that each column of a factor takes, if its slice of the core keeps this energy.
    fn storage(&self, factor: &Matrix<f64>, kept: &[f64]) -> Vec<f64> {
        let cosines = cosine::forward(factor).view().t().to_matrix();
        let bits = |(j, energy): (usize, &f64)| {
            let prices = Prices::new(FACTOR_STEP * self.step / energy.sqrt().max(self.step));
            8.0 + prices.of_all(cosines.row(j)) * (1.0 - j as f64 / factor.rows() as f64)
        };
        kept.iter().enumerate().map(bits).collect()
    }

    /// The best number of these patterns, of those that leave out no more than `allowed`.
    pub fn in_patterns(&self, principal: &Principal, allowed: f64) -> Option<Truncation> {
        let vectors = &principal.vectors;
        let projected = multiply(self.ops, vectors.view().t(), self.fibres.view());
        let mut outside = self.fibres.clone();
        self.ops.gemm(outside.view_mut(), true, -1.0, vectors.view(), projected.view());

        let threshold = (1.0 - ROUNDING) * self.step;
        let energies = self.row_sums(projected.data(), |value| value * value);
        let kept =
            self.row_sums(projected.data(), move |value| if value.abs() < threshold { 0.0 } else { value * value });
        let columns = self.bits_by_row(projected.data()).into_iter().zip(self.storage(vectors, &kept));
        let columns: Vec<f64> = columns.map(|(core, factor)| core + factor).collect();

        let mut sample_loss: f64 = self.row_sums(outside.data(), |value| value * value).iter().sum();
        let mut stored: f64 = columns.iter().sum();
        let mut least_bits = f64::INFINITY;
        let mut best = None;
        for rank in (1..=vectors.cols()).rev() {
            // The sample may miss a rare fibre, and the sketch fits the patterns too well. So the larger loss counts.
            let lost = sample_loss.max(principal.tails[rank]);
            let bits = stored + Prices::new(self.step).of_dropping(lost);
            least_bits = least_bits.min(bits);
            if lost <= allowed && bits <= (1.0 + NEGLIGIBLE) * least_bits {
                best = Some(Truncation { rank, bits, lost });
            }
            stored -= columns[rank - 1];
            sample_loss += energies[rank - 1];
        }
        best
    }
}
