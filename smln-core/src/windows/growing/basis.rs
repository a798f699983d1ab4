//! An orthonormal basis that grows by the leading directions of what it leaves out.

use crate::array::matrix::{MatRef, Matrix};
use crate::backend::leading::Wide;
use crate::backend::ops::TensorOps;
use crate::backend::products::{add_product, distance_to_product, multiply, product_into};
use crate::backend::unfolding::Unfolding;
use crate::base::buffer::Buffer;
use crate::base::error::Result;
use crate::base::grid::Dims;
use crate::base::real::{Convert, Real};
use crate::simd::norm::{Norm, Values, check_in_range};
use crate::simd::samples::Samples;
use crate::sketch::mixtures::{Mixtures, RangeBasis};
use crate::windows::range::mix_fibres;

/// The vectors that are looked for at a time: this many, or one for every few that the basis has.
const FEWEST_SOUGHT: usize = 64;
const SOUGHT_SHARE: usize = 6;
/// The random sums of fibres that are taken for each vector, and the fewest in all.
const COLUMNS_PER_VECTOR: usize = 8;
const LEAST_COLUMNS: usize = 512;
/// A basis that is about to pass this share of its limit keeps room for what the stream may still bring.
const CROWDED: f64 = 0.8;
/// In ε of the squared norm: what a difference of squares may lack. It serves for squared losses that are large beside that.
const CANCELLATION: f64 = 256.0;
const CANCELLATION_SERVES: f64 = 3.0;
/// In ε of the norm: a loss that is only rounding.
const ROUNDING: f64 = 8.0;

/// The fibres of a tensor along one axis, and their norm.
#[derive(Clone, Copy)]
pub struct Fibres<'a, T> {
    pub values: Samples<'a, T>,
    pub dims: Dims,
    pub norm: f64,
}

impl<T: Real> Fibres<'_, T> {
    /// The norm that a loss found as a difference of squares may lack.
    fn doubt(&self) -> f64 {
        (CANCELLATION * T::epsilon_f64()).sqrt() * self.norm
    }

    /// About the loss of a projection that has `kept` a norm, if that is beyond doubt more than is `allowed`. The basis
    /// must then grow, and a closer measure would be wasted.
    fn plain_excess(&self, kept: f64, allowed: f64) -> Option<f64> {
        Some(self.norm.minus_orthogonal(kept)).filter(|&lost| lost > allowed.hypot(self.doubt()))
    }
}

/// The norms that a projection may lose.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// Beyond this the basis grows.
    pub most: f64,
    /// What it then aims at.
    pub aim: f64,
    /// About what is allowed on average, which says how exactly a loss must be measured.
    pub usual: f64,
}

impl Allowance {
    /// For a basis that serves these fibres alone, and so aims at nearly all that it may lose.
    pub fn once(most: f64) -> Self {
        Self { most, aim: 0.9 * most, usual: most }
    }
}

/// What a projection kept and lost.
pub struct Projected {
    pub norm: f64,
    /// At least the norm that it lost.
    pub lost: f64,
}

/// The basis of one axis.
pub struct GrowingBasis<T> {
    pub vectors: Matrix<T>,
    /// The most vectors that it may have.
    pub limit: usize,
    /// Once the limit has held it back, the norm that a new vector must save.
    pub least_gain: Option<f64>,
    /// Whether it must serve later fibres too, and so does not fill its limit at once.
    pub keeps_room: bool,
    seed: u64,
}

/// `M ← M − QQᵀM`. Returns the norm that it took out.
fn remove_span<T: Real>(ops: &dyn TensorOps<T>, q: &Matrix<T>, matrix: &mut Matrix<T>) -> f64 {
    if q.cols() == 0 {
        return 0.0;
    }
    let inside = multiply(ops, q.view().t(), matrix.view());
    add_product(ops, matrix.data_mut(), -T::one(), q.view(), inside.view());
    inside.data().norm()
}

/// Writes the product of the fibres with the transpose of some vectors, and returns its norm.
fn project<T: Real>(
    ops: &dyn TensorOps<T>,
    fibres: Fibres<'_, T>,
    vectors: MatRef<'_, T>,
    product: &mut Buffer<T>,
) -> f64 {
    if vectors.cols() == 0 {
        return 0.0;
    }
    let product = product.at_least(fibres.dims.fibres() * vectors.cols());
    product_into(ops, product, false, T::one(), Unfolding::new(fibres.values, fibres.dims), vectors.t());
    product.norm()
}

