//! Gives each axis the basis in which the tensor costs least.
//!
//! An axis whose rank is plainly low is first cut to it, since that shrinks all later work. The others start in the
//! wavelet basis, which is free and seldom bad. Then each in turn may change to whichever basis a sample favours.

use smln_core::internal::{Grid, Parallel, multiply};
use smln_core::{Matrix, TensorOps};

use super::bits::Prices;
use super::judge::Judge;
use super::magnitudes::Magnitudes;
use super::principal::Principal;
use super::sample::SampledFibres;
use crate::base::error::Result;
use crate::base::work::Work;
use crate::transform::coefficients::Basis;
use crate::transform::dense::{Chain, Dense, Resize};
use crate::transform::product::RowProduct;
use crate::transform::wavelet::{Analysis, LEAST_LEN, Synthesis};

/// The first cut of an axis may lose this share of the budget. It is made if it keeps at most this share of the axis,
/// and this many patterns.
const FIRST_LOSS: f64 = 0.06;
const FIRST_KEPT_SHARE: f64 = 0.7;
const FIRST_KEPT_PATTERNS: usize = 72;
/// A factor must save this share of the bits, since it is slower than a wavelet.
const LEAST_SAVING: f64 = 0.01;
/// With fewer fibres than this, a long axis has nothing to learn from and is judged on all of them.
const FEW_FIBRES: usize = 8;

/// A tensor in a basis for each axis.
pub struct Decomposition<T> {
    pub core: Dense<T>,
    pub bases: Vec<Basis<Matrix<f64>>>,
    /// An estimate of the squared norm that the factors leave out.
    pub lost: f64,
}

impl<T: Work> Decomposition<T> {
    /// With every axis in the identity.
    pub fn new(core: Dense<T>) -> Self {
        Self { bases: core.shape().iter().map(|_| Basis::Identity).collect(), core, lost: 0.0 }
    }

    /// Chooses a basis for each axis that is still in the identity. Without `learning`, none is a factor.
    pub fn choose_bases(&mut self, ops: &dyn TensorOps<f64>, budget: f64, learning: bool) -> Result<()> {
        let shape = self.core.shape().to_vec();
        let mut open: Vec<usize> =
            (0..shape.len()).filter(|&axis| matches!(self.bases[axis], Basis::Identity)).collect();
        // Short axes have the cheapest factors, but the very shortest shrink little.
        open.sort_by_key(|&axis| (shape[axis] < LEAST_LEN, shape[axis]));
        let patterns = self.find_patterns_and_cut(ops, if learning { &open } else { &[] }, budget)?;
        for &axis in &open {
            if matches!(self.bases[axis], Basis::Identity) {
                self.go_to_wavelets(axis);
            }
        }

        open.sort_by_key(|&axis| shape[axis]);
        let mut step = None;
        for axis in open {
            let current = step.unwrap_or_else(|| self.step_within(budget));
            let changed = if self.has_few_long_fibres(axis) && matches!(self.bases[axis], Basis::Wavelet) {
                self.try_identity(axis, current)
            } else {
                self.choose_basis(ops, axis, patterns[axis].as_ref(), current, (budget - self.lost) / 2.0)?
            };
            step = (!changed).then_some(current);
        }
        Ok(())
    }

    fn has_few_long_fibres(&self, axis: usize) -> bool {
        let dims = self.core.shape().around(axis);
        dims.fibres() < FEW_FIBRES && dims.n > FEW_FIBRES * FEW_FIBRES
    }

    /// The patterns along each axis, if it is one of `axes` and has any.
    fn find_patterns_and_cut(
        &mut self,
        ops: &dyn TensorOps<f64>,
        mut axes: &[usize],
        budget: f64,
    ) -> Result<Vec<Option<Principal>>> {
        let mut patterns: Vec<Option<Principal>> = self.bases.iter().map(|_| None).collect();
        let mut is_shrinking = true;
        while !axes.is_empty() {
            // While cuts succeed, each axis waits for the one before. Then the rest are searched at once.
            let (now, later) = axes.split_at(if is_shrinking { 1 } else { axes.len() });
            let found = now.map_parallel(|&axis| {
                if self.has_few_long_fibres(axis) {
                    Ok(None)
                } else {
                    Principal::find(ops, self.core.values(), self.core.shape().around(axis), budget)
                }
            });
            for (&axis, principal) in now.iter().zip(found) {
                patterns[axis] = principal?.map(|principal| self.cut_if_low(axis, principal, budget));
                is_shrinking = matches!(self.bases[axis], Basis::Learnt(_));
            }
            axes = later;
        }
        Ok(patterns)
    }

