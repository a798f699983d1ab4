//! What a stream has lost so far, and the bound on its error that follows.
//!
//! The data is `A = P + L`, where P is each window's projection on the bases of its time. A result R is an orthogonal
//! projection of P, so `‖A − R‖² = ‖L‖² + ‖P − R‖² − 2⟨L, R⟩`. The last term is not zero, since cutting the first axis
//! mixes slices, and so gives an early window parts outside its own bases. Only those parts meet its loss.
//!
//! For normalised data the same is kept in the data's own units, with each loss times the largest scale so far.

use std::collections::VecDeque;
use std::ops::Range;

use crate::simd::norm::Norm;

/// Windows with the same bases count as one until a weight has grown this many times.
const WEIGHT_STEP: f64 = 1.25;

/// What the values of a slice do not tell of it.
#[derive(Debug, Clone, Copy, Default)]
pub struct SliceNorms {
    /// The norm of the entries that were missing, as they are filled in.
    pub filled: f64,
    /// For normalised data, the norm of the others in the data's own units.
    pub original: f64,
    /// For normalised data, the largest scale of an entry.
    pub scale: f64,
}

impl SliceNorms {
    fn add(&mut self, other: Self) {
        self.filled = self.filled.hypot(other.filled);
        self.original = self.original.hypot(other.original);
        self.scale = self.scale.max(other.scale);
    }
}

/// Norms in the stored units, or in the data's own.
#[derive(Clone, Copy, Default)]
pub struct Account {
    /// At least what one stored unit has been in these.
    pub weight: f64,
    /// Of the observed data.
    pub observed: f64,
    /// Of the values that are worked on, fills and all.
    pub worked: f64,
    /// Of what windows have lost to their bases.
    pub projected: f64,
    /// Of what the cuts of the first axis have removed.
    pub cut: f64,
}

/// Consecutive windows that were projected on the same bases.
pub struct Epoch {
    pub slices: Range<usize>,
    /// For each basis, its width and the norm that it lost, in stored units.
    pub widths: Vec<usize>,
    pub lost: Vec<f64>,
    /// That of the data's own units, at the start and now.
    first_weight: f64,
    pub weight: f64,
}

/// The accounts of a stream.
pub struct Ledger {
    pub stored: Account,
    pub original: Option<Account>,
    pub epochs: Vec<Epoch>,
    /// How often the whole core has been cut.
    pub cuts: usize,
    /// In the windows that have been closed.
    pub slices: usize,
    /// Of the slices after the last window, as far as there is anything to tell.
    waiting: VecDeque<SliceNorms>,
}

impl Ledger {
    pub fn new(is_normalized: bool) -> Self {
        Self {
            stored: Account { weight: 1.0, ..Account::default() },
            original: is_normalized.then(Account::default),
            epochs: Vec::new(),
            cuts: 0,
            waiting: VecDeque::new(),
            slices: 0,
        }
    }

    pub fn accounts(&self) -> impl Iterator<Item = &Account> {
        [&self.stored].into_iter().chain(&self.original)
    }

    fn accounts_mut(&mut self) -> impl Iterator<Item = &mut Account> {
        [&mut self.stored].into_iter().chain(&mut self.original)
    }

    /// Takes in the norms of a part of each slice from `first` on.
    pub fn describe(&mut self, first: usize, norms: &[SliceNorms]) {
        let start = first - self.slices;
        self.waiting.resize(self.waiting.len().max(start + norms.len()), SliceNorms::default());
        for (sum, &norms) in self.waiting.range_mut(start..).zip(norms) {
            sum.add(norms);
        }
    }

    /// Counts the next window's data, whose values have this norm.
    pub fn open_window(&mut self, slices: usize, norm: f64) {
        let mut window = SliceNorms::default();
        for slice in self.waiting.drain(..slices.min(self.waiting.len())) {
            window.add(slice);
        }
        self.stored.observed = self.stored.observed.hypot(norm.minus_orthogonal(window.filled));
        if let Some(original) = &mut self.original {
            original.observed = original.observed.hypot(window.original);
            original.weight = original.weight.max(window.scale);
        }
        for account in self.accounts_mut() {
            account.worked = account.worked.hypot(account.weight * norm);
        }
    }

    /// Counts what that window has lost to bases of these widths.
    pub fn close_window(&mut self, slices: usize, widths: Vec<usize>, lost: Vec<f64>) {
        let total = lost.iter().copied().fold(0.0, f64::hypot);
        for account in self.accounts_mut() {
            account.projected = account.projected.hypot(account.weight * total);
        }
        let start = self.slices;
        self.slices += slices;
        let weight = self.original.map_or(1.0, |original| original.weight);
        match self.epochs.last_mut() {
            Some(epoch) if epoch.widths == widths && weight <= WEIGHT_STEP * epoch.first_weight => {
                epoch.slices.end = self.slices;
                epoch.weight = weight;
                for (sum, lost) in epoch.lost.iter_mut().zip(lost) {
                    *sum = sum.hypot(lost);
                }
            }
            _ => self.epochs.push(Epoch { slices: start..self.slices, widths, lost, first_weight: weight, weight }),
        }
    }

    /// Counts what a cut of the first axis has removed.
    pub fn add_cut(&mut self, removed: f64) {
        for account in self.accounts_mut() {
            account.cut = account.cut.hypot(account.weight * removed);
        }
    }

    /// The norm in stored units that may still be lost, if what is `spent` is to stay within a `level` of the data.
    pub fn spare(&self, level: f64, spent: impl Fn(&Account) -> f64) -> f64 {
        let spare = |account: &Account| (level * account.observed).minus_orthogonal(spent(account)) / account.weight;
        self.accounts().filter(|account| account.weight > 0.0).map(spare).fold(f64::INFINITY, f64::min)
    }

    /// The share of the values' norm that a `level` of the data comes to.
    pub fn share_of_values(&self, level: f64) -> f64 {
        self.spare(level, |_| 0.0).relative_to(self.stored.worked)
    }
}
