//! From random sums of an axis's fibres to a basis for a later pass, and what that basis will leave out.

use super::state::SketchState;
use crate::array::matrix::Matrix;
use crate::backend::basis::resize_columns;
use crate::backend::leading::Wide;
use crate::backend::ops::TensorOps;
use crate::backend::products::{add_product, multiply};
use crate::base::error::Result;
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Norm, Values, check_in_range};

/// A basis gains little from more than this many columns for each vector, or `AMPLE_COLUMNS` in all.
const COLUMNS_PER_VECTOR: usize = 14;
const AMPLE_COLUMNS: usize = 2048;
/// A basis needs this many columns for each vector.
const LEAST_COLUMNS_PER_VECTOR: usize = 3;
/// The columns that are set aside to check a basis on, and the least multiple of them that the sums must have.
const CHECK_COLUMNS: usize = 256;
const LEAST_CHECK_FOLDS: usize = 4;
/// A Gram matrix serves for squared errors of this many ε and up.
const GRAM_FLOOR: f64 = 1e3;

/// How well some sums stand for all of an axis's fibres.
enum Fidelity<T> {
    /// They are the fibres.
    Exact,
    /// Independent sums show it. They were taken out of sums of this `norm`.
    Checked { check: Wide<T>, norm: f64 },
    /// Well enough for `most` vectors.
    Unchecked { most: usize },
}

/// Random sums of one axis's fibres, as columns.
pub struct Mixtures<T> {
    sums: Wide<T>,
    fidelity: Fidelity<T>,
}

/// An axis's leading vectors, and the share of the data that each number of them leaves out.
pub struct RangeBasis<T> {
    vectors: Matrix<T>,
    /// From no vectors to all.
    tails: Vec<f64>,
}

impl<T: Real> RangeBasis<T> {
    /// The number of vectors.
    pub fn width(&self) -> usize {
        self.vectors.cols()
    }

    /// The first `width` vectors, as columns.
    pub fn leading(&self, width: usize) -> Matrix<T> {
        resize_columns(&self.vectors, width)
    }

    /// About the relative error of cutting this axis alone to `rank`, which stops at the width.
    pub fn tail(&self, rank: usize) -> f64 {
        self.tails[rank.min(self.width())]
    }
}

/// The norms of what each number of the `vectors` leaves of these columns.
fn tails<T: Real>(ops: &dyn TensorOps<T>, vectors: &Matrix<T>, columns: &Wide<T>) -> Vec<f64> {
    let inside = multiply(ops, vectors.view().t(), columns.view());
    let mut tails = vec![0.0; vectors.cols() + 1];
    if vectors.cols() < vectors.rows() {
        let mut outside = columns.view().to_matrix();
        add_product(ops, outside.data_mut(), -T::one(), vectors.view(), inside.view());
        tails[vectors.cols()] = outside.data().norm();
    }
    for rank in (0..vectors.cols()).rev() {
        tails[rank] = tails[rank + 1].hypot(inside.row(rank).norm());
    }
    tails
}

impl<T: Real> Mixtures<T> {
    /// The fibres themselves.
    pub(crate) fn exact(mut fibres: Wide<T>) -> Self {
        fibres.values_mut().rescale();
        Self { sums: fibres, fidelity: Fidelity::Exact }
    }

    /// An Ω that is wide enough for `most` vectors.
    pub(crate) fn unchecked(mut omega: Matrix<T>, most: usize) -> Result<Self> {
        check_in_range(omega.data())?;
        omega.data_mut().rescale();
        Ok(Self { sums: Wide::new(omega, false), fidelity: Fidelity::Unchecked { most } })
    }

    /// Sets some mixtures of the columns aside. A basis fits the sums that it came from better than it fits the
    /// data, and those that it has not seen show how well it really does.
    pub(crate) fn with_check(mut sums: Wide<T>) -> Self {
        sums.values_mut().rescale();
        let norm = sums.values_mut().norm();
        let check = sums.take_fold((sums.view().cols() / LEAST_CHECK_FOLDS).clamp(1, CHECK_COLUMNS));
        Self { sums, fidelity: Fidelity::Checked { check, norm } }
    }

    /// Whether wider sums could give more vectors.
    pub fn is_narrow(&self) -> bool {
        !matches!(self.fidelity, Fidelity::Exact) && self.most_vectors() < self.sums.view().rows()
    }

    /// The most vectors that these sums can give.
    pub fn most_vectors(&self) -> usize {
        let len = self.sums.view().rows();
        let cols = self.sums.view().cols();
        len.min(match self.fidelity {
            Fidelity::Exact => cols,
            Fidelity::Checked { .. } => cols / LEAST_COLUMNS_PER_VECTOR,
            Fidelity::Unchecked { most } => most.min(cols),
        })
    }

    /// A basis of `count` vectors at most, that is sound for relative errors down to `level`.
    #[inline(never)]
    pub fn basis(&self, ops: &dyn TensorOps<T>, count: usize, level: f64) -> Result<RangeBasis<T>> {
        let count = count.min(self.most_vectors());
        let cols = self.sums.view().cols();
        let folds = match self.fidelity {
            Fidelity::Checked { .. } => cols / (COLUMNS_PER_VECTOR * count).max(AMPLE_COLUMNS),
            _ => 1,
        };
        let folded = (folds > 1).then(|| self.sums.folded(cols.div_ceil(folds)));
        let coarse = level.powi(2) >= GRAM_FLOOR * T::epsilon_f64();
        let vectors = folded.as_ref().unwrap_or(&self.sums).leading_basis(ops, count, coarse)?.vectors;
        let (judge, norm) = match &self.fidelity {
            Fidelity::Checked { check, norm } => (check, Some(*norm)),
            _ => (&self.sums, None),
        };
        let tails = tails(ops, &vectors, judge);
        let norm = norm.unwrap_or(tails[0]);
        let flattery = |rank: usize| match self.fidelity {
            Fidelity::Unchecked { .. } => 1.0 + 2.0 * rank as f64 / cols as f64,
            _ => 1.0,
        };
        Ok(RangeBasis {
            vectors,
            tails: tails.iter().enumerate().map(|(rank, tail)| flattery(rank) * tail.relative_to(norm)).collect(),
        })
    }
}

impl<T: Real> SketchState<T> {
    /// A copy of each place's Ω, or `None` if the axis is short enough to keep whole.
    pub fn mixtures(&self) -> Result<Vec<Option<Mixtures<T>>>> {
        (0..self.scheme.modes.len()).map(|place| self.mixtures_of(place)).collect()
    }

    /// The same for one place.
    pub fn mixtures_of(&self, place: usize) -> Result<Option<Mixtures<T>>> {
        self.scheme.check_filled()?;
        let axis = self.scheme.place(place);
        let mode = &self.scheme.modes[axis];
        let Some(widths) = mode.widths.filter(|widths| widths.y < mode.len) else { return Ok(None) };
        Mixtures::unchecked(self.range(axis).rows(0..mode.len), widths.y).map(Some)
    }
}