fn side_by_side<T: Real>(left: &Matrix<T>, right: &Matrix<T>) -> Matrix<T> {
    let mut both = Matrix::zeros(left.rows(), left.cols() + right.cols());
    for (row, values) in both.data_mut().chunks_mut(left.cols() + right.cols()).enumerate() {
        values[..left.cols()].copy_from_slice(left.row(row));
        values[left.cols()..].copy_from_slice(right.row(row));
    }
    both
}

impl<T: Real> GrowingBasis<T> {
    /// No vectors yet, of length `len`.
    pub fn new(len: usize, limit: usize, seed: u64) -> Self {
        Self { vectors: Matrix::zeros(len, 0), limit: limit.min(len), least_gain: None, keeps_room: true, seed }
    }

    pub fn width(&self) -> usize {
        self.vectors.cols()
    }

    /// Goes back to its first few vectors.
    pub fn keep(&mut self, width: usize) {
        self.vectors = self.vectors.view().part(0..self.vectors.rows(), 0..width).to_matrix();
    }

    /// Projects the fibres into `product`, after growing as far as the allowance needs and the limit lets it.
    pub fn fit(
        &mut self,
        ops: &dyn TensorOps<T>,
        fibres: Fibres<'_, T>,
        allowance: Allowance,
        product: &mut Buffer<T>,
    ) -> Result<Projected> {
        let rounding = ROUNDING * T::epsilon_f64() * fibres.norm;
        let mut norm = project(ops, fibres, self.vectors.view(), product);
        // Once it grows, it goes on to near its aim, so that the next window need not make it grow again.
        let mut allowed = allowance.most;
        let mut lost = fibres
            .plain_excess(norm, allowed)
            .unwrap_or_else(|| self.lost(ops, fibres, allowance.usual, norm, product));
        let mut least = 1;
        while self.width() == 0 || lost > allowed.max(rounding) {
            allowed = allowance.most.midpoint(allowance.aim);
            let before = self.width();
            if !self.grow(ops, fibres, lost, allowance.aim.max(rounding).relative_to(lost), least)? {
                return Ok(Projected { norm, lost: self.lost(ops, fibres, allowance.usual, norm, product) });
            }
            norm = norm.hypot(self.project_on_new(ops, fibres, before, product));
            lost = fibres
                .plain_excess(norm, allowed)
                .unwrap_or_else(|| self.lost(ops, fibres, allowance.usual, norm, product));
            least *= 2;
        }
        Ok(Projected { norm, lost })
    }

    /// Extends a product with the first few vectors to all of them, and returns the norm that this adds.
    fn project_on_new(
        &self,
        ops: &dyn TensorOps<T>,
        fibres: Fibres<'_, T>,
        old: usize,
        product: &mut Buffer<T>,
    ) -> f64 {
        let new = self.vectors.view().part(0..fibres.dims.n, old..self.width());
        if old == 0 {
            return project(ops, fibres, new, product);
        }
        let mut more = Buffer::default();
        let norm = project(ops, fibres, new, &mut more);
        let Dims { left, right, .. } = fibres.dims;
        let values = product.at_least(left * self.width() * right);
        // From the last, which overwrites nothing that is still to be moved.
        for at in (0..left).rev() {
            let start = at * self.width() * right;
            values.copy_within(at * old * right..(at + 1) * old * right, start);
            values[start + old * right..][..new.cols() * right]
                .copy_from_slice(&more[at * new.cols() * right..][..new.cols() * right]);
        }
        norm
    }

    /// At least the norm that the fibres lose, given their `product` with the basis and its norm.
    fn lost(&self, ops: &dyn TensorOps<T>, fibres: Fibres<'_, T>, usual: f64, norm: f64, product: &[T]) -> f64 {
        let doubt = fibres.doubt();
        if self.width() == 0 {
            return fibres.norm;
        }
        if self.width() == fibres.dims.n {
            return 0.0;
        }
        if usual >= CANCELLATION_SERVES * doubt {
            return fibres.norm.minus_orthogonal(norm).hypot(doubt);
        }
        let dims = Dims { n: self.width(), ..fibres.dims };
        let reduced = Unfolding::new(Samples::Native(&product[..dims.fibres() * dims.n]), dims);
        distance_to_product(ops, Unfolding::new(fibres.values, fibres.dims), reduced, self.vectors.view())
    }