    /// Returns the patterns that are left.
    fn cut_if_low(&mut self, axis: usize, principal: Principal, budget: f64) -> Principal {
        let dims = self.core.shape().around(axis);
        let most = FIRST_KEPT_PATTERNS.min((FIRST_KEPT_SHARE * dims.n as f64) as usize).min(principal.vectors.cols());
        let rank = (1..=most).find(|&rank| principal.tails[rank] <= FIRST_LOSS * (budget - self.lost));
        let Some(rank) = rank.filter(|&rank| dims.fibres() >= 16 * rank) else { return principal };
        let cut = principal.truncated(rank);
        self.core.map(axis, &RowProduct::new(cut.vectors.view().t()));
        self.bases[axis] = Basis::Learnt(cut.vectors.clone());
        self.lost += principal.tails[rank];
        cut
    }

    fn go_to_wavelets(&mut self, axis: usize) {
        let len = self.core.shape()[axis];
        if len >= LEAST_LEN {
            self.core.map(axis, &Analysis(len));
            self.bases[axis] = Basis::Wavelet;
        }
    }

    fn go_to_identity(&mut self, axis: usize) {
        match std::mem::replace(&mut self.bases[axis], Basis::Identity) {
            Basis::Identity => {}
            Basis::Wavelet => self.core.map(axis, &Synthesis(self.core.shape()[axis])),
            Basis::Learnt(factor) => self.core.map(axis, &RowProduct::new(factor.view())),
        }
    }

    fn go_to_factor(&mut self, axis: usize, factor: Matrix<f64>) {
        match &self.bases[axis] {
            Basis::Identity => self.core.map(axis, &RowProduct::new(factor.view().t())),
            Basis::Wavelet => self.core.map(axis, &Chain(Synthesis(factor.rows()), RowProduct::new(factor.view().t()))),
            Basis::Learnt(wider) if wider.cols() > factor.cols() => self.core.map(axis, &Resize(factor.cols())),
            Basis::Learnt(_) => {}
        }
        self.bases[axis] = Basis::Learnt(factor);
    }

    fn step_within(&self, budget: f64) -> f64 {
        let entries =
            |basis: &Basis<Matrix<f64>>| if let Basis::Learnt(factor) = basis { factor.data().len() } else { 0 };
        // About half of a factor's entries have the error of a step.
        let factors = self.bases.iter().map(entries).sum::<usize>() as f64 / 24.0;
        Magnitudes::roughly(self.core.values()).step_within(budget - self.lost, factors)
    }

    /// Returns whether the identity beats the wavelets, as it does for isolated spikes.
    fn try_identity(&mut self, axis: usize, step: f64) -> bool {
        let in_wavelets = Prices::new(step).of_all(self.core.values());
        self.go_to_identity(axis);
        let wins = Prices::new(step).of_all(self.core.values()) < in_wavelets;
        if !wins {
            self.go_to_wavelets(axis);
        }
        wins
    }

    /// Returns whether the kind of basis changed.
    fn choose_basis(
        &mut self,
        ops: &dyn TensorOps<f64>,
        axis: usize,
        principal: Option<&Principal>,
        step: f64,
        allowed: f64,
    ) -> Result<bool> {
        let SampledFibres { fibres, weights } =
            SampledFibres::draw(self.core.values(), self.core.shape().around(axis), Prices::new(step));
        if weights.is_empty() {
            return Ok(false);
        }
        let fibres = match &self.bases[axis] {
            Basis::Identity => fibres,
            Basis::Learnt(factor) => multiply(ops, factor.view(), fibres.view()),
            Basis::Wavelet => {
                let mut dense = Dense::new(&[fibres.rows(), fibres.cols()], fibres.data());
                dense.map(0, &Synthesis(fibres.rows()));
                Matrix::new(fibres.rows(), fibres.cols(), dense.values().to_vec())?
            }
        };
        let judge = Judge { ops, step, fibres, weights };
        let in_identity = judge.in_identity();
        let in_wavelets = judge.in_wavelets();
        let truncation = principal.and_then(|principal| Some((principal, judge.in_patterns(principal, allowed)?)));

        let before = std::mem::discriminant(&self.bases[axis]);
        match truncation {
            Some((principal, best)) if best.bits < (1.0 - LEAST_SAVING) * in_identity.min(in_wavelets) => {
                self.go_to_factor(axis, principal.leading(best.rank));
                self.lost += best.lost;
            }
            _ if in_identity <= in_wavelets => self.go_to_identity(axis),
            _ if matches!(self.bases[axis], Basis::Wavelet) => {}
            _ => {
                self.go_to_identity(axis);
                self.go_to_wavelets(axis);
            }
        }
        Ok(std::mem::discriminant(&self.bases[axis]) != before)
    }
}
