//! What some bases leave out of a sum, from the inner products of its terms.
//!
//! ‖A‖² − ‖core‖² would lose every error below √ε. So each factor is split into its parts inside and outside the
//! basis, and only products with a part outside are summed. Rounding is then relative to what the bases leave
//! out of single terms, which is small unless the terms cancel.

use super::unformed::{entries, or_identity};
use crate::array::matrix::Matrix;
use crate::array::tensor::Tensor;
use crate::backend::ops::TensorOps;
use crate::backend::products::{add_product, multiply};
use crate::base::grid::Grid;
use crate::base::real::{Convert, Real};
use crate::base::threads::Parallel;
use crate::simd::norm::{Values, dot};
use crate::tucker::form::Tucker;
use crate::tucker::measures::scaled_norm;

/// In ε: the most by which a sum of inner products is taken to be wrong, as a share of their sizes.
const CANCELLATION: f64 = 50.0;

/// A factor U, split by a basis Q.
struct SplitFactor<T> {
    /// QᵀU.
    inside: Matrix<T>,
    /// U − QQᵀU.
    outside: Matrix<T>,
}

impl<T: Real> SplitFactor<T> {
    fn new(ops: &dyn TensorOps<T>, mut factor: Matrix<T>, basis: &Option<Matrix<T>>) -> Self {
        let Some(basis) = basis else {
            return Self { outside: Matrix::zeros(1, factor.cols()), inside: factor };
        };
        let inside = multiply(ops, basis.view().t(), factor.view());
        add_product(ops, factor.data_mut(), -T::one(), basis.view(), inside.view());
        Self { inside, outside: factor }
    }
}

struct SplitTerm<'a, T> {
    weight: f64,
    core: &'a Tensor<T>,
    factors: Vec<SplitFactor<T>>,
}

impl<'a, T: Real> SplitTerm<'a, T> {
    fn new(ops: &dyn TensorOps<T>, weight: T, term: &'a Tucker<T>, bases: &[Option<Matrix<T>>]) -> Self {
        let split = |axis: usize| {
            let factor = or_identity(&term.factors()[axis], term.ranks()[axis]);
            SplitFactor::new(ops, factor.into_owned(), &bases[axis])
        };
        Self { weight: weight.as_f64(), core: term.core(), factors: (0..bases.len()).map(split).collect() }
    }

    /// The norm outside the bases, if no two of a factor's columns cancelled there.
    fn size_outside(&self) -> f64 {
        let of_axis = |(axis, factor): (usize, &SplitFactor<T>)| {
            let columns = factor.outside.view().t().to_matrix();
            let lengths: Vec<f64> = (0..columns.rows()).map(|column| columns.row(column).norm()).collect();
            scaled_norm(self.core.data(), self.core.shape().around(axis), &lengths)
        };
        self.weight.abs() * self.factors.iter().enumerate().map(of_axis).fold(0.0, f64::hypot)
    }

    /// The inner product of what the bases leave out of two terms.
    fn inner_outside(&self, ops: &dyn TensorOps<T>, other: &Self) -> f64 {
        // The other core in this one's coordinates on the axes so far: inside all their bases, and the rest.
        let mut inside = other.core.clone();
        let mut rest: Option<Tensor<T>> = None;
        for (axis, (ours, theirs)) in self.factors.iter().zip(&other.factors).enumerate() {
            let of_insides = multiply(ops, ours.inside.view().t(), theirs.inside.view());
            let mut coupling = multiply(ops, ours.outside.view().t(), theirs.outside.view());
            let mut leaving = ops.mode_product(&inside.view(), coupling.view(), axis);
            if let Some(rest) = rest {
                coupling.data_mut().add_scaled(of_insides.data(), T::one());
                ops.mode_product_into(leaving.data_mut(), true, T::one(), &rest.view(), coupling.view(), axis);
            }
            rest = Some(leaving);
            if axis + 1 < self.factors.len() {
                inside = ops.mode_product(&inside.view(), of_insides.view(), axis);
            }
        }
        self.weight * other.weight * rest.map_or(0.0, |rest| dot(self.core.data(), rest.data()))
    }
}

/// About the multiply-adds of [`outside_by_pairs`].
pub fn pair_work<T: Real>(lens: &[usize], terms: &[(T, &Tucker<T>)]) -> f64 {
    let cores: f64 = terms.iter().map(|(_, term)| entries(term.ranks())).sum();
    let of_axis = |(axis, &len): (usize, &usize)| {
        let columns: f64 = terms.iter().map(|(_, term)| term.ranks()[axis] as f64).sum();
        columns * (len as f64 * columns + 3.0 * cores)
    };
    0.5 * lens.iter().enumerate().map(of_axis).sum::<f64>()
}

/// The norm of what the bases leave out of a weighted sum, unless cancellation could hide more than `most_doubt`.
pub fn outside_by_pairs<T: Real>(
    ops: &dyn TensorOps<T>,
    terms: &[(T, &Tucker<T>)],
    bases: &[Option<Matrix<T>>],
    most_doubt: f64,
) -> Option<f64> {
    let terms = terms.iter().map_parallel(|&(weight, term)| SplitTerm::new(ops, weight, term, bases));
    let doubt = (CANCELLATION * T::epsilon_f64()).sqrt() * terms.iter().map(SplitTerm::size_outside).sum::<f64>();
    // In a type of small range, the products of small parts underflow.
    if doubt > most_doubt || T::min_positive_value().as_f64().sqrt() > most_doubt {
        return None;
    }
    let with_earlier = |(at, term): (usize, &SplitTerm<'_, T>)| {
        let cross: f64 = terms[..at].iter().map(|earlier| term.inner_outside(ops, earlier)).sum();
        2.0 * cross + term.inner_outside(ops, term)
    };
    let square: f64 = terms.iter().enumerate().map_parallel(with_earlier).into_iter().sum();
    Some(square.max(0.0).sqrt().hypot(doubt))
}