    /// Up to `count` leading directions of what the basis leaves out, sound for relative errors down to `level`.
    fn directions(
        &mut self,
        ops: &dyn TensorOps<T>,
        fibres: Fibres<'_, T>,
        count: usize,
        level: f64,
    ) -> Result<RangeBasis<T>> {
        let columns = (COLUMNS_PER_VECTOR * count).max(LEAST_COLUMNS);
        self.seed = self.seed.wrapping_add(1);
        let mut sums = mix_fibres(fibres.values, fibres.dims, columns, self.seed);
        check_in_range(sums.data())?;
        sums.data_mut().rescale();
        let removed = remove_span(ops, &self.vectors, &mut sums);
        // Once is not enough where nearly all lies within the basis.
        if sums.data().norm() < T::epsilon_f64().sqrt() * removed {
            remove_span(ops, &self.vectors, &mut sums);
        }
        let sums = Wide::new(sums, false);
        let mixtures = if fibres.dims.fibres() <= columns { Mixtures::exact(sums) } else { Mixtures::with_check(sums) };
        mixtures.basis(ops, count, level)
    }

    /// How many of the directions are worth their room, if the fibres have `lost` this norm.
    fn worth_taking(&self, directions: &RangeBasis<T>, lost: f64) -> usize {
        let Some(least_gain) = self.least_gain else { return directions.width() };
        let price = least_gain.relative_to(lost).powi(2);
        let cost = |count: usize| directions.tail(count).powi(2) + count as f64 * price;
        (0..=directions.width()).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(0)
    }

    /// Adds `least` vectors or more, to bring the norm that is `lost` towards a `level` of it. Says whether it added any.
    fn grow(
        &mut self,
        ops: &dyn TensorOps<T>,
        fibres: Fibres<'_, T>,
        lost: f64,
        level: f64,
        least: usize,
    ) -> Result<bool> {
        let room = self.limit - self.width();
        let most = room.min(fibres.dims.fibres());
        if most == 0 {
            self.least_gain.get_or_insert(0.0);
            return Ok(false);
        }
        let sought = FEWEST_SOUGHT.max(self.width() / SOUGHT_SHARE).max(least).min(most);
        let directions = self.directions(ops, fibres, sought, level)?;
        let enough = (least..sought).find(|&count| directions.tail(count) <= level).unwrap_or(sought);
        let wanted = enough.min(self.worth_taking(&directions, lost));

        let uncrowded = (CROWDED * self.limit as f64) as usize;
        let allowed = uncrowded.saturating_sub(self.width()).max(room.div_ceil(2));
        let mut count = wanted.max(usize::from(self.width() == 0));
        if count > allowed && self.limit < self.vectors.rows() && self.keeps_room {
            // From now on a vector must save twice the energy that the last few here do.
            let few = allowed.div_ceil(4);
            let gain = directions.tail(allowed - few).minus_orthogonal(directions.tail(allowed)) * lost;
            self.least_gain = Some((gain * (2.0 / few as f64).sqrt()).max(self.least_gain.unwrap_or(0.0)));
            count = allowed;
        }
        if count > 0 {
            self.extend(ops, directions.leading(count));
        }
        Ok(count > 0)
    }

    /// Adds orthonormal columns that are nearly orthogonal to its own, or else stand for nothing.
    fn extend(&mut self, ops: &dyn TensorOps<T>, mut new: Matrix<T>) {
        let width = self.width();
        if remove_span(ops, &self.vectors, &mut new) < 0.5 {
            new = ops.qr(new.view()).0;
        } else {
            let all = ops.qr(side_by_side(&self.vectors, &new).view()).0;
            new = all.view().part(0..all.rows(), width..all.cols()).to_matrix();
        }
        self.vectors = side_by_side(&self.vectors, &new);
    }
}
